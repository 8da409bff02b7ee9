package store

import (
	"context"
	"database/sql"
	"errors"
	"sync"
	"sync/atomic"
	"time"

	"github.com/sqlthrottle/go/internal/dialect"
	"github.com/sqlthrottle/go/queries"
)

// SQL runs the statements of package queries on one set of tables. Each statement
// is its own transaction, so no lock on a row outlives a round trip.
type SQL struct {
	db         *sql.DB
	dialect    queries.Dialect
	prefix     string
	timeout    time.Duration
	statements map[string]statement
	prepared   sync.Map // on SQLite, maps a statement's text to its *sql.Stmt
	asciiOnly  bool     // the database cannot hold all of Unicode
	borrowed   bool     // nobody will call Close, so no statement may be prepared

	calls, failures atomic.Uint64
}

// Open checks that db holds a schema that this release can use, on a server
// that can keep the limits exact. The timeout applies to each call.
func Open(ctx context.Context, db *sql.DB, prefix string, timeout time.Duration) (Store, error) {
	if db == nil {
		return nil, errors.New("the *sql.DB is nil")
	}
	if err := dialect.CheckPrefix(prefix); err != nil {
		return nil, err
	}
	// Package memory passes its store off as a driver.
	if inMemory, ok := db.Driver().(Store); ok {
		return inMemory, nil
	}
	detectCtx, cancel := context.WithTimeout(ctx, timeout)
	defer cancel()
	d, err := dialect.Detect(detectCtx, db)
	if err != nil {
		return nil, err
	}
	s := &SQL{db: db, dialect: d, prefix: prefix, timeout: timeout}
	s.statements, err = loadStatements(d, prefix)
	if err != nil {
		return nil, err
	}
	if err := s.checkServer(ctx); err != nil {
		return nil, err
	}
	if err := s.checkSchema(ctx); err != nil {
		return nil, err
	}
	return s, nil
}

// Calls implements [Store].
func (s *SQL) Calls() (all, failed uint64) { return s.calls.Load(), s.failures.Load() }

// Close frees the prepared statements, and leaves the pool open.
func (s *SQL) Close() error {
	var err error
	s.prepared.Range(func(text, stmt any) bool {
		s.prepared.Delete(text)
		err = errors.Join(err, stmt.(*sql.Stmt).Close())
		return true
	})
	return err
}

// exec runs the named statement, and returns the number of rows that changed.
func (s *SQL) exec(ctx context.Context, name string, args ...any) (int64, error) {
	text, toBind := s.render(name, args...)
	var changed int64
	err := s.retry(ctx, name, text, func(ctx context.Context, on runner, text string) error {
		on, err := s.prepare(ctx, on, text, toBind)
		if err != nil {
			return err
		}
		result, err := on.ExecContext(ctx, text, toBind...)
		if err != nil {
			return err
		}
		changed, err = result.RowsAffected()
		return err
	})
	return changed, err
}

// query runs the named statement, and returns a T for each row of the result.
// The function fields says where in a T the row's columns go.
func query[T any](ctx context.Context, s *SQL, fields func(*T) []any, name string, args ...any) ([]T, error) {
	text, toBind := s.renderQuery(name, args...)
	var all []T
	err := s.retry(ctx, name, text, func(ctx context.Context, on runner, text string) error {
		on, err := s.prepare(ctx, on, text, toBind)
		if err != nil {
			return err
		}
		rows, err := on.QueryContext(ctx, text, toBind...)
		if err != nil {
			return err
		}
		defer rows.Close()
		all, err = scanAll(rows, fields)
		return err
	})
	return all, err
}

func scanAll[T any](rows *sql.Rows, fields func(*T) []any) ([]T, error) {
	var all []T
	var row T
	destinations := fields(&row)
	for rows.Next() {
		if err := rows.Scan(destinations...); err != nil {
			return nil, err
		}
		// A count from a replica fails here, inside the call, so that the
		// connection is dropped and another is tried.
		if counted, ok := any(&row).(*countRow); ok && counted.fromStandby() {
			return nil, errReplica
		}
		all = append(all, row)
	}
	return all, rows.Err()
}

// prepare returns the runner to send a statement to. On SQLite, where parsing is
// most of a statement's cost, that is a prepared statement. Elsewhere preparing
// is left to the driver, because a pooler may forbid it.
func (s *SQL) prepare(ctx context.Context, on runner, text string, toBind []any) (runner, error) {
	// With nothing to bind, the text has its arguments in it, and is seldom seen twice.
	if s.dialect != queries.SQLite || len(toBind) == 0 || s.borrowed {
		return on, nil
	}
	if stmt, ok := s.prepared.Load(text); ok {
		return preparedRunner{stmt.(*sql.Stmt)}, nil
	}
	stmt, err := s.db.PrepareContext(ctx, text)
	if err != nil {
		return nil, err
	}
	if first, raced := s.prepared.LoadOrStore(text, stmt); raced {
		return preparedRunner{first.(*sql.Stmt)}, stmt.Close()
	}
	return preparedRunner{stmt}, nil
}

// A preparedRunner runs one prepared statement, and so has no use for the text.
type preparedRunner struct{ stmt *sql.Stmt }

func (p preparedRunner) ExecContext(ctx context.Context, _ string, args ...any) (sql.Result, error) {
	return p.stmt.ExecContext(ctx, args...)
}

func (p preparedRunner) QueryContext(ctx context.Context, _ string, args ...any) (*sql.Rows, error) {
	return p.stmt.QueryContext(ctx, args...)
}
