package ledger

import "github.com/sqlthrottle/go/internal/judge"

// Presume lays an attempt out before any count, as a new guess by a client whose
// trust holds. The reservation is good only for writing its rows and withdrawing
// them. An attempt that is then allowed needs [Reservation.TakeOver].
func (a *Attempt) Presume(trust *judge.Trust, now int64) *Reservation {
	nothingKnown := new(judge.Snapshot).Evidence(a.Block)
	return a.Reserve(&judge.Outcome{Verdict: judge.Allow, Trust: trust}, nothingKnown, now, Database)
}

// TakeOver gives the reservation the rows of a presumed one, which are written
// already. It reports false, and changes nothing, if the reservation needs any other row.
func (r *Reservation) TakeOver(presumed *Reservation) bool {
	if len(r.Rows) != len(presumed.Rows) || len(r.Restarts) > 0 {
		return false
	}
	for i, needed := range r.Rows {
		needed.Ticket = presumed.Rows[i].Ticket
		if needed != presumed.Rows[i] {
			return false
		}
	}
	r.Rows = presumed.Rows
	return true
}
