package admit

import (
	"context"
	"errors"
	"sync"
	"sync/atomic"
	"time"
)

// A request that meets one of these errors is refused as busy.
var (
	errQueueFull = errors.New("the queue is full")
	errTooSlow   = errors.New("the queue is too slow")
)

func isBusy(err error) bool { return errors.Is(err, errQueueFull) || errors.Is(err, errTooSlow) }

// fairShare is how many places one source may hold where places are scarce.
const fairShare = 16

// A queue hands waiters to the batching goroutine, and bounds them until they
// are answered. It has two pools, each with size places:
//
//   - Clients that look trusted have the first. One account may hold only its
//     fair share there, so that a flood with a valid token waits with the strangers.
//   - Strangers have the second. Once that pool is half full, a block may hold
//     only its fair share, so that one source cannot keep the others out.
type queue struct {
	size   int
	wake   chan struct{} // tells the batching goroutine that there is work
	closed atomic.Bool

	mu        sync.Mutex
	arrived   []*waiter
	trusted   int
	strangers int
	bySource  map[int64]int // places held
}

func newQueue(size int) *queue {
	return &queue{size: size, wake: make(chan struct{}, 1), bySource: map[int64]int{}}
}

// submit returns when the waiter has its answer, when ctx ends, or at the waiter's deadline.
func (q *queue) submit(ctx context.Context, w *waiter) error {
	if err := q.push(w); err != nil {
		return err
	}
	signal(q.wake)
	var reasonToLeave error
	select {
	case <-w.done:
		return w.err
	case <-ctx.Done():
		reasonToLeave = ctx.Err()
	case <-time.After(w.TimeLeft()):
		reasonToLeave = errTooSlow
	}
	if w.claimed.CompareAndSwap(false, true) {
		return reasonToLeave
	}
	<-w.done // the answer came first
	return w.err
}

// push gives the waiter a place, if there is one for it.
func (q *queue) push(w *waiter) error {
	q.mu.Lock()
	defer q.mu.Unlock()
	deservesPriority := w.Internal || (w.looksTrusted && q.bySource[w.identity] < fairShare)
	switch {
	case q.closed.Load():
		return ErrClosed
	case deservesPriority && q.trusted < q.size:
		w.hasPriority = true
		w.source = w.identity
		q.trusted++
	case q.strangers < q.size/2, q.strangers < q.size && q.bySource[w.Block] < fairShare:
		w.source = w.Block
		q.strangers++
	default:
		return errQueueFull
	}
	q.bySource[w.source]++
	q.arrived = append(q.arrived, w)
	return nil
}

// take returns the waiters that have arrived since the last call. They keep their places.
func (q *queue) take() []*waiter {
	q.mu.Lock()
	defer q.mu.Unlock()
	arrived := q.arrived
	q.arrived = nil
	return arrived
}

// close turns away all who wait or come later. taken has those that the caller has taken and not answered.
func (q *queue) close(taken []*waiter) {
	q.closed.Store(true)
	for _, w := range append(taken, q.take()...) {
		w.err = ErrClosed
		q.answer(w)
	}
}

// answer frees the waiter's place, and hands its result or error to its caller.
// It reports false if the caller has left.
func (q *queue) answer(w *waiter) bool {
	q.free(w)
	defer close(w.done)
	return w.claimed.CompareAndSwap(false, true)
}

func (q *queue) free(w *waiter) {
	q.mu.Lock()
	defer q.mu.Unlock()
	if w.hasPriority {
		q.trusted--
	} else {
		q.strangers--
	}
	q.bySource[w.source]--
	if q.bySource[w.source] == 0 {
		delete(q.bySource, w.source)
	}
}

// len returns the number of waiters that have no answer yet.
func (q *queue) len() int {
	q.mu.Lock()
	defer q.mu.Unlock()
	return q.strangers + q.trusted
}

// hasPriorityWaiter reports whether a waiter with priority has no answer yet.
func (q *queue) hasPriorityWaiter() bool {
	q.mu.Lock()
	defer q.mu.Unlock()
	return q.trusted > 0
}

// contenders returns how many waiters could take w's place in a batch, with w itself.
func (q *queue) contenders(w *waiter) int {
	q.mu.Lock()
	defer q.mu.Unlock()
	if w.hasPriority {
		return q.trusted
	}
	return q.strangers + q.trusted
}
