package sqlthrottle

import (
	"context"
	"errors"
	"fmt"
	"net/netip"
	"slices"
	"time"

	"github.com/sqlthrottle/go/internal/admit"
	"github.com/sqlthrottle/go/internal/ledger"
	"github.com/sqlthrottle/go/internal/store"
)

// stepLifetime is how long a person has for the second step. Mail can be slow.
const stepLifetime = 30 * time.Minute

// stepContent is what the handle of an unproven attempt holds, as JSON. It has
// no field Issued, so that no release's Resume takes it for a handle to settle.
type stepContent struct {
	ID int64
	// Began is when the attempt was allowed.
	Began             int64
	Addr              netip.Addr
	Username, Account []byte
	Headless          bool  `json:",omitempty"`
	SecretName        bool  `json:",omitempty"`
	Trust             Trust `json:",omitempty"`
	// Revoked is when the account's trust had last been revoked.
	Revoked int64
	// Clearings end the account's streaks, as a success would have.
	Clearings []store.Clearing `json:",omitempty"`
}

// Unproven says that the password was right, but that the person must still pass
// a second step, such as a one-time code. The attempt is no failure, and earns no
// trust until the app gives the handle to [Throttle.Confirm].
//
// The handle proves nothing by itself and reveals nothing, so the client may hold
// it. It is good even if an error is returned with it, which then means what it
// does for Succeed.
func (a *Attempt) Unproven(ctx context.Context) (handle string, err error) {
	r := a.request
	switch {
	case len(a.throttle.cfg.Secret) == 0:
		return "", fieldError("Secret", "is missing, and a second step needs one")
	case !r.isLoginToAccount():
		return "", fieldError("Outcome", "can be unproven only for a login with a name or an account")
	}
	a.assessIfPolicySays(ctx)
	if !a.end(OutcomeUnproven) {
		return "", errors.New("sqlthrottle: only an allowed attempt that is not settled can be unproven")
	}
	settleErr := a.writeEnding(ctx)

	content := stepContent{
		ID:         ledger.NewTicket(),
		Began:      a.began,
		Addr:       r.Addr,
		Username:   []byte(r.Username),
		Account:    []byte(r.Account.AppKey()),
		Headless:   r.door.headless,
		SecretName: r.SecretName,
		Trust:      a.decision.Trust,
		Revoked:    a.revokedAt,
		Clearings:  a.heldBack,
	}
	handle, err = r.Keyring.Seal(content)
	return handle, errors.Join(wrap(err), settleErr)
}

// Confirm says that the person behind an [Attempt.Unproven] has passed the second
// step. It trusts the address that the password came from, and returns what
// [Attempt.DeviceToken] would have. It works once, on any replica, within 30 minutes.
//
// The login's Username and Account must name the account whose second step was
// passed, or a thief could confirm his victim's handle with his own code. Spell
// the name as it was typed: another spelling may be a thief's look-alike account,
// so it passes but earns no trust. Of the other fields, only DeviceToken is read.
//
// The error wraps [ErrBadHandle] if the handle is too old or is another account's,
// or if any of the account's trust has been revoked since, as by a change of password.
// It is [ErrResumed] the second time. After either, do not sign the person in.
func (t *Throttle) Confirm(ctx context.Context, handle string, login Login) (deviceToken string, err error) {
	p := t.plan.Load()
	now := t.gate.Now()
	var step stepContent
	if !p.keys.Open(handle, &step) || between(step.Began, now) >= stepLifetime {
		return "", ErrBadHandle
	}
	r, err := p.loginRequest(Login{
		Username:    string(step.Username),
		Account:     string(step.Account),
		Addr:        step.Addr,
		Headless:    step.Headless,
		SecretName:  step.SecretName,
		DeviceToken: login.DeviceToken,
	}, now)
	if err != nil {
		return "", err
	}
	named := p.keys.Account(login.Username, login.Account)
	if named.Kind != r.Account.Kind || named.Normal != r.Account.Normal {
		return "", fmt.Errorf("%w: it is for another Username or Account than the one given", ErrBadHandle)
	}

	revokedAt, err := t.revokedBefore(ctx, r, step)
	if err != nil {
		return "", err
	}
	if err := t.useHandle(ctx, step.ID, stepLifetime+time.Minute); err != nil {
		return "", err
	}
	if named != r.Account {
		t.warnOfOtherSpelling(ctx)
		return "", nil
	}

	e := r.event(now, 0)
	e.Kind = EventConfirm
	e.Decision = Decision{Verdict: Allow, Trust: step.Trust, Trusted: step.Trust != "", Device: r.goodDevice(revokedAt)}
	e.Outcome = OutcomeSuccess
	t.writeSuccess(r, step, revokedAt)
	if p.trust != nil {
		r.chooseDeviceID(revokedAt)
		r.nameNewDevice(&e)
		deviceToken = r.renewTokens(revokedAt, step.Began)
	}
	t.report(ctx, &e, r)
	return deviceToken, nil
}

func (t *Throttle) warnOfOtherSpelling(ctx context.Context) {
	if t.gate.Pacer.AllowInRealTime(spellingWarningKey, time.Hour, 1) {
		t.cfg.Logger.WarnContext(ctx, "sqlthrottle: a second step earned no trust, because Confirm was given another spelling "+
			"of the name than the login had; give it the name as typed, or set Login.Account in both")
	}
}

// revokedBefore returns when the client's trust was last revoked, or an error if
// any of the account's has been since the step began.
func (t *Throttle) revokedBefore(ctx context.Context, r *request, step stepContent) (int64, error) {
	if r.plan.trust == nil {
		return 0, nil
	}
	anyClient := r.ClientRevocationLookup()
	evidence, err := t.lookUp(ctx, append(slices.Clip(r.Revocations), anyClient))
	if err != nil {
		if r.plan.OnOutage == OutageError {
			return 0, err
		}
		return step.Revoked, nil // revocations lapse in an outage
	}
	revokedAt := evidence.Newest(r.Revocations)
	if (revokedAt > step.Revoked && revokedAt >= step.Began) || evidence.Find(anyClient).Newest > step.Began {
		return 0, fmt.Errorf("%w: the account's trust has been revoked since the password was checked", ErrBadHandle)
	}
	return revokedAt, nil
}

// writeSuccess writes what the step's attempt has held back. After a fault of the
// database, the write is tried again in the background.
func (t *Throttle) writeSuccess(r *request, step stepContent, revokedAt int64) {
	reservation := r.ReserveNothing(step.Began, revokedAt)
	reservation.Clearings = step.Clearings
	_ = t.decider.Settle(admit.NewPermit(&r.Request, reservation), ledger.Succeed)
}
