package admit

import (
	"testing"
	"testing/synctest"
	"time"

	"github.com/sqlthrottle/go/internal/judge"
	"github.com/sqlthrottle/go/internal/ledger"
	"github.com/sqlthrottle/go/internal/store"
)

func TestWhoStaysInLine(t *testing.T) {
	const refuse, challenge = judge.Refuse, judge.Challenge
	// The line has 100 places, and the waiter has five seconds.
	for name, c := range map[string]struct {
		verdict                        judge.Verdict
		aheadAtFirst, ahead            int
		waited                         time.Duration
		hopeless, withdrawn, mayRepeat bool
		siteWide, stays                bool
	}{
		"last place":                     {verdict: refuse, ahead: 99, stays: true},
		"past the last place":            {verdict: refuse, ahead: 100},
		"hopeless":                       {verdict: refuse, hopeless: true},
		"hopeless after a collision":     {verdict: refuse, hopeless: true, withdrawn: true, stays: true},
		"slow line before a refusal":     {verdict: refuse, aheadAtFirst: 50, ahead: 49, waited: time.Second, stays: true},
		"slow line before a challenge":   {verdict: challenge, aheadAtFirst: 50, ahead: 49, waited: time.Second},
		"line that has not moved at all": {verdict: challenge, aheadAtFirst: 50, ahead: 50, waited: time.Second},
		"too soon to tell the pace":      {verdict: challenge, aheadAtFirst: 50, ahead: 50, waited: 700 * time.Millisecond, stays: true},
		"quick line":                     {verdict: challenge, aheadAtFirst: 50, ahead: 30, waited: time.Second, stays: true},
		"front of a slow line":           {verdict: challenge, waited: 4 * time.Second, stays: true},
		"perhaps a duplicate":            {verdict: challenge, aheadAtFirst: 50, ahead: 49, waited: time.Second, mayRepeat: true, stays: true},
		"the site's line has no duplicates": {
			verdict: challenge, aheadAtFirst: 50, ahead: 49, waited: time.Second, mayRepeat: true, siteWide: true,
		},
	} {
		t.Run(name, func(t *testing.T) {
			synctest.Test(t, func(t *testing.T) {
				w := newWaiter(patient(new(Request)), false)
				w.hasWithdrawn = c.withdrawn
				if c.mayRepeat {
					w.Repeat = new(judge.Repeat)
				}
				line := judge.Line{Key: store.Key{Column: store.Subject, Digest: 1}, Length: 100, Hopeless: c.hopeless}
				if c.siteWide {
					line.Key.Column = store.Global
				}
				outcome := &judge.Outcome{Verdict: c.verdict, Line: line}
				w.staysInLine(outcome, c.aheadAtFirst)
				pass(c.waited)
				expect(t, "stays", w.staysInLine(outcome, c.ahead), c.stays)
			})
		})
	}
}

func TestLineMovesInOrderAsAttemptsSucceed(t *testing.T) {
	withRig(t, rulesOf(limitBy("account", 1, hour)), func(t *testing.T, r *rig) {
		permit := r.allows(r.from(0))
		var line []*call[Result]
		for block := range 5 {
			line = append(line, r.begin(patient(r.from(block))))
		}
		began := time.Now()
		for i, next := range line {
			r.end(permit, ledger.Succeed)
			for j, other := range line {
				expect(t, "answered", other.returned(), j <= i)
			}
			expect(t, "verdict", next.wait().Verdict, judge.Allow)
			permit = next.wait().Permit
		}
		expect(t, "time taken", time.Since(began), 0)
	})
}

func TestLineIsRefusedOnceTheAttemptInFlightFails(t *testing.T) {
	withRig(t, rulesOf(limitBy("account", 1, hour)), func(t *testing.T, r *rig) {
		permit := r.allows(r.from(1))
		waiting := r.begin(patient(r.from(2)))
		r.end(permit, ledger.Fail)
		expect(t, "answered", waiting.returned(), true)
		expect(t, "verdict", waiting.wait().Verdict, judge.Refuse)
		expect(t, "until", waiting.wait().Until, permit.At+hour)
	})
}

func TestLineNoticesASuccessOnAnotherReplica(t *testing.T) {
	withRig(t, rulesOf(limitBy("account", 1, hour)), func(t *testing.T, r *rig) {
		other := r.replica()
		permit := other.allows(other.from(1))
		waiting := r.begin(patient(r.from(2)))
		other.end(permit, ledger.Succeed)
		pass(2 * pollTime)
		expect(t, "answered", waiting.returned(), true)
		expect(t, "verdict", waiting.wait().Verdict, judge.Allow)
	})
}

func TestWaiterIsRefusedWhenItsTimeIsUp(t *testing.T) {
	withRig(t, rulesOf(limitBy("account", 1, hour)), func(t *testing.T, r *rig) {
		r.allows(r.from(1))
		req := r.from(2)
		req.MaxWait = time.Second
		waiting := r.begin(req)
		pass(time.Second - time.Millisecond)
		expect(t, "answered early", waiting.returned(), false)
		pass(time.Millisecond + lineCheckInterval)
		expect(t, "answered", waiting.returned(), true)
		expect(t, "verdict", waiting.wait().Verdict, judge.Refuse)
	})
}

func TestLineIsShorterForEachFailure(t *testing.T) {
	for failures, length := range map[int]int{0: 256, 1: 128, 7: 32, 8: 0} {
		withRig(t, rulesOf(limitBy("account", failures+1, hour)), func(t *testing.T, r *rig) {
			for range failures {
				r.fails(r.from(0))
			}
			permit := r.allows(r.from(0))
			for block := range length + 10 {
				r.begin(patient(r.from(block)))
			}
			queued, _, _ := r.Stats()
			expect(t, "waiters", queued, length)
			r.end(permit, ledger.Fail)
			queued, _, _ = r.Stats()
			expect(t, "waiters after the failure", queued, 0)
		})
	}
}

// Both replicas fit in their first count, and each finds the other's row in the second.
func TestLastPlaceGoesToExactlyOneOfTwoReplicas(t *testing.T) {
	withRig(t, rulesOf(limitBy("account", 10, hour)), func(t *testing.T, r *rig) {
		for range 9 {
			r.fails(r.from(0))
		}
		other := r.replica()
		// Every statement takes a while, which keeps the replicas in step.
		roundTrip := func() { time.Sleep(time.Millisecond) }
		r.log.setHooks(logHooks{count: roundTrip, insert: roundTrip})
		callers := []*call[Result]{r.begin(patient(r.from(1))), other.begin(patient(other.from(2)))}
		allowed := 0
		for _, caller := range callers {
			if caller.wait().Verdict == judge.Allow {
				allowed++
			}
		}
		expect(t, "allowed", allowed, 1)
	})
}

func TestSlowDatabaseHoldsNobodyPastTheDeadline(t *testing.T) {
	withRig(t, rulesOf(limitBy("account", 5, hour)), func(t *testing.T, r *rig) {
		nearlyTimeOut := func() { time.Sleep(r.cfg.Timeout - time.Millisecond) }
		r.log.setHooks(logHooks{count: nearlyTimeOut, insert: nearlyTimeOut})
		first := r.begin(r.login("alice", 1, ""))
		second := r.begin(patient(r.login("bob", 2, "")))

		pass(3 * r.cfg.Timeout)
		expect(t, "the first, who had only her own round to wait for", first.wait().Verdict, judge.Allow)
		pass(r.cfg.Wait - time.Millisecond)
		expect(t, "the second was answered early", second.returned(), false)
		pass(time.Millisecond)
		expect(t, "the second was answered in time", second.returned(), true)
		expect(t, "rule", second.wait().Rule, RuleBusy)

		pass(time.Minute)
		expect(t, "his rows", r.stored(r.login("bob", 2, "").Key(store.Subject)), "[]")
	})
}

func TestStuckExtensionHoldsNobodyPastTheDeadline(t *testing.T) {
	withRig(t, nil, func(t *testing.T, r *rig) {
		r.log.setHooks(logHooks{apply: func(store.Changes) error {
			time.Sleep(time.Minute)
			return nil
		}})
		req := r.from(1)
		req.deadline = uptime() + second
		began := time.Now()
		r.writeExtensions(NewPermit(req, &ledger.Reservation{Extensions: []store.Extension{{Key: req.Key(store.Subject)}}}))
		expect(t, "time taken", time.Since(began), time.Second)
	})
}
