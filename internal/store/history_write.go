package store

import (
	"context"
	"fmt"
	"slices"
	"time"
)

// historyVersion is the migration that makes the history's tables.
const historyVersion = 2

// maxEntriesPerInsert keeps a statement well under a server's limit on packets,
// even if every text is as long as it can be.
const maxEntriesPerInsert = 500

// sqlHistory is a [History] in the database of an [SQL].
type sqlHistory struct{ *SQL }

// History implements [Store].
func (s *SQL) History(timeout time.Duration) History {
	return sqlHistory{&SQL{
		db:         s.db,
		dialect:    s.dialect,
		prefix:     s.prefix,
		timeout:    timeout,
		statements: s.statements,
		asciiOnly:  s.asciiOnly,
		borrowed:   true,
	}}
}

// Ready asks login_meta, because trying a missing table would put an error in the server's log.
func (h sqlHistory) Ready(ctx context.Context) (bool, error) {
	version, err := h.readVersion(ctx, "schema", "migrate up")
	return version >= historyVersion, err
}

func (h sqlHistory) Add(ctx context.Context, entries []Entry) error {
	for some := range slices.Chunk(entries, maxEntriesPerInsert) {
		rows := make([][]any, len(some))
		for i := range some {
			e := &some[i]
			rows[i] = []any{
				e.ID, e.Realm, string(e.Category), e.Kind, e.Username, e.Account, e.Address,
				e.Action, e.Verdict, e.Rule, e.Outcome, e.Trust, e.Device, e.Risks, e.Actor, e.Reason, e.Detail,
				e.Attempts, e.At, e.Last, e.Expires,
				optionalKey(e.NameKey), optionalKey(e.AccountKey), optionalKey(e.AddressKey), optionalKey(e.KnownKey),
			}
		}
		c := h.compose()
		if err := c.write(ctx, "history_add", c.rows(rows)); err != nil {
			return err
		}
	}
	return nil
}

func (h sqlHistory) Recount(ctx context.Context, entries []Entry) error {
	for some := range slices.Chunk(entries, MaxList) {
		var ids []int64
		var attempts, last []byte
		for i := range some {
			ids = append(ids, some[i].ID)
			attempts = fmt.Appendf(attempts, " WHEN %d THEN %d", some[i].ID, some[i].Attempts)
			last = fmt.Appendf(last, " WHEN %d THEN %d", some[i].ID, some[i].Last)
		}
		if _, err := h.exec(ctx, "history_recount", ids, fragment(attempts), fragment(last)); err != nil {
			return err
		}
	}
	return nil
}

func (h sqlHistory) PutTotals(ctx context.Context, totals []MinuteTotal) error {
	for some := range slices.Chunk(totals, MaxList) {
		rows := make([][]any, len(some))
		for i, t := range some {
			rows[i] = []any{
				t.ID, t.Realm, t.Rule, t.At, t.Expires,
				int64(t.Successes), int64(t.Failures), int64(t.Challenges), int64(t.Refusals),
				int64(t.Risky), int64(t.Reported), int64(t.Dropped), int64(t.Guesses), int64(t.Misses),
			}
		}
		c := h.compose()
		if err := c.write(ctx, "totals_put", c.rows(rows)); err != nil {
			return err
		}
	}
	return nil
}

func (h sqlHistory) Erase(ctx context.Context, nameKey, accountKey int64) (int64, error) {
	var total int64
	for column, key := range map[fragment]int64{"name_key": nameKey, "account_key": accountKey} {
		for more := key != 0; more; {
			c := h.compose()
			found, err := h.deleteFirst(ctx, c, HistoryTable, column+" = "+c.value(key), MaxList)
			total += int64(len(found))
			if err != nil {
				return total, err
			}
			more = len(found) == MaxList
		}
	}
	return total, nil
}

func (h sqlHistory) Prune(ctx context.Context, table Table, from, cutoff, limit int64) (deleted, next int64, err error) {
	c := h.compose()
	expired := "expires_us BETWEEN " + c.value(from) + " AND " + c.value(cutoff) + " ORDER BY expires_us"
	found, err := h.deleteFirst(ctx, c, table, expired, limit)
	switch {
	case err != nil:
		return 0, from, err
	case int64(len(found)) == limit:
		return limit, found[limit-1].expires, nil // more rows may have expired at the same time
	}
	return int64(len(found)), cutoff + 1, nil
}

func (h sqlHistory) CountExpired(ctx context.Context, table Table, cutoff int64) (int64, error) {
	fields := func(n *int64) []any { return []any{n} }
	counts, err := read(ctx, h.compose(), fields, "history_backlog", fragment(table), cutoff)
	if err != nil {
		return 0, err
	}
	return counts[0], nil
}

type deletedRow struct{ id, expires int64 }

// deleteFirst deletes the first rows that meet a condition, and returns them.
// Reading the ids first lets the DELETE lock rows by primary key, with no gaps.
func (h sqlHistory) deleteFirst(ctx context.Context, c *composition, table Table, condition fragment, limit int64) ([]deletedRow, error) {
	fields := func(r *deletedRow) []any { return []any{&r.id, &r.expires} }
	found, err := read(ctx, c, fields, "history_ids", fragment(table), condition, limit)
	if err != nil || len(found) == 0 {
		return nil, err
	}
	ids := make([]int64, len(found))
	for i, row := range found {
		ids[i] = row.id
	}
	// The DELETE runs to its end even if ctx ends, so that the count is right.
	if _, err := h.exec(context.WithoutCancel(ctx), "history_delete", fragment(table), ids); err != nil {
		return nil, err
	}
	return found, nil
}
