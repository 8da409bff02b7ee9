package sqlthrottle

import (
	"context"
	"errors"
	"net/netip"

	"github.com/sqlthrottle/go/internal/judge"
	"github.com/sqlthrottle/go/internal/ledger"
)

// IssueDeviceToken trusts a client that has proved itself some other way, as by
// following a link in an e-mail. The client counts as a new device. Only Username,
// Account and DeviceToken are read, the last to keep other accounts' tokens.
func (t *Throttle) IssueDeviceToken(ctx context.Context, login Login) (string, error) {
	p := t.plan.Load()
	if p.Devices == nil || len(t.cfg.Secret) == 0 {
		return "", errors.New("sqlthrottle: device tokens need Policy.Devices and Config.Secret")
	}
	r := p.newRequest(p.browsers, login.Username, login.Account, netip.Addr{})
	r.tokens = login.DeviceToken
	revokedAt, err := t.lastRevoked(ctx, &r.Client)
	if err != nil {
		return "", err
	}
	return r.renewTokens(revokedAt, t.gate.Now()), nil
}

// RevokeDevices stops trusting every token issued so far for the target's
// account, and every address known for it, on every replica at once. It also
// forgets which passwords were wrong, so call it when the password changes.
func (t *Throttle) RevokeDevices(ctx context.Context, target Target) (err error) {
	defer t.reportAct(ctx, act{kind: EventRevoke, target: Target{Username: target.Username, Account: target.Account}, detail: "all"}, &err)
	client := t.plan.Load().keys.NewClient(target.Username, target.Account)
	_, err = t.revoke(ctx, &client)
	return err
}

// revoke returns the number of rows that it has deleted.
func (t *Throttle) revoke(ctx context.Context, client *ledger.Client) (int, error) {
	revokedAt, err := t.lastRevoked(ctx, client)
	if err != nil {
		return 0, err
	}
	undo, _ := client.PlanRevocation(t.gate.Now(), revokedAt)
	return t.undo(ctx, undo)
}

// lastRevoked returns when the account's trust was last revoked, or zero.
func (t *Throttle) lastRevoked(ctx context.Context, client *ledger.Client) (int64, error) {
	if client.Account.IsZero() {
		return 0, errNoAccount
	}
	revocations := client.RevocationLookups()
	evidence, err := t.lookUp(ctx, revocations)
	if err != nil {
		return 0, err
	}
	return evidence.Newest(revocations), nil
}

var errNoAccount = errors.New("sqlthrottle: devices belong to an account: give a Username or an Account")

// lookUp reads what some lookups need, in one statement.
func (t *Throttle) lookUp(ctx context.Context, lookups []judge.Lookup) (judge.Evidence, error) {
	snapshot, err := t.gate.Snapshot(ctx, &judge.Case{Revocations: lookups})
	if err != nil {
		return judge.Evidence{}, wrap(err)
	}
	return snapshot.Evidence(0), nil
}
