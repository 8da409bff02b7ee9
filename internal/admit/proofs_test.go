package admit

import (
	"fmt"
	"testing"
	"time"

	"github.com/sqlthrottle/go/internal/judge"
	"github.com/sqlthrottle/go/internal/ledger"
	"github.com/sqlthrottle/go/internal/store"
)

// oneFailureOnTheSite lets only owners in once a stranger has failed.
func oneFailureOnTheSite() []*judge.Rule { return rulesOf(limitBy("global", 1, hour)) }

func (r *rig) owner(n int) *Request { return knowingAddresses(r.login(fmt.Sprint("owner", n), n, "")) }

func (r *rig) stranger(n int) *Request {
	return knowingAddresses(r.login(fmt.Sprint("stranger", n), n, ""))
}

// lockStrangersOut fills the site's limit, and writes the known addresses of
// some owners, a step of time apart. It returns a replica that has just started.
func (r *rig) lockStrangersOut(owners int, step int64) *rig {
	r.fails(r.from(1))
	var rows []store.Row
	for n := range owners {
		rows = append(rows, r.owner(n).TrustRows(r.Now()-hour+int64(n)*step, 0)...)
	}
	r.undo(ledger.Undo{Put: rows})
	return r.replica()
}

// slowDown has each count and each page of the feed take some time.
func (r *rig) slowDown(count, page time.Duration) {
	r.log.setHooks(logHooks{count: func() { time.Sleep(count) }, follow: func() { time.Sleep(page) }})
}

// flood begins many strangers' logins at once.
func (r *rig) flood(size int) {
	for n := range size {
		go func() {
			if result, _ := r.Admit(r.t.Context(), r.stranger(n)); result.Verdict == judge.Allow {
				r.t.Errorf("stranger %d was allowed", n)
			}
		}()
	}
}

func TestOwnerGetsInWhileTheCacheLoadsInAFlood(t *testing.T) {
	const owners, floodSize = 3 * trustPageSize, 300
	withRig(t, oneFailureOnTheSite(), func(t *testing.T, first *rig) {
		r := first.lockStrangersOut(owners, 1)
		r.queue.size = floodSize / 10
		r.slowDown(time.Millisecond, 100*time.Millisecond)
		r.refuses(r.stranger(0))

		statements := r.statementsDuring(func() {
			r.flood(floodSize)
			pass(time.Millisecond)
			r.allows(r.owner(owners - 1))
		})
		expect(t, "still loading", r.trust.isLoading(), true)
		expect(t, "overloaded", r.Overloaded(), false)
		if statements > 2+1+3 {
			t.Errorf("%d statements, want at most two pages, one for all the proofs, and her round", statements)
		}

		pass(time.Second)
		r.refuses(r.stranger(0))
		pass(200 * time.Millisecond)
		expect(t, "statements for a flood once the cache is whole", r.statementsDuring(func() { r.flood(floodSize) }), 0)
	})
}

func TestOwnerGetsInWhomTheCacheHadToLeaveOut(t *testing.T) {
	const owners = trustPageSize + 10
	for name, c := range map[string]struct {
		maxRows int
		step    int64
	}{
		"too many":        {maxRows: 10, step: 1},
		"all at one time": {maxRows: maxTrustRows, step: 0},
	} {
		t.Run(name, func(t *testing.T) {
			withRig(t, oneFailureOnTheSite(), func(t *testing.T, first *rig) {
				r := first.lockStrangersOut(owners, c.step)
				r.trust.maxRows = c.maxRows
				r.refuses(r.stranger(0))
				expect(t, "still loading", r.trust.isLoading(), false)
				expect(t, "a stranger is refused from memory", r.refuses(r.stranger(1)).Remembered, true)
				for n := owners - 20; n < owners; n++ {
					r.allows(r.owner(n))
				}
			})
		})
	}
}

func TestGateIsOverloadedOnlyWhileItTurnsAwayUnreadRequests(t *testing.T) {
	withRig(t, oneFailureOnTheSite(), func(t *testing.T, first *rig) {
		r := first.lockStrangersOut(trustPageSize+1, 1)
		r.proofQueue.size = 10
		r.slowDown(0, 100*time.Millisecond)
		r.refuses(r.stranger(0))
		r.flood(10)
		pass(time.Millisecond)
		expect(t, "overloaded with the queue just full", r.Overloaded(), false)
		expect(t, "rule for one more", r.refuses(r.owner(trustPageSize)).Rule, RuleBusy)
		expect(t, "overloaded", r.Overloaded(), true)

		pass(time.Second)
		expect(t, "overloaded once the cache is whole", r.Overloaded(), false)
	})
}

func TestProofQueueIsEmptiedByAnOutageAndByClose(t *testing.T) {
	withRig(t, oneFailureOnTheSite(), func(t *testing.T, first *rig) {
		r := first.lockStrangersOut(3*trustPageSize, 1)
		r.slowDown(0, 100*time.Millisecond)
		r.refuses(r.stranger(0))
		waiting := r.begin(r.stranger(1))
		expect(t, "waiting for its proofs", r.proofQueue.len(), 1)
		r.log.setDown(true)
		expect(t, "decided without the database", waiting.wait().Degraded, true)

		r.endOutageNow()
		expect(t, "error of Close", r.Close(), nil)
		expect(t, "error of a late request", r.awaitProofs(t.Context(), r.stranger(2)), ErrClosed)
	})
}
