package main

import (
	"fmt"
	"log/slog"
	"math"
	"net/http"
	"time"

	"github.com/sqlthrottle/go/sqlthrottle"
	"github.com/sqlthrottle/go/sqlthrottle/httpthrottle"
)

// A link sent by e-mail is how the owner of an account under attack gets in
// from a new device: following it makes that device a trusted one.
//
// The link signs her in, and changes no password. So the app calls TrustDevice and
// not Throttle.Reset, which would end the trust in her other devices and give the
// guesser a fresh count at the same password. An app whose link sets a new password
// calls Reset once that password is stored.

const linkLifetime = 15 * time.Minute

// sendLinkAction has requests for mail counted apart from logins.
const sendLinkAction = "send-link"

// linkRules bound the mail, and use a named direction to make a link good once
// across replicas. A stranger who uses up an account's mails has thereby sent
// its owner links that work.
var linkRules = []sqlthrottle.Rule{
	{Name: "mails-per-block", Action: sendLinkAction, By: sqlthrottle.ByBlock, Count: sqlthrottle.Attempts, Limit: 20, Window: linkLifetime},
	{Name: "mails-per-account", Action: sendLinkAction, By: sqlthrottle.ByAccount, Count: sqlthrottle.Attempts, Limit: 3, Window: linkLifetime},
	{Name: "link-used", By: "link-id", Count: sqlthrottle.Attempts, Limit: 1, Window: linkLifetime},
}

func (a *app) sendLink(w http.ResponseWriter, r *http.Request) {
	r.Body = http.MaxBytesReader(w, r.Body, 4<<10)
	username := r.FormValue("username")
	if username == "" {
		render(w, http.StatusBadRequest, "link", view{Problem: "Enter your name."})
		return
	}
	addr, err := a.proxies.ClientAddr(r)
	if err != nil {
		fail(w, "link", err)
		return
	}
	attempt, err := a.throttle.Begin(r.Context(), sqlthrottle.Login{Action: sendLinkAction, Username: username, Addr: addr})
	if err != nil {
		fail(w, "link", err)
		return
	}
	if !attempt.Allowed() {
		w.Header().Set("Retry-After", fmt.Sprint(math.Ceil(attempt.RetryAfter().Seconds())))
		render(w, http.StatusTooManyRequests, "link", view{Problem: "Enough links have been sent for now. Use the latest, or try later."})
		return
	}
	// The rules count attempts, so a success counts too. An action's success earns no trust.
	if err := attempt.Succeed(r.Context()); err != nil {
		slog.Error("record a request for a link", "error", err)
	}
	// The answer is the same whether or not the account exists. Mail goes to
	// whoever was counted: otherwise "ALICE" would use up alice's mails and send none.
	username = sqlthrottle.NormalizeUsername(username)
	if _, known := a.hashes[username]; known {
		link := a.baseURL + "/link/" + a.sign("link", username, linkLifetime)
		a.sendMail(username, mail{Subject: "Your sign-in link", Text: "This link works once, for 15 minutes:", Link: link})
	}
	render(w, http.StatusOK, "sent", view{})
}

// confirmLink only shows a button, because mail scanners fetch every link.
func (a *app) confirmLink(w http.ResponseWriter, r *http.Request) {
	link, ok := a.verify("link", r.PathValue("token"))
	if !ok {
		badLink(w)
		return
	}
	render(w, http.StatusOK, "confirm", view{Username: link.Username, Token: r.PathValue("token")})
}

func (a *app) followLink(w http.ResponseWriter, r *http.Request) {
	link, ok := a.verify("link", r.PathValue("token"))
	if !ok {
		badLink(w)
		return
	}
	decision, err := a.throttle.Hit(r.Context(), "link-id", link.ID)
	if err != nil {
		fail(w, "link", err)
		return
	}
	if decision.Verdict != sqlthrottle.Allow {
		badLink(w)
		return
	}
	if a.throttle.Policy().Devices != nil { // not every preset has them
		if err := httpthrottle.TrustDevice(w, r, a.throttle, sqlthrottle.Login{Username: link.Username}); err != nil {
			fail(w, "link", err)
			return
		}
	}
	a.startSession(w, r, link.Username)
}

func badLink(w http.ResponseWriter) {
	render(w, http.StatusForbidden, "link", view{Problem: "That link has expired or has been used. Ask for a new one."})
}
