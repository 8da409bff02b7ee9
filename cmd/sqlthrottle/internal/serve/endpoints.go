package serve

import (
	"context"
	"crypto/sha256"
	"crypto/subtle"
	"errors"
	"io"
	"log/slog"
	"maps"
	"net/http"
	"strings"
	"time"

	"github.com/sqlthrottle/go/sqlthrottle"
)

// Endpoints are the service's own routes. The proxy's port has none of them:
// every path there is the app's.
type Endpoints struct {
	Throttle  *sqlthrottle.Throttle
	Ping      func(context.Context) error // reaches the database
	AllStats  func() []sqlthrottle.Stats  // of every throttle in the process
	Metrics   http.Handler
	Token     []byte // the API's bearer token; empty: none
	ReadToken []byte // a second token, for the calls that change nothing; it needs Token
	Log       *slog.Logger
}

// Admin serves health and metrics, to anyone.
func (e Endpoints) Admin() http.Handler {
	routes := e.healthRoutes()
	routes["GET /metrics"] = e.Metrics
	return newMux(routes)
}

// API serves the callout API and metrics to callers with the token, and health to anyone.
func (e Endpoints) API() http.Handler { return newMux(e.apiRoutes()) }

func (e Endpoints) apiRoutes() map[string]http.Handler {
	calls := &api{e.Throttle, e.Log}
	routes := map[string]http.Handler{}
	for pattern, handler := range calls.routes() {
		routes[pattern] = e.authorize(mayChange, handler)
	}
	for pattern, handler := range calls.readRoutes() {
		routes[pattern] = e.authorize(mayRead, handler)
	}
	routes["GET /metrics"] = e.Metrics
	if len(e.Token) > 0 {
		routes["GET /metrics"] = e.authorize(mayRead, e.Metrics)
	}
	maps.Copy(routes, e.healthRoutes())
	return routes
}

func (e Endpoints) healthRoutes() map[string]http.Handler {
	ok := func(w http.ResponseWriter, _ *http.Request) { _, _ = io.WriteString(w, "ok\n") }
	return map[string]http.Handler{
		"GET /healthz": http.HandlerFunc(ok),
		"GET /readyz": http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
			ctx, cancel := context.WithTimeout(r.Context(), 2*time.Second)
			defer cancel()
			if err := e.checkReady(ctx); err != nil {
				http.Error(w, err.Error(), http.StatusServiceUnavailable)
				return
			}
			ok(w, r)
		}),
	}
}

var (
	errNoDatabase = errors.New("the database does not answer")
	errOverloaded = errors.New("the known addresses are still being read, and a flood is keeping some of their owners out")
)

// checkReady returns why the process should get no traffic, in words that anyone may read.
func (e Endpoints) checkReady(ctx context.Context) error {
	for _, stats := range e.AllStats() {
		if stats.Outage { // a standby answers a ping, and still takes no write
			return errNoDatabase
		}
		if stats.Overloaded {
			return errOverloaded
		}
	}
	if e.Ping(ctx) != nil {
		return errNoDatabase
	}
	return nil
}

func newMux(routes map[string]http.Handler) http.Handler {
	mux := http.NewServeMux()
	for pattern, handler := range routes {
		mux.Handle(pattern, handler)
	}
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		w.Header().Set("Cache-Control", "no-store")
		w.Header().Set("X-Content-Type-Options", "nosniff")
		mux.ServeHTTP(w, r)
	})
}

// A right is what a caller may do. Each includes the one before.
type right int

const (
	mayNot right = iota
	mayRead
	mayChange
)

func (e Endpoints) authorize(needed right, next http.Handler) http.Handler {
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		switch has := e.rightOf(r); {
		case len(e.Token) == 0 && fromWebPage(r):
			writeError(w, r, e.Log, &apiError{http.StatusForbidden, "forbidden", "the API does not answer web pages"})
		case has == mayNot:
			w.Header().Set("WWW-Authenticate", "Bearer")
			writeError(w, r, e.Log, &apiError{http.StatusUnauthorized, "unauthorized", "the bearer token is missing or wrong"})
		case has < needed:
			writeError(w, r, e.Log, &apiError{http.StatusForbidden, "forbidden", "this token can only read"})
		default:
			next.ServeHTTP(w, r)
		}
	})
}

func (e Endpoints) rightOf(r *http.Request) right {
	switch {
	case len(e.Token) == 0 || bears(r, e.Token):
		return mayChange
	case len(e.ReadToken) > 0 && bears(r, e.ReadToken):
		return mayRead
	}
	return mayNot
}

// bears reports whether a request has this bearer token.
func bears(r *http.Request, token []byte) bool {
	scheme, given, _ := strings.Cut(r.Header.Get("Authorization"), " ")
	// Digests are of one length, so comparing them tells nothing.
	got := sha256.Sum256([]byte(strings.TrimSpace(given)))
	want := sha256.Sum256(token)
	return strings.EqualFold(scheme, "Bearer") && subtle.ConstantTimeCompare(got[:], want[:]) == 1
}

// fromWebPage reports whether a page made a browser send r. Any site that is
// open in a browser on this machine can reach a loopback port.
func fromWebPage(r *http.Request) bool {
	site := r.Header.Get("Sec-Fetch-Site")
	return r.Header.Get("Origin") != "" || site != "" && site != "none"
}
