package serve

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"log/slog"
	"net/http"
	"net/netip"
	"regexp"
	"strings"
	"sync"
	"time"

	"github.com/sqlthrottle/go/ipblock"
	"github.com/sqlthrottle/go/sqlthrottle"
)

const (
	// dovecotDeadline is short of the 2 s after which Dovecot, by default, lets a login through.
	dovecotDeadline = 1500 * time.Millisecond
	maxDovecotName  = 1024
)

// dovecot speaks Dovecot's auth policy protocol. Dovecot calls "allow" before
// it checks a password, "allow" again if the password was right, and "report"
// at the end. The two allows look alike, and no handle comes back.
type dovecot struct {
	throttle *sqlthrottle.Throttle
	log      *slog.Logger
	pending  *pendingLogins

	warnNoAddress, warnNoSession sync.Once
}

// dovecotCall holds the request attributes that matter here. An administrator may add any others.
type dovecotCall struct {
	Login   string `json:"login"`
	Remote  string `json:"remote"`
	PwHash  string `json:"pwhash"`
	Session string `json:"session_id"` // the connection's; Postfix gives none
	Mech    string `json:"mech"`
	Typed   string `json:"orig_user"` // unlike Login, no passdb changes it between calls

	// Protocol and Scope, which an administrator may add, can each choose another passdb.
	Protocol string `json:"protocol"`
	Scope    string `json:"scope"`

	// NoPassword is "yes" if the password is empty. Only Dovecot can tell, since PwHash has a secret nonce.
	NoPassword string `json:"no_password"`

	Success      bool   `json:"success"`
	PolicyReject bool   `json:"policy_reject"`
	FailType     string `json:"fail_type"` // from Dovecot 2.4 on
}

var isLongHash = regexp.MustCompile(`^[0-9a-fA-F]{8,}$`).MatchString

// showsPassword reports whether PwHash tells this password from others. By
// default it has 12 bits, and under CRAM-MD5 or SCRAM it is of no password at all.
func (c dovecotCall) showsPassword() bool { return c.sendsPassword() && isLongHash(c.PwHash) }

// hasSecretName reports whether the client could have sent a password and did not, so that its name may be a token.
func (c dovecotCall) hasSecretName() bool { return c.sendsPassword() && c.NoPassword == "yes" }

// sendsPassword reports whether the mechanism gives Dovecot the password itself.
func (c dovecotCall) sendsPassword() bool {
	return strings.EqualFold(c.Mech, "PLAIN") || strings.EqualFold(c.Mech, "LOGIN")
}

// scope names the passdb that checks the password, as far as the call shows.
func (c dovecotCall) scope() string { return fmt.Sprintf("dovecot %q %q", c.Protocol, c.Scope) }

type dovecotAnswer struct {
	Status int    `json:"status"` // -1 refuses; a positive one would only delay
	Msg    string `json:"msg"`
}

// ServeHTTP always answers 200, because Dovecot takes any error status as permission.
func (d *dovecot) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	ctx, cancel := context.WithTimeout(r.Context(), dovecotDeadline)
	defer cancel()
	var answer dovecotAnswer
	call, err := readDovecotCall(w, r)
	if err == nil {
		switch r.URL.Query().Get("command") {
		case "allow":
			answer, err = d.allow(ctx, call)
		case "report":
			err = d.report(ctx, call)
		default:
			err = errors.New(`"command" must be "allow" or "report"`)
		}
	}
	if err != nil {
		d.log.ErrorContext(ctx, "cannot answer Dovecot, so a login is refused or its result is lost", "error", err)
		answer = dovecotAnswer{-1, "Signing in is not possible at the moment. Please try again shortly."}
	}
	writeJSON(w, http.StatusOK, answer)
}

func readDovecotCall(w http.ResponseWriter, r *http.Request) (call dovecotCall, err error) {
	body, err := readBody(w, r)
	switch {
	case err != nil:
		return call, err
	case json.Unmarshal(body, &call) != nil: // its error might quote a secret
		return call, errors.New("the body is not a JSON object of Dovecot's request attributes")
	case len(call.Login) > maxDovecotName:
		return call, fmt.Errorf(`"login" is longer than %d bytes`, maxDovecotName)
	}
	return call, nil
}

func (d *dovecot) allow(ctx context.Context, call dovecotCall) (dovecotAnswer, error) {
	if d.pending.covers(call) {
		return dovecotAnswer{}, nil
	}
	if call.Login == "" {
		return dovecotAnswer{}, errors.New(`"login" is missing: see auth_policy_request_attributes`)
	}
	attempt, err := d.begin(ctx, call)
	if err != nil {
		return dovecotAnswer{}, err
	}
	if !attempt.Allowed() {
		msg := "There have been too many sign-in attempts. Try again later."
		if wait := attempt.RetryAfter(); wait > 0 {
			msg = fmt.Sprintf("There have been too many sign-in attempts. Try again in %v.", (wait + time.Second - 1).Truncate(time.Second))
		}
		return dovecotAnswer{-1, msg}, nil
	}
	for _, stale := range d.pending.add(call, attempt) {
		_ = stale.Abandon(ctx) // it counts as a failure either way
	}
	return dovecotAnswer{}, nil
}

func (d *dovecot) begin(ctx context.Context, call dovecotCall) (_ *sqlthrottle.Attempt, err error) {
	login := sqlthrottle.Login{Username: call.Login, SecretName: call.hasSecretName(), Addr: netip.IPv6Loopback(), Headless: true}
	if call.Remote == "" { // as from doveadm
		d.warnNoAddress.Do(func() {
			d.log.WarnContext(ctx, `Dovecot sent a login with no "remote" address; all such logins share the limits of ::1`)
		})
	} else if login.Addr, err = ipblock.Parse(call.Remote); err != nil {
		return nil, errors.New(`"remote" is not an IP address`)
	}
	if call.showsPassword() {
		login.Password = call.PwHash
		login.PasswordOnly = true
		login.Scope = call.scope()
	} else if call.Session == "" {
		d.warnNoSession.Do(func() {
			d.log.WarnContext(ctx, `Dovecot sent a login with no "session_id", whose second check looks like another guess `+
				"and may be refused; set auth_policy_check_after_auth = no, if you have not")
		})
	}
	return d.throttle.Begin(ctx, login)
}

func (d *dovecot) report(ctx context.Context, call dovecotCall) error {
	if call.PolicyReject || call.FailType == "policy" || call.Login == "" {
		return nil // no password was checked, and whatever is pending is another login's
	}
	own, twin := d.pending.take(call)
	var err error
	if twin != nil {
		err = twin.Cancel(ctx)
	}
	switch {
	case own == nil && (call.Success || call.FailType == "internal"):
		return err
	case own == nil:
		// Dovecot checked this one without us, or it passed for a second allow. Late is better than never.
		attempt, err := d.begin(ctx, call)
		if err != nil {
			return err
		}
		return attempt.Abandon(ctx)
	case call.Success:
		return errors.Join(err, own.Succeed(ctx))
	case call.FailType == "internal":
		return own.Unavailable(ctx) // a passdb is down, though another may have checked the password
	case own.askedTwice, call.FailType == "expired", call.FailType == "disabled":
		return own.Abandon(ctx) // the password may have been right, and something else failed
	}
	return own.Fail(ctx)
}
