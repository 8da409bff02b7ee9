package history

import "github.com/sqlthrottle/go/internal/store"

// An allowance is how many more entries a [Journal] may make. It fills with time,
// and with each sign-in, so that a busy site has room for its people's typos.
//
// The less an entry would tell, the fuller the allowance must be to make it. So
// as a flood grows, first alike attempts are summed, then refusals from new
// sources are dropped, and last failures are.
type allowance struct {
	used     float64
	filledAt int64
}

const (
	allowanceSize = 400
	// entriesPerMinute is how fast time fills the allowance.
	entriesPerMinute = 150

	// What must be left of the allowance after each kind of entry.
	reserveAfterAlike   = 200
	reserveAfterRefusal = 100
	reserveAfterFailure = 0
)

// take uses up one entry, unless that would leave less than the reserve.
func (a *allowance) take(now int64, reserve float64) bool {
	if now > a.filledAt {
		a.fill(float64(now-a.filledAt) * entriesPerMinute / float64(minute))
		a.filledAt = now
	}
	if allowanceSize-a.used-1 < reserve {
		return false
	}
	a.used++
	return true
}

func (a *allowance) fill(entries float64) { a.used = max(a.used-entries, 0) }

// reserveAfter returns the reserve for an unsuccessful attempt that is the first of its kind.
func reserveAfter(e *store.Entry) float64 {
	if e.Outcome == "" && e.Trust == "" {
		return reserveAfterRefusal
	}
	return reserveAfterFailure
}
