package migrations

import (
	"context"
	"database/sql"
	"fmt"

	"github.com/sqlthrottle/go/internal/dialect"
)

// firstTables are the first migration's tables, each with columns that tell it
// from an app's own table of that name.
var firstTables = map[string]string{
	"login_log":  "ticket, at_us, identity_key",
	"login_bans": "realm, prefix, expires_us",
	"login_meta": "name, content",
}

// repairedStatus is [Status], after putting back the version of tables that have
// lost it to a schema-only restore or a truncation.
func repairedStatus(ctx context.Context, db *sql.DB, opts []Option) (Versions, error) {
	versions, err := Status(ctx, db, opts...)
	if err != nil || versions.Current > versions.Latest {
		return versions, err
	}
	m, err := newMigrator(ctx, db, opts)
	if err != nil {
		return Versions{}, err
	}
	err = retry(ctx, func() error {
		if lost, err := m.versionIsLost(ctx, db); !lost {
			return err
		}
		// The history may be gone too, or closed to this user. The tables prove the first version.
		var recorded int
		_ = db.QueryRowContext(ctx, dialect.ToPrimary+"SELECT max(version_id) FROM "+m.prefix+"login_migrations").Scan(&recorded)
		if recorded > versions.Latest {
			return fmt.Errorf("the schema was at version %d and this release knows only up to %d: use the release that made it",
				recorded, versions.Latest)
		}
		versions.Current = max(versions.Current, recorded, 1)
		return m.restoreVersion(ctx, db, versions.Current)
	})
	if err != nil {
		return Versions{}, fmt.Errorf("restore the version in %slogin_meta: %w", m.prefix, err)
	}
	return versions, nil
}

// versionIsLost reports whether the tables are all there, and either of the rows
// that give their version is not. With a table missing, the migration has to run.
func (m *migrator) versionIsLost(ctx context.Context, db *sql.DB) (bool, error) {
	for table := range firstTables {
		if ok, err := m.exists(ctx, db, m.prefix+table); !ok {
			return false, err
		}
	}
	var rows int
	count := "SELECT count(*) FROM " + m.prefix + "login_meta WHERE name IN ('schema', 'oldest_reader')"
	err := db.QueryRowContext(ctx, dialect.ToPrimary+count).Scan(&rows)
	if err != nil || rows == 2 {
		return false, err
	}
	for table, columns := range firstTables {
		if _, err := db.ExecContext(ctx, dialect.ToPrimary+"SELECT "+columns+" FROM "+m.prefix+table+" WHERE 1 = 0"); err != nil {
			return false, fmt.Errorf("check that %s%s is sqlthrottle's: %w", m.prefix, table, err)
		}
	}
	return true, nil
}

// restoreVersion adds only what is missing, so replicas need no lock to do it at once.
func (m *migrator) restoreVersion(ctx context.Context, db *sql.DB, version int) error {
	tx, err := db.BeginTx(ctx, nil) // autocommit may be off
	if err != nil {
		return err
	}
	defer tx.Rollback()
	insert := fmt.Sprintf("INSERT INTO %slogin_meta (name, content) VALUES ('schema', '%d'), ('oldest_reader', '1') %s",
		m.prefix, version, m.sql.keepExisting)
	if _, err := tx.ExecContext(ctx, insert); err != nil {
		return err
	}
	return tx.Commit()
}
