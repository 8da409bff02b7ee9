package sqlthrottle

import "context"

// Reset lets an owner back in after a password reset, whatever a guesser or her
// own attempts have done. It
//
//   - lifts the limits on the account, and takes the account's failures at the
//     caller's address out of the counts of that address and its block;
//   - ends the trust in every device and address, as [Throttle.RevokeDevices] does;
//   - trusts the caller's address, and returns a device token for the caller.
//
// Call it only when the caller has fully proved who she is: in an app with a
// second factor, after that step. Reset leaves the counts of named directions and
// of actions, so it gives nobody more guesses at a code.
//
// Reset lifts the limits under every spelling of the name. If names that differ only
// in case or accents are different people, set [Login.Account] here and in logins.
//
// Only Username, Account, Addr and DeviceToken are read. Spell the account as the
// login will, because trust follows the exact name. The token is "" if the policy
// has no [Devices]. After an error, calling Reset again is safe.
func (t *Throttle) Reset(ctx context.Context, login Login) (deviceToken string, err error) {
	defer t.reportAct(ctx, act{kind: EventReset, target: Target{Username: login.Username, Account: login.Account, Addr: login.Addr}}, &err)
	if !login.Addr.IsValid() {
		return "", ErrNoAddress
	}
	p := t.plan.Load()
	if p.Devices != nil && (len(t.cfg.Secret) == 0 || t.lacksSecret) {
		return "", fieldError("Secret", "must be the app's, to trust the caller")
	}
	r := p.newRequest(p.browsers, login.Username, login.Account, login.Addr)
	lastRevoked, err := t.lastRevoked(ctx, &r.Client)
	if err != nil {
		return "", err
	}

	now := t.gate.Now()
	undo, revokedAt := r.PlanRevocation(now, lastRevoked)
	undo.Unlocked = r.PlanUnlockAfterReset()
	if p.trust != nil {
		r.addTrusts(login.DeviceToken, now)
		undo.Granted = r.TrustRows(now, revokedAt)
	}
	if _, err := t.undo(ctx, undo); err != nil {
		return "", err
	}
	if p.trust == nil {
		return "", nil
	}
	return r.renewTokens(revokedAt, now), nil
}
