package sqlthrottle

import (
	"context"
	"net/netip"
	"time"
)

// An Event is something that the throttle has seen: an attempt, or an operator's act.
//
// [Config.OnEvent] gets each attempt once, when its end is known.
// [Config.OnDecision] gets each attempt when its verdict is known, and so with
// no Outcome and no Risks.
type Event struct {
	Kind EventKind
	// Time is when the attempt began or the act was done, by the database's clock.
	Time time.Time

	// Username is attackers' text, and sometimes a password typed in the wrong
	// field. Username and Account are both empty under [Login.SecretName].
	Username string
	// Account is [Login.Account].
	Account string
	Addr    netip.Addr
	// Action is [Login.Action], and "" for a login.
	Action string
	// By is the direction of a call of BeginValue or Hit. No event has the value.
	By Direction

	// Decision is zero if Err is set. After a sign-in, its Device is the id in
	// the token that the client is given.
	Decision
	// Outcome is how an allowed attempt ended.
	Outcome Outcome
	// Risks says why a right password might be stolen, if that was judged.
	Risks []Risk
	// Took is how long the verdict took. It is zero for a resumed attempt.
	Took time.Duration
	Err  error

	// Operator and Reason say who did an act and why: see [WithOperator].
	Operator, Reason string
	// Detail has what an act was done to besides an account or an address, such
	// as a banned prefix or a revoked device.
	Detail string
}

// An EventKind says what an [Event] or a [Record] is of.
type EventKind string

// The kinds of event. All but the first two are operators' acts.
const (
	EventAttempt EventKind = "attempt" // Begin, BeginValue or Hit
	EventConfirm EventKind = "confirm" // Confirm

	EventUnlock EventKind = "unlock"
	EventBan    EventKind = "ban"
	EventUnban  EventKind = "unban"
	EventRevoke EventKind = "revoke" // RevokeDevices or RevokeClient
	EventVouch  EventKind = "vouch"
	EventReset  EventKind = "reset"
	EventErase  EventKind = "erase"  // which does not say who was erased
	EventPolicy EventKind = "policy" // SetPolicy
)

// An Outcome is how an allowed attempt ended.
type Outcome string

// The outcomes. Each comes from the method of [Attempt] with the like name.
const (
	OutcomeSuccess     Outcome = "success"
	OutcomeFailure     Outcome = "failure"
	OutcomeUnproven    Outcome = "unproven"
	OutcomeCanceled    Outcome = "canceled"
	OutcomeUnavailable Outcome = "unavailable"
	// OutcomeAbandoned is also that of an attempt which nobody has settled after
	// a minute, or within the life of its handle.
	OutcomeAbandoned Outcome = "abandoned"
)

// An operator is who does an act, and why.
type operator struct{ name, reason string }

type operatorKey struct{}

// WithOperator returns a context that says who is acting and why. Pass it to
// Unlock, Ban and the like, and their events and history will say so too.
func WithOperator(ctx context.Context, name, reason string) context.Context {
	return context.WithValue(ctx, operatorKey{}, operator{name, reason})
}
