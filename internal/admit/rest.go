package admit

import (
	"sync/atomic"
	"time"
)

// A small statement costs the database nearly as much as a large one. So many
// replicas that each send small batches can keep it busy with little work done.
// A replica that finds the database busy rests between such rounds, and its next
// batch is larger.

const (
	// smallCrowd is the number of attempts from which batches are large enough without a rest.
	smallCrowd = 16
	// tripsPerRound is how many round trips a round may take before the database is taken to be busy.
	tripsPerRound = 4
	// A database that adds less than minRest to a round is not busy. No rest is longer than maxRest.
	minRest = 5 * time.Millisecond
	maxRest = 20 * time.Millisecond
)

// A roundTrip is the time of the quickest count, and so tells a busy database from a distant one.
// The zero value is ready, and it is safe for concurrent use.
type roundTrip struct{ quickest atomic.Int64 }

// note takes the time of a count. Of two at once, the quicker may be lost, which does no harm.
func (r *roundTrip) note(took time.Duration) {
	quickest := time.Duration(r.quickest.Load())
	if quickest == 0 || took < quickest {
		r.quickest.Store(int64(max(took, 1)))
	}
}

// restAfter returns how long to rest after a round: for as long as the database
// kept the round waiting. The crowd is the round's attempts and those that have
// arrived since. A lone attempt has nobody to wait for.
func (r *roundTrip) restAfter(took time.Duration, crowd int) time.Duration {
	delay := took - tripsPerRound*time.Duration(r.quickest.Load())
	if crowd == 1 || crowd >= smallCrowd || delay < minRest {
		return 0
	}
	return min(delay, maxRest)
}
