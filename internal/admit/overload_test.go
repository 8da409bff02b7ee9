package admit

import (
	"context"
	"fmt"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/sqlthrottle/go/internal/judge"
)

// slowRounds has each count and each insert take some time.
func (r *rig) slowRounds(statement time.Duration) {
	wait := func() { time.Sleep(statement) }
	r.log.setHooks(logHooks{count: wait, insert: wait})
}

// withToken lets a request be trusted by a device token.
func (r *rig) withToken(req *Request) *Request {
	req.Trusts = []judge.Trust{{
		Level:   judge.KnownDevice,
		Issued:  r.Now(),
		Budgets: []judge.Check{{Rule: limitBy("budget", 10, day), Key: req.AddressBudgetKey()}},
	}}
	return req
}

func TestOverloadedGateLetsInAsManyAsItCanCount(t *testing.T) {
	const statement = 400 * time.Millisecond
	const round = roundStatements * statement
	withRig(t, rulesOf(limitBy("account", 5, hour)), func(t *testing.T, r *rig) {
		r.slowRounds(statement)
		var allowed atomic.Int64
		arrivals := 0
		// Twice as many come as the gate can count.
		overload := func(rounds int) {
			for range rounds * 2 * maxBatch {
				arrivals++
				req := patient(r.login(fmt.Sprint("user", arrivals), arrivals, ""))
				go func() {
					if result, _ := r.Admit(t.Context(), req); result.Verdict == judge.Allow {
						allowed.Add(1)
					}
				}()
				time.Sleep(round / (2 * maxBatch))
			}
		}
		overload(20) // by now the oldest waiters are at their deadlines
		allowed.Store(0)
		overload(4)
		if got := allowed.Load(); got < 3*maxBatch {
			t.Errorf("%d were allowed in the time of four rounds, want at least three full batches", got)
		}
		r.log.setHooks(logHooks{})
		pass(round)
	})
}

func TestCrowdIsNotTooLateAfterARoundThatFailed(t *testing.T) {
	withRig(t, rulesOf(limitBy("account", 5, hour)), func(t *testing.T, r *rig) {
		r.log.setHooks(logHooks{count: func() {
			time.Sleep(2 * r.cfg.Timeout)
			r.log.setDown(true)
		}})
		var crowd []*call[Result]
		for n := range maxBatch + 10 {
			crowd = append(crowd, r.begin(r.login(fmt.Sprint("user", n), n, "")))
		}
		for _, caller := range crowd {
			expect(t, "the stand-in's verdict", caller.wait().Verdict, judge.Allow)
		}
	})
}

func TestOwnerWithATokenDoesNotWaitForAFloodsProofs(t *testing.T) {
	const statement = 900 * time.Millisecond
	withRig(t, oneFailureOnTheSite(), func(t *testing.T, first *rig) {
		r := first.lockStrangersOut(trustPageSize+1, 1)
		r.trust.maxRows = 10
		r.refuses(r.stranger(0))
		r.slowRounds(statement)
		r.begin(r.stranger(1))
		r.flood(2*proofsPerRead + 1)
		pass(statement + time.Millisecond) // the flood's three chunks have all arrived

		began := time.Now()
		r.allows(r.withToken(r.login("alice", 1, "")))
		if took := time.Since(began); took > (2+roundStatements)*statement+maxRest {
			t.Errorf("she waited for %v, want at most a stranger's count, one chunk and her round", took)
		}
		if r.proofQueue.len() == 0 {
			t.Error("the whole flood was read before her round")
		}
		pass(3 * statement)
		expect(t, "still waiting for their proofs", r.proofQueue.len(), 0)
		r.log.setHooks(logHooks{})
		pass(time.Minute)
	})
}

func TestProofsAreNotReadForCallersWhoHaveLeft(t *testing.T) {
	withRig(t, oneFailureOnTheSite(), func(t *testing.T, first *rig) {
		r := first.lockStrangersOut(trustPageSize+1, 1)
		r.trust.maxRows = 10
		r.refuses(r.stranger(0))
		r.slowRounds(time.Millisecond)
		r.log.takeQueries()
		r.begin(r.stranger(1))

		ctx, leave := context.WithCancel(t.Context())
		go func() { _, _ = r.Admit(ctx, r.stranger(2)) }()
		synctest.Wait()
		expect(t, "waiting for their proofs", r.proofQueue.len(), 2)
		leave()
		pass(time.Second)
		expect(t, "counts", len(r.log.takeQueries()), 1)
		expect(t, "places held", r.proofQueue.len(), 0)
	})
}
