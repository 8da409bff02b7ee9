// Package scratch opens throwaway SQLite databases. They live in a small cache
// and spill to a file that SQLite removes itself, so they take bounded memory
// and leave nothing behind.
package scratch

import (
	"context"
	"database/sql"
	"errors"
	"fmt"
	"strings"

	_ "modernc.org/sqlite" // the driver
)

// Open returns an empty database with no durability.
func Open() (*sql.DB, error) {
	// An empty file name asks for a temporary database.
	db, err := sql.Open("sqlite", "file:?_pragma=journal_mode(memory)&_pragma=synchronous(off)&_pragma=cache_size(-8192)")
	if err != nil {
		return nil, fmt.Errorf("opening a scratch database: %w", err)
	}
	db.SetMaxOpenConns(1) // another connection would get another database
	return db, nil
}

// Table returns a database with one table, and the statement that adds a row.
func Table(ctx context.Context, name string, columns ...string) (*sql.DB, *sql.Stmt, error) {
	db, err := Open()
	if err != nil {
		return nil, nil, err
	}
	// The transaction is never committed: that spares a commit for every row,
	// and the one connection sees its own writes.
	_, err = db.ExecContext(ctx, fmt.Sprintf("CREATE TABLE %s (%s); BEGIN", name, strings.Join(columns, ", ")))
	var insert *sql.Stmt
	if err == nil {
		insert, err = db.PrepareContext(ctx, fmt.Sprintf("INSERT INTO %s VALUES (?%s)", name, strings.Repeat(", ?", len(columns)-1)))
	}
	if err != nil {
		return nil, nil, errors.Join(fmt.Errorf("making a scratch table: %w", err), db.Close())
	}
	return db, insert, nil
}
