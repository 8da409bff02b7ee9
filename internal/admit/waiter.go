package admit

import (
	"context"
	"sync/atomic"
	"time"

	"github.com/sqlthrottle/go/internal/judge"
	"github.com/sqlthrottle/go/internal/store"
)

// roundStatements is how many statements a round usually takes.
const roundStatements = 3

// await has the batching goroutine decide a request. On a slow database the rounds
// ahead could take minutes, so the request has a deadline: it may wait in line
// for as long as it asks, and then for one round of the slowest statements.
func (g *Gate) await(ctx context.Context, r *Request) (Result, error) {
	r.deadline = uptime() + r.MaxWait.Microseconds() + roundStatements*g.cfg.Timeout.Microseconds()
	if g.needsProofsRead(r) {
		if err := g.awaitProofs(ctx, r); err != nil {
			return Result{}, err
		}
		if result, answered := g.answerAtOnce(r); answered {
			return result, nil
		}
	}

	w := newWaiter(r, g.looksTrusted(r, g.clock.now()))
	if err := g.queue.submit(ctx, w); err != nil {
		return Result{}, err
	}
	if permit := w.result.Permit; permit != nil && len(permit.Extensions) > 0 {
		g.writeExtensions(permit)
	}
	return w.result, nil
}

// writeExtensions is called after the round, so that only this attempt waits for
// the write. After an error or the deadline, the write goes on in the background.
func (g *Gate) writeExtensions(permit *Permit) {
	extend := job{changes: store.Changes{Extensions: permit.Extensions}}
	written := make(chan struct{})
	go func() {
		defer close(written)
		_ = g.writeNow(permit, extend)
	}()
	select {
	case <-written:
	case <-time.After(permit.request.TimeLeft()):
	}
}

// TimeLeft returns how long it is until the request's deadline, and a year if it has none.
func (r *Request) TimeLeft() time.Duration {
	left := 365 * day
	if r.deadline != 0 {
		left = min(left, r.deadline-uptime()) // an endless Wait must not overflow
	}
	return time.Duration(left) * time.Microsecond
}

// A waiter is a request whose caller waits for the batching goroutine to answer it.
type waiter struct {
	*Request
	identity     int64 // the digest of the exact account, or zero
	looksTrusted bool
	waitUntil    int64 // the uptime at which it stops waiting for attempts in flight

	// The queue sets these.
	hasPriority bool
	source      int64 // the account or the block whose share of the queue the waiter takes

	// Only the batching goroutine uses these, until it closes done.
	result        Result
	err           error
	undecided     bool // the last round could not decide it
	hasWaited     bool // it has been in a round or a line before
	hasWithdrawn  bool // it has fitted in a first count, and not in the second
	furthestPlace int  // the furthest back that it has stood in a line, counting from 1

	// Whoever sets claimed first has the waiter: the batching goroutine to
	// answer it, or the caller to give up on it.
	claimed atomic.Bool
	done    chan struct{}
}

func newWaiter(r *Request, looksTrusted bool) *waiter {
	return &waiter{
		Request:      r,
		identity:     r.Identity(),
		looksTrusted: looksTrusted,
		waitUntil:    uptime() + r.MaxWait.Microseconds(),
		done:         make(chan struct{}),
	}
}

func (w *waiter) mayWait() bool { return uptime() < w.waitUntil }

// staysInLine reports whether the waiter should go on waiting in the outcome's
// line, with some others ahead of it. If not, the outcome's verdict stands.
func (w *waiter) staysInLine(o *judge.Outcome, ahead int) bool {
	w.furthestPlace = max(w.furthestPlace, ahead+1)
	if ahead >= o.Line.Length {
		return false
	}
	// When two replicas reserve the last place at once, both withdraw. Each then
	// sees the other's row in flight, and one must try again or the place is lost.
	if o.Line.Hopeless && !w.hasWithdrawn {
		return false
	}
	if o.Verdict != judge.Challenge {
		return true
	}
	// A job's identical attempts pass many at a time, perhaps on another replica,
	// so the pace of their line tells nothing.
	mayBeDuplicate := w.Repeat != nil && o.Line.Key.Column != store.Global
	// A person is better off with a puzzle now than with the same puzzle after a wait.
	return mayBeDuplicate || !w.lineIsTooSlow(ahead)
}

// paceTime is how long a line is watched before its pace is believed.
const paceTime = second * 3 / 4

// lineIsTooSlow reports whether, at the pace so far, the waiter's time will be
// up before those ahead of it have gone.
func (w *waiter) lineIsTooSlow(ahead int) bool {
	timeLeft := w.waitUntil - uptime()
	waited := w.MaxWait.Microseconds() - timeLeft
	if waited <= paceTime {
		return false
	}
	placesMoved := int64(w.furthestPlace - ahead)
	timeNeeded := int64(ahead) * waited / placesMoved
	return timeNeeded > timeLeft
}
