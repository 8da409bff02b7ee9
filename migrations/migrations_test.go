package migrations_test

import (
	"context"
	"database/sql"
	"strings"
	"testing"
	"time"

	"github.com/pressly/goose/v3"
	"golang.org/x/sync/errgroup"

	"github.com/sqlthrottle/go/internal/dsn"
	"github.com/sqlthrottle/go/internal/testkit/testdb"
	"github.com/sqlthrottle/go/migrations"
	"github.com/sqlthrottle/go/queries"
)

func TestMain(m *testing.M) { testdb.Main(m) }

// latest is the number of migrations.
const latest = 2

func eachEmpty(t *testing.T, test func(t *testing.T, db *testdb.DB)) {
	for _, dialect := range testdb.Dialects {
		t.Run(string(dialect), func(t *testing.T) { test(t, testdb.Empty(t, dialect)) })
	}
}

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func exec(t *testing.T, db *sql.DB, statement string) {
	t.Helper()
	_, err := db.Exec(statement)
	must(t, err)
}

// rows counts a table's rows, or returns -1 when it cannot be read.
func rows(db *testdb.DB, table string) int {
	count := -1
	_ = db.QueryRow("SELECT count(*) FROM " + table).Scan(&count)
	return count
}

func wantVersion(t *testing.T, db *testdb.DB, want int, opts ...migrations.Option) {
	t.Helper()
	got, err := migrations.Status(t.Context(), db.DB, opts...)
	if err != nil || got != (migrations.Versions{Current: want, Latest: latest}) {
		t.Fatalf("Status = %+v, %v; want version %d of %d", got, err, want, latest)
	}
}

func TestUpAndDownOnOneConnection(t *testing.T) {
	eachEmpty(t, func(t *testing.T, db *testdb.DB) {
		db.SetMaxOpenConns(1)
		for range 2 {
			wantVersion(t, db, 0)
			for _, table := range []string{"login_log", "login_bans", "login_meta", "login_migrations", "login_log_history", "login_log_totals"} {
				if rows(db, table) != -1 {
					t.Errorf("%s exists at version 0", table)
				}
			}
			must(t, migrations.Up(t.Context(), db.DB))
			must(t, migrations.Up(t.Context(), db.DB))
			wantVersion(t, db, latest)
			if log, history := rows(db, "login_log"), rows(db, "login_migrations"); log != 0 || history != latest {
				t.Errorf("%d rows in the log and %d in the history, want 0 and %d", log, history, latest)
			}
			for version := latest - 1; version >= -1; version-- {
				must(t, migrations.Down(t.Context(), db.DB))
				wantVersion(t, db, max(version, 0))
			}
		}
	})
}

func upOnEightReplicas(t *testing.T, db *testdb.DB, opts ...migrations.Option) {
	t.Helper()
	// Not an app's usual DSNs: the hardest ones.
	source := db.DSN
	switch db.Dialect {
	case queries.SQLite:
		source += "?_pragma=busy_timeout(0)&_pragma=journal_mode(DELETE)"
		must(t, db.Close())
		db.DB = testdb.Open(t, source)
	case queries.Postgres:
		source = testdb.WithParameter(source, "default_transaction_isolation", "serializable")
	case queries.MySQL:
		source = testdb.WithParameter(testdb.WithParameter(source, "autocommit", "0"), "sql_safe_updates", "1")
	}
	var pools []*sql.DB
	for range 8 {
		pools = append(pools, testdb.Open(t, source))
	}
	// Each pool stays open, so a lock left behind would hold up the others.
	ctx, cancel := context.WithTimeout(t.Context(), 25*time.Second)
	defer cancel()
	var group errgroup.Group
	for _, pool := range pools {
		group.Go(func() error { return migrations.Up(ctx, pool, opts...) })
	}
	must(t, group.Wait())
	for _, pool := range pools {
		must(t, pool.Close())
	}
}

func TestEightReplicasAtOnce(t *testing.T) {
	eachEmpty(t, func(t *testing.T, db *testdb.DB) {
		upOnEightReplicas(t, db)
		wantVersion(t, db, latest)
		if n := rows(db, "login_migrations"); n != latest {
			t.Errorf("%d migrations ran", n)
		}
	})
}

func TestPrefixesAreSeparate(t *testing.T) {
	testdb.Each(t, func(t *testing.T, db *testdb.DB) {
		longest := strings.Repeat("p", 23) + "_"
		prefix := migrations.WithTablePrefix(longest)
		wantVersion(t, db, 0, prefix)
		must(t, migrations.Up(t.Context(), db.DB, prefix))
		testdb.DownTo(t, db.DB, 0)
		wantVersion(t, db, latest, prefix)
		if rows(db, longest+"login_log") != 0 || rows(db, "login_log") != -1 {
			t.Error("the wrong tables were dropped")
		}
	})
}

func TestBadInput(t *testing.T) {
	err := migrations.Up(t.Context(), testdb.SQLite(t).DB, migrations.WithTablePrefix("a; DROP"))
	if err == nil || !strings.Contains(err.Error(), "table prefix") {
		t.Errorf("a bad prefix: %v", err)
	}
	if err := migrations.Up(t.Context(), nil); err == nil || !strings.Contains(err.Error(), "nil") {
		t.Errorf("no pool: %v", err)
	}
	if _, err := migrations.SQL("oracle"); err == nil || !strings.Contains(err.Error(), "oracle") {
		t.Errorf("an unknown dialect: %v", err)
	}
}

func TestNewerSchema(t *testing.T) {
	testdb.Each(t, func(t *testing.T, db *testdb.DB) {
		exec(t, db.DB, "UPDATE login_meta SET content = '7' WHERE name = 'schema'")
		exec(t, db.DB, "INSERT INTO login_migrations (version_id, is_applied) VALUES (7, true)")
		must(t, migrations.Up(t.Context(), db.DB))
		if err := migrations.Down(t.Context(), db.DB); err == nil || !strings.Contains(err.Error(), "version 7") {
			t.Errorf("Down = %v, want a refusal that names the version", err)
		}
		wantVersion(t, db, 7)
	})
}

// applyByHand runs the printed SQL up to the first place where it says stop.
func applyByHand(t *testing.T, db *testdb.DB, stop string) {
	t.Helper()
	text, err := migrations.SQL(db.Dialect)
	must(t, err)
	if strings.Contains(text, "{{") {
		t.Fatalf("not plain SQL:\n%s", text)
	}
	text, _, _ = strings.Cut(text, stop)
	source := db.DSN
	if db.Dialect == queries.MySQL {
		source = testdb.WithParameter(source, "multiStatements", "true")
	}
	exec(t, testdb.Open(t, source), text)
}

func TestPrintedSQL(t *testing.T) {
	eachEmpty(t, func(t *testing.T, db *testdb.DB) {
		applyByHand(t, db, "DROP ")
		wantVersion(t, db, latest)
		exec(t, db.DB, "INSERT INTO login_meta (name, content) VALUES ('mine', '')")
		must(t, migrations.Up(t.Context(), db.DB))
		if rows(db, "login_meta WHERE name = 'mine'") != 1 {
			t.Error("Up lost a row")
		}
		testdb.DownTo(t, db.DB, 0)
		wantVersion(t, db, 0)
	})
}

// MySQL commits each statement, so a killed migrator leaves the first few behind.
func TestUpFinishesAHalfDoneMigration(t *testing.T) {
	for stop, version := range map[string]int{
		"CREATE TABLE IF NOT EXISTS login_bans": 0, "CREATE TABLE IF NOT EXISTS login_meta": 0, "INSERT ": 0,
		"CREATE TABLE IF NOT EXISTS login_log_totals": 1, "UPDATE ": 1,
	} {
		db := testdb.Empty(t, queries.MySQL)
		applyByHand(t, db, stop)
		wantVersion(t, db, version)
		must(t, migrations.Up(t.Context(), db.DB))
		wantVersion(t, db, latest)
	}
}

func TestFailedMigrationLeavesNothing(t *testing.T) {
	for _, dialect := range []queries.Dialect{queries.Postgres, queries.SQLite} {
		db := testdb.Empty(t, dialect)
		db.SetMaxOpenConns(1)
		exec(t, db.DB, "CREATE TABLE login_bans (mine int)")
		if err := migrations.Up(t.Context(), db.DB); err == nil || !strings.Contains(err.Error(), "already exists") {
			t.Fatalf("%s: Up = %v, want the clash named", dialect, err)
		}
		if rows(db, "login_log") != -1 || rows(db, "login_migrations") != -1 || rows(db, "login_bans") != 0 {
			t.Errorf("%s: the failed migration was not rolled back", dialect)
		}
		exec(t, db.DB, "DROP TABLE login_bans")
		must(t, migrations.Up(t.Context(), db.DB))
	}
}

// A cancelled driver drops its connection in mid-statement, as a killed process does.
func TestInterruptedMigratorDoesNotWedgeTheNext(t *testing.T) {
	eachEmpty(t, func(t *testing.T, db *testdb.DB) {
		for after, finished := 100*time.Microsecond, false; !finished; after *= 2 {
			victim, err := dsn.Open(t.Context(), db.DSN)
			must(t, err)
			ctx, cancel := context.WithTimeout(t.Context(), after)
			finished = migrations.Up(ctx, victim) == nil || after > time.Minute
			cancel()

			ctx, cancel = context.WithTimeout(t.Context(), 25*time.Second)
			must(t, migrations.Up(ctx, db.DB))
			wantVersion(t, db, latest)
			testdb.DownTo(t, db.DB, 0)
			must(t, victim.Close())
			cancel()
		}
	})
}

func TestBesideTheAppsOwnGoose(t *testing.T) {
	runs := 0
	count := func(context.Context, *sql.Tx) error { runs++; return nil }
	goose.AddNamedMigrationContext("00001_app.go", count, nil)
	goose.AddNamedMigrationContext("00002_app.go", count, nil)
	t.Cleanup(goose.ResetGlobalMigrations)
	eachEmpty(t, func(t *testing.T, db *testdb.DB) {
		runs = 0
		app, err := goose.NewProvider(gooseDialects[db.Dialect], db.DB, nil)
		must(t, err)
		_, err = app.UpByOne(t.Context())
		must(t, err)
		must(t, migrations.Up(t.Context(), db.DB))
		wantVersion(t, db, latest)
		if runs != 1 {
			t.Fatalf("the app's migrations ran %d times, want 1", runs)
		}
		_, err = app.Up(t.Context())
		must(t, err)
		must(t, migrations.Down(t.Context(), db.DB))
		if version, err := app.GetDBVersion(t.Context()); err != nil || version != 2 || runs != 2 {
			t.Errorf("the app is at version %d after %d runs: %v", version, runs, err)
		}
	})
}

func TestPgxModes(t *testing.T) {
	for _, mode := range []string{"exec", "simple_protocol", "describe_exec", "cache_describe"} {
		db := testdb.Empty(t, queries.Postgres)
		pool := testdb.Open(t, testdb.WithParameter(db.DSN, "default_query_exec_mode", mode))
		must(t, migrations.Up(t.Context(), pool))
		wantVersion(t, db, latest)
		testdb.DownTo(t, pool, 0)
		wantVersion(t, db, 0)
	}
}
