package console

import (
	"cmp"
	"context"
	"errors"
	"net/http"
	"net/netip"
	"slices"
	"strings"
	"time"

	"github.com/sqlthrottle/go/internal/rules"
	"github.com/sqlthrottle/go/sqlthrottle"
)

// A deed is one kind of act.
type deed struct {
	// effect is said before the act, and done after it.
	effect, done string
	do           func(context.Context, *sqlthrottle.Throttle, order) error
}

// An order is an act as a form has asked for it.
type order struct {
	target sqlthrottle.Target
	prefix netip.Prefix
	id     string
	length string
	reason string
}

var deeds = map[string]deed{
	"unlock": {
		"Forgives its failures so far. A guesser gets a fresh start too, so make sure who is asking.",
		"Unlocked. Every server honours that within a second.",
		func(ctx context.Context, t *sqlthrottle.Throttle, o order) error {
			_, err := t.Unlock(ctx, o.target)
			return err
		},
	},
	"revoke": {
		"It will count as a stranger until it signs in again. This signs nobody out.",
		"Revoked. It counts as a stranger until it signs in again.",
		func(ctx context.Context, t *sqlthrottle.Throttle, o order) error {
			return t.RevokeClient(ctx, o.target, o.id)
		},
	},
	"revoke-all": {
		"Ends the trust in all the account's devices and addresses. If its password is stolen, also change that and end its sessions in the app.",
		"Revoked all the account's devices and addresses.",
		func(ctx context.Context, t *sqlthrottle.Throttle, o order) error {
			return t.RevokeDevices(ctx, o.target)
		},
	},
	"vouch": {
		"Lets the account earn trust at this address. Ask the owner first, by some other way than this account.",
		"Vouched for the sign-in.",
		func(ctx context.Context, t *sqlthrottle.Throttle, o order) error {
			return t.Vouch(ctx, o.target)
		},
	},
	"ban": {
		"Refuses every login from there, even on trusted devices, and yours if you are there. Offices and phone networks share addresses.",
		"Banned. Every server honours that within a second.",
		ban,
	},
	"unban": {
		"Logins from there will meet the usual rules again.",
		"The ban is over.",
		func(ctx context.Context, t *sqlthrottle.Throttle, o order) error {
			if !o.prefix.IsValid() {
				return mistake{http.StatusBadRequest, "The form does not say which ban to end."}
			}
			_, err := t.Unban(ctx, o.prefix)
			return err
		},
	},
}

type banLength struct {
	Name     string
	Duration time.Duration
	Usual    bool
}

var banLengths = []banLength{
	{Name: "1h", Duration: time.Hour},
	{Name: "1d", Duration: 24 * time.Hour, Usual: true},
	{Name: "7d", Duration: 7 * 24 * time.Hour},
	{Name: "30d", Duration: 30 * 24 * time.Hour},
}

func mayBan(p netip.Prefix) bool { return p.IsValid() && !rules.IsTooWideToBan(p) }

func ban(ctx context.Context, t *sqlthrottle.Throttle, o order) error {
	i := slices.IndexFunc(banLengths, func(l banLength) bool { return l.Name == o.length })
	switch {
	case i < 0:
		return mistake{http.StatusBadRequest, "Choose how long the ban lasts."}
	case !mayBan(o.prefix):
		return mistake{http.StatusBadRequest, "The console bans an address or a range, but not a large part of the internet."}
	}
	return t.Ban(ctx, o.prefix, banLengths[i].Duration, o.reason)
}

// longestReason is in bytes, and is about what the history keeps whole.
const longestReason = 250

// act carries out a form, and sends the browser back to the page that the form was on.
func (c *console) act(w http.ResponseWriter, v visit) {
	v.Body = http.MaxBytesReader(w, v.Body, maxRequest)
	query := v.URL.Query()
	err := c.carryOut(v)
	if err == nil {
		redirect(w, subjectOf(query, "").link("done", query.Get("do")))
		return
	}
	m, ok := errors.AsType[mistake](err)
	if !ok {
		m = mistake{http.StatusInternalServerError, "That did not work, or not all of it: " + errorText(err) + ". It is safe to try again."}
	}
	c.render(w, v, m.page())
}

func (c *console) carryOut(v visit) error {
	if !v.Act {
		return mistake{http.StatusForbidden, "You may look, but not change anything."}
	}
	d, ok := deeds[v.URL.Query().Get("do")]
	if !ok {
		return mistake{http.StatusBadRequest, "The console has no such act."}
	}
	o, err := c.readOrder(v)
	if err != nil {
		return mistake{http.StatusBadRequest, sentence(errorText(err))}
	}
	// An act takes several statements, and a tab that is closed must not leave half of them.
	ctx := sqlthrottle.WithOperator(context.WithoutCancel(v.Context()), cmp.Or(v.Name, "console"), o.reason)
	defer c.status.forget()
	return c.inTurn(ctx, func(ctx context.Context) error { return d.do(ctx, c.throttle, o) })
}

func (c *console) readOrder(v visit) (o order, err error) {
	if v.ParseForm() != nil {
		return o, errors.New("the form could not be read, or is too long")
	}
	query := v.URL.Query()
	on := subjectOf(query, "on.")
	o.id = query.Get("id")
	o.length = v.PostForm.Get("for")
	o.reason = strings.TrimSpace(v.PostForm.Get("reason"))
	switch {
	case o.reason == "":
		return o, errors.New("give a reason, so that others can tell why this was done")
	case len(o.reason) > longestReason:
		return o, errors.New("the reason is too long to be kept whole: go back and shorten it")
	case on == (subject{}):
		return o, errors.New("the form names no account or address")
	}
	if o.prefix, err = on.prefix(); err != nil {
		return o, err
	}
	o.target, err = on.target(c.throttle.Policy())
	o.target.Action = query.Get("action")
	return o, err
}
