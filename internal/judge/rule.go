// Package judge is the policy as a pure function: checks, hits and a time give a
// verdict. The package does no I/O and has no clock. Times are microseconds
// since 1970.
//
// A [Case] is everything about one attempt that can affect its verdict. A
// [Snapshot] holds the hits that a count returned. [Decide] measures the case's
// checks against the hits, and gives an [Outcome].
package judge

import "github.com/sqlthrottle/go/internal/store"

// A Rule is a way to count hits, and what follows when there are too many. Two
// rules with the same fields are the same rule.
type Rule struct {
	Name string
	// By says what the rule keeps a count for, such as "address". The judge
	// only passes it on.
	By   string
	Kind Kind
	// Limit is the number that people are shown. A back-off has none.
	Limit int
	// Period is the length of time that the rule's count is about.
	Period int64

	// CountsSuccesses has the rule count every attempt, and not only failures.
	CountsSuccesses bool
	// Skips has the marks of the failures that the rule does not count.
	Skips store.MarkSet
	// SiteWide says that the rule has one key for everybody.
	SiteWide bool
	// Secret says that the rule's keys come from passwords or like secrets.
	Secret bool

	// EarnsRoom says that the rule's keys, which are addresses or blocks, earn room (room.go).
	EarnsRoom bool

	// Challenge has a full rule ask for a challenge instead of refusing.
	Challenge bool
	// ReportOnly has a full rule stop nobody.
	ReportOnly bool
	// AppliesUpTo is the highest level of trust that the rule applies to.
	AppliesUpTo TrustLevel
}

// A TrustLevel says how far an attempt is trusted.
type TrustLevel uint8

// The levels, from the least trusted to the most.
const (
	Stranger     TrustLevel = iota
	KnownAddress            // the account has lately signed in from this address
	KnownDevice             // the client has a device token for the account
)

// Window returns the rule's window if the rule is never full while fewer
// than the window's Limit of rows are in the window.
func (r *Rule) Window() (Window, bool) {
	switch kind := r.Kind.(type) {
	case Window:
		return kind, true
	case Blocks:
		return kind.Window, true
	case Pressure:
		return kind.Window, true
	}
	return Window{}, false
}

// IsPlainWindow reports whether nothing but the number of hits in a window matters to the rule.
func (r *Rule) IsPlainWindow() bool {
	_, plain := r.Kind.(Window)
	return plain
}

// A Check is one rule applied to one key. The zero Check stands for no check.
type Check struct {
	*Rule
	Key store.Key
	// TrustedKey, if set, has trusted clients' hits, which count for this check
	// too. They have their own key because other rules on Key must not count them.
	TrustedKey store.Key
	// RestartKey, if set, has the rows that say when a penalty last reset the count.
	RestartKey store.Key
	// RoomOf, if set, is the key of the address or block whose room the check has.
	RoomOf store.Key
}

// AddTo has a query read the hits that the check needs.
func (c Check) AddTo(q *store.CountQuery) {
	reach := c.Kind.Reach()
	q.Add(c.Key, reach)
	q.Add(c.TrustedKey, reach)
	q.Add(c.RestartKey, reach)
}

// IsCoveredBy reports whether a query already reads all the hits that the check needs.
func (c Check) IsCoveredBy(q *store.CountQuery) bool {
	for _, key := range [...]store.Key{c.Key, c.TrustedKey, c.RestartKey} {
		since, read := q.Since[key]
		if !key.IsZero() && (!read || since > q.Now-c.Kind.Reach()) {
			return false
		}
	}
	return true
}

// A Reading is where a check stands at one time. An attempt that is in flight
// (allowed, and not yet settled) counts as a failure.
type Reading struct {
	Count int
	// InFlight is the part of Count that is in flight.
	InFlight int
	// Room is how many more hits than its limit the rule lets through, as far as that was counted.
	Room int
	// Until is when the rule stops being full, or zero if it is not full.
	Until int64
	// MayClear says that the rule is full only if some attempts in flight fail.
	MayClear bool
	// Unknown says that the check was not counted.
	Unknown bool
	// Cached says that the reading is an earlier attempt's, which has reported any lockout.
	Cached bool

	// RestartAt is the start of a finished penalty that no row records yet.
	// Without that row, hits from before the penalty would count again later.
	RestartAt int64
	// ExtendFrom is the first hit of a streak whose rows would expire too soon.
	ExtendFrom int64

	// blocks is set by a rule that counts distinct blocks.
	blocks *recentBlocks
}

// Full reports whether the rule lets no more through.
func (r Reading) Full() bool { return r.Until != 0 }

// StaysFull reports whether the rule is full however the attempts in flight end.
func (r Reading) StaysFull() bool { return r.Full() && !r.MayClear }

// For returns the reading as an attempt from the given block would find it.
// Only a rule that counts distinct blocks treats one block unlike another.
func (r Reading) For(block int64) Reading {
	if r.blocks != nil {
		r.Until = r.blocks.fullUntil(block)
	}
	return r
}

// A Standing is a check and its reading.
type Standing struct {
	Check
	Reading
}
