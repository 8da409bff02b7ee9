package sqlthrottle

import (
	"context"
	"errors"
	"time"
)

var errNotBuilt = errors.New("sqlthrottle: not built yet")

// History returns a page of the records that [Config.History] keeps.
func (t *Throttle) History(context.Context, HistoryQuery) (HistoryPage, error) {
	return HistoryPage{}, errNotBuilt
}

// Summary says what happened from since up to until, in steps of whole minutes.
// A zero until is now, and a zero step gives no steps. At most 1,500 steps.
func (t *Throttle) Summary(_ context.Context, since, until time.Time, step time.Duration) (Summary, error) {
	return Summary{}, errNotBuilt
}

// Clients lists the devices and addresses of the target's account, most lately seen first.
func (t *Throttle) Clients(context.Context, Target) ([]Client, error) { return nil, errNotBuilt }

// RevokeClient ends the trust in one device or address of the target's account. id is a [Client.ID].
func (t *Throttle) RevokeClient(_ context.Context, _ Target, id string) error { return errNotBuilt }

// Vouch says that the risky sign-in of the target's account from the target's address was the owner's.
func (t *Throttle) Vouch(context.Context, Target) error { return errNotBuilt }

// Flush writes the history so far, reads the site's state and sends the notices that are due.
func (t *Throttle) Flush(context.Context) error { return errNotBuilt }

// Risks says why a right password might be stolen. Call it before settling the attempt.
func (a *Attempt) Risks(context.Context) ([]Risk, error) { return nil, errNotBuilt }

// Unproven settles the attempt: the password was right, and the person is not yet proven.
// The handle is for Confirm, within 30 minutes.
func (a *Attempt) Unproven(context.Context) (handle string, err error) { return "", errNotBuilt }

// Confirm says that the person behind an unproven attempt has passed the second step. The login's
// Username and Account name the account that the step was for, and DeviceToken is the client's.
// Its errors include ErrBadHandle and ErrResumed.
func (t *Throttle) Confirm(_ context.Context, handle string, login Login) (deviceToken string, err error) {
	return "", errNotBuilt
}
