package sqlthrottle

import (
	"context"
	"math"
	"runtime"
	"slices"
	"time"
)

const (
	maxBatch = 256
	// maxRetries is how many of a batch may be attempts that have waited before.
	// They are often a flood at a full rule, and a few tell the fate of all.
	maxRetries = 32
)

// runBatches is the one goroutine that asks the database about attempts. Those
// that arrive during a round make the next batch, so a lone one never waits.
func (t *Throttle) runBatches(ctx context.Context) {
	defer close(t.stopped)
	var waiting []*entry
	poll := time.NewTimer(math.MaxInt64)
	defer poll.Stop()
	for ctx.Err() == nil {
		// Callers that are ready to run join this batch instead of the next.
		runtime.Gosched()
		var batch []*entry
		batch, waiting = t.nextBatch(append(waiting, t.queue.take()...), t.bansFresh(t.clock.now()))
		if len(batch) == 0 {
			if poll.Stop(); len(waiting) > 0 {
				poll.Reset(pollInterval / 4)
			}
			select {
			case <-t.queue.wake:
			case <-poll.C:
			case <-ctx.Done():
			}
			continue
		}
		again, err := t.runBatch(ctx, batch)
		waiting = append(again, waiting...)
		if err != nil && ctx.Err() == nil {
			t.sitOut(ctx, err, waiting)
			waiting = nil
		}
	}
	t.turnAway(ErrClosed, waiting)
}

// nextBatch answers the entries that need no database, and picks from the rest:
// trusted devices first, then in order of arrival.
func (t *Throttle) nextBatch(entries []*entry, bansFresh bool) (batch, waiting []*entry) {
	now, retries := t.clock.now(), 0
	for _, priority := range []bool{true, false} {
		for _, e := range entries {
			if e.priority != priority {
				continue
			}
			o, known := outcome{}, e.claimed.Load()
			if !known && bansFresh {
				o, known = t.recall(e.request, now, e.patient())
			}
			switch {
			case known && !o.wait:
				e.outcome = o
				t.queue.answer(e)
			case known, len(batch) == maxBatch, e.outcome.wait && retries == maxRetries:
				e.outcome.wait = e.outcome.wait || o.wait
				waiting = append(waiting, e)
			default:
				if batch = append(batch, e); e.outcome.wait {
					retries++
				}
			}
		}
	}
	return batch, waiting
}

// runBatch answers a batch, and returns the entries that are not answered yet.
func (t *Throttle) runBatch(ctx context.Context, batch []*entry) (again []*entry, err error) {
	if !t.bansFresh(t.clock.now()) {
		if err := t.loadBans(ctx); err != nil {
			return batch, err
		}
		if batch, again = t.nextBatch(batch, true); len(batch) == 0 {
			return again, nil
		}
	}
	err = (&round{t: t, entries: batch}).run(ctx)

	var withdrawals changes
	rest := slices.DeleteFunc(batch, func(e *entry) bool {
		res := e.reservation
		if res == nil {
			return false
		}
		if err == nil && e.outcome.admitted() {
			t.holds.add(res.Secrets, math.MaxInt64)
			if !t.queue.answer(e) {
				t.holds.release(res.Secrets)
				withdrawals.add(res.changes(withdrawn))
			}
			return true
		}
		e.reservation = nil
		withdrawals.add(res.changes(withdrawn))
		return false
	})
	if err != nil {
		t.settler.later(withdrawals)
		return append(rest, again...), err
	}
	if len(withdrawals.removed) > 0 {
		// If this fails the settler tries again, and the next round meets the outage.
		_ = t.settler.submit(ctx, withdrawals)
	}
	for _, e := range rest {
		if e.outcome.wait {
			again = append(again, e)
		} else {
			t.queue.answer(e)
		}
	}
	return again, nil
}

// turnAway shuts the queue, and gives err to every entry that has no answer.
func (t *Throttle) turnAway(err error, waiting []*entry) {
	t.queue.shutWith(err)
	for _, e := range append(waiting, t.queue.take()...) {
		e.err = err
		t.queue.answer(e)
	}
}
