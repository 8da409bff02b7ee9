package store

import (
	"cmp"
	"context"
	"maps"
	"math"
	"slices"
	"strings"
)

// MaxResultRows is the most hits that one statement returns on MySQL. Vitess
// fails a statement that returns more.
const MaxResultRows = 10_000

// A keyGroup is keys of one column that are read from the same time. The keys are
// spelt out, because a join in MySQL would find a key's rows by the index but
// could not start at a time.
type keyGroup struct {
	column  Column
	since   int64
	digests []int64
}

// groupKeys returns the groups of a query's keys, in the order that
// [Log.Count] promises: the group with the latest time comes first.
func groupKeys(q CountQuery) []keyGroup {
	type start struct {
		column Column
		since  int64
	}
	byStart := map[start][]int64{}
	for key, since := range q.Since {
		at := start{column: key.Column, since: since}
		byStart[at] = append(byStart[at], key.Digest)
	}
	latestFirst := func(a, b start) int { return cmp.Compare(b.since, a.since) }

	var groups []keyGroup
	for _, at := range slices.SortedFunc(maps.Keys(byStart), latestFirst) {
		for digests := range slices.Chunk(byStart[at], MaxList) {
			groups = append(groups, keyGroup{column: at.column, since: at.since, digests: digests})
		}
	}
	return groups
}

// countOnMySQL takes one statement, unless the result is too long for one.
func (s *SQL) countOnMySQL(ctx context.Context, q CountQuery) ([]countRow, error) {
	groups := groupKeys(q)
	rows, err := s.countGroups(ctx, q, groups, MaxResultRows)
	if err != nil || len(rows) < MaxResultRows {
		return rows, err
	}

	// The result may have been cut short. So all but the hits is read again,
	// and then the hits in pages.
	rows, err = s.countGroups(ctx, q, nil, math.MaxInt64)
	if err != nil {
		return nil, err
	}
	for _, group := range groups {
		rows, err = s.appendPages(ctx, rows, q, group)
		if err != nil {
			return nil, err
		}
	}
	return rows, nil
}

// countGroups runs the count statement with the given groups in place of the query's keys.
func (s *SQL) countGroups(ctx context.Context, q CountQuery, groups []keyGroup, limit int64) ([]countRow, error) {
	var ranges [Columns][]string
	for _, g := range groups {
		ranges[g.column] = append(ranges[g.column], s.text("count_range", g.column, g.digests, g.since))
	}
	// Parsing and planning are most of a count's cost, so each column gets one SELECT.
	var parts []byte
	for column := range Columns {
		if len(ranges[column]) == 0 {
			continue
		}
		keys := fragment(strings.Join(ranges[column], " OR "))
		part := s.text("count_keys", int64(column), column, keys, q.Now, q.Except.First, q.Except.Last)
		parts = append(parts, part...)
	}
	for i, total := range q.Totals {
		part := s.text("count_total", int64(i), total.Key.Column, total.Key.Digest, total.Since)
		parts = append(parts, part...)
	}
	if q.WantBans {
		part := s.text("count_bans", q.Realm)
		parts = append(parts, part...)
	}
	newest := "0"
	if q.WantNewestID {
		newest = s.text("count_newest")
	}
	return query(ctx, s, (*countRow).fields, "count", fragment(parts), fragment(newest), limit)
}

// A pageRow is the hit of one row, with the row's id.
type pageRow struct {
	countRow
	id int64
}

func (r *pageRow) fields() []any { return append(r.countRow.fields(), &r.id) }

// appendPages appends a hit for each row of a group's keys.
func (s *SQL) appendPages(ctx context.Context, rows []countRow, q CountQuery, g keyGroup) ([]countRow, error) {
	var last pageRow
	last.digest = slices.Min(g.digests)
	last.At = g.since
	for {
		page, err := query(ctx, s, (*pageRow).fields, "count_page",
			int64(g.column), g.column, g.digests, g.since, q.Now, q.Except.First, q.Except.Last,
			last.digest, last.At, last.id, int64(MaxResultRows))
		if err != nil {
			return nil, err
		}
		for _, row := range page {
			rows = append(rows, row.countRow)
		}
		if len(page) < MaxResultRows {
			return rows, nil
		}
		last = page[len(page)-1]
	}
}
