package sqlthrottle

import "time"

// Stats describes a throttle's use of its database since New.
type Stats struct {
	Statements uint64 // sent to the database
	Errors     uint64 // calls that failed or timed out
	Queued     int    // attempts waiting for an answer now
	Outage     bool   // whether the database was unreachable when last needed
	OutageTime time.Duration
	// Overloaded says that the throttle is still reading the known addresses, and
	// that a flood is too fast for it to tell every owner meanwhile. It should
	// get less traffic until this is over.
	Overloaded bool
	History    HistoryStats
}

// HistoryStats describes the writing of totals and history, which is counted apart.
type HistoryStats struct {
	Statements uint64
	// Dropped is the events that got no record of their own, and the notices
	// that were not sent, because of a flood or a fault.
	Dropped uint64
	// Problem says why the last write failed, and is "" if it did not.
	Problem string
}

// Stats returns the current figures, without asking the database.
func (t *Throttle) Stats() Stats {
	var s Stats
	s.Statements, s.Errors = t.store.Calls()
	s.Queued, s.Outage, s.OutageTime = t.gate.Stats()
	s.Overloaded = t.gate.Overloaded()
	s.History = t.watch.stats()
	return s
}
