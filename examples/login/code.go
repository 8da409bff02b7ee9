package main

import (
	"crypto/hmac"
	"crypto/sha256"
	"encoding/binary"
	"errors"
	"fmt"
	"log/slog"
	"net/http"
	"strings"
	"time"

	"github.com/sqlthrottle/go/sqlthrottle"
	"github.com/sqlthrottle/go/sqlthrottle/httpthrottle"
)

// A right password may be a stolen one. When the throttle sees a risk of that, the
// app mails a code, and the client earns no trust until it has sent that code back.

const (
	codeLifetime    = 10 * time.Minute
	checkCodeAction = "check-code"
	// halfwayCookie says whose password was right, until the code is too.
	halfwayCookie = "demo_halfway"
)

// codeRules bound the guesses at codes, and the mail. A thief who uses these
// up does not lock the owner out, since she can still ask for a link.
var codeRules = []sqlthrottle.Rule{
	{Name: "codes-per-account", Action: checkCodeAction, By: sqlthrottle.ByAccount, Limit: 5, Window: time.Hour},
	{Name: "code-mails", By: "code-mail", Count: sqlthrottle.Attempts, Limit: 10, Window: time.Hour},
}

// mightBeStolen reports whether r's password, which was right, needs a code too.
func (a *app) mightBeStolen(r *http.Request) bool {
	if a.throttle.Policy().Risk == nil {
		return false
	}
	risks, err := httpthrottle.Risks(r)
	if err != nil {
		// An app whose second step works without the database might ask for it here.
		slog.Error("ask for risks", "error", err)
	}
	return len(risks) > 0
}

func (a *app) askForCode(w http.ResponseWriter, r *http.Request, username string) {
	if err := httpthrottle.Unproven(r); err != nil {
		fail(w, "login", err)
		return
	}
	decision, err := a.throttle.Hit(r.Context(), "code-mail", username)
	if err != nil {
		fail(w, "login", err)
		return
	}
	if decision.Verdict != sqlthrottle.Allow {
		render(w, http.StatusTooManyRequests, "link", view{Problem: "Enough codes have been sent for now. Ask for a link instead."})
		return
	}
	halfway := a.sign("halfway", username, codeLifetime)
	a.sendMail(username, mail{Subject: "Your sign-in code", Text: "Your code is " + a.codeFor(halfway) + ". If you are not signing in, change your password."})
	a.setCookie(w, halfwayCookie, halfway)
	http.Redirect(w, r, "/code", http.StatusSeeOther)
}

// codeFor derives the code from the cookie, so that any replica can check it.
func (a *app) codeFor(halfway string) string {
	mac := hmac.New(sha256.New, a.secret)
	mac.Write([]byte("demo code " + halfway))
	return fmt.Sprintf("%06d", binary.BigEndian.Uint64(mac.Sum(nil))%1_000_000)
}

// halfwayUser returns whose password the client has given, and the code that she was sent.
func (a *app) halfwayUser(r *http.Request) (username, code string, ok bool) {
	cookie, err := r.Cookie(halfwayCookie)
	if err != nil {
		return "", "", false
	}
	halfway, ok := a.verify("halfway", cookie.Value)
	if !ok {
		return "", "", false
	}
	return halfway.Username, a.codeFor(cookie.Value), true
}

// whoseCode has a code counted against the account that it is for, whatever the form says.
func (a *app) whoseCode(r *http.Request, login *sqlthrottle.Login) error {
	login.Username, _, _ = a.halfwayUser(r)
	return nil
}

// checkCode is reached only by attempts that codeRules allow.
func (a *app) checkCode(w http.ResponseWriter, r *http.Request) {
	username, code, ok := a.halfwayUser(r)
	if !ok {
		signInAgain(w)
		return
	}
	if !hmac.Equal([]byte(strings.TrimSpace(r.FormValue("code"))), []byte(code)) {
		render(w, http.StatusUnauthorized, "code", view{Problem: "That is not the code. Use the one in the latest mail."})
		return
	}
	switch err := httpthrottle.Confirm(w, r, a.throttle, sqlthrottle.Login{Username: username}); {
	case errors.Is(err, sqlthrottle.ErrBadHandle), errors.Is(err, sqlthrottle.ErrResumed):
		signInAgain(w)
	case err != nil:
		fail(w, "code", err)
	default:
		deleteCookie(w, halfwayCookie)
		a.startSession(w, r, username)
	}
}

func signInAgain(w http.ResponseWriter) {
	render(w, http.StatusForbidden, "login", view{Problem: "That sign-in has expired. Please start again."})
}
