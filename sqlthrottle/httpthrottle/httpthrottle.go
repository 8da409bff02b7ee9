// Package httpthrottle puts a [sqlthrottle.Throttle] in front of a net/http
// login handler.
//
// The middleware finds the name, the password and the client's address, and
// answers refusals and challenges itself. An allowed attempt reaches the
// handler with its body unread, and counts as a failure unless the handler
// calls [Succeed] or [Cancel], or [Config.Classify] says otherwise. A success
// sets the device cookie.
//
// Browsers solve a proof of work on a page that the middleware serves. To have
// them solve it on the login form instead, wrap GET requests to the login path
// too, and add to the form's page:
//
//	<script src="/login?sqlthrottle.js" defer></script>
package httpthrottle

import (
	"bytes"
	"errors"
	"io"
	"net/http"
	"sync"

	"github.com/sqlthrottle/go/sqlthrottle"
)

// peekHeader marks the browser script's question "would this be challenged?".
// Such a request never reaches the handler.
const peekHeader = "Sqlthrottle-Peek"

type middleware struct {
	Config
	throttle    *sqlthrottle.Throttle
	hiddenProxy hiddenProxy
	warnNoName  sync.Once
}

// New returns middleware that throttles logins. It is safe for concurrent use
// and may wrap several handlers. The error names a bad field of cfg.
//
// A request is an attempt if it has Basic credentials, a body, a method other
// than GET, HEAD or OPTIONS, or the password field in its query. Any other,
// such as one for the login page, passes through.
func New(throttle *sqlthrottle.Throttle, cfg Config) (func(http.Handler) http.Handler, error) {
	if throttle == nil {
		return nil, errors.New("httpthrottle: the throttle is nil")
	}
	cfg, err := cfg.resolve()
	if err != nil {
		return nil, err
	}
	m := &middleware{Config: cfg, throttle: throttle}
	return func(next http.Handler) http.Handler {
		return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
			switch {
			case m.Match != nil && !m.Match(r):
				next.ServeHTTP(w, r)
			case wantsScript(r):
				serveScript(w, r)
			case m.carriesLogin(r):
				m.serveLogin(w, r, next)
			default:
				next.ServeHTTP(w, r)
			}
		})
	}, nil
}

// request is a login request whose body can be read more than once.
type request struct {
	*http.Request
	body []byte
}

// fresh returns a copy of the request with its body unread.
func (r request) fresh() *http.Request {
	fresh := *r.Request
	if len(r.body) > 0 {
		fresh.Body = io.NopCloser(bytes.NewReader(r.body))
	}
	return &fresh
}

func (m *middleware) serveLogin(w http.ResponseWriter, original *http.Request, next http.Handler) {
	r := request{Request: original}
	var err error
	if m.From != BasicAuth {
		r.body, err = readBody(w, original, m.MaxBody)
		r.Request = m.withoutBlankName(original)
	}
	var login sqlthrottle.Login
	if err == nil {
		login.Username, login.Password, err = m.credentials(r.Request, r.body)
	}
	if err != nil {
		m.Reject(w, r.fresh(), badRequest(err))
		return
	}

	if login.Addr, err = m.Proxies.ClientAddr(original); err != nil {
		m.fault(w, r, noAddress, err)
		return
	}
	if m.hiddenProxy.suspect(m.Proxies, original, login.Addr) {
		m.Logger.WarnContext(r.Context(), "sqlthrottle: every login comes from one private address with a forwarding header, "+
			"so all clients share its limits; if it is your proxy, list it in Config.Proxies.Trusted (--trust-proxy)",
			"address", login.Addr)
	}
	login.DeviceToken = token(original, DeviceHeader, deviceCookie)
	login.Solution = token(original, SolutionHeader, solutionCookie)
	if m.Identify != nil {
		if err := m.Identify(r.fresh(), &login); err != nil {
			m.fault(w, r, unavailable, err)
			return
		}
	}
	if r.Header.Get(peekHeader) != "" {
		m.peek(w, r, login)
		return
	}

	attempt, err := m.begin(r, login)
	switch {
	case err != nil:
		m.fault(w, r, unavailable, err)
	case attempt.Allowed():
		m.serveAttempt(w, r.fresh(), next, attempt, login)
	default:
		m.Reject(w, r.fresh(), heldBack(attempt.Decision(), attempt.Puzzle()))
	}
}

func (m *middleware) begin(r request, login sqlthrottle.Login) (*sqlthrottle.Attempt, error) {
	attempt, err := m.throttle.Begin(r.Context(), login)
	if err == nil && attempt.Decision().Verdict == sqlthrottle.Challenge &&
		m.ChallengePassed != nil && m.ChallengePassed(r.fresh()) {
		login.ChallengePassed = true
		return m.throttle.Begin(r.Context(), login)
	}
	return attempt, err
}

// peek answers with the puzzle that this login would get, or else with 204:
// the login itself is told of anything else that stands in its way.
func (m *middleware) peek(w http.ResponseWriter, r request, login sqlthrottle.Login) {
	// A peek is free, so it must not tell which passwords others have tried.
	login.Password, login.Solution = "", ""
	decision, puzzle, err := m.throttle.Peek(r.Context(), login)
	if err != nil || puzzle == "" {
		w.WriteHeader(http.StatusNoContent)
		return
	}
	WriteRejection(w, r.Request, heldBack(decision, puzzle))
}

// fault keeps the cause for the log: it is no business of the client's.
func (m *middleware) fault(w http.ResponseWriter, r request, rejection Rejection, cause error) {
	if !hungUp(r.Context()) {
		m.Logger.ErrorContext(r.Context(), "sqlthrottle: cannot check a login", "error", cause)
	}
	m.Reject(w, r.fresh(), rejection)
}
