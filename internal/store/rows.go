package store

import (
	"context"
	"strconv"

	"github.com/sqlthrottle/go/queries"
)

// A Column is one of the indexed keys of login_log. The count statements use these numbers.
type Column uint8

// The key columns.
const (
	Global Column = iota
	Block
	Address
	Subject // an account, or any other value that is counted by itself
	Pair    // something within a subject: an address or a device
	columns
)

var columnNames = [columns]string{"global_key", "block_key", "address_key", "subject_key", "pair_key"}

// A Key is one counted value. No digest is zero.
type Key struct {
	Column Column
	Digest int64
}

// The states of a row.
const (
	Pending   = "pending"
	Failed    = "failed"
	Succeeded = "succeeded"
)

// Labels say, for people, whose row it is. Each must be [Store.Readable].
type Labels struct{ Username, Address, Block string }

// A Row is a new row of login_log.
type Row struct {
	Labels
	Realm, Direction, State string
	Ticket                  int64 // its writer's name for it, known before the insert is
	At, Expires             int64
	Keys                    [columns]int64 // zero where it does not count
	Identity                int64          // the exact account, whose success may clear it
}

// The columns of the insert statements: texts, then numbers, then keys.
const textFields, numberFields, allFields = 6, 9, 15

// appendField appends the ith column of the insert statements.
func (r *Row) appendField(b []byte, i int, appendText func([]byte, string) []byte) []byte {
	if i < textFields {
		return appendText(b, [...]string{r.Realm, r.Direction, r.Username, r.Address, r.Block, r.State}[i])
	}
	k := &r.Keys
	n := [...]int64{r.Ticket, r.At, r.Expires, k[Global], k[Block], k[Address], k[Subject], k[Pair], r.Identity}[i-textFields]
	if n == 0 && i >= numberFields {
		return append(b, "null"...)
	}
	return strconv.AppendInt(b, n, 10)
}

// appendQuoted quotes readable text for JSON and for a PostgreSQL array alike.
func appendQuoted(b []byte, text string) []byte {
	b = append(b, '"')
	for i := range len(text) {
		if text[i] == '"' || text[i] == '\\' {
			b = append(b, '\\')
		}
		b = append(b, text[i])
	}
	return append(b, '"')
}

// Insert writes rows in one durable statement.
func (s *Store) Insert(ctx context.Context, rows []Row) error {
	if len(rows) == 0 {
		return nil
	}
	var args []any
	switch s.dialect {
	case queries.Postgres:
		args = columnArrays(rows)
	case queries.MySQL:
		args = []any{fragment(tuples(rows, '(', ')', s.appendText))}
	case queries.SQLite:
		args = []any{"[" + tuples(rows, '[', ']', appendQuoted) + "]"}
	}
	_, err := s.exec(ctx, "insert", args...)
	return err
}

func tuples(rows []Row, open, end byte, appendText func([]byte, string) []byte) string {
	b := make([]byte, 0, 400*len(rows))
	for r := range rows {
		b = append(b, open)
		for i := range allFields {
			b = append(rows[r].appendField(b, i, appendText), ',')
		}
		b = append(b[:len(b)-1], end, ',')
	}
	return string(b[:len(b)-1])
}

func columnArrays(rows []Row) []any {
	arrays := make([]any, allFields)
	b := make([]byte, 0, 24*len(rows))
	for i := range arrays {
		b = append(b[:0], '{')
		for r := range rows {
			b = append(rows[r].appendField(b, i, appendQuoted), ',')
		}
		b[len(b)-1] = '}'
		arrays[i] = string(b)
	}
	return arrays
}

// MarkFailed settles rows as failures.
func (s *Store) MarkFailed(ctx context.Context, tickets []int64) error {
	return s.byTicket(ctx, "mark_failed", tickets)
}

// MarkSucceeded settles rows that only rules on every attempt still count.
func (s *Store) MarkSucceeded(ctx context.Context, tickets []int64) error {
	return s.byTicket(ctx, "mark_succeeded", tickets)
}

// Remove deletes rows.
func (s *Store) Remove(ctx context.Context, tickets []int64) error {
	return s.byTicket(ctx, "remove", tickets)
}

// MaxList is the most values in one IN list. From 1,000, MariaDB turns the list
// into a join, which may scan and lock the table.
const MaxList = 999

func (s *Store) byTicket(ctx context.Context, name string, tickets []int64) error {
	for len(tickets) > 0 {
		n := min(len(tickets), MaxList)
		if _, err := s.exec(ctx, name, tickets[:n]); err != nil {
			return err
		}
		tickets = tickets[n:]
	}
	return nil
}

// A Clearing takes one identity's rows, up to a time, out of a key's streak.
type Clearing struct {
	Key          Key
	Identity, At int64
}

// clearedLevel orders the two streaks that a success ends: one that clears a
// row for its pair has cleared it for its account too.
func clearedLevel(c Column) int64 {
	if c == Pair {
		return 2
	}
	return 1
}

// Clear applies a Clearing.
func (s *Store) Clear(ctx context.Context, c Clearing) error {
	_, err := s.exec(ctx, "clear_streak", c.Key.Column, c.Key.Digest, c.At, c.Identity, clearedLevel(c.Key.Column))
	return err
}

// Extend keeps a key's unexpired rows, from a time on, until expires.
func (s *Store) Extend(ctx context.Context, key Key, from, now, expires int64) error {
	_, err := s.exec(ctx, "extend", key.Column, key.Digest, from, now, expires)
	return err
}

// Unlock stops a key's rows counting for it and for the narrower keys inside
// it, and returns how many there were.
func (s *Store) Unlock(ctx context.Context, key Key, now int64) (int64, error) {
	unset := columnNames[key.Column] + " = NULL, pair_key = NULL"
	if key.Column == Block {
		unset += ", address_key = NULL"
	}
	return s.exec(ctx, "unlock", key.Column, key.Digest, now, fragment(unset))
}
