package memory

import (
	"context"
	"slices"

	"github.com/sqlthrottle/go/internal/store"
)

// Recent implements [store.Store].
func (s *Store) Recent(_ context.Context, q store.RecentQuery) (map[store.Key][]store.RecentRow, error) {
	s.lockForCall()
	defer s.mu.Unlock()
	byKey := map[store.Key][]store.RecentRow{}
	for _, wanted := range q.Keys {
		var rows []store.RecentRow
		for _, r := range slices.Backward(s.rowsAfter(wanted.Key, wanted.Since)) {
			if len(rows) == int(q.Limit) {
				break
			}
			if r.Expires > q.Now {
				rows = append(rows, store.RecentRow{At: r.At, Address: r.Keys[store.Address], Subject: r.Keys[store.Subject], State: r.State, Mark: r.mark})
			}
		}
		if len(rows) > 0 {
			byKey[wanted.Key] = rows
		}
	}
	return byKey, nil
}
