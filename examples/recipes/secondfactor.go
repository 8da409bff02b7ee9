package recipes

import (
	"errors"
	"net/http"
	"time"

	"github.com/sqlthrottle/go/sqlthrottle"
	"github.com/sqlthrottle/go/sqlthrottle/httpthrottle"
)

// A halfway is what the app's session holds between the password and the code.
type halfway struct {
	Username string
	Device   string // "" unless the account has confirmed this device before
}

// twoSteps is a login with a one-time code. Its functions are the app's own.
type twoSteps struct {
	throttle        *sqlthrottle.Throttle
	passwordIsRight func(username, password string) bool
	codeIsRight     func(username, code string) bool
	saveHalfway     func(http.ResponseWriter, halfway)
	loadHalfway     func(*http.Request) (halfway, bool)
	startSession    func(w http.ResponseWriter, username string)
}

// codeRules belong in the policy, beside the rules for passwords.
var codeRules = []sqlthrottle.Rule{
	// A right code ends the back-off, and the daily limit bounds whoever guesses in between.
	{By: "code", Backoff: &sqlthrottle.Backoff{Cap: 15 * time.Minute}, Forgive: true},
	{By: "code", Limit: 30, Window: 24 * time.Hour},
	// This stops one address from trying a few codes at each of many accounts.
	{Action: "check-code", By: sqlthrottle.ByAddress, Limit: 100, Window: time.Hour},
}

func (app *twoSteps) route(mux *http.ServeMux) error {
	passwords, err := httpthrottle.New(app.throttle, httpthrottle.Config{PasswordOnly: true})
	if err != nil {
		return err
	}
	codes, err := httpthrottle.New(app.throttle, httpthrottle.Config{Action: "check-code", Identify: app.whoseCode})
	if err != nil {
		return err
	}
	mux.Handle("POST /login", passwords(http.HandlerFunc(app.checkPassword)))
	mux.Handle("POST /code", codes(http.HandlerFunc(app.checkCode)))
	return nil
}

func (app *twoSteps) checkPassword(w http.ResponseWriter, r *http.Request) {
	username := r.FormValue("username")
	if !app.passwordIsRight(username, r.FormValue("password")) {
		http.Error(w, "Wrong name or password.", http.StatusUnauthorized)
		return
	}
	logFault(r.Context(), httpthrottle.Unproven(r))
	session := halfway{Username: username}
	if decision := httpthrottle.Decision(r); decision.Trust == sqlthrottle.TrustDevice {
		session.Device = decision.Device
	}
	app.saveHalfway(w, session)
	http.Redirect(w, r, "/code", http.StatusSeeOther)
}

// whoseCode counts codes by account, so that neither a new code nor a new session
// buys a guess. Each confirmed device has a count of its own, which a thief cannot fill.
func (app *twoSteps) whoseCode(r *http.Request, login *sqlthrottle.Login) error {
	if session, ok := app.loadHalfway(r); ok {
		login.Username = session.Username // so that the history has wrong codes under her name
		login.Values = map[sqlthrottle.Direction]string{"code": session.Device + "/" + session.Username}
	}
	return nil
}

func (app *twoSteps) checkCode(w http.ResponseWriter, r *http.Request) {
	session, ok := app.loadHalfway(r)
	if !ok || !app.codeIsRight(session.Username, r.FormValue("code")) {
		http.Error(w, "Wrong code.", http.StatusUnauthorized)
		return
	}
	switch err := httpthrottle.Confirm(w, r, app.throttle, sqlthrottle.Login{Username: session.Username}); {
	case errors.Is(err, sqlthrottle.ErrBadHandle), errors.Is(err, sqlthrottle.ErrResumed):
		http.Error(w, "Please sign in again.", http.StatusForbidden)
	case err != nil:
		logFault(r.Context(), err)
		http.Error(w, "Please try again shortly.", http.StatusServiceUnavailable)
	default:
		app.startSession(w, session.Username)
	}
}
