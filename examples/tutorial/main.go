// Tutorial is the app that docs/tutorial-go.md walks through: a login form with
// a throttle, a history, notices and the console.
package main

import (
	"context"
	"crypto/subtle"
	"database/sql"
	"flag"
	"fmt"
	"log"
	"net/http"
	"os"
	"time"

	_ "modernc.org/sqlite"

	"github.com/sqlthrottle/go/migrations"
	"github.com/sqlthrottle/go/sqlthrottle"
	"github.com/sqlthrottle/go/sqlthrottle/console"
	"github.com/sqlthrottle/go/sqlthrottle/httpthrottle"
)

func main() {
	addr := flag.String("addr", "127.0.0.1:8080", "the address to listen on")
	flag.Parse()
	if err := run(context.Background(), *addr); err != nil {
		log.Fatal(err)
	}
}

func run(ctx context.Context, addr string) error {
	db, err := sql.Open("sqlite", "app.db")
	if err != nil {
		return err
	}
	defer db.Close()
	if err := migrations.Up(ctx, db); err != nil {
		return err
	}

	throttle, err := sqlthrottle.New(ctx, db, sqlthrottle.Config{
		Policy:   sqlthrottle.Recommended(),
		Secret:   []byte(os.Getenv("SQLTHROTTLE_SECRET")),
		History:  30 * 24 * time.Hour,
		OnNotice: tell,
	})
	if err != nil {
		return err
	}
	defer throttle.Close()

	protect, err := httpthrottle.New(throttle, httpthrottle.Config{PasswordOnly: true})
	if err != nil {
		return err
	}
	mux := http.NewServeMux()
	mux.Handle("GET /login", protect(http.HandlerFunc(showForm)))
	mux.Handle("POST /login", protect(http.HandlerFunc(signIn)))

	pages, err := console.New(throttle, console.Config{Authorize: authorize})
	if err != nil {
		return err
	}
	mux.Handle("/console", askForPassword(pages))

	log.Printf("sign in at http://%s/login", addr)
	server := &http.Server{Addr: addr, Handler: mux, ReadHeaderTimeout: 10 * time.Second}
	return server.ListenAndServe()
}

func showForm(w http.ResponseWriter, _ *http.Request) {
	fmt.Fprint(w, `<!doctype html>
<title>Sign in</title>
<script src="/login?sqlthrottle.js" defer></script>
<form method="post" action="/login">
  <label>Name <input name="username"></label>
  <label>Password <input name="password" type="password"></label>
  <button>Sign in</button>
</form>`)
}

func signIn(w http.ResponseWriter, r *http.Request) {
	// A real app looks the user up here, and compares password hashes.
	if r.PostFormValue("username") != "alice" || r.PostFormValue("password") != "correct horse" {
		http.Error(w, "Wrong name or password.", http.StatusUnauthorized)
		return
	}
	if err := httpthrottle.Succeed(r); err != nil {
		log.Printf("record a success: %v", err)
	}
	fmt.Fprintln(w, "Welcome.")
}

// tell stands in for a mail to the account's owner, or to whoever is on call.
func tell(_ context.Context, notice sqlthrottle.Notice) {
	log.Printf("mail for %q: %s", notice.Username, notice)
}

// authorize stands in for the app's own admin login.
func authorize(r *http.Request) console.Access {
	name, password, _ := r.BasicAuth()
	want := os.Getenv("CONSOLE_PASSWORD")
	admin := want != "" && subtle.ConstantTimeCompare([]byte(password), []byte(want)) == 1
	return console.Access{Name: name, Look: admin, Act: admin}
}

// askForPassword has the browser prompt a visitor whom authorize does not know.
func askForPassword(next http.Handler) http.Handler {
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		if !authorize(r).Look {
			w.Header().Set("WWW-Authenticate", `Basic realm="console"`)
			http.Error(w, "Give any name, and the value of CONSOLE_PASSWORD.", http.StatusUnauthorized)
			return
		}
		next.ServeHTTP(w, r)
	})
}
