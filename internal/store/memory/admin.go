package memory

import (
	"cmp"
	"context"
	"maps"
	"slices"

	"github.com/sqlthrottle/go/internal/store"
)

// Ban implements [store.Store].
func (s *Store) Ban(_ context.Context, realm string, b store.Ban) error {
	s.lockForCall()
	defer s.mu.Unlock()
	b.Reason = store.Readable(b.Reason)
	s.bans[banKey{realm, b.Prefix}] = b
	return nil
}

// Unban implements [store.Store].
func (s *Store) Unban(_ context.Context, realm, prefix string, now int64) (bool, error) {
	s.lockForCall()
	defer s.mu.Unlock()
	key := banKey{realm, prefix}
	b, found := s.bans[key]
	if !found || b.Expires <= now {
		return false, nil
	}
	delete(s.bans, key)
	return true, nil
}

// Bans implements [store.Store].
func (s *Store) Bans(_ context.Context, realm string) ([]store.Ban, error) {
	s.lockForCall()
	defer s.mu.Unlock()
	return s.bansOf(realm), nil
}

func (s *Store) bansOf(realm string) []store.Ban {
	var bans []store.Ban
	for key, b := range s.bans {
		if key.realm == realm {
			bans = append(bans, b)
		}
	}
	slices.SortFunc(bans, func(a, b store.Ban) int { return cmp.Compare(a.Prefix, b.Prefix) })
	return bans
}

// Unlock implements [store.Store].
func (s *Store) Unlock(_ context.Context, u store.Unlocking, now int64) (int64, error) {
	s.lockForCall()
	defer s.mu.Unlock()
	var changed int64
	for _, r := range s.copyOfRows(u.Key) {
		isWithin := u.Within.IsZero() || r.Key(u.Within.Column) == u.Within
		if r.Expires <= now || !isWithin {
			continue
		}
		changed++
		s.unset(r, u.Key.Column)
		for _, column := range u.Also {
			s.unset(r, column)
		}
	}
	return changed, nil
}

// copyOfRows returns a key's rows in a new slice, for a loop that changes the index.
func (s *Store) copyOfRows(key store.Key) []*row {
	return slices.Clone(s.byKey[key.Column][key.Digest])
}

// Erase implements [store.Store].
func (s *Store) Erase(_ context.Context, c store.Column, digests []int64) (int64, error) {
	s.lockForCall()
	defer s.mu.Unlock()
	before := len(s.byTicket)
	for _, digest := range digests {
		for _, r := range s.copyOfRows(store.Key{Column: c, Digest: digest}) {
			s.remove(r.Ticket)
		}
	}
	return int64(before - len(s.byTicket)), nil
}

// where returns the rows that meet a condition, in no order.
func (s *Store) where(condition func(*row) bool) []*row {
	var rows []*row
	for _, r := range s.byTicket {
		if condition(r) {
			rows = append(rows, r)
		}
	}
	return rows
}

// Scan implements [store.Store], in one page.
func (s *Store) Scan(_ context.Context, realm string, after int64) ([]store.Row, error) {
	s.lockForCall()
	defer s.mu.Unlock()
	rows := s.where(func(r *row) bool {
		return r.Ticket > after && r.Realm == realm && (r.Block != "" || r.Identity != 0)
	})
	var page []store.Row
	for _, r := range rows {
		// Leaving out what SQL leaves out keeps callers from relying on it.
		scanned := r.Row
		scanned.Realm = ""
		scanned.State = ""
		scanned.At = 0
		page = append(page, scanned)
	}
	slices.SortFunc(page, func(a, b store.Row) int { return cmp.Compare(a.Ticket, b.Ticket) })
	return page, nil
}

// largestGroups groups rows by a value, and returns up to limit groups, largest
// first. Groups of the same size come in the order of their values.
func largestGroups[V cmp.Ordered](rows []*row, limit int64, valueOf func(*row) V) [][]*row {
	byValue := map[V][]*row{}
	for _, r := range rows {
		value := valueOf(r)
		byValue[value] = append(byValue[value], r)
	}
	groups := slices.SortedFunc(maps.Values(byValue), func(a, b []*row) int {
		return cmp.Or(cmp.Compare(len(b), len(a)), cmp.Compare(valueOf(a[0]), valueOf(b[0])))
	})
	return groups[:min(len(groups), int(limit))]
}

// Fullest implements [store.Store].
func (s *Store) Fullest(_ context.Context, q store.FullestQuery) ([]store.LabelledKey, error) {
	s.lockForCall()
	defer s.mu.Unlock()
	digestOf := func(r *row) int64 { return r.Keys[q.Column] }
	rows := s.where(func(r *row) bool {
		wanted := r.Ticket > 0 && r.Realm == q.Realm && slices.Contains(q.Directions, r.Direction) && digestOf(r) != 0
		current := r.At > q.Since && r.Expires > q.Now
		within := q.Within.IsZero() || r.Key(q.Within.Column) == q.Within
		return wanted && current && within
	})

	var keys []store.LabelledKey
	for _, group := range largestGroups(rows, q.Limit, digestOf) {
		key := store.LabelledKey{Digest: digestOf(group[0])}
		for _, r := range group {
			key.Username = max(key.Username, r.Username)
			key.Address = max(key.Address, r.Address)
			key.Block = max(key.Block, r.Block)
		}
		keys = append(keys, key)
	}
	return keys, nil
}

// Top implements [store.Store].
func (s *Store) Top(_ context.Context, q store.TopQuery) ([]store.Tally, error) {
	s.lockForCall()
	defer s.mu.Unlock()
	labelOf := func(r *row) string {
		labels := [...]string{store.Address: r.Address, store.Block: r.Block, store.Subject: r.Username}
		return labels[q.Column]
	}
	rows := s.where(func(r *row) bool {
		wanted := r.Ticket > 0 && r.Realm == q.Realm && slices.Contains(q.Directions, r.Direction) && labelOf(r) != ""
		recent := r.At > q.Since && r.Expires > q.Since
		return wanted && recent && r.State != store.Succeeded
	})

	var top []store.Tally
	for _, group := range largestGroups(rows, q.Limit, labelOf) {
		top = append(top, store.Tally{Label: labelOf(group[0]), N: len(group)})
	}
	return top, nil
}

// CountExpired implements [store.Store].
func (s *Store) CountExpired(_ context.Context, cutoff int64) (rows, oldest int64, err error) {
	s.lockForCall()
	defer s.mu.Unlock()
	expired := s.where(func(r *row) bool { return r.Expires <= cutoff })
	for i, r := range expired {
		if i == 0 || r.Expires < oldest {
			oldest = r.Expires
		}
	}
	return int64(len(expired)), oldest, nil
}

// Prune implements [store.Store], in one batch of any size.
func (s *Store) Prune(_ context.Context, from, cutoff, _ int64) (deleted, next int64, _ error) {
	s.lockForCall()
	defer s.mu.Unlock()
	before := len(s.byTicket)
	s.deleteExpired(from, cutoff)
	maps.DeleteFunc(s.bans, func(_ banKey, b store.Ban) bool { return b.Expires <= cutoff })
	return int64(before - len(s.byTicket)), cutoff + 1, nil
}

// Meta implements [store.Store].
func (s *Store) Meta(_ context.Context, name string) (string, error) {
	s.lockForCall()
	defer s.mu.Unlock()
	return s.meta[name], nil
}

// SetMeta implements [store.Store].
func (s *Store) SetMeta(_ context.Context, name, content string) error {
	s.lockForCall()
	defer s.mu.Unlock()
	s.meta[name] = content
	return nil
}

// Calls implements [store.Store].
func (s *Store) Calls() (all, failed uint64) {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.calls, s.failures
}

// Close does nothing: the rows stay for the next throttle.
func (s *Store) Close() error { return nil }
