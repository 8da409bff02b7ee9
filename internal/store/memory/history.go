package memory

import (
	"cmp"
	"context"
	"maps"
	"slices"
	"sort"
	"sync"
	"sync/atomic"
	"time"

	"github.com/sqlthrottle/go/internal/store"
)

// historyTables are a Store's login_log_history and login_log_totals.
type historyTables struct {
	mu      sync.Mutex
	entries map[int64]store.Entry
	totals  []store.MinuteTotal // in the order of their times
}

// A history is one user's view of a Store's history.
type history struct {
	*historyTables
	store *Store
	calls atomic.Uint64
}

// History implements [store.Store].
func (s *Store) History(time.Duration) store.History {
	return &history{historyTables: &s.history, store: s}
}

// lockForCall locks h.mu, and counts a call.
func (h *history) lockForCall() {
	h.mu.Lock()
	h.calls.Add(1)
}

func (h *history) Calls() (all, failed uint64) { return h.calls.Load(), 0 }

func (*history) Ready(context.Context) (bool, error) { return true, nil }

func (h *history) Meta(ctx context.Context, name string) (string, error) {
	return h.store.Meta(ctx, name)
}

func (h *history) SetMeta(ctx context.Context, name, content string) error {
	return h.store.SetMeta(ctx, name, content)
}

func (h *history) Add(_ context.Context, entries []store.Entry) error {
	h.lockForCall()
	defer h.mu.Unlock()
	if h.entries == nil {
		h.entries = map[int64]store.Entry{}
	}
	for _, entry := range entries {
		if _, taken := h.entries[entry.ID]; !taken {
			h.entries[entry.ID] = entry
		}
	}
	return nil
}

func (h *history) Recount(_ context.Context, entries []store.Entry) error {
	h.lockForCall()
	defer h.mu.Unlock()
	for _, entry := range entries {
		if stored, found := h.entries[entry.ID]; found {
			stored.Attempts = entry.Attempts
			stored.Last = entry.Last
			h.entries[entry.ID] = stored
		}
	}
	return nil
}

// firstTotalFrom returns the index of the first total from a time on.
func (h *history) firstTotalFrom(at int64) int {
	return sort.Search(len(h.totals), func(i int) bool { return h.totals[i].At >= at })
}

// PutTotals also deletes the totals that have expired, since a replay has no pruner.
func (h *history) PutTotals(_ context.Context, totals []store.MinuteTotal) error {
	h.lockForCall()
	defer h.mu.Unlock()
	for _, total := range totals {
		start := h.firstTotalFrom(total.At)
		sameMinute := h.totals[start:h.firstTotalFrom(total.At+1)]
		if i := slices.IndexFunc(sameMinute, func(t store.MinuteTotal) bool { return t.ID == total.ID }); i >= 0 {
			sameMinute[i] = total
		} else {
			h.totals = slices.Insert(h.totals, start, total)
		}
		for h.totals[0].Expires < total.At {
			h.totals = h.totals[1:]
		}
	}
	return nil
}

func (h *history) Totals(_ context.Context, q store.TotalsQuery) ([]store.MinuteTotal, error) {
	h.lockForCall()
	defer h.mu.Unlock()
	var sums []store.MinuteTotal
	for _, total := range h.totals[h.firstTotalFrom(q.Since):h.firstTotalFrom(max(q.Since, q.Until))] {
		if total.Realm != q.Realm {
			continue
		}
		group := store.MinuteTotal{Rule: total.Rule}
		if !q.ByRule {
			group = store.MinuteTotal{At: total.At - (total.At-q.Since)%q.Step}
		}
		i, found := slices.BinarySearchFunc(sums, group, func(a, b store.MinuteTotal) int {
			return cmp.Or(cmp.Compare(a.At, b.At), cmp.Compare(a.Rule, b.Rule))
		})
		if !found {
			sums = slices.Insert(sums, i, group)
		}
		sums[i].Add(total.Counts)
	}
	return sums, nil
}

func (h *history) Erase(_ context.Context, nameKey, accountKey int64) (int64, error) {
	h.lockForCall()
	defer h.mu.Unlock()
	before := len(h.entries)
	maps.DeleteFunc(h.entries, func(_ int64, e store.Entry) bool {
		return (nameKey != 0 && e.NameKey == nameKey) || (accountKey != 0 && e.AccountKey == accountKey)
	})
	return int64(before - len(h.entries)), nil
}

func (h *history) Prune(_ context.Context, table store.Table, _, cutoff, _ int64) (deleted, next int64, err error) {
	h.lockForCall()
	defer h.mu.Unlock()
	deleted = h.countExpired(table, cutoff)
	if table == store.TotalsTable {
		h.totals = slices.DeleteFunc(h.totals, func(t store.MinuteTotal) bool { return t.Expires <= cutoff })
	} else {
		maps.DeleteFunc(h.entries, func(_ int64, e store.Entry) bool { return e.Expires <= cutoff })
	}
	return deleted, cutoff + 1, nil
}

func (h *history) CountExpired(_ context.Context, table store.Table, cutoff int64) (int64, error) {
	h.lockForCall()
	defer h.mu.Unlock()
	return h.countExpired(table, cutoff), nil
}

func (h *history) countExpired(table store.Table, cutoff int64) (n int64) {
	if table == store.TotalsTable {
		for i := range h.totals {
			if h.totals[i].Expires <= cutoff {
				n++
			}
		}
		return n
	}
	for _, entry := range h.entries {
		if entry.Expires <= cutoff {
			n++
		}
	}
	return n
}
