package store

import (
	"cmp"
	"context"
	"slices"
	"time"

	"github.com/sqlthrottle/go/queries"
)

// A Hit is N rows of one key that are alike.
type Hit struct {
	At, Expires int64
	Block       int64 // the rows' block, for a Subject key
	N           int
	State       string
	Cleared     bool // a later success took it out of this key's streak
}

// A Question says what Count reads.
type Question struct {
	Since  map[Key]int64 // each key's rows after this time
	Now    int64         // rows expired by now are left out, pruned or not
	Skip   [2]int64      // so are the tickets in this range
	Newest bool          // whether to fill in Answer.Newest
}

// An Answer is what one snapshot of the table held.
type Answer struct {
	Hits   map[Key][]Hit // oldest first
	Clock  int64         // the database's time at some point during the call
	Newest int64         // the highest id
}

type countRow struct {
	Hit
	column, digest, cleared int64
}

// Count reads the hits of any number of keys in one statement.
func (s *Store) Count(ctx context.Context, q Question) (Answer, error) {
	rows, err := query(ctx, s, func(r *countRow) []any {
		return []any{&r.column, &r.digest, &r.At, &r.Block, &r.State, &r.cleared, &r.N, &r.Expires}
	}, "count", s.countArgs(q)...)
	if err != nil {
		return Answer{}, err
	}
	answer := Answer{Hits: make(map[Key][]Hit, len(q.Since))}
	slices.SortFunc(rows, func(a, b countRow) int { return cmp.Compare(a.At, b.At) })
	for _, row := range rows {
		if row.column < 0 {
			answer.Clock, answer.Newest = row.At, row.digest
			continue
		}
		key := Key{Column(row.column), row.digest}
		row.Cleared = key.Column >= Subject && row.cleared >= clearedLevel(key.Column)
		answer.Hits[key] = append(answer.Hits[key], row.Hit)
	}
	if s.dialect == queries.SQLite {
		answer.Clock = time.Now().UnixMicro()
	}
	return answer, nil
}

func (s *Store) countArgs(q Question) []any {
	if s.dialect == queries.MySQL {
		return s.mysqlCountArgs(q)
	}
	var digests, since [columns][]int64
	for key, t := range q.Since {
		digests[key.Column] = append(digests[key.Column], key.Digest)
		since[key.Column] = append(since[key.Column], t)
	}
	var args []any
	for c := range columns {
		args = append(args, digests[c], since[c])
	}
	var newest int64
	if q.Newest {
		newest = 1
	}
	return append(args, q.Now, q.Skip[0], q.Skip[1], newest)
}

// mysqlCountArgs spells the keys out, because a join in MySQL would find a
// key's rows by the index but could not start at a time.
func (s *Store) mysqlCountArgs(q Question) []any {
	type group struct {
		column Column
		since  int64
	}
	groups := map[group][]int64{}
	for key, since := range q.Since {
		g := group{key.Column, since}
		groups[g] = append(groups[g], key.Digest)
	}
	var parts []byte
	for g, all := range groups {
		for digests := range slices.Chunk(all, MaxList) {
			part, _ := s.render("count_keys", int64(g.column), g.column, digests, g.since, q.Now, q.Skip[0], q.Skip[1])
			parts = append(parts, part...)
		}
	}
	newest := "0"
	if q.Newest {
		newest, _ = s.render("count_newest")
	}
	return []any{fragment(parts), fragment(newest)}
}
