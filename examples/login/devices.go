package main

import (
	"log/slog"
	"net/http"

	"github.com/sqlthrottle/go/sqlthrottle"
)

// home shows a user the devices and addresses from which she has signed in.
func (a *app) home(w http.ResponseWriter, r *http.Request) {
	username, ok := a.sessionUser(r)
	if !ok {
		render(w, http.StatusOK, "login", view{})
		return
	}
	v := view{Username: username}
	var err error
	v.Clients, err = a.throttle.Clients(r.Context(), sqlthrottle.Target{Username: username})
	if err != nil {
		slog.Error("list an account's devices", "error", err)
		v.Problem = "Your devices cannot be listed at the moment."
	}
	render(w, http.StatusOK, "home", v)
}

// revoke ends the trust in one of the user's devices or addresses or, given none, in all.
// The account comes from the session, so nobody can revoke another's.
func (a *app) revoke(w http.ResponseWriter, r *http.Request) {
	username, ok := a.sessionUser(r)
	if !ok {
		signInAgain(w)
		return
	}
	r.Body = http.MaxBytesReader(w, r.Body, 4<<10)
	ctx := sqlthrottle.WithOperator(r.Context(), username, "on her own account's page")
	account := sqlthrottle.Target{Username: username}
	var err error
	if id := r.FormValue("client"); id != "" {
		err = a.throttle.RevokeClient(ctx, account, id)
	} else {
		err = a.throttle.RevokeDevices(ctx, account)
	}
	if err != nil {
		fail(w, "sorry", err)
		return
	}
	http.Redirect(w, r, "/", http.StatusSeeOther)
}
