package store

import (
	"context"
	"database/sql"
	"fmt"
	"slices"
	"strings"

	"github.com/sqlthrottle/go/queries"
)

// Bans implements [Store].
func (s *SQL) Bans(ctx context.Context, realm string) ([]Ban, error) {
	fields := func(b *Ban) []any { return []any{&b.Prefix, &b.Reason, &b.Expires} }
	bans, err := query(ctx, s, fields, "bans", realm)
	// The database's own order would depend on its collation.
	slices.SortFunc(bans, func(a, b Ban) int { return strings.Compare(a.Prefix, b.Prefix) })
	return bans, err
}

// Ban implements [Store].
func (s *SQL) Ban(ctx context.Context, realm string, b Ban) error {
	_, err := s.exec(ctx, "ban", realm, b.Prefix, readable(b.Reason, s.asciiOnly), b.Expires)
	return err
}

// Unban implements [Store].
func (s *SQL) Unban(ctx context.Context, realm, prefix string, now int64) (bool, error) {
	n, err := s.exec(ctx, "unban", realm, prefix, now)
	return n > 0, err
}

// Unlock implements [Store].
func (s *SQL) Unlock(ctx context.Context, u Unlocking, now int64) (int64, error) {
	unset := columnNames[u.Key.Column] + " = NULL"
	for _, column := range u.Also {
		unset += ", " + columnNames[column] + " = NULL"
	}
	return s.exec(ctx, "unlock", u.Key.Column, u.Key.Digest, now, fragment(unset), andHasKey(u.Within))
}

// andHasKey returns a further condition that rows have a key, or nothing for the zero Key.
func andHasKey(key Key) fragment {
	if key.IsZero() {
		return ""
	}
	return fragment(fmt.Sprintf(" AND %s = %d", columnNames[key.Column], key.Digest))
}

// Erase implements [Store].
func (s *SQL) Erase(ctx context.Context, c Column, digests []int64) (int64, error) {
	var total int64
	for some := range slices.Chunk(digests, MaxList) {
		n, err := s.exec(ctx, "erase", c, some)
		total += n
		if err != nil {
			return total, err
		}
	}
	return total, nil
}

// search is [query] for a statement that looks through the stored attempts. On
// PostgreSQL it needs planner settings, which a query can get only from a transaction.
func search[T any](ctx context.Context, s *SQL, fields func(*T) []any, name string, args ...any) ([]T, error) {
	if s.dialect != queries.Postgres {
		return query(ctx, s, fields, name, args...)
	}
	text, toBind := s.renderQuery(name, args...)
	var all []T
	err := s.retry(ctx, name, text, func(ctx context.Context, on runner, text string) error {
		tx, err := on.(*sql.Conn).BeginTx(ctx, nil)
		if err != nil {
			return err
		}
		defer tx.Rollback()
		if _, err := tx.ExecContext(ctx, s.text("by_index")); err != nil {
			return err
		}
		rows, err := tx.QueryContext(ctx, text, toBind...)
		if err != nil {
			return err
		}
		defer rows.Close()
		if all, err = scanAll(rows, fields); err != nil {
			return err
		}
		return tx.Commit()
	})
	return all, err
}

// Scan implements [Store].
func (s *SQL) Scan(ctx context.Context, realm string, after int64) ([]Row, error) {
	fields := func(r *Row) []any {
		return []any{
			&r.Direction, &r.Username, &r.Address, &r.Block, &r.Ticket, &r.Expires, &r.Identity,
			&r.Keys[Global], &r.Keys[Block], &r.Keys[Address], &r.Keys[Subject], &r.Keys[Pair],
		}
	}
	return search(ctx, s, fields, "scan", realm, after)
}

// Fullest implements [Store].
func (s *SQL) Fullest(ctx context.Context, q FullestQuery) ([]LabelledKey, error) {
	fields := func(k *LabelledKey) []any { return []any{&k.Digest, &k.Username, &k.Address, &k.Block} }
	return search(ctx, s, fields, "fullest", q.Column, q.Realm, q.Directions, q.Since, q.Now, andHasKey(q.Within), q.Limit)
}

// labelNames has, for a key column, the column that tells people whose key it is.
var labelNames = [Columns]fragment{Address: "address", Block: "block", Subject: "username"}

// Top implements [Store].
func (s *SQL) Top(ctx context.Context, q TopQuery) ([]Tally, error) {
	fields := func(t *Tally) []any { return []any{&t.Label, &t.N} }
	return search(ctx, s, fields, "top", labelNames[q.Column], q.Realm, q.Since, q.Limit, q.Directions)
}

// CountExpired implements [Store].
func (s *SQL) CountExpired(ctx context.Context, cutoff int64) (rows, oldest int64, err error) {
	type backlog struct{ rows, oldest int64 }
	fields := func(b *backlog) []any { return []any{&b.rows, &b.oldest} }
	result, err := query(ctx, s, fields, "backlog", cutoff)
	if err != nil {
		return 0, 0, err
	}
	return result[0].rows, result[0].oldest, nil
}

// Prune implements [Store].
func (s *SQL) Prune(ctx context.Context, from, cutoff, limit int64) (deleted, next int64, err error) {
	type expiredRow struct{ id, expires int64 }
	fields := func(r *expiredRow) []any { return []any{&r.id, &r.expires} }
	rows, err := query(ctx, s, fields, "expired", from, cutoff, limit)
	if err != nil {
		return 0, from, err
	}

	if len(rows) > 0 {
		ids := make([]int64, len(rows))
		for i, row := range rows {
			ids[i] = row.id
		}
		// The DELETE runs to its end even if ctx ends, so that the count is right.
		deleted, err = s.exec(context.WithoutCancel(ctx), "prune", ids, cutoff)
		if err != nil {
			return deleted, from, err
		}
		if int64(len(rows)) == limit {
			// More rows may have expired at the same time as the last.
			return deleted, rows[len(rows)-1].expires, nil
		}
	}

	_, err = s.exec(ctx, "prune_bans", cutoff)
	return deleted, cutoff + 1, err
}
