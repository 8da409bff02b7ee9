// Package migrations creates and upgrades the tables that sqlthrottle needs, on
// PostgreSQL, MySQL, MariaDB and SQLite.
//
// Most apps call [Up] at start, on every replica. Teams that migrate with a tool
// of their own take the text from [SQL] instead, and may mix the two.
//
// The migrations run through goose with a version table and a lock of their own,
// so an app's own goose migrations are untouched. They use one connection at a
// time and never close the pool.
package migrations

import (
	"context"
	"database/sql"
	"embed"
	"errors"
	"fmt"
	"io/fs"
	"strings"
	"testing/fstest"
	"time"

	"github.com/sqlthrottle/go/internal/dialect"
	"github.com/sqlthrottle/go/queries"
)

//go:embed */*.sql
var embedded embed.FS

// An Option changes which tables a function works on.
type Option func(*options)

type options struct{ prefix string }

// WithTablePrefix puts prefix before the name of every table, index and
// function. Give the throttle's Config the same one.
func WithTablePrefix(prefix string) Option {
	return func(o *options) { o.prefix = prefix }
}

// Versions says how far a database has been migrated.
type Versions struct {
	Current int // the database's: 0 with no tables or emptied ones, above Latest after a newer release's Up
	Latest  int // the newest that this release has
}

// Status reads the database's version, and changes nothing.
func Status(ctx context.Context, db *sql.DB, opts ...Option) (Versions, error) {
	m, err := newMigrator(ctx, db, opts)
	if err != nil {
		return Versions{}, fmt.Errorf("migration status: %w", err)
	}
	versions := Versions{Latest: len(m.files)}
	err = retry(ctx, func() (err error) {
		versions.Current, err = m.version(ctx, db)
		return err
	})
	if err != nil {
		return Versions{}, fmt.Errorf("migration status: %w", err)
	}
	return versions, nil
}

// Up applies the migrations that the database lacks. Any number of processes may
// call it at once. On a database that is current, or newer, it only reads, and
// so needs no right to create tables. Tables that have lost their rows, as after
// a schema-only restore or a truncation, get their version back.
func Up(ctx context.Context, db *sql.DB, opts ...Option) error {
	versions, err := repairedStatus(ctx, db, opts)
	if err != nil {
		return err
	}
	for version := versions.Current + 1; version <= versions.Latest; version++ {
		if err := apply(ctx, db, opts, version, up); err != nil {
			return fmt.Errorf("migrate up to version %d: %w", version, err)
		}
	}
	return nil
}

// Down undoes the newest migration, if there is one. Undoing the first drops the
// tables and everything in them.
func Down(ctx context.Context, db *sql.DB, opts ...Option) error {
	versions, err := repairedStatus(ctx, db, opts)
	if err != nil || versions.Current == 0 {
		return err
	}
	if versions.Current > versions.Latest {
		return fmt.Errorf("migrate down: the schema is at version %d and this release knows only up to %d: use the release that made it",
			versions.Current, versions.Latest)
	}
	if err := apply(ctx, db, opts, versions.Current, down); err != nil {
		return fmt.Errorf("migrate down from version %d: %w", versions.Current, err)
	}
	return nil
}

// The comments at which goose starts to read each half of a file.
const (
	gooseUp   = "-- +goose Up"
	gooseDown = "-- +goose Down"
)

// SQL returns plain statements that bring an empty database to the latest
// version. A comment marks where each migration starts. Other comments make the
// text one migration for an app's own goose, with no way down.
func SQL(dialect queries.Dialect, opts ...Option) (string, error) {
	m, err := load(dialect, opts)
	if err != nil {
		return "", err
	}
	names, err := fs.Glob(m.files, "*")
	if err != nil {
		return "", err
	}
	parts := make([]string, len(names))
	for i, name := range names {
		text, _, _ := strings.Cut(string(m.files[name].Data), gooseDown)
		if i > 0 {
			text = strings.Replace(text, gooseUp, "", 1) // goose allows only one
		}
		parts[i] = fmt.Sprintf("-- sqlthrottle schema, version %d\n\n%s\n", i+1, strings.TrimSpace(text))
	}
	return strings.Join(parts, "\n"), nil
}

func newMigrator(ctx context.Context, db *sql.DB, opts []Option) (*migrator, error) {
	if db == nil {
		return nil, errors.New("the *sql.DB is nil")
	}
	d, err := dialect.Detect(ctx, db)
	if err != nil {
		return nil, err
	}
	return load(d, opts)
}

// load reads a dialect's files, which are numbered from 1 without gaps.
func load(d queries.Dialect, opts []Option) (*migrator, error) {
	var o options
	for _, opt := range opts {
		opt(&o)
	}
	if err := dialect.CheckPrefix(o.prefix); err != nil {
		return nil, err
	}
	around, ok := dialects[d]
	if !ok {
		return nil, fmt.Errorf("unknown dialect %q: want postgres, mysql or sqlite", d)
	}
	entries, err := embedded.ReadDir(string(d))
	if err != nil {
		return nil, err
	}
	m := &migrator{sql: around, prefix: o.prefix, files: fstest.MapFS{}}
	for _, entry := range entries {
		text, err := embedded.ReadFile(string(d) + "/" + entry.Name())
		if err != nil {
			return nil, err
		}
		m.files[entry.Name()] = &fstest.MapFile{Data: []byte(strings.ReplaceAll(string(text), "{{prefix}}", o.prefix))}
	}
	return m, nil
}

// retry runs try until it stops losing races for locks: SQLite without a busy
// timeout and Galera report those instead of waiting.
func retry(ctx context.Context, try func() error) error {
	deadline := time.Now().Add(time.Minute)
	for {
		err := try()
		if !dialect.Transient(err) || time.Now().After(deadline) {
			return dialect.WithRemedy(err)
		}
		select {
		case <-ctx.Done():
			return errors.Join(ctx.Err(), err)
		case <-time.After(20 * time.Millisecond):
		}
	}
}
