package store

import (
	"context"
	"strconv"
)

// A RecentQuery asks for the newest rows of some keys, up to Limit for each.
type RecentQuery struct {
	Keys       []RecentKey
	Now, Limit int64
}

// A RecentKey is a key, and the time after which its rows matter.
type RecentKey struct {
	Key   Key
	Since int64
}

// A RecentRow is what [Store.Recent] reads of a row.
type RecentRow struct {
	At               int64
	Address, Subject int64
	State            string
	Mark             Mark
}

// Recent implements [Store].
func (s *SQL) Recent(ctx context.Context, q RecentQuery) (map[Key][]RecentRow, error) {
	c := s.compose()
	parts := make([]fragment, len(q.Keys))
	for i, wanted := range q.Keys {
		number := fragment(strconv.Itoa(i))
		parts[i] = c.part("recent_part", number, wanted.Key.Column, wanted.Key.Digest, wanted.Since, q.Now, q.Limit)
	}
	type partRow struct {
		part int
		RecentRow
	}
	fields := func(r *partRow) []any { return []any{&r.part, &r.At, &r.Address, &r.Subject, &r.State, &r.Mark} }
	rows, err := read(ctx, c, fields, "recent", join(parts, " UNION ALL "))

	byKey := map[Key][]RecentRow{}
	for _, row := range rows {
		key := q.Keys[row.part].Key
		byKey[key] = append(byKey[key], row.RecentRow)
	}
	return byKey, err
}
