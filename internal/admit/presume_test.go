package admit

import (
	"fmt"
	"sync/atomic"
	"testing"
	"time"

	"github.com/sqlthrottle/go/internal/judge"
	"github.com/sqlthrottle/go/internal/ledger"
	"github.com/sqlthrottle/go/internal/store"
)

// withDevice gives a request a device token, whose budget allows some failures a day.
func withDevice(req *Request, budget int) *Request {
	key := req.AccountBudgetKey(ledger.ByDevice)
	req.Trusts = []judge.Trust{{
		Level:   judge.KnownDevice,
		Issued:  1,
		Budgets: []judge.Check{{Rule: limitBy("budget", budget, day), Key: key}},
	}}
	req.Revocations = req.RevocationLookups()
	return req
}

func budgetOf(req *Request) store.Key { return req.Trusts[0].Budgets[0].Key }

// statementsToAllow returns how many statements it takes to allow a request, and then ends the attempt.
func (r *rig) statementsToAllow(req *Request, ending ledger.Ending) int {
	r.t.Helper()
	var permit *Permit
	statements := r.statementsDuring(func() { permit = r.allows(req) })
	r.end(permit, ending)
	return statements
}

// countInserts returns the number of the log's inserts from here on.
func (r *rig) countInserts() *atomic.Int64 {
	inserts := new(atomic.Int64)
	r.log.setHooks(logHooks{insert: func() { inserts.Add(1) }})
	return inserts
}

func TestReturningClientNeedsNoFirstCountUntilItFails(t *testing.T) {
	withRig(t, rulesOf(limitBy("account", 5, hour)), func(t *testing.T, r *rig) {
		device := withDevice(r.from(0), 5)
		expect(t, "a login", r.statementsToAllow(device, ledger.Succeed), 2)
		expect(t, "rows after it", r.log.Len(), 0)
		expect(t, "a typo", r.statementsToAllow(device, ledger.Fail), 2)
		expect(t, "rows after it", r.stored(budgetOf(device)), "[failed]")
		expect(t, "a login after the typo", r.statementsToAllow(device, ledger.Succeed), 3)
		expect(t, "the next login", r.statementsToAllow(device, ledger.Fail), 2)
		pass(micros(doubtTime))
		expect(t, "a login long after a failure", r.statementsToAllow(device, ledger.Succeed), 2)
		expect(t, "a stranger's login", r.statementsToAllow(r.from(0), ledger.Succeed), 3)
	})
}

func TestFloodWithASpentTokenWritesOneRowAtMost(t *testing.T) {
	withRig(t, rulesOf(limitBy("account", 1, day)), func(t *testing.T, r *rig) {
		r.fails(withDevice(r.from(0), 1))
		r.fails(r.from(0))
		insertsOfAFlood := func(replica *rig) int64 {
			inserts := r.countInserts()
			for block := range 30 {
				replica.refuses(withDevice(r.from(block), 1))
				pass(time.Minute)
			}
			return inserts.Load()
		}
		expect(t, "inserts where the token was spent", insertsOfAFlood(r), 0)
		expect(t, "inserts on another replica", insertsOfAFlood(r.replica()), 1)
		expect(t, "rows", r.log.Len(), 2)
	})
}

func TestSprayAtTheAccountsOfASpentAddressWritesOneRow(t *testing.T) {
	withRig(t, rulesOf(limitBy("address", 1, day)), func(t *testing.T, r *rig) {
		colleague := func(i int) *Request { return knowingAddresses(r.login(fmt.Sprint("user", i), 0, "guess")) }
		for i := range 30 {
			r.end(r.allows(colleague(i)), ledger.Succeed)
		}
		r.failElsewhere(budgetOf(colleague(0)), 10)
		r.failElsewhere(colleague(0).Key(store.Address), 1)

		inserts := r.countInserts()
		for i := range 30 {
			pass(time.Second) // the refusal cache lapses
			r.refuses(colleague(i))
		}
		expect(t, "inserts", inserts.Load(), 1)
	})
}

func TestPresumedAttemptsOnTwoReplicasShareTheLastPlace(t *testing.T) {
	withRig(t, rulesOf(limitBy("account", 1, day)), func(t *testing.T, r *rig) {
		other := r.replica()
		r.fails(r.from(0))

		// Both have written their rows before either counts.
		release := make(chan struct{})
		r.log.setHooks(logHooks{count: func() { <-release }})
		first := r.begin(patient(withDevice(r.from(1), 1)))
		second := other.begin(patient(withDevice(r.from(2), 1)))
		expect(t, "rows before the counts", r.stored(budgetOf(withDevice(r.from(1), 1))), "[pending pending]")
		close(release)

		verdicts := map[judge.Verdict]int{}
		verdicts[first.wait().Verdict]++
		verdicts[second.wait().Verdict]++
		expect(t, "attempts allowed", verdicts[judge.Allow], 1)
	})
}

func TestClientThatOnlyLookedTrustedMeetsTheSiteLimit(t *testing.T) {
	withRig(t, rulesOf(limitBy("global", 2, day)), func(t *testing.T, r *rig) {
		r.fails(withDevice(r.from(0), 1))
		r.replica().fails(withDevice(r.from(0), 1))
		expect(t, "the site's rows", r.stored(r.cfg.Keyring.SiteKey()), "[failed]")
		r.fails(r.from(0))
		expect(t, "the rule", r.replica().refuses(withDevice(r.from(0), 1)).Rule, "global")
		expect(t, "rows", r.log.Len(), 3)
	})
}

func TestValuesAreNeverPresumed(t *testing.T) {
	coupon := limitBy("coupon", 1, day)
	coupon.AppliesUpTo = judge.KnownDevice
	withRig(t, rulesOf(coupon), func(t *testing.T, r *rig) {
		r.replica().fails(r.login("bob", 1, "guess"))
		inserts := r.countInserts()
		r.refuses(withDevice(r.from(0), 5))
		expect(t, "inserts", inserts.Load(), 0)
	})
}

func TestPresumedRowIsWithdrawnAfterAnOutage(t *testing.T) {
	withRig(t, rulesOf(limitBy("account", 1, day)), func(t *testing.T, r *rig) {
		device := withDevice(r.from(0), 5)
		r.log.setHooks(logHooks{insert: func() { r.log.setDown(true) }})
		expect(t, "degraded", r.gets(judge.Allow, device).Degraded, true)
		expect(t, "rows in the outage", r.stored(budgetOf(device)), "[pending]")
		r.endOutageNow()
		pass(time.Minute)
		expect(t, "rows afterwards", r.stored(budgetOf(device)), "[]")
	})
}

func TestPresumedRowIsWrittenAgainIfTheClockWasWrong(t *testing.T) {
	for name, off := range map[string]int64{"behind": -hour, "ahead": hour} {
		t.Run(name, func(t *testing.T) {
			withRig(t, rulesOf(limitBy("account", 1, day)), func(t *testing.T, r *rig) {
				r.clock.offset.Add(off)
				result := r.gets(judge.Allow, withDevice(r.from(0), 5))
				expect(t, "degraded", result.Degraded, false)
				expect(t, "the row's time", result.Permit.At, time.Now().UnixMicro())
				expect(t, "rows", r.log.Len(), 1)
			})
		})
	}
}
