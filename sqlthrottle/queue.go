package sqlthrottle

import (
	"context"
	"sync"
	"sync/atomic"
	"time"

	"github.com/sqlthrottle/go/internal/store"
)

// fairShare is how many places one account may take among the trusted, so that a
// flood with a valid token waits with the strangers. It is also how many one
// block may hold when it takes from the second half of the strangers' places.
const fairShare = 16

// An entry is a request on its way through the batching goroutine.
type entry struct {
	*request
	patientUntil int64 // uptime
	priority     bool
	owner        store.Key // whose share its place comes out of

	outcome     outcome
	reservation *reservation
	restarts    []store.Row
	extensions  []trip
	filled      []trip
	err         error

	// Whoever sets claimed first has the entry: the batcher to answer it, or
	// the caller to give up on it.
	claimed atomic.Bool
	done    chan struct{}
}

func (e *entry) patient() bool { return uptime() < e.patientUntil }

// A queue hands entries to the batching goroutine, and bounds them until they
// are answered. While it is shut, for an outage or for good, it takes none.
type queue struct {
	max  int
	wake chan struct{}

	mu        sync.Mutex
	arrived   []*entry
	strangers int
	trusted   int
	byOwner   map[store.Key]int
	shut      error
}

// submit waits for the entry's answer. It reports false if there is no room.
func (q *queue) submit(ctx context.Context, e *entry, wait time.Duration) (bool, error) {
	e.patientUntil, e.done = uptime()+wait.Microseconds(), make(chan struct{})
	if ok, err := q.push(e); !ok {
		return false, err
	}
	signal(q.wake)
	select {
	case <-e.done:
	case <-ctx.Done():
		if e.claimed.CompareAndSwap(false, true) {
			return false, ctx.Err()
		}
		<-e.done
	}
	return true, e.err
}

func (q *queue) push(e *entry) (bool, error) {
	q.mu.Lock()
	defer q.mu.Unlock()
	switch block := e.keys[store.Block]; {
	case q.shut != nil:
		return false, q.shut
	case e.internal && q.trusted < q.max:
		e.priority = true
		q.trusted++
	case e.device != nil && q.trusted < q.max && q.byOwner[e.device.all.key] < fairShare:
		e.priority, e.owner = true, e.device.all.key
		q.trusted++
	case q.strangers < q.max/2, q.strangers < q.max && q.byOwner[block] < fairShare:
		e.owner = block
		q.strangers++
	default:
		return false, nil
	}
	q.byOwner[e.owner]++
	q.arrived = append(q.arrived, e)
	return true, nil
}

// take returns the entries that have arrived since the last call.
func (q *queue) take() []*entry {
	q.mu.Lock()
	defer q.mu.Unlock()
	arrived := q.arrived
	q.arrived = nil
	return arrived
}

// answer frees the entry's place. It reports false if the caller has left.
func (q *queue) answer(e *entry) bool {
	q.mu.Lock()
	if e.priority {
		q.trusted--
	} else {
		q.strangers--
	}
	if q.byOwner[e.owner]--; q.byOwner[e.owner] == 0 {
		delete(q.byOwner, e.owner)
	}
	q.mu.Unlock()
	defer close(e.done)
	return e.claimed.CompareAndSwap(false, true)
}

// shutWith makes submit return err, or opens the queue again if err is nil.
func (q *queue) shutWith(err error) {
	q.mu.Lock()
	defer q.mu.Unlock()
	q.shut = err
}

func (q *queue) len() int {
	q.mu.Lock()
	defer q.mu.Unlock()
	return q.strangers + q.trusted
}

func signal(c chan<- struct{}) {
	select {
	case c <- struct{}{}:
	default:
	}
}
