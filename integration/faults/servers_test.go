//go:build slow

package faults

import (
	"crypto/rand"
	"database/sql"
	"fmt"
	"net/url"
	"strings"
	"testing"
	"time"

	"github.com/sqlthrottle/go/internal/testkit/testdb"
	"github.com/sqlthrottle/go/migrations"
	"github.com/sqlthrottle/go/sqlthrottle"
)

// The setups here change a whole server, so each test has its own.

func TestPostgresSetups(t *testing.T) {
	t.Parallel()
	opts := testdb.Options{Network: network(t), Alias: "postgres", Password: rand.Text()}
	server := start(t, testdb.Postgres, opts)
	admin := testdb.Open(t, server.DSN)

	t.Run("PgBouncer in transaction mode", func(t *testing.T) {
		opts.Alias = "pgbouncer"
		bouncer := start(t, testdb.PgBouncer, opts)
		for _, mode := range []string{"exec", "simple_protocol"} {
			source := testdb.WithParameter(bouncer.DSN, "default_query_exec_mode", mode)
			migrateAtOnce(t, source)
			db := testdb.Open(t, source)
			exercise(t, db, db)
			churn(t, func() *sql.DB { return testdb.Open(t, source) })
			testdb.DownTo(t, db, 0)
			if n := scalar[int](t, admin, "SELECT count(*) FROM pg_locks WHERE locktype = 'advisory'"); n > 0 {
				t.Errorf("%s: %d locks were left on pooled connections", mode, n)
			}
		}

		// pgx's default mode fails as soon as the pooler has changed its server connection.
		const remedy = "default_query_exec_mode=exec"
		must(t, migrations.Up(t.Context(), admin))
		source := strings.Replace(bouncer.DSN, "&"+remedy, "", 1)
		wantRefusal(t, testdb.Open(t, source), remedy)
		if err := migrations.Up(t.Context(), testdb.Open(t, source)); err == nil || !strings.Contains(err.Error(), remedy) {
			t.Errorf("Up = %v, want an error that says %q", err, remedy)
		}
	})
	must(t, migrations.Up(t.Context(), admin))

	t.Run("a publication of all tables", func(t *testing.T) {
		execute(t, admin, "CREATE PUBLICATION everything FOR ALL TABLES")
		testdb.DownTo(t, admin, 0)
		must(t, migrations.Up(t.Context(), admin))
		exercise(t, admin, admin)
	})
	t.Run("least privilege", func(t *testing.T) {
		execute(t, admin, "REVOKE EXECUTE ON ALL FUNCTIONS IN SCHEMA public FROM PUBLIC")
		testGrants(t, server, "PostgreSQL", "CREATE ROLE %s LOGIN PASSWORD '%s'")
	})
	t.Run("a standby", func(t *testing.T) {
		docker(t, "exec", server.ID(), "touch", scalar[string](t, admin, "SHOW data_directory")+"/standby.signal")
		docker(t, "exec", server.ID(), "psql", "--username=test", "--command=CHECKPOINT")
		docker(t, "restart", "--time=0", server.ID())
		must(t, server.Wait(t.Context()))
		standby := testdb.Open(t, server.DSN)
		if !scalar[bool](t, standby, "SELECT pg_is_in_recovery()") {
			t.Fatal("the server did not become a standby")
		}
		wantRefusal(t, standby, "read-only")
	})
}

func TestMariaDBSetups(t *testing.T) {
	t.Parallel()
	server := start(t, testdb.MariaDB, testdb.Options{
		TimeZone: "EST5EDT,M3.2.0,M11.1.0",
		Args:     []string{"--log-bin=binlog", "--binlog-format=STATEMENT", "--character-set-server=latin1"},
	})
	admin := testdb.Open(t, server.DSN)
	with := func(t *testing.T, name, value string) *sql.DB {
		return testdb.Open(t, testdb.WithParameter(server.DSN, name, value))
	}
	execute(t, admin, "SET GLOBAL innodb_force_primary_key = ON")
	migrateAtOnce(t, server.DSN)

	t.Run("statement binlog and innodb_force_primary_key", func(t *testing.T) {
		exercise(t, admin, admin)
		churn(t, func() *sql.DB { return testdb.Open(t, server.DSN) })
	})
	t.Run("statement binlog under READ COMMITTED", func(t *testing.T) {
		// InnoDB rejects every write under this pair of settings.
		wantRefusal(t, with(t, "tx_isolation", "'READ-COMMITTED'"), "BINLOG_FORMAT")
	})
	t.Run("snapshot isolation", func(t *testing.T) {
		churn(t, func() *sql.DB { return with(t, "innodb_snapshot_isolation", "ON") })
	})
	t.Run("lock errors", func(t *testing.T) {
		for _, code := range []int{1213, 1205, 1020, 3101, 9007, 8028} {
			// On each connection, every third statement that touches a row loses a race.
			for _, event := range []string{"INSERT", "UPDATE", "DELETE"} {
				execute(t, admin, fmt.Sprintf(`CREATE OR REPLACE TRIGGER lose_%[1]s BEFORE %[1]s ON login_log FOR EACH ROW
					IF NOT @statement <=> NOW(6) THEN
						SET @statement = NOW(6), @count = IFNULL(@count, 0) + 1;
						IF @count %% 3 = 1 THEN SIGNAL SQLSTATE 'HY000' SET MYSQL_ERRNO = %[2]d; END IF;
					END IF`, event, code))
			}
			db := with(t, "sql_log_bin", "0")
			db.SetMaxOpenConns(1)
			exercise(t, db, db)
			if n := scalar[int](t, db, "SELECT IFNULL(@count, 0)"); n < 4 {
				t.Errorf("error %d: the triggers saw only %d statements", code, n)
			}
		}
		execute(t, admin, "DROP TRIGGER lose_INSERT", "DROP TRIGGER lose_UPDATE", "DROP TRIGGER lose_DELETE")
	})
	t.Run("the server's clock goes back for winter", func(t *testing.T) {
		at := func(unix int64) *sql.DB { return with(t, "timestamp", fmt.Sprint(unix)) }
		change := time.Date(2026, 11, 1, 6, 0, 0, 0, time.UTC).Unix()
		before, after := at(change-600), at(change+600)
		if got := scalar[string](t, before, "SELECT CURTIME()") + " " + scalar[string](t, after, "SELECT CURTIME()"); got != "01:50:00 01:10:00" {
			t.Fatalf("the server's clock reads %s", got)
		}
		addr := newAddress()
		burst(t, addr, limit, newThrottle(t, before, config()))
		if r := guess(newThrottle(t, after, config()), addr); (r.RetryAfter - 40*time.Minute).Abs() > patience {
			t.Errorf("20 minutes later: %+v, want a wait of 40m", r)
		}
	})
	t.Run("least privilege", func(t *testing.T) {
		testGrants(t, server, "MySQL", "CREATE USER '%s'@'%%' IDENTIFIED BY '%s'")
	})
	t.Run("read-only", func(t *testing.T) {
		execute(t, admin, "SET GLOBAL read_only = ON")
		wantRefusal(t, admin, "read-only")
	})
}

// testGrants applies the grants that the manual gives under a heading comment,
// and works with nothing more.
func testGrants(t *testing.T, server *testdb.Server, heading, createUser string) {
	admin := testdb.Open(t, server.DSN)
	source, err := url.Parse(server.DSN)
	must(t, err)
	password := rand.Text()
	for _, role := range []string{"app", "pruner"} {
		execute(t, admin, fmt.Sprintf(createUser, role, password))
	}
	for statement := range strings.SplitSeq(sqlBlocks(t, "operations.md", heading)[0], ";") {
		if strings.Contains(statement, "GRANT") {
			execute(t, admin, statement)
		}
	}
	open := func(role string) *sql.DB {
		source.User = url.UserPassword(role, password)
		return testdb.Open(t, source.String())
	}
	app, pruner := open("app"), open("pruner")
	must(t, migrations.Up(t.Context(), app)) // as an app does at every start
	exercise(t, app, pruner)

	if err := migrations.Down(t.Context(), app); err == nil {
		t.Error("the app could drop the tables")
	}
	if throttle, err := sqlthrottle.New(t.Context(), pruner, config()); err == nil {
		defer throttle.Close()
		if r := guess(throttle, newAddress()); r.err == nil {
			t.Error("the pruner could write to the log")
		}
	}
}
