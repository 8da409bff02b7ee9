package httpthrottle

import (
	"errors"
	"net/http"
	"time"

	"github.com/sqlthrottle/go/sqlthrottle"
)

// unprovenLifetime is how long the throttle honours the handle of an unproven login.
const unprovenLifetime = 30 * time.Minute

// Risks says why r's password, which was right, might be stolen. It returns none
// for a trusted client. Call it before [Succeed] or [Unproven], and tell the
// client nothing of the answer. See [sqlthrottle.Attempt.Risks].
func Risks(r *http.Request) ([]sqlthrottle.Risk, error) {
	a, err := attemptOf(r)
	if err != nil {
		return nil, err
	}
	return a.attempt.Risks(r.Context())
}

// Unproven reports that r's password was right, and that the person has a second
// step still to pass. The attempt is no failure, and earns no trust until [Confirm].
//
// Call it before writing the response, which takes the login's handle to the client
// in a cookie and in [UnprovenHeader]. The handle is no proof of anything: the app's
// own session must remember whose password was right.
func Unproven(r *http.Request) error {
	noteIfSkipped(r)
	a, err := attemptOf(r)
	if err != nil {
		return err
	}
	a.noteMissedFields(r.Context())
	handle, err := a.attempt.Unproven(r.Context())
	if handle != "" {
		a.handle.Store(&handle)
	}
	a.writer.ifBypassed(a.sendTokens)
	return err
}

// Confirm reports that the client has passed the second step of a login that was
// [Unproven], and sets the device cookie. Call it before writing the response, on
// any replica. The login's Username and Account must name the account that the app
// has just proved, as they did at the password.
//
// The request need not have passed through the middleware. If it has, Confirm
// settles that attempt too, so that a right code is no failure.
//
// Confirm returns [sqlthrottle.ErrBadHandle] if the client has no unproven login
// for that account from the last 30 minutes, or if the account's trust has been
// revoked since. It returns [sqlthrottle.ErrResumed] if the login has been confirmed
// already. After either error, have the person sign in again.
func Confirm(w http.ResponseWriter, r *http.Request, throttle *sqlthrottle.Throttle, login sqlthrottle.Login) error {
	return Config{}.Confirm(w, r, throttle, login)
}

// Confirm is [Confirm] with c's CookieDomain and CookieSameSite.
func (c Config) Confirm(w http.ResponseWriter, r *http.Request, throttle *sqlthrottle.Throttle, login sqlthrottle.Login) error {
	if a, err := attemptOf(r); err == nil {
		a.settleSecondStep()
	}
	login.DeviceToken = deviceToken(r)
	value, err := confirmAny(r, throttle, login)
	if err != nil {
		return err
	}
	if _, err := r.Cookie(unprovenCookie); err == nil {
		setCookie(w.Header(), c.newCookie(r, unprovenCookie, "", -time.Second))
	}
	c.sendDeviceToken(w.Header(), r, throttle, value)
	return nil
}

// confirmAny confirms the header's handle, or else the first good one among the
// cookies. A sibling subdomain can set a cookie of our name, which must not hide ours.
func confirmAny(r *http.Request, throttle *sqlthrottle.Throttle, login sqlthrottle.Login) (deviceToken string, err error) {
	if handle := r.Header.Get(UnprovenHeader); handle != "" {
		return throttle.Confirm(r.Context(), handle, login)
	}
	const mostCookies = 4
	cookies := r.CookiesNamed(unprovenCookie)
	err = sqlthrottle.ErrBadHandle
	for _, cookie := range cookies[:min(len(cookies), mostCookies)] {
		deviceToken, err = throttle.Confirm(r.Context(), cookie.Value, login)
		if !errors.Is(err, sqlthrottle.ErrBadHandle) && !errors.Is(err, sqlthrottle.ErrResumed) {
			break
		}
	}
	return deviceToken, err
}

// settleSecondStep settles the attempt of the request that carried a right code.
// A login is canceled, because its success would earn trust for whatever name the
// request has, and the app may have checked no password for that name.
func (a *openAttempt) settleSecondStep() {
	a.isSecondStep.Store(true)
	if a.isAction {
		a.settleOrLog(Success)
	} else {
		a.settleOrLog(Canceled)
	}
}

// sendHandle answers in both ways, since a first login does not show whether the client keeps cookies.
func (c Config) sendHandle(h http.Header, r *http.Request, handle string) {
	keepFromSharedCaches(h)
	h.Set(UnprovenHeader, handle)
	setCookie(h, c.newCookie(r, unprovenCookie, handle, unprovenLifetime))
}
