package admit

import (
	"context"
	"runtime"
	"time"

	"github.com/sqlthrottle/go/internal/judge"
	"github.com/sqlthrottle/go/internal/ledger"
	"github.com/sqlthrottle/go/internal/store"
)

const (
	maxBatch = 256
	// maxRecounts is how many of a batch may be attempts that have waited before.
	// Those are often in line for the same key, so a few tell the fate of all.
	maxRecounts = 32
	// lineCheckInterval is how often the waiters in lines are looked at again.
	lineCheckInterval = 5 * time.Millisecond
)

// runBatches is the batching goroutine, the only one that counts attempts.
// Attempts that arrive during a round make the next batch, so a lone attempt
// never waits for a batch to fill. Only a busy database brings a rest (rest.go).
func (g *Gate) runBatches(ctx context.Context) {
	var waiting []*waiter
	var lastRound time.Duration // zero after a pause, since the database may have recovered
	for ctx.Err() == nil {
		g.doChores(ctx)
		// Yielding lets callers that are ready to run join this batch instead of the next.
		runtime.Gosched()

		var batch []*waiter
		batch, waiting = g.pickBatch(append(waiting, g.queue.take()...), lastRound)
		if len(batch) > 0 {
			began := time.Now()
			waiting = append(g.runBatch(ctx, batch), waiting...)
			lastRound = time.Since(began)
			// A line moves by one round at a time, so a rest would slow it.
			if len(waiting) == 0 && !g.cfg.Without.Rests {
				time.Sleep(g.roundTrip.restAfter(lastRound, len(batch)+g.queue.len()))
			}
			continue
		}

		lastRound = 0
		var checkLines <-chan time.Time
		if len(waiting) > 0 {
			checkLines = time.After(lineCheckInterval)
		}
		select {
		case <-g.queue.wake:
		case <-checkLines:
		case <-ctx.Done():
		}
	}

	g.queue.close(waiting)
	g.proofQueue.close(g.proofQueue.unread)
}

// pickBatch answers the waiters that need no count, and picks a batch from those
// that do: first those with priority, and then in the order of arrival. The rest
// are returned as waiting.
func (g *Gate) pickBatch(all []*waiter, lastRound time.Duration) (batch, waiting []*waiter) {
	now := g.clock.now()
	lineLengths := map[store.Key]int{}
	recounts := 0

	place := func(w *waiter) {
		if w.claimed.Load() {
			g.queue.answer(w) // its caller has left, and this frees its place
			return
		}
		result, decided := g.decideWithoutCount(w.Request, now, w.mayWait())
		switch {
		case decided && w.staysInLine(&result.Outcome, lineLengths[result.Line.Key]):
			lineLengths[result.Line.Key]++
			w.hasWaited = true
			waiting = append(waiting, w)
		case decided:
			w.result = result
			g.queue.answer(w)
		case g.isTooLate(w, lastRound):
			w.err = errTooSlow
			g.queue.answer(w)
		case len(batch) == maxBatch, w.hasWaited && recounts == maxRecounts:
			waiting = append(waiting, w)
		default:
			batch = append(batch, w)
			if w.hasWaited {
				recounts++
			}
		}
	}
	for _, priority := range [...]bool{true, false} {
		for _, w := range all {
			if w.hasPriority == priority {
				place(w)
			}
		}
	}
	return batch, waiting
}

// isTooLate reports whether a waiter would probably reach its deadline during a
// round, in a place that another could use. The oldest waiters go first, so an
// overloaded gate would otherwise spend every round on callers who leave before its end.
func (g *Gate) isTooLate(w *waiter, lastRound time.Duration) bool {
	if g.outage.cause() != nil {
		return false // the stand-in answers at once
	}
	margin := lastRound / 2
	return w.TimeLeft() < lastRound+margin && g.queue.contenders(w) > maxBatch
}

// runBatch runs one round, and returns the waiters that are left unanswered.
func (g *Gate) runBatch(ctx context.Context, batch []*waiter) (unanswered []*waiter) {
	g.standIn.expire(g.clock.now())
	r := round{gate: g, backend: g.db, waiters: batch}
	if cause := g.outage.cause(); cause != nil {
		r.backend = g.standIn.backend
		r.waiters, unanswered = g.sortForOutage(batch, cause)
	}

	if err := r.run(ctx); err != nil {
		// The next batch decides these waiters by their outage modes.
		g.beginOutage(ctx, err)
		for _, w := range r.waiters {
			g.withdraw(w.result.Permit)
			w.result = Result{}
			w.hasWaited = true
		}
		return append(unanswered, r.waiters...)
	}
	return append(unanswered, g.answerRound(&r)...)
}

// sortForOutage answers the waiters that want an outage's error. It returns
// those for the stand-in to count, and those that the next pickBatch will allow.
func (g *Gate) sortForOutage(batch []*waiter, cause error) (local, allowed []*waiter) {
	for _, w := range batch {
		switch w.OnOutage {
		case OutageLocal:
			local = append(local, w)
		case OutageAllow:
			allowed = append(allowed, w)
		default:
			w.err = cause
			g.queue.answer(w)
		}
	}
	return local, allowed
}

// answerRound hands out a round's verdicts, and withdraws the reservations that
// are not used. It returns the waiters that need another round.
func (g *Gate) answerRound(r *round) (unanswered []*waiter) {
	var stopped []*waiter
	anyWithdrawn := false
	for _, w := range r.waiters {
		w.result.Degraded = r.isStandIn
		permit := w.result.Permit
		allowed := !w.undecided && w.result.Verdict == judge.Allow
		switch {
		case allowed && g.holdSecrets(permit):
			if delivered := g.queue.answer(w); delivered {
				continue
			}
			// The caller has given up, so the permit is withdrawn below.
		case allowed || w.undecided || w.result.Line.Length > 0:
			w.result.Permit = nil
			w.hasWaited = true
			w.hasWithdrawn = w.hasWithdrawn || permit != nil
			unanswered = append(unanswered, w)
		default:
			w.result.Permit = nil
			stopped = append(stopped, w)
		}
		if permit != nil {
			g.withdraw(permit)
			anyWithdrawn = true
		}
	}

	// Neither the next round nor a stopped client's next try should count the withdrawn rows.
	if anyWithdrawn {
		r.writer.flushBriefly()
	}
	for _, w := range stopped {
		g.queue.answer(w)
	}
	return unanswered
}

// withdraw gives back the rows of an attempt that was never let through. The permit may be nil.
func (g *Gate) withdraw(permit *Permit) {
	if permit != nil {
		_ = g.Settle(permit, ledger.Withdraw) // nobody waits for the write, so there is no error
	}
}
