// Package memory is a store with no database: for replays and simulations, and
// for one process's counts during an outage.
package memory

import (
	"context"
	"fmt"
	"math"
	"slices"
	"sort"
	"sync"
	"time"

	"github.com/sqlthrottle/go/internal/store"
)

// minRowsToSweep is the size below which a Store does not trouble to delete expired rows.
const minRowsToSweep = 1024

// A Store gives the same answers as [store.SQL]. A Store also deletes expired
// rows by itself, so that its size follows the number of rows that count.
// The zero Store is empty and ready, and is safe for concurrent use.
type Store struct {
	mu       sync.Mutex
	byTicket map[int64]*row
	byKey    [store.Columns]map[int64][]*row // by column and digest, oldest first
	bans     map[banKey]store.Ban
	meta     map[string]string

	lastID  int64
	sweepAt int // the number of rows above which a count deletes the expired rows

	calls, failures uint64

	history historyTables

	reused *resultBuffer // nil unless the store is serial
}

type row struct {
	store.Row
	mark store.Mark
}

type banKey struct{ realm, prefix string }

// lockForCall locks s.mu, counts a call, and makes the maps of an empty store.
func (s *Store) lockForCall() {
	s.mu.Lock()
	s.calls++
	if s.byTicket != nil {
		return
	}
	s.byTicket = map[int64]*row{}
	s.bans = map[banKey]store.Ban{}
	s.meta = map[string]string{}
	for column := range s.byKey {
		s.byKey[column] = map[int64][]*row{}
	}
}

// firstAfter returns the index of the first row that is later than a time.
func firstAfter(rows []*row, at int64) int {
	// Most rows are added, and found, at the end.
	if len(rows) == 0 || rows[len(rows)-1].At <= at {
		return len(rows)
	}
	return sort.Search(len(rows), func(i int) bool { return rows[i].At > at })
}

// rowsAfter returns a key's rows that are later than a time.
func (s *Store) rowsAfter(key store.Key, at int64) []*row {
	rows := s.byKey[key.Column][key.Digest]
	return rows[firstAfter(rows, at):]
}

// rowsFrom returns a key's rows from a time on.
func (s *Store) rowsFrom(key store.Key, from int64) []*row { return s.rowsAfter(key, from-1) }

// Count implements [store.Log].
func (s *Store) Count(_ context.Context, q store.CountQuery) (store.CountResult, error) {
	s.lockForCall()
	defer s.mu.Unlock()
	if len(s.byTicket) > max(s.sweepAt, minRowsToSweep) {
		s.sweep(q.Now)
	}
	result := store.CountResult{Hits: s.reused.reset(), Clock: time.Now().UnixMicro()}
	for key, since := range q.Since {
		rows := s.rowsAfter(key, since)
		if len(rows) == 0 {
			continue
		}
		hits := s.reused.take(len(rows) + 1) // the caller is likely to add a hit of its own
		for _, r := range rows {
			if r.Expires > q.Now && !q.Except.Contains(r.Ticket) {
				hits = hits[:len(hits)+1]
				r.fillHit(&hits[len(hits)-1], key.Column)
			}
		}
		result.Hits[key] = hits
	}
	for _, total := range q.Totals {
		result.Totals = append(result.Totals, len(s.rowsAfter(total.Key, total.Since)))
	}
	if q.WantNewestID {
		result.NewestID = s.lastID
	}
	if q.WantBans {
		result.Bans = s.bansOf(q.Realm)
		for i := range result.Bans {
			result.Bans[i].Reason = ""
		}
	}
	return result, nil
}

// fillHit is [store.Row.Hit] with the row's mark. Filling a hit in place is much
// quicker than appending a copy.
func (r *row) fillHit(hit *store.Hit, column store.Column) {
	hit.At = r.At
	hit.Expires = r.Expires
	hit.N = 1
	hit.State = r.State
	hit.Mark = r.mark
	hit.Block = 0
	if column == store.Subject {
		hit.Block = r.Keys[store.Block]
	}
}

// Follow implements [store.Log].
func (s *Store) Follow(_ context.Context, key store.Key, from, limit int64) ([]store.Row, error) {
	s.lockForCall()
	defer s.mu.Unlock()
	rows := s.rowsFrom(key, from)
	var page []store.Row
	for _, r := range rows[:min(len(rows), int(limit))] {
		brief := store.Row{At: r.At, Expires: r.Expires}
		brief.SetKey(r.Key(store.Subject))
		page = append(page, brief)
	}
	return page, nil
}

// Insert implements [store.Log].
func (s *Store) Insert(_ context.Context, rows []store.Row) error {
	s.lockForCall()
	defer s.mu.Unlock()
	for i := range rows {
		if s.byTicket[rows[i].Ticket] != nil {
			for _, inserted := range rows[:i] {
				s.remove(inserted.Ticket)
			}
			s.failures++
			return fmt.Errorf("a row already has the ticket %d", rows[i].Ticket)
		}
		s.insert(rows[i])
	}
	return nil
}

func (s *Store) insert(given store.Row) {
	s.lastID++
	s.index(&row{Row: given})
}

// put inserts a row, or gives its times, state and Address key to the row with the same ticket.
func (s *Store) put(given store.Row) {
	old := s.byTicket[given.Ticket]
	if old == nil {
		s.insert(given)
		return
	}
	updated := *old
	updated.Renew(&given)
	s.remove(old.Ticket)
	s.index(&updated)
}

// index files a row under its ticket and its keys.
func (s *Store) index(r *row) {
	s.byTicket[r.Ticket] = r
	for key := range r.AllKeys {
		rows := s.byKey[key.Column][key.Digest]
		s.byKey[key.Column][key.Digest] = slices.Insert(rows, firstAfter(rows, r.At), r)
	}
}

// unset takes a row out of the count of its key in one column.
func (s *Store) unset(r *row, column store.Column) {
	digest := r.Keys[column]
	if digest == 0 {
		return
	}
	r.Keys[column] = 0

	byDigest := s.byKey[column]
	rows := byDigest[digest]
	if len(rows) == 1 {
		delete(byDigest, digest)
		return
	}
	// Several rows may have the same time, so search back from the last of them.
	i := firstAfter(rows, r.At) - 1
	for rows[i] != r {
		i--
	}
	byDigest[digest] = slices.Delete(rows, i, i+1)
}

// remove deletes the row with the ticket, if there is such a row.
func (s *Store) remove(ticket int64) {
	r := s.byTicket[ticket]
	if r == nil {
		return
	}
	for column := range store.Columns {
		s.unset(r, column)
	}
	delete(s.byTicket, ticket)
}

// Apply implements [store.Log].
func (s *Store) Apply(_ context.Context, c store.Changes) error {
	s.lockForCall()
	defer s.mu.Unlock()
	for _, r := range c.Put {
		s.put(r)
	}
	for _, extension := range c.Extensions {
		for _, r := range s.rowsFrom(extension.Key, extension.From) {
			if r.Expires > extension.Now {
				r.Expires = max(r.Expires, extension.Expires)
			}
		}
	}
	for _, clearing := range c.Clearings {
		for _, r := range s.rowsFrom(clearing.Key, clearing.From) {
			if r.At <= clearing.At && r.Identity == clearing.Identity {
				r.mark = max(r.mark, clearing.Mark)
			}
		}
	}
	for _, ticket := range c.Removed {
		s.remove(ticket)
	}
	s.endPending(c.GivenBack, func(r *row) { s.remove(r.Ticket) })
	s.endPending(c.Succeeded, func(r *row) { r.State = store.Succeeded })
	s.endPending(c.Excused, func(r *row) {
		r.State = store.Failed
		r.mark = store.Excused
		r.Expires = r.At + store.ExcusedLifetime
	})
	s.endPending(c.Failed, func(r *row) { r.State = store.Failed })
	return nil
}

// endPending calls end for each of the tickets' rows that is still pending.
func (s *Store) endPending(tickets []int64, end func(*row)) {
	for _, ticket := range tickets {
		if r := s.byTicket[ticket]; r != nil && r.State == store.Pending {
			end(r)
		}
	}
}

// SetMark gives one row a mark, which a [store.Clearing] would give to its neighbours too.
func (s *Store) SetMark(ticket int64, mark store.Mark) {
	s.lockForCall()
	defer s.mu.Unlock()
	if r := s.byTicket[ticket]; r != nil {
		r.mark = mark
	}
}

// Replace deletes some rows and inserts others, with no count in between.
func (s *Store) Replace(tickets []int64, rows []store.Row) {
	s.lockForCall()
	defer s.mu.Unlock()
	for _, ticket := range tickets {
		s.remove(ticket)
	}
	for _, r := range rows {
		s.insert(r)
	}
}

// Clear deletes every row.
func (s *Store) Clear() {
	s.lockForCall()
	defer s.mu.Unlock()
	s.byTicket = nil // the next call makes new maps
	s.sweepAt = 0
}

// Sweep deletes the rows that have expired by now.
func (s *Store) Sweep(now int64) {
	s.lockForCall()
	defer s.mu.Unlock()
	s.sweep(now)
}

func (s *Store) sweep(now int64) { s.deleteExpired(math.MinInt64, now) }

// deleteExpired deletes the rows that expired between two times.
func (s *Store) deleteExpired(from, cutoff int64) {
	expired := func(r *row) bool { return r.Expires >= from && r.Expires <= cutoff }
	for ticket, r := range s.byTicket {
		if expired(r) {
			delete(s.byTicket, ticket)
		}
	}
	for _, byDigest := range s.byKey {
		for digest, rows := range byDigest {
			kept := slices.DeleteFunc(rows, expired)
			if len(kept) == 0 {
				delete(byDigest, digest)
			} else if len(kept) < len(rows) {
				byDigest[digest] = kept
			}
		}
	}
	// Waiting for the store to double keeps the cost of sweeping constant per row.
	s.sweepAt = 2 * len(s.byTicket)
}

// Len returns the number of rows, some of which may have expired.
func (s *Store) Len() int {
	s.mu.Lock()
	defer s.mu.Unlock()
	return len(s.byTicket)
}
