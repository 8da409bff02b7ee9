package admit

import (
	"context"
	"sync/atomic"

	"github.com/sqlthrottle/go/internal/judge"
)

const (
	// proofsPerRead is how many requests' proofs one statement reads.
	proofsPerRead = 2000
	// proofQueueFactor is how many times the places of the gate's queue a
	// proofQueue has, because it moves about that much faster.
	proofQueueFactor = proofsPerRead / maxBatch
	// overloadTime is how long a gate counts as overloaded after it has turned a request away unread.
	overloadTime = 5 * second
)

// A proofQueue has the requests that wait for their proofs to be read.
//
// A flood can be answered from memory only if the trust cache tells the owners
// from it. A replica that has just started cannot do so until it has read every
// trust row, and one on a very large site never can. Counting the whole flood
// meanwhile would fill the gate's queue, and keep the owners out with the rest.
// So each such request has only its proofs read, thousands to a statement. Then
// memory answers a stranger, and an owner goes to the front of the gate's queue.
type proofQueue struct {
	*queue
	turnedAwayAt atomic.Int64 // when a request last found the queue too long

	// unread has the waiters that the batching goroutine has taken, and not yet served.
	unread []*waiter
}

// newProofQueue returns a queue that the goroutine of the gate's own queue serves too.
func newProofQueue(gates *queue) *proofQueue {
	q := newQueue(proofQueueFactor * gates.size)
	q.wake = gates.wake
	return &proofQueue{queue: q}
}

// awaitProofs returns when the request's proofs have been read, or cannot or need not be.
func (g *Gate) awaitProofs(ctx context.Context, r *Request) error {
	err := g.proofQueue.submit(ctx, newWaiter(r, false))
	if isBusy(err) {
		g.proofQueue.turnedAwayAt.Store(g.clock.now())
	}
	return err
}

// Overloaded reports whether the gate is still loading its trust cache, and has
// lately turned away requests that might have been owners'.
func (g *Gate) Overloaded() bool {
	return g.clock.now() < g.proofQueue.turnedAwayAt.Load()+overloadTime && g.trust.isLoading()
}

// allProofs yields the lookups of the rows that would make the client trusted.
func (r *Request) allProofs(yield func(judge.Lookup) bool) {
	for i := range r.Trusts {
		for _, proof := range r.Trusts[i].Proofs {
			if !yield(proof) {
				return
			}
		}
	}
}

// needsProofsRead reports whether a request should go to the proof queue first.
// On a calm site none does, since its count reads the proofs anyway.
func (g *Gate) needsProofsRead(r *Request) bool {
	now := g.clock.now()
	if g.trust.isWhole(now) || g.trust.knows(r, now) || g.outage.cause() != nil {
		return false
	}
	_, stopped := g.DecideFromMemory(r, now, r.MaxWait > 0)
	crowded := g.queue.len() >= min(maxBatch, g.queue.size/2)
	return stopped || (crowded && !g.looksTrusted(r, now))
}

// serveProofQueue answers all who wait in the proof queue. A round takes much longer
// than reading their proofs, so serving fewer between two rounds would fall behind a flood.
// Only a waiter with priority gets a round sooner, since the whole queue could outlast its deadline.
func (g *Gate) serveProofQueue(ctx context.Context) (err error) {
	q := g.proofQueue
	q.unread = append(q.unread, q.take()...)
	for len(q.unread) > 0 {
		waiters := q.nextChunk()
		if err == nil {
			err = g.readProofs(ctx, waiters)
		}
		for _, w := range waiters {
			q.answer(w)
		}
		if g.queue.hasPriorityWaiter() {
			signal(q.wake) // the rest are served after the round
			return err
		}
	}
	q.unread = nil // this frees the array, which a flood has made large
	return err
}

// nextChunk removes the unread waiters for one statement, and drops those whose callers have left.
func (q *proofQueue) nextChunk() (chunk []*waiter) {
	for len(q.unread) > 0 && len(chunk) < proofsPerRead {
		w := q.unread[0]
		q.unread = q.unread[1:]
		if w.claimed.Load() {
			q.answer(w) // this frees its place
		} else {
			chunk = append(chunk, w)
		}
	}
	return chunk
}

// readProofs adds the trust rows that some waiters have to the trust cache.
func (g *Gate) readProofs(ctx context.Context, waiters []*waiter) error {
	now := g.clock.now()
	if g.trust.isWhole(now) || g.outage.cause() != nil {
		return nil
	}

	query := newQuery(now, 0)
	for _, w := range waiters {
		for proof := range w.allProofs {
			proof.AddTo(&query)
		}
	}
	snapshot, _, err := g.snapshot(ctx, g.db, query)
	if err != nil {
		return err
	}
	for _, w := range waiters {
		for proof := range w.allProofs {
			if since := snapshot.Find(proof).Newest; since != 0 {
				g.trust.add(proof.Key, since+proof.Span)
			}
		}
		w.proofsRead = true
	}
	return nil
}
