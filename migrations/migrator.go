package migrations

import (
	"context"
	"database/sql"
	"database/sql/driver"
	"errors"
	"fmt"
	"regexp"
	"testing/fstest"
	"time"

	"github.com/pressly/goose/v3"
	"github.com/pressly/goose/v3/database"

	"github.com/sqlthrottle/go/internal/dialect"
)

const (
	up   = true
	down = false

	unlockTimeout = 30 * time.Second
)

// migrator is goose's store and lock for one migration.
//
// The version that counts is the one that the migrations write to login_meta, as
// it is also there when another tool applied them. goose's table is the history.
type migrator struct {
	database.Store
	sql    statements
	prefix string
	files  fstest.MapFS

	finished bool // the migration has run and been recorded, so it may be committed
}

// apply runs one migration, unless another process has done so meanwhile.
func apply(ctx context.Context, db *sql.DB, opts []Option, version int, direction bool) error {
	return retry(ctx, func() error {
		m, err := newMigrator(ctx, db, opts)
		if err != nil {
			return err
		}
		if m.Store, err = database.NewStore(m.sql.goose, m.prefix+"login_migrations"); err != nil {
			return err
		}
		provider, err := goose.NewProvider(goose.DialectCustom, db, m.files,
			goose.WithStore(m),
			goose.WithSessionLocker(m),
			goose.WithIsolateDDL(true), // begin no transaction: the lock is one
			goose.WithDisableGlobalRegistry(true))
		if err != nil {
			return err
		}
		_, err = provider.ApplyVersion(ctx, int64(version), direction)
		if errors.Is(err, goose.ErrAlreadyApplied) || errors.Is(err, goose.ErrNotApplied) {
			return nil
		}
		return err
	})
}

func (m *migrator) exists(ctx context.Context, db database.DBTxConn, table string) (bool, error) {
	var count int
	err := db.QueryRowContext(ctx, m.sql.countTables, table).Scan(&count)
	return count > 0, err
}

// version looks before it reads, as an error would end PostgreSQL's transaction.
func (m *migrator) version(ctx context.Context, db database.DBTxConn) (int, error) {
	table := m.prefix + "login_meta"
	if ok, err := m.exists(ctx, db, table); !ok {
		return 0, err
	}
	var version int
	err := db.QueryRowContext(ctx, dialect.ToPrimary+"SELECT content FROM "+table+" WHERE name = 'schema'").Scan(&version)
	if err != nil && !errors.Is(err, sql.ErrNoRows) {
		return 0, fmt.Errorf("read %s: %w", table, err)
	}
	return version, nil
}

// GetMigration tells goose whether a version has been applied.
func (m *migrator) GetMigration(ctx context.Context, db database.DBTxConn, version int64) (*database.GetMigrationResult, error) {
	current, err := m.version(ctx, db)
	if err != nil {
		return nil, err
	}
	if version > int64(current) {
		return nil, database.ErrVersionNotFound
	}
	return &database.GetMigrationResult{IsApplied: true}, nil
}

// TableExists creates the history if need be. Left to goose, a failure would be
// retried in a failed transaction, and its cause lost.
func (m *migrator) TableExists(ctx context.Context, db database.DBTxConn) (bool, error) {
	if ok, err := m.exists(ctx, db, m.Tablename()); ok || err != nil {
		return ok, err
	}
	err := m.CreateVersionTable(ctx, db)
	if ok, _ := m.exists(ctx, db, m.Tablename()); ok { // perhaps another Galera node's doing
		return true, nil
	}
	return false, err
}

// Insert records a migration that went up.
func (m *migrator) Insert(ctx context.Context, db database.DBTxConn, request database.InsertRequest) error {
	err := m.Store.Insert(ctx, db, request)
	m.finished = err == nil
	return err
}

// Delete records a migration that went down. The history goes with the last one.
func (m *migrator) Delete(ctx context.Context, db database.DBTxConn, version int64) (err error) {
	if version == 1 {
		_, err = db.ExecContext(ctx, "DROP TABLE "+m.Tablename())
	} else {
		// MySQL's safe-updates mode wants a condition on the key, which goose's own statement lacks.
		_, err = db.ExecContext(ctx, fmt.Sprintf("DELETE FROM %s WHERE version_id = %d AND id > 0", m.Tablename(), version))
	}
	m.finished = err == nil
	return err
}

// SessionLock waits for other migrators.
func (m *migrator) SessionLock(ctx context.Context, conn *sql.Conn) error {
	_, err := conn.ExecContext(ctx, m.sql.lock)
	if err == nil || lockRefused.MatchString(err.Error()) {
		return nil
	}
	discard(conn)
	return err
}

// SessionUnlock commits a finished migration, and rolls back any other.
func (m *migrator) SessionUnlock(ctx context.Context, conn *sql.Conn) error {
	ctx, cancel := context.WithTimeout(ctx, unlockTimeout)
	defer cancel()
	end := "ROLLBACK"
	if m.finished {
		end = "COMMIT"
	}
	_, err := conn.ExecContext(ctx, end)
	if err == nil && m.sql.unlock != "" {
		_, err = conn.ExecContext(ctx, m.sql.unlock)
	}
	if err == nil || lockRefused.MatchString(err.Error()) {
		return nil
	}
	discard(conn)
	return err
}

// lockRefused matches how MariaDB's and Percona's clusters answer GET_LOCK and
// RELEASE_LOCK, by text so as to link no driver. 1105 alone is any "unknown error".
var lockRefused = regexp.MustCompile(`\bError (1235\b|1105\b.* prohibits use of (GET|RELEASE)_LOCK\b)`)

// discard keeps a connection that may still hold a lock out of the app's pool.
func discard(conn *sql.Conn) {
	_ = conn.Raw(func(any) error { return driver.ErrBadConn })
}
