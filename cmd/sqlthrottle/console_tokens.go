package main

import (
	"crypto/sha256"
	"crypto/subtle"
	"fmt"
	"net/http"
	"strings"

	"github.com/sqlthrottle/go/sqlthrottle/console"
)

// leastConsoleToken keeps a token out of reach of guessing, which nothing else here limits.
const leastConsoleToken = 16

// consoleTokens are the credentials of the command's console, and of serve's. A
// browser sends one as the password of Basic authentication. Unlike a cookie, that
// goes to no other port of the machine.
type consoleTokens struct{ act, look []byte }

func (c consoleTokens) check() error {
	const advice = `make one with "openssl rand -hex 32"`
	switch {
	case len(c.act) == 0:
		return fmt.Errorf("the console needs a credential: set %s, or %[1]s_FILE, to a token; %s", serveTokenEnv, advice)
	case len(c.act) < leastConsoleToken:
		return fmt.Errorf("the console needs at least %d bytes in %s: %s", leastConsoleToken, serveTokenEnv, advice)
	case len(c.look) > 0 && len(c.look) < leastConsoleToken:
		return fmt.Errorf("the console needs at least %d bytes in %s: %s", leastConsoleToken, serveReadTokenEnv, advice)
	}
	return nil
}

// access takes the visitor's name on trust: only the token is checked.
func (c consoleTokens) access(r *http.Request) console.Access {
	name, given, _ := r.BasicAuth()
	if scheme, token, _ := strings.Cut(r.Header.Get("Authorization"), " "); strings.EqualFold(scheme, "Bearer") {
		given = strings.TrimSpace(token)
	}
	return console.Access{Name: name, Look: isToken(given, c.look), Act: isToken(given, c.act)}
}

// isToken compares digests, which are of one length, so that the time tells nothing.
func isToken(given string, token []byte) bool {
	got := sha256.Sum256([]byte(given))
	want := sha256.Sum256(token)
	return len(token) > 0 && subtle.ConstantTimeCompare(got[:], want[:]) == 1
}

// ask has the browser ask for a name and a token, until the token is right.
func (c consoleTokens) ask(next http.Handler) http.Handler {
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		if access := c.access(r); access.Look || access.Act {
			next.ServeHTTP(w, r)
			return
		}
		w.Header().Set("WWW-Authenticate", `Basic realm="sqlthrottle console", charset="UTF-8"`)
		http.Error(w, "Sign in with your own name as the user name, and the console's token as the password.", http.StatusUnauthorized)
	})
}
