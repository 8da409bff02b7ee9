package store

import (
	"cmp"
	"context"
	"slices"
	"time"

	"github.com/sqlthrottle/go/queries"
)

// A countRow is a row of the count statement's result. Most rows are hits of the
// key in column and digest. So that one round trip is enough, three other kinds of
// row borrow the same fields, and are told apart by their column.
type countRow struct {
	Hit
	column, digest int64
}

const (
	// The server's row has the clock in At and the newest id in digest. N is not
	// zero on a standby.
	serverRow = -1
	// A ban's row has the prefix in State, and the end of the ban in Expires.
	banRow = -2
	// A total's row has the total's place in the query in digest, and its answer in N.
	totalRow = -3
)

func (r *countRow) fields() []any {
	return []any{&r.column, &r.digest, &r.At, &r.Block, &r.State, &r.Mark, &r.N, &r.Expires}
}

// fromStandby reports whether the row says that the server is a standby, whose counts may lag.
func (r *countRow) fromStandby() bool { return r.column == serverRow && r.N != 0 }

// Count implements [Log].
func (s *SQL) Count(ctx context.Context, q CountQuery) (CountResult, error) {
	rows, err := s.countRows(ctx, q)
	if err != nil {
		return CountResult{}, err
	}
	slices.SortFunc(rows, func(a, b countRow) int { return cmp.Compare(a.At, b.At) })

	result := CountResult{Hits: make(map[Key][]Hit, len(q.Since)), Totals: make([]int, len(q.Totals))}
	for _, row := range rows {
		switch row.column {
		case serverRow:
			result.Clock = row.At
			result.NewestID = row.digest
		case banRow:
			result.Bans = append(result.Bans, Ban{Prefix: row.State, Expires: row.Expires})
		case totalRow:
			result.Totals[row.digest] = row.N
		default:
			key := Key{Column: Column(row.column), Digest: row.digest}
			result.Hits[key] = append(result.Hits[key], row.Hit)
		}
	}
	if s.dialect == queries.SQLite {
		// SQLite runs in this process, and so has this process's clock.
		result.Clock = time.Now().UnixMicro()
	}
	return result, nil
}

func (s *SQL) countRows(ctx context.Context, q CountQuery) ([]countRow, error) {
	if s.dialect == queries.MySQL {
		return s.countOnMySQL(ctx, q)
	}
	if len(q.Totals) == 0 {
		return query(ctx, s, (*countRow).fields, "count", countArgs(q)...)
	}
	args := append(countArgs(q), s.totalArgs(q.Totals)...)
	return query(ctx, s, (*countRow).fields, "count_with_totals", args...)
}

// countArgs returns the arguments of the count statement. They begin with two
// lists for each column: the digests, and the time from which to read each.
func countArgs(q CountQuery) []any {
	var digests, since [Columns][]int64
	for key, t := range q.Since {
		digests[key.Column] = append(digests[key.Column], key.Digest)
		since[key.Column] = append(since[key.Column], t)
	}
	var args []any
	for column := range Columns {
		args = append(args, digests[column], since[column])
	}
	return append(args, q.Now, q.Except.First, q.Except.Last, q.WantNewestID, q.WantBans, q.Realm)
}

// totalArgs returns the arguments that count_with_totals has after those of count.
func (s *SQL) totalArgs(totals []Total) []any {
	var columns, digests, since []int64
	for _, total := range totals {
		columns = append(columns, int64(total.Key.Column))
		digests = append(digests, total.Key.Digest)
		since = append(since, total.Since)
	}
	if s.dialect == queries.Postgres {
		return []any{columns, digests, since, slices.Min(since)}
	}
	return []any{columns, digests, since}
}

// Follow implements [Log].
func (s *SQL) Follow(ctx context.Context, key Key, from, limit int64) ([]Row, error) {
	fields := func(r *Row) []any { return []any{&r.At, &r.Expires, &r.Keys[Subject]} }
	return query(ctx, s, fields, "follow", key.Column, key.Digest, from, limit)
}
