package httpthrottle

import (
	"context"
	"errors"
	"net/http"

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
)

// Response is the start of the handler's answer, for [Config.Classify].
type Response struct {
	Status int // 101 if the handler hijacked the connection
	Header http.Header
	Body   []byte // at most Config.ClassifyBytes, as written: compressed, if the handler compresses
}

// ErrNoAttempt means that the middleware began no attempt for a request.
var ErrNoAttempt = errors.New("httpthrottle: the request is not a login attempt that passed through the middleware")

type attemptKey struct{}

// IsAttempt reports whether the middleware began an attempt for r.
func IsAttempt(r *http.Request) bool { return r.Context().Value(attemptKey{}) != nil }

// Succeed reports that r's password was right. Call it before writing the
// response, so that the device cookie can be set. Of Succeed, [Fail] and
// [Cancel], the first call wins.
func Succeed(r *http.Request) error { return settleRequest(r, Success) }

// Fail reports that r's password was wrong, which is also what silence means.
func Fail(r *http.Request) error { return settleRequest(r, Failure) }

// Cancel reports that r's password was not checked, so that it counts for
// nothing. If the client has hung up it is a failure all the same: otherwise a
// client could time the check, abort it, and guess for free.
func Cancel(r *http.Request) error { return settleRequest(r, Canceled) }

func settleRequest(r *http.Request, outcome Outcome) error {
	settle, ok := r.Context().Value(attemptKey{}).(func(Outcome) error)
	if !ok {
		return ErrNoAttempt
	}
	return settle(outcome)
}

func hungUp(ctx context.Context) bool { return errors.Is(ctx.Err(), context.Canceled) }

// checkNamed warns once if the handler found a name where the middleware found none.
func (m *middleware) checkNamed(ctx context.Context, login sqlthrottle.Login) {
	if login.Username == "" && login.Account == "" {
		m.warnNoName.Do(func() {
			m.Logger.WarnContext(ctx, "sqlthrottle: a login succeeded with no name, so no account is being protected; "+
				"check Config.UsernameField", "field", m.UsernameField)
		})
	}
}

// serveAttempt runs the handler, and sees to it that the attempt is settled.
func (m *middleware) serveAttempt(w http.ResponseWriter, r *http.Request, next http.Handler, attempt *sqlthrottle.Attempt, login sqlthrottle.Login) {
	ctx := r.Context()
	settle := func(outcome Outcome) error {
		switch {
		case outcome == Success:
			m.checkNamed(ctx, login)
			return attempt.Succeed(ctx)
		case outcome == Canceled && !hungUp(ctx):
			return attempt.Cancel(ctx)
		default:
			return attempt.Fail(ctx)
		}
	}
	settleOrLog := func(outcome Outcome) {
		if err := settle(outcome); err != nil {
			m.Logger.ErrorContext(ctx, "sqlthrottle: cannot record how a login ended", "error", err)
		}
	}
	defer settleOrLog(Failure) // after silence or a panic; otherwise it does nothing

	r = r.WithContext(context.WithValue(ctx, attemptKey{}, settle))
	held := &heldWriter{ResponseWriter: w, want: m.ClassifyBytes, beforeSend: func(response Response) {
		if m.Classify != nil {
			settleOrLog(m.Classify(r, response))
		}
		dropSolution(w, r)
		sendDeviceToken(w, r, m.throttle, attempt.DeviceToken())
	}}
	// The server removes temporary files only for its own copy of the request.
	if r.MultipartForm == nil {
		defer func() {
			if r.MultipartForm != nil {
				_ = r.MultipartForm.RemoveAll()
			}
		}()
	}
	next.ServeHTTP(held, r)
	_ = held.release() // a write error means that the client has gone
}
