package migrations_test

import (
	"strings"
	"testing"

	"github.com/sqlthrottle/go/internal/testkit/testdb"
	"github.com/sqlthrottle/go/migrations"
	"github.com/sqlthrottle/go/queries"
	"github.com/sqlthrottle/go/sqlthrottle"
)

var tables = []string{"login_log", "login_bans", "login_meta", "login_migrations"}

func wantUsable(t *testing.T, db *testdb.DB, prefix string) {
	t.Helper()
	wantVersion(t, db, latest, migrations.WithTablePrefix(prefix))
	throttle, err := sqlthrottle.New(t.Context(), db.DB, sqlthrottle.Config{TablePrefix: prefix})
	must(t, err)
	must(t, throttle.Close())
}

func TestUpRepairsLostRows(t *testing.T) {
	testdb.Each(t, func(t *testing.T, db *testdb.DB) {
		db.SetMaxOpenConns(1)
		exec(t, db.DB, "INSERT INTO login_bans (realm, prefix, reason, expires_us) VALUES ('', '192.0.2.0/24', '', 1)")
		for _, lost := range []string{
			"login_meta", "login_meta WHERE name = 'schema'", "login_meta WHERE name = 'oldest_reader'",
			"login_log", "login_migrations", "login_meta",
		} {
			exec(t, db.DB, "DELETE FROM "+lost)
			must(t, migrations.Up(t.Context(), db.DB))
			wantUsable(t, db, "")
		}
		if rows(db, "login_bans") != 1 {
			t.Error("Up lost a ban")
		}
		exec(t, db.DB, "DELETE FROM login_meta")
		must(t, migrations.Down(t.Context(), db.DB))
		testdb.DownTo(t, db.DB, 0)
		if rows(db, "login_log") != -1 {
			t.Error("Down left the emptied tables")
		}
	})
}

func TestEightReplicasRepairAtOnce(t *testing.T) {
	eachEmpty(t, func(t *testing.T, db *testdb.DB) {
		prefix := migrations.WithTablePrefix("shop_")
		must(t, migrations.Up(t.Context(), db.DB, prefix))
		for _, table := range tables {
			exec(t, db.DB, "DELETE FROM shop_"+table)
		}
		upOnEightReplicas(t, db, prefix)
		wantUsable(t, db, "shop_")
	})
}

func TestRepairClaimsNoVersionThatItCannotVouchFor(t *testing.T) {
	for want, change := range map[string]string{
		"version 7":                  "INSERT INTO login_migrations (version_id, is_applied) VALUES (7, true)",
		"login_log is sqlthrottle's": "ALTER TABLE login_log RENAME COLUMN identity_key TO user_id",
	} {
		testdb.Each(t, func(t *testing.T, db *testdb.DB) {
			exec(t, db.DB, "DELETE FROM login_meta")
			exec(t, db.DB, change)
			if err := migrations.Up(t.Context(), db.DB); err == nil || !strings.Contains(err.Error(), want) {
				t.Errorf("Up = %v, want %q", err, want)
			}
			wantVersion(t, db, 0)
		})
	}
}

func TestUpOnlyReadsACurrentSchema(t *testing.T) {
	testdb.Each(t, func(t *testing.T, db *testdb.DB) {
		exec(t, db.DB, "DELETE FROM login_migrations")
		reader := testdb.Open(t, db.DSN)
		reader.SetMaxOpenConns(1)
		exec(t, reader, map[queries.Dialect]string{
			queries.Postgres: "SET default_transaction_read_only = on",
			queries.MySQL:    "SET SESSION TRANSACTION READ ONLY",
			queries.SQLite:   "PRAGMA query_only = on",
		}[db.Dialect])
		must(t, migrations.Up(t.Context(), reader))
		exec(t, db.DB, "DELETE FROM login_meta")
		if err := migrations.Up(t.Context(), reader); err == nil || !strings.Contains(err.Error(), "restore the version") {
			t.Errorf("Up with no right to repair = %v", err)
		}
	})
}
