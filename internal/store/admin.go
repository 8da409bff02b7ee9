package store

import (
	"context"
	"fmt"
)

// A Ban is a row of login_bans.
type Ban struct {
	Prefix, Reason string
	Expires        int64
}

// Bans returns a realm's bans, expired or not.
func (s *Store) Bans(ctx context.Context, realm string) ([]Ban, error) {
	return query(ctx, s, func(b *Ban) []any { return []any{&b.Prefix, &b.Reason, &b.Expires} }, "bans", realm)
}

// Ban adds a ban, or replaces the one on the same prefix.
func (s *Store) Ban(ctx context.Context, realm string, b Ban) error {
	_, err := s.exec(ctx, "ban", realm, b.Prefix, s.Readable(b.Reason), b.Expires)
	return err
}

// Unban reports whether it ended a ban.
func (s *Store) Unban(ctx context.Context, realm, prefix string, now int64) (bool, error) {
	n, err := s.exec(ctx, "unban", realm, prefix, now)
	return n > 0, err
}

// A Search picks the keys of one column.
type Search struct {
	Column            Column
	Realm             string
	Directions        []string
	Within            Key // if set, only rows that have this key too
	Since, Now, Limit int64
}

// A Found is a key's digest, and the labels of its rows.
type Found struct {
	Digest int64
	Labels
}

// Fullest returns the keys with the most rows.
func (s *Store) Fullest(ctx context.Context, q Search) ([]Found, error) {
	var within string
	if q.Within.Digest != 0 {
		within = fmt.Sprintf(" AND %s = %d", columnNames[q.Within.Column], q.Within.Digest)
	}
	return query(ctx, s, func(f *Found) []any { return []any{&f.Digest, &f.Username, &f.Address, &f.Block} },
		"fullest", q.Column, q.Realm, q.Directions, q.Since, q.Now, fragment(within), q.Limit)
}

// A Tally is a label and its number of failures.
type Tally struct {
	Label string
	N     int
}

// Top returns the addresses, blocks or (for Subject) names with the most failures.
func (s *Store) Top(ctx context.Context, c Column, realm string, since, limit int64) ([]Tally, error) {
	label := map[Column]fragment{Address: "address", Block: "block", Subject: "username"}[c]
	return query(ctx, s, func(t *Tally) []any { return []any{&t.Label, &t.N} }, "top", label, realm, since, limit)
}

// Backlog returns how many rows had expired by cutoff, and when the first did.
func (s *Store) Backlog(ctx context.Context, cutoff int64) (rows, oldest int64, err error) {
	result, err := query(ctx, s, scanPair, "backlog", cutoff)
	if err != nil {
		return 0, 0, err
	}
	return result[0][0], result[0][1], nil
}

// Expired returns the ids of up to limit rows that expired between from and
// cutoff, earliest first, and when the last of them did.
func (s *Store) Expired(ctx context.Context, from, cutoff, limit int64) (ids []int64, last int64, err error) {
	rows, err := query(ctx, s, scanPair, "expired", from, cutoff, limit)
	for _, row := range rows {
		ids, last = append(ids, row[0]), row[1]
	}
	return ids, last, err
}

// Prune deletes those of ids that have still expired by cutoff.
func (s *Store) Prune(ctx context.Context, ids []int64, cutoff int64) (int64, error) {
	return s.exec(ctx, "prune", ids, cutoff)
}

// PruneBans deletes the bans that had expired by cutoff.
func (s *Store) PruneBans(ctx context.Context, cutoff int64) error {
	_, err := s.exec(ctx, "prune_bans", cutoff)
	return err
}

func scanPair(r *[2]int64) []any { return []any{&r[0], &r[1]} }
