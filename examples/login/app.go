package main

import (
	"context"
	"crypto/rand"
	"database/sql"
	"embed"
	"fmt"
	"html/template"
	"log/slog"
	"net/http"
	"slices"
	"strings"
	"sync"
	"time"

	"golang.org/x/crypto/bcrypt"

	"github.com/sqlthrottle/go/sqlthrottle"
	"github.com/sqlthrottle/go/sqlthrottle/httpthrottle"
)

var (
	//go:embed pages.html style.css
	files embed.FS
	pages = template.Must(template.ParseFS(files, "pages.html"))

	hashCost = bcrypt.DefaultCost
)

const contentPolicy = "default-src 'none'; script-src 'self'; connect-src 'self'; style-src 'self'; img-src data:; " +
	"form-action 'self'; base-uri 'none'; frame-ancestors 'none'"

// historyLength is how long the console and the list of devices remember.
const historyLength = 30 * 24 * time.Hour

type app struct {
	db        *sql.DB
	proxies   httpthrottle.Proxies
	secret    []byte
	baseURL   string
	outbox    *outbox
	backstage backstage
	now       func() time.Time

	config   sqlthrottle.Config
	throttle *sqlthrottle.Throttle
	hashes   map[string][]byte // by name
	decoy    []byte            // the hash of a password that nobody knows
	playing  sync.Mutex        // held during the simulated attack
}

// view is what a page shows.
type view struct {
	Username, Problem, Token, Outbox string

	Clients []sqlthrottle.Client
	Mails   []mail
	Tally   tally
}

// start makes the accounts and the throttle, which the caller must close.
func (a *app) start(ctx context.Context, cfg sqlthrottle.Config) (err error) {
	a.hashes = map[string][]byte{"alice": mustHash("correct horse"), "bob": mustHash("correct horse")}
	a.decoy = mustHash(rand.Text())

	cfg.Secret = a.secret
	cfg.History = historyLength
	cfg.OnNotice = a.mailNotice
	cfg.Policy.Rules = slices.Concat(cfg.Policy.Rules, linkRules, codeRules, backstageRules)
	if cfg.Policy.Devices != nil { // under a preset that trusts nobody, the owner would be asked for codes too
		cfg.Policy.Risk = &sqlthrottle.RiskLimits{}
	}
	a.config = cfg
	a.throttle, err = sqlthrottle.New(ctx, a.db, cfg)
	return err
}

func (a *app) handler() (http.Handler, error) {
	protect, err := httpthrottle.New(a.throttle, httpthrottle.Config{Proxies: a.proxies, PasswordOnly: true, Reject: reject})
	if err != nil {
		return nil, err
	}
	protectCode, err := httpthrottle.New(a.throttle, httpthrottle.Config{
		Proxies: a.proxies, From: httpthrottle.Fields, Action: checkCodeAction, Identify: a.whoseCode, Reject: reject,
	})
	if err != nil {
		return nil, err
	}

	mux := http.NewServeMux()
	mux.Handle("POST /login", protect(http.HandlerFunc(a.login)))
	mux.Handle("GET /login", protect(page("login"))) // this also serves /login?sqlthrottle.js
	mux.Handle("GET /code", page("code"))
	mux.Handle("POST /code", protectCode(http.HandlerFunc(a.checkCode)))
	mux.HandleFunc("GET /{$}", a.home)
	mux.HandleFunc("POST /revoke", a.revoke)
	mux.HandleFunc("POST /logout", a.logout)
	mux.Handle("GET /link", page("link"))
	mux.HandleFunc("POST /link", a.sendLink)
	mux.HandleFunc("GET /link/{token}", a.confirmLink)
	mux.HandleFunc("POST /link/{token}", a.followLink)
	mux.HandleFunc("GET /healthz", a.health)
	mux.Handle("GET /style.css", http.FileServerFS(files))
	if err := a.routeBackstage(mux); err != nil {
		return nil, err
	}

	site := http.NewCrossOriginProtection().Handler(mux)
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		w.Header().Set("Content-Security-Policy", contentPolicy)
		w.Header().Set("Referrer-Policy", "same-origin")
		site.ServeHTTP(w, r)
	}), nil
}

// login is reached only by attempts that the throttle allows.
func (a *app) login(w http.ResponseWriter, r *http.Request) {
	username := r.FormValue("username")
	hash, known := a.hashes[username]
	if !known {
		hash = a.decoy // an unknown name takes as long as a known one
	}
	if bcrypt.CompareHashAndPassword(hash, []byte(r.FormValue("password"))) != nil || !known {
		// There is nothing to call: an attempt is a failure unless it succeeds.
		render(w, http.StatusUnauthorized, "login", view{Username: username, Problem: "Wrong name or password."})
		return
	}
	if a.mightBeStolen(r) {
		a.askForCode(w, r, username)
		return
	}
	if err := httpthrottle.Succeed(r); err != nil {
		slog.Error("record a success", "error", err) // the password was right, so go on
	}
	a.startSession(w, r, username)
}

// reject is optional. It shows browsers a refusal on our own page, which offers the e-mail link.
func reject(w http.ResponseWriter, r *http.Request, rejection httpthrottle.Rejection) {
	if rejection.Code != httpthrottle.CodeThrottled || !strings.HasPrefix(r.Header.Get("Accept"), "text/html") {
		httpthrottle.WriteRejection(w, r, rejection)
		return
	}
	w.Header().Set("Retry-After", fmt.Sprint(int(rejection.RetryAfter.Seconds())))
	render(w, rejection.Status, "login", view{Username: r.FormValue("username"), Problem: rejection.Message})
}

func (a *app) health(w http.ResponseWriter, r *http.Request) {
	ctx, cancel := context.WithTimeout(r.Context(), 2*time.Second)
	defer cancel()
	if a.db.PingContext(ctx) != nil {
		http.Error(w, "the database does not answer", http.StatusServiceUnavailable)
		return
	}
	_, _ = w.Write([]byte("ok\n"))
}

func page(name string) http.HandlerFunc {
	return func(w http.ResponseWriter, _ *http.Request) { render(w, http.StatusOK, name, view{}) }
}

func render(w http.ResponseWriter, status int, name string, v view) {
	w.Header().Set("Content-Type", "text/html; charset=utf-8")
	w.Header().Set("Cache-Control", "no-store")
	w.WriteHeader(status)
	if err := pages.ExecuteTemplate(w, name, v); err != nil {
		slog.Warn("render a page", "page", name, "error", err)
	}
}

// fail logs a fault, and shows a page that apologises for it.
func fail(w http.ResponseWriter, page string, err error) {
	slog.Error("cannot answer a request", "page", page, "error", err)
	render(w, http.StatusServiceUnavailable, page, view{Problem: "That did not work. Please try again shortly."})
}

func mustHash(password string) []byte {
	hash, err := bcrypt.GenerateFromPassword([]byte(password), hashCost)
	if err != nil {
		panic(err) // only for a password of over 72 bytes
	}
	return hash
}
