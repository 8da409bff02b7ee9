package sqlthrottle

import (
	"context"
	"slices"
	"sync"
	"time"

	"github.com/sqlthrottle/go/internal/admit"
	"github.com/sqlthrottle/go/internal/judge"
	"github.com/sqlthrottle/go/internal/ledger"
	"github.com/sqlthrottle/go/internal/store"
)

// An Attempt is the answer to [Throttle.Begin]. If it is allowed, settle it with
// Fail, Succeed, Unproven, Cancel, Abandon or Unavailable. Only the first such call
// counts, and none does anything to an attempt that was not allowed. These calls finish
// even if their context has ended, so that a client cannot hang up to change the count.
// An Attempt is safe for concurrent use.
type Attempt struct {
	throttle *Throttle
	request  *request
	decision Decision
	counts   []judge.Count

	began     int64
	revokedAt int64            // when the account's trust was last revoked
	permit    *admit.Permit    // nil if the attempt counts for nothing
	fills     []judge.Standing // the rules that its failure leaves full

	took time.Duration

	mu       sync.Mutex
	outcome  Outcome // "" until the attempt is settled
	handedOn bool    // whoever resumes its handle will settle it
	// assessment is nil until the risks have been judged.
	assessment *assessment
	// earnsTrust says that the attempt has ended in a success that earns trust.
	earnsTrust bool
	// heldBack has the clearings that would end the account's streaks, if it earns none.
	heldBack []store.Clearing

	// givenUp says that the attempt has been reported as abandoned. The lock of [unsettled] guards it.
	givenUp bool
}

func (t *Throttle) newAttempt(r *request, result *admit.Result) *Attempt {
	a := &Attempt{
		throttle:  t,
		request:   r,
		decision:  newDecision(r, result),
		counts:    result.Counts,
		began:     result.Now,
		revokedAt: result.RevokedAt,
		permit:    result.Permit,
		fills:     result.Fills,
	}
	if a.permit != nil {
		a.began = a.permit.At
	}
	return a
}

// Allowed reports whether the app may check the password.
func (a *Attempt) Allowed() bool { return a.decision.Verdict == Allow }

// RetryAfter returns the wait after a refusal. It is zero for a challenge.
func (a *Attempt) RetryAfter() time.Duration { return a.decision.RetryAfter }

// Decision returns the verdict, the rule behind it and the counts.
func (a *Attempt) Decision() Decision {
	d := a.decision
	d.Counts = slices.Grow(d.Counts, len(a.counts))
	for _, c := range a.counts {
		d.Counts = append(d.Counts, Count{Rule: c.Name, Count: c.Count, Limit: c.Limit + c.Room})
	}
	return d
}

// Puzzle returns a new proof-of-work puzzle if the verdict is [Challenge] and
// the policy has [ProofOfWork], or else "". Its answer goes in [Login.Solution].
func (a *Attempt) Puzzle() string {
	if a.decision.Verdict != Challenge || a.request.Work == nil {
		return ""
	}
	return a.request.newPuzzle(a.decision.Price, a.throttle.gate.Now())
}

// PassChallenge says that the client has passed the app's own CAPTCHA or second
// factor, and begins the attempt again as if with [Login.ChallengePassed]. The
// hard limits may still refuse it. An attempt that was not challenged is
// returned as it is.
func (a *Attempt) PassChallenge(ctx context.Context) (*Attempt, error) {
	if a.decision.Verdict != Challenge {
		return a, nil
	}
	again := *a.request
	again.ChallengePassed = true
	return a.throttle.begin(ctx, &again)
}

// DeviceToken returns what the client should send as [Login.DeviceToken] from
// now on. It is "" until Succeed is called, if the policy has no [Devices], and
// after a risky success that earns no trust ([Policy.Risk]).
func (a *Attempt) DeviceToken() string {
	a.mu.Lock()
	defer a.mu.Unlock()
	r := a.request
	if !a.earnsTrust || r.plan.Devices == nil || !r.isLoginToAccount() {
		return ""
	}
	// The token dates from Begin, so that a login under way does not outlive a revocation.
	return r.renewTokens(a.revokedAt, a.began)
}

// Fail says that the password was wrong. Like the other endings, it returns a
// fault of the database only under [OutageError]. The write is tried again either way.
func (a *Attempt) Fail(ctx context.Context) error { return a.settle(ctx, OutcomeFailure) }

// Succeed says that the password was right, and gives the reservation back. An
// error means only that the attempt may count as a failure a while longer.
func (a *Attempt) Succeed(ctx context.Context) error {
	a.assessIfPolicySays(ctx)
	return a.settle(ctx, OutcomeSuccess)
}

// Cancel says that the password was not checked, as when the user directory is
// down. The attempt counts for nothing.
func (a *Attempt) Cancel(ctx context.Context) error { return a.settle(ctx, OutcomeCanceled) }

// Abandon says that nobody knows how the check would have ended, as when the
// client hung up. It is a failure, except that the password may be right, and
// so nothing derived from it is written.
func (a *Attempt) Abandon(ctx context.Context) error { return a.settle(ctx, OutcomeAbandoned) }

// Unavailable says that the app could not answer, perhaps after it had checked
// the password. The attempt counts only against limits of ten seconds or less,
// and against no rule on passwords or secret values.
func (a *Attempt) Unavailable(ctx context.Context) error { return a.settle(ctx, OutcomeUnavailable) }

// endings says how each outcome is written to the log.
var endings = map[Outcome]ledger.Ending{
	OutcomeSuccess:     ledger.Succeed,
	OutcomeUnproven:    ledger.Succeed,
	OutcomeFailure:     ledger.Fail,
	OutcomeCanceled:    ledger.Cancel,
	OutcomeAbandoned:   ledger.Abandon,
	OutcomeUnavailable: ledger.Unavailable,
}

func (a *Attempt) settle(ctx context.Context, outcome Outcome) error {
	if !a.end(outcome) {
		return nil
	}
	return a.writeEnding(ctx)
}

// writeEnding writes and reports the outcome that [Attempt.end] has recorded.
func (a *Attempt) writeEnding(ctx context.Context) error {
	ctx = context.WithoutCancel(ctx)
	defer a.throttle.reportEnding(ctx, a)
	ending := endings[a.outcome]
	permit := a.permit
	if permit == nil && ending == ledger.Succeed && a.decision.Reported != "" {
		// Only a report-only policy let the attempt in, so it counts nowhere.
		// But a roll-out is when people must earn the trust that they will need.
		reservation := a.request.ReserveNothing(a.began, a.revokedAt)
		reservation.Degraded = a.decision.Degraded
		permit = admit.NewPermit(&a.request.Request, reservation)
	}
	if permit == nil {
		return nil
	}
	if ending == ledger.Succeed && !a.earnsTrust {
		// Only fresh typos are forgiven. Older failures may be the guesses that
		// found the password, and must still count against the next try.
		a.heldBack = permit.Clearings
		permit.Clearings = nil
		permit.Success.Put = a.rowsInPlaceOfTrust()
	}

	err := a.throttle.decider.Settle(permit, ending)
	if ending.IsFailure() {
		a.throttle.announceLockouts(ctx, a.request, a.fills)
	}
	if a.request.plan.OnOutage != OutageError {
		return nil // the app has chosen to go on without the database
	}
	return wrap(err)
}

// end records the attempt's outcome, after which its fields never change. It
// reports false if the attempt is not the caller's to settle.
func (a *Attempt) end(outcome Outcome) bool {
	a.mu.Lock()
	defer a.mu.Unlock()
	if !a.isOpen() {
		return false
	}
	a.outcome = outcome
	a.earnsTrust = outcome == OutcomeSuccess && !a.assessment.withholdsTrust()
	if a.earnsTrust {
		a.request.chooseDeviceID(a.revokedAt)
	}
	return true
}

// isOpen reports whether the attempt still has to be settled here. The caller holds the lock.
func (a *Attempt) isOpen() bool { return a.Allowed() && a.outcome == "" && !a.handedOn }
