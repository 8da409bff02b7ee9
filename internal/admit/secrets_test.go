package admit

import (
	"fmt"
	"testing"
	"time"

	"github.com/sqlthrottle/go/internal/judge"
	"github.com/sqlthrottle/go/internal/ledger"
	"github.com/sqlthrottle/go/internal/store"
)

func (r *rig) heldCount() int {
	r.secrets.mu.Lock()
	defer r.secrets.mu.Unlock()
	held := 0
	for _, secrets := range r.secrets.byKey {
		held += len(secrets)
	}
	return held
}

func TestPasswordCountsInMemoryUntilItProvesWrong(t *testing.T) {
	for name, c := range map[string]struct {
		ending ledger.Ending
		stored string
		held   int
		next   judge.Verdict
	}{
		"Fail":        {ledger.Fail, "[failed]", 0, judge.Refuse},
		"Abandon":     {ledger.Abandon, "[]", 1, judge.Refuse},
		"Succeed":     {ledger.Succeed, "[]", 0, judge.Allow},
		"Cancel":      {ledger.Cancel, "[]", 0, judge.Allow},
		"Unavailable": {ledger.Unavailable, "[]", 0, judge.Allow},
	} {
		t.Run(name, func(t *testing.T) {
			withRig(t, rulesOf(limitBy("password", 1, hour)), func(t *testing.T, r *rig) {
				req := r.login("alice", 1, "summer")
				key := req.Checks[0].Key
				permit := r.allows(req)
				expect(t, "rows while in flight", r.stored(key), "[]")
				waiting := r.begin(patient(r.login("bob", 2, "summer")))
				expect(t, "the same password was answered", waiting.returned(), false)
				r.end(r.allows(r.login("carol", 3, "winter")), ledger.Cancel)

				r.end(permit, c.ending)
				expect(t, "the same password was answered", waiting.returned(), true)
				expect(t, "its verdict", waiting.wait().Verdict, c.next)
				if c.next == judge.Allow {
					r.end(waiting.wait().Permit, ledger.Cancel)
				}
				expect(t, "rows", r.stored(key), c.stored)
				expect(t, "held", r.heldCount(), c.held)
			})
		})
	}
}

func TestWrongPasswordIsHeldUntilItsRowIsWritten(t *testing.T) {
	withRig(t, rulesOf(limitBy("password", 1, hour)), func(t *testing.T, r *rig) {
		permit := r.allows(r.from(1))
		r.log.setHooks(logHooks{apply: func(store.Changes) error { return errDown }})
		if r.Settle(permit, ledger.Fail) == nil {
			t.Fatal("Settle hid the failed write")
		}
		r.refuses(r.from(2))

		r.log.setHooks(logHooks{})
		pass(maxRetryPause)
		expect(t, "held", r.heldCount(), 0)
		r.refuses(r.from(2))
	})
}

func TestUnsettledSecretsExpireWithTheirRule(t *testing.T) {
	withRig(t, rulesOf(limitBy("password", 1, hour)), func(t *testing.T, r *rig) {
		r.allows(r.login("alice", 1, "summer"))
		r.allows(r.login("alice", 1, "winter"))
		pass(time.Hour - time.Second)
		r.refuses(r.login("bob", 2, "summer"))
		pass(time.Second)
		r.allows(r.login("bob", 2, "summer"))
		expect(t, "held", r.heldCount(), 1)
	})
}

func secretCodeRule() *judge.Rule {
	rule := limitBy("code", 1, hour)
	rule.Secret = true
	return rule
}

func TestUnlockOnAnotherReplicaEndsOnlyEarlierSecrets(t *testing.T) {
	withRig(t, rulesOf(secretCodeRule()), func(_ *testing.T, r *rig) {
		r.end(r.allows(r.from(1)), ledger.Abandon)
		pass(time.Second)
		r.undo(r.from(1).PlanUnlock(false, r.Now()))
		pass(time.Second)
		r.end(r.allows(r.from(1)), ledger.Abandon)
		r.refuses(r.from(1))
	})
}

func TestHandedOnSecretIsHeldUntilItsReceiptIsWritten(t *testing.T) {
	for ending, next := range map[ledger.Ending]judge.Verdict{
		ledger.Succeed: judge.Allow,
		ledger.Cancel:  judge.Allow,
		ledger.Fail:    judge.Refuse,
		ledger.Abandon: judge.Refuse,
	} {
		withRig(t, rulesOf(limitBy("password", 1, hour)), func(_ *testing.T, r *rig) {
			permit := r.allows(r.from(1))
			r.HandOn(permit)
			r.refuses(r.from(2))

			other := r.replica()
			other.end(other.Adopt(other.from(1), permit.Reservation), ending)
			pass(time.Second)
			r.gets(next, r.from(2))
		})
	}
}

func TestSecretsSettledElsewhereAreSoonReleased(t *testing.T) {
	withRig(t, rulesOf(limitBy("password", 1, hour)), func(t *testing.T, r *rig) {
		other := r.replica()
		handOn := func(password string) *Permit {
			req := r.login("alice", 1, password)
			permit := r.allows(req)
			r.HandOn(permit)
			return other.Adopt(req, permit.Reservation)
		}
		anotherLogin := func(after int64) (statements int) {
			pass(micros(after))
			return r.statementsDuring(func() { r.end(r.allows(r.login("bob", 2, "winter")), ledger.Cancel) })
		}
		usual := anotherLogin(0)
		for i := range 50 {
			other.end(handOn(fmt.Sprint("right", i)), ledger.Succeed)
		}
		slow := handOn("slow")
		handOn("never settled")

		expect(t, "statements for all the receipts", anotherLogin(receiptInterval)-usual, 1)
		expect(t, "held", r.heldCount(), 2)
		other.end(slow, ledger.Succeed)
		anotherLogin(receiptPatience)
		expect(t, "held after the slow one has ended", r.heldCount(), 1)
		expect(t, "statements once no handle can be resumed", anotherLogin(receiptInterval), usual)
		r.refuses(r.login("carol", 3, "never settled"))
	})
}
