// Package store keeps the rows of login_log and counts them. The package knows
// nothing of rules. This file is the contract, which [SQL] and package memory
// both fulfil. Times are microseconds since 1970.
package store

import (
	"context"
	"time"
)

// A Log is all that deciding and settling attempts needs. A Count sees every
// write that had returned before the Count began.
type Log interface {
	// Count reads the hits of any number of keys at one instant. A result that
	// is too long for the server is read in parts instead: first the keys that
	// are read from the latest time.
	Count(context.Context, CountQuery) (CountResult, error)
	// CountUpTo counts the rows of some keys, and stops at a limit for each. So
	// its cost does not grow with the rows that a key has.
	CountUpTo(context.Context, UpToQuery) (map[Key]int, error)
	// Insert writes new rows, durably and all at once. If a ticket is taken,
	// Insert fails and writes nothing.
	Insert(context.Context, []Row) error
	// Apply makes changes in the order of their fields. Applying the same
	// changes twice is safe.
	Apply(context.Context, Changes) error
	// Follow returns a key's rows from a time on, oldest first. Only the rows'
	// times and Subject keys are filled in.
	Follow(ctx context.Context, key Key, from, limit int64) ([]Row, error)
}

// A Store is a Log with the calls that operators and the pruner need.
type Store interface {
	Log

	// Ban adds a ban, or replaces the ban on the same prefix.
	Ban(ctx context.Context, realm string, b Ban) error
	// Unban reports whether there was a ban to end.
	Unban(ctx context.Context, realm, prefix string, now int64) (bool, error)
	// Bans returns a realm's bans, expired or not, in the order of their text.
	Bans(ctx context.Context, realm string) ([]Ban, error)
	// Unlock takes keys off unexpired rows, and returns how many rows it changed.
	Unlock(ctx context.Context, u Unlocking, now int64) (int64, error)
	// Erase deletes the rows of some keys of one column, and returns how many there were.
	Erase(ctx context.Context, c Column, digests []int64) (int64, error)
	// Scan returns the next page of a realm's rows that name a block or have an
	// identity, in the order of their tickets and after the given one. The last
	// page is empty. The rows' Realm, State and At are not filled in.
	Scan(ctx context.Context, realm string, after int64) ([]Row, error)
	// Fullest returns the keys with the most rows. Like Top, it leaves out the rows
	// with negative tickets, and its cost does not grow with those.
	Fullest(context.Context, FullestQuery) ([]LabelledKey, error)
	// Top returns the addresses, blocks or names with the most failures.
	Top(context.Context, TopQuery) ([]Tally, error)

	// Recent returns the newest rows of some keys that have not expired, in one statement.
	Recent(context.Context, RecentQuery) (map[Key][]RecentRow, error)
	// History returns the history in the same database. The timeout applies to each of its calls.
	History(timeout time.Duration) History

	// CountExpired returns how many rows had expired by cutoff, and when the first did.
	CountExpired(ctx context.Context, cutoff int64) (rows, oldest int64, err error)
	// Prune deletes up to limit rows that expired between from and cutoff,
	// earliest first. The next call starts from next. When next is past cutoff
	// no rows are left, and the expired bans have been deleted too. The limit
	// is there to spare a database, so the in-memory store ignores it.
	Prune(ctx context.Context, from, cutoff, limit int64) (deleted, next int64, err error)

	// Meta returns an entry of login_meta, or "" if there is none.
	Meta(ctx context.Context, name string) (string, error)
	// SetMeta adds or replaces an entry of login_meta.
	SetMeta(ctx context.Context, name, content string) error
	// Calls returns how many statements have run so far, and how many failed.
	Calls() (all, failed uint64)
	Close() error
}

// A CountQuery says what Count reads.
type CountQuery struct {
	// Since has the keys to read, each with the time after which its rows matter.
	Since map[Key]int64
	// Now leaves out the rows that have expired, whether or not they are pruned.
	Now int64
	// Except leaves out the rows that the caller has just inserted.
	Except TicketRange
	// Totals are answered with one number each, however many rows they have.
	Totals []Total

	WantNewestID bool
	WantBans     bool
	Realm        string // whose bans are wanted
}

// Add has the query read a key's rows of the last span of time. The zero Key is ignored.
func (q *CountQuery) Add(key Key, span int64) {
	if key.IsZero() {
		return
	}
	since := q.Now - span
	earlier, asked := q.Since[key]
	if !asked || since < earlier {
		q.Since[key] = since
	}
}

// A Total asks how many rows a key has after the time Since. Every row counts,
// whatever its state, mark, expiry or ticket, so no rule can find more hits.
type Total struct {
	Key   Key
	Since int64
}

// A TicketRange is the tickets from First to Last. The zero range holds no ticket.
type TicketRange struct{ First, Last int64 }

// Contains reports whether the ticket is in the range.
func (r TicketRange) Contains(ticket int64) bool { return ticket >= r.First && ticket <= r.Last }

// A CountResult is what the tables held at one instant.
type CountResult struct {
	Hits     map[Key][]Hit // oldest first
	Totals   []int         // in the order of the query's
	Clock    int64         // the database's time at some point during the call
	NewestID int64         // if wanted, the highest id in login_log, or that of a newer row since deleted
	Bans     []Ban         // without their reasons, if wanted
}

// An UpToQuery says what CountUpTo counts: each key's rows after the time Since
// that have not expired by Now. The keys are distinct, and in the Block or Address column.
type UpToQuery struct {
	Keys              []Key
	Since, Now, Limit int64
}

// Changes are the writes that follow attempts. Handles hold Changes as JSON, so
// the fields keep their names.
type Changes struct {
	// Put inserts rows. If a row with the same ticket exists, that row takes
	// the new times, state and Address key, and keeps the rest. Rows that
	// share a ticket are put one after another.
	Put        []Row
	Extensions []Extension
	// Clearings come before deletions, so that no count sees a success gone
	// while the failures that it clears are still unmarked.
	Clearings []Clearing
	// Removed has the tickets of rows to delete.
	Removed []int64

	// The other fields have the tickets of pending rows, and say how each ends.
	// A row that is no longer pending is left as it is.

	GivenBack []int64 `json:",omitempty"` // deleted
	Succeeded []int64
	Excused   []int64 // failed, marked [Excused], and expiring after [ExcusedLifetime]
	Failed    []int64
}

// Add appends more changes.
func (c *Changes) Add(more Changes) {
	c.Put = append(c.Put, more.Put...)
	c.Extensions = append(c.Extensions, more.Extensions...)
	c.Clearings = append(c.Clearings, more.Clearings...)
	c.Removed = append(c.Removed, more.Removed...)
	c.GivenBack = append(c.GivenBack, more.GivenBack...)
	c.Succeeded = append(c.Succeeded, more.Succeeded...)
	c.Excused = append(c.Excused, more.Excused...)
	c.Failed = append(c.Failed, more.Failed...)
}

// IsEmpty reports whether there is nothing to write.
func (c *Changes) IsEmpty() bool {
	byKey := len(c.Extensions) + len(c.Clearings)
	byTicket := len(c.Removed) + len(c.GivenBack) + len(c.Succeeded) + len(c.Excused) + len(c.Failed)
	return len(c.Put)+byKey+byTicket == 0
}

// An Extension keeps a key's rows, from the time From on, until Expires. Rows
// that had expired by Now stay expired.
type Extension struct {
	Key                Key
	From, Now, Expires int64
}

// A Clearing marks the rows that have a key and an identity, from the time From
// to the time At. A row whose mark has a higher number keeps that mark.
type Clearing struct {
	Key                Key
	Identity, From, At int64
	Mark               Mark
}

// An Unlocking takes a key off its rows, so that they stop counting for the key.
type Unlocking struct {
	Key Key
	// Also lists other columns to empty in the same rows.
	Also []Column
	// Within, if set, leaves alone the rows that do not have this key too.
	Within Key
}

// A Ban is a row of login_bans.
type Ban struct {
	Prefix, Reason string
	Expires        int64
}

// A FullestQuery picks the rows whose keys Fullest ranks.
type FullestQuery struct {
	Column            Column
	Realm             string
	Directions        []string
	Within            Key // if set, only rows that have this key too
	Since, Now, Limit int64
}

// A LabelledKey is a key's digest, with the labels of the key's rows.
type LabelledKey struct {
	Digest int64
	Labels
}

// A TopQuery picks the rows whose labels Top ranks.
type TopQuery struct {
	// Column is Address, Block or, for names, Subject.
	Column       Column
	Realm        string
	Directions   []string
	Since, Limit int64
}

// A Tally is a label and its number of failures.
type Tally struct {
	Label string
	N     int
}
