package httpthrottle

import (
	"context"
	"errors"
	"net/http"
	"sync/atomic"

	"github.com/sqlthrottle/go/sqlthrottle"
)

// Outcome is how an attempt ended.
type Outcome int

const (
	// Failure counts against the limits.
	Failure Outcome = iota
	// Success means that the password was right. It issues the device cookie.
	Success
	// Canceled means that no password was checked. It counts for nothing,
	// unless the client hung up.
	Canceled
	// Unavailable means that the app could not answer, as with its own 503. It
	// counts only against limits of 10 seconds or less, unless the client hung up.
	Unavailable
	// Abandoned means that the result is not known. It counts as a failure, but
	// the password may be right, so nothing derived from it is stored.
	Abandoned
)

// Response is the start of the handler's answer, for [Config.Classify].
type Response struct {
	Status int // 101 if the handler hijacked the connection
	Header http.Header
	Body   []byte // at most Config.ClassifyBytes, as written: compressed, if the handler compresses
}

// ErrNoAttempt means that the middleware began no attempt for a request.
var ErrNoAttempt = errors.New("httpthrottle: the request is not a login attempt that passed through the middleware")

// attemptKey finds a request's *openAttempt.
type attemptKey struct{}

// skippedKey finds the *middleware that let a request by for having no password.
type skippedKey struct{}

// IsAttempt reports whether the middleware began an attempt for r.
func IsAttempt(r *http.Request) bool { return r.Context().Value(attemptKey{}) != nil }

// Decision returns what the throttle decided for r, such as how the client was
// trusted. It is zero if r is no attempt. Keep it from the client.
func Decision(r *http.Request) sqlthrottle.Decision {
	a, err := attemptOf(r)
	if err != nil {
		return sqlthrottle.Decision{}
	}
	return a.attempt.Decision()
}

func attemptOf(r *http.Request) (*openAttempt, error) {
	a, ok := r.Context().Value(attemptKey{}).(*openAttempt)
	if !ok {
		return nil, ErrNoAttempt
	}
	return a, nil
}

// Succeed reports that r's password was right. Call it before writing the
// response, so that the device cookie can be set. Of Succeed, [Unproven], [Fail]
// and [Cancel], the first call wins.
func Succeed(r *http.Request) error {
	noteIfSkipped(r)
	return settleRequest(r, Success)
}

// noteIfSkipped is called when r's password was right, which a skipped request's cannot be.
func noteIfSkipped(r *http.Request) {
	if m, skipped := r.Context().Value(skippedKey{}).(*middleware); skipped && !IsAttempt(r) {
		m.noteMissedPassword(r.Context())
	}
}

// noteMissedPassword is called after a success in which no password was found.
// The handler takes its password from somewhere else, so nothing may rest on the one that is found.
func (m *middleware) noteMissedPassword(ctx context.Context) {
	m.missedPassword.Store(true)
	if m.SkipWithoutPassword || m.PasswordOnly {
		m.warnOnce(ctx, "sqlthrottle: a login succeeded with no password that the middleware could find, "+
			"so Config.SkipWithoutPassword and Config.PasswordOnly are off from now on; check Config.PasswordField",
			"field", m.PasswordField, "problem", "missed_field")
	}
}

// Fail reports that r's password was wrong, which is also what silence means.
func Fail(r *http.Request) error { return settleRequest(r, Failure) }

// Cancel reports that r's password was not checked, so that it counts for
// nothing. If the client has hung up it is [Abandoned] instead: otherwise a
// client could time the check, abort it, and guess for free.
func Cancel(r *http.Request) error { return settleRequest(r, Canceled) }

func settleRequest(r *http.Request, outcome Outcome) error {
	a, err := attemptOf(r)
	if err != nil {
		return err
	}
	err = a.settle(outcome)
	a.writer.ifBypassed(a.sendTokens)
	return err
}

func hungUp(ctx context.Context) bool { return errors.Is(ctx.Err(), context.Canceled) }

// openAttempt is an allowed attempt, while its handler runs.
type openAttempt struct {
	m          *middleware
	attempt    *sqlthrottle.Attempt
	isAction   bool
	noName     bool // a login in which no name was found
	noPassword bool // a login in which no password was found
	request    *http.Request
	writer     *heldWriter
	token      string // made once, as no two are alike

	// A handler may settle on one goroutine while another writes the response.
	handle       atomic.Pointer[string] // set by Unproven
	isSecondStep atomic.Bool            // set by Confirm
}

// serveAttempt runs the handler, and sees to it that the attempt is settled.
func (m *middleware) serveAttempt(w http.ResponseWriter, r *http.Request, next http.Handler, attempt *sqlthrottle.Attempt, login sqlthrottle.Login) {
	a := &openAttempt{m: m, attempt: attempt, isAction: login.Action != ""}
	if !a.isAction {
		a.noName = !hasName(login)
		a.noPassword = login.Password == ""
	}
	a.request = r.WithContext(context.WithValue(r.Context(), attemptKey{}, a))
	a.writer = newHeldWriter(w, m.ClassifyBytes, a.beforeSend)
	defer a.settleOrLog(Abandoned) // after a panic; otherwise it does nothing

	serveCopy(a.writer, a.request, next)
	a.writer.finish()
	a.settleOrLog(a.unlessCutShort(Failure, a.writer.status))
}

func (a *openAttempt) beforeSend(response Response, missed missed) {
	ctx := a.request.Context()
	const remedy = "have the handler call Succeed, or adapt the middleware as docs/recipes.md does for gin and echo"
	switch {
	case a.m.Classify == nil:
	case missed.status || missed.body && a.m.ClassifyBytes > 0:
		a.m.warnOnce(ctx, "sqlthrottle: Config.Classify cannot see the response, so logins count as failures; "+remedy)
		a.settleOrLog(Abandoned)
	default:
		outcome := a.m.Classify(a.request, response)
		if outcome == Success && missed.body {
			a.m.warnOnce(ctx, "sqlthrottle: the response was sent before Config.Classify saw it, too soon for a device cookie; "+remedy)
		}
		a.settleOrLog(a.unlessCutShort(outcome, response.Status))
	}
	a.sendTokens(response.Header)
}

// unlessCutShort doubts a failure if the client hung up and the handler gave no
// verdict. A verdict stands, because a client can seem gone and still read it.
func (a *openAttempt) unlessCutShort(outcome Outcome, status int) Outcome {
	const clientClosedRequest = 499
	if outcome == Failure && hungUp(a.request.Context()) && (status == 0 || status >= clientClosedRequest) {
		return Abandoned
	}
	return outcome
}

func (a *openAttempt) sendTokens(h http.Header) {
	dropSolution(h, a.request)
	if a.token == "" {
		a.token = a.attempt.DeviceToken()
	}
	a.m.sendDeviceToken(h, a.request, a.m.throttle, a.token)
	if handle := a.handle.Load(); handle != nil {
		a.m.sendHandle(h, a.request, *handle)
	}
}

func (a *openAttempt) settle(outcome Outcome) error {
	ctx := a.request.Context()
	if (outcome == Canceled || outcome == Unavailable) && hungUp(ctx) {
		outcome = Abandoned
	}
	switch outcome {
	case Success:
		a.noteMissedFields(ctx)
		return a.attempt.Succeed(ctx)
	case Canceled:
		return a.attempt.Cancel(ctx)
	case Unavailable:
		return a.attempt.Unavailable(ctx)
	case Abandoned:
		return a.attempt.Abandon(ctx)
	default:
		return a.attempt.Fail(ctx)
	}
}

// noteMissedFields is called when the password was right, and so the request
// must have had a name and a password. A second step need have neither.
func (a *openAttempt) noteMissedFields(ctx context.Context) {
	if a.isSecondStep.Load() {
		return
	}
	if a.noName {
		a.m.warnOnce(ctx, "sqlthrottle: a login succeeded with no name, so no account is being protected; "+
			"check Config.UsernameField", "field", a.m.UsernameField, "problem", "missed_field")
	}
	if a.noPassword {
		a.m.noteMissedPassword(ctx)
	}
}

func (a *openAttempt) settleOrLog(outcome Outcome) {
	if err := a.settle(outcome); err != nil {
		a.m.Logger.ErrorContext(a.request.Context(), "sqlthrottle: cannot record how a login ended", "error", err)
	}
}
