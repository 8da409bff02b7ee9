// Package httpthrottle puts a [sqlthrottle.Throttle] in front of a net/http
// login handler.
//
// The middleware finds the name, the password and the client's address, and
// answers refusals and challenges itself. An allowed attempt reaches the
// handler with its body unread, and counts as a failure unless the handler
// calls [Succeed] or [Cancel], or [Config.Classify] says otherwise. A success
// sets the device cookie.
//
// An app with a second step, such as a one-time code, calls [Unproven] at the
// password and [Confirm] after that step. [Risks] says when to ask for one.
//
// Browsers solve a proof of work on a page that the middleware serves, after
// which Firefox and Safari need the password typed again. To solve it on the
// login form instead, in every browser and also for fetch and XMLHttpRequest,
// wrap GET requests to the login path too, and add to the form's page:
//
//	<script src="/login?sqlthrottle.js" defer></script>
package httpthrottle

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"io"
	"net/http"
	"sync"
	"sync/atomic"

	"github.com/sqlthrottle/go/sqlthrottle"
)

// peekHeader marks a client's question "would this be challenged?".
// Such a request never reaches the handler.
const peekHeader = "Sqlthrottle-Peek"

type middleware struct {
	Config
	throttle    *sqlthrottle.Throttle
	hiddenProxy hiddenProxy
	words       *words
	warned      sync.Map // by message

	missedPassword atomic.Bool // a login has succeeded with no password that was found
	sawBasic       atomic.Bool // a Basic login has come that was not headless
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
	if err := checkAction(cfg.Action, throttle); err != nil {
		return nil, err
	}
	m := &middleware{Config: cfg, throttle: throttle}
	if m.words, err = newWords(cfg); err != nil {
		return nil, err
	}
	m.Reject = cfg.forBrowsers(m.words)
	return func(next http.Handler) http.Handler {
		return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
			switch {
			case m.Match != nil && !m.Match(r):
				next.ServeHTTP(w, r)
			case wantsScript(r):
				m.words.serveScript(w, r)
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

// serveCopy serves a copy of the server's request. The server removes temporary files only for its own.
func serveCopy(w http.ResponseWriter, r *http.Request, next http.Handler) {
	if r.MultipartForm == nil {
		defer func() {
			if r.MultipartForm != nil {
				_ = r.MultipartForm.RemoveAll()
			}
		}()
	}
	next.ServeHTTP(w, r)
}

func (m *middleware) serveLogin(w http.ResponseWriter, original *http.Request, next http.Handler) {
	r, found, err := m.read(w, original)
	if err != nil {
		m.Reject(w, r.fresh(), m.words.badRequest(err))
		return
	}

	login := sqlthrottle.Login{
		Username: found.username, Password: found.password, Action: m.Action,
		PasswordOnly: m.PasswordOnly, Headless: m.Headless, Scope: m.scope(original, next, found),
	}
	if login.Addr, err = m.Proxies.ClientAddr(original); err != nil {
		m.fault(w, r, m.words.noAddress(), err)
		return
	}
	if advice := m.hiddenProxy.advice(m.Proxies, original, login.Addr); advice != "" {
		m.warnOnce(r.Context(), "sqlthrottle: logins are being counted as a proxy's, so its clients share one address's limits",
			"address", login.Addr, "advice", advice, "problem", "proxy_address")
	}
	login.DeviceToken = deviceToken(original)
	login.Solution = solution(original)
	if err := m.identify(r, &login, found); err != nil {
		m.fault(w, r, m.words.unavailable(), err)
		return
	}
	m.limitRepeats(&login, r.Request, found)

	switch {
	case r.Header.Get(peekHeader) != "":
		m.peek(w, r, login)
	case m.RequireUsername && !hasName(login):
		m.Reject(w, r.fresh(), m.words.badRequest(fmt.Errorf("%q is missing or not valid", m.UsernameField)))
	case m.SkipWithoutPassword && login.Password == "" && !m.mayHidePassword(found.sent) && !m.missedPassword.Load():
		serveCopy(w, r.fresh().WithContext(context.WithValue(r.Context(), skippedKey{}, m)), next)
	default:
		m.count(w, r, next, login, found.basic)
	}
}

// identify marks a name that may be a secret, and then lets the app amend the login.
func (m *middleware) identify(r request, login *sqlthrottle.Login, found credentials) error {
	// Somebody who leaves the password blank has often typed it in the name's field.
	// But some pages blank that field themselves, and send the password in another.
	misplaced := found.blankPassword && !m.missedPassword.Load()
	login.SecretName = misplaced || found.nameIsToken()
	if m.Identify == nil {
		return nil
	}
	err := m.Identify(r.fresh(), login)
	if misplaced && login.Password != "" {
		login.SecretName = false // Identify has found the password
	}
	return err
}

// hasName reports whether login counts against an account.
func hasName(login sqlthrottle.Login) bool {
	return login.Account != "" || sqlthrottle.NormalizeUsername(login.Username) != ""
}

func (m *middleware) count(w http.ResponseWriter, r request, next http.Handler, login sqlthrottle.Login, basic bool) {
	attempt, err := m.begin(r, login)
	if err == nil && basic && !login.Headless {
		m.noteBasicLogin(r.Context(), attempt.Decision().Verdict)
	}
	switch {
	case err != nil:
		m.fault(w, r, m.words.unavailable(), err)
	case attempt.Allowed():
		m.serveAttempt(w, r.fresh(), next, attempt, login)
	default:
		m.Reject(w, r.fresh(), m.words.heldBack(attempt.Decision(), attempt.Puzzle()))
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
	WriteRejection(w, r.Request, m.words.heldBack(decision, puzzle))
}

// warnOnce logs a hint about the set-up. Clients can provoke these, so each appears once.
func (m *middleware) warnOnce(ctx context.Context, message string, args ...any) {
	if _, seen := m.warned.LoadOrStore(message, true); !seen {
		m.Logger.WarnContext(ctx, message, args...)
	}
}

// fault keeps the cause for the log: it is no business of the client's.
func (m *middleware) fault(w http.ResponseWriter, r request, rejection Rejection, cause error) {
	if !hungUp(r.Context()) {
		m.Logger.ErrorContext(r.Context(), "sqlthrottle: cannot check a login", "error", cause)
	}
	m.Reject(w, r.fresh(), rejection)
}
