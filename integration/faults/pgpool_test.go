//go:build clusters || slow

package faults

import (
	"database/sql"
	"strings"
	"testing"

	"github.com/sqlthrottle/go/internal/testkit/testdb"
	"github.com/sqlthrottle/go/migrations"
	"github.com/sqlthrottle/go/sqlthrottle"
)

// onlySequencesWrite has Pgpool-II take every other function for one that a standby may run.
const onlySequencesWrite = "write_function_list = 'nextval,setval'"

func TestPgpool(t *testing.T) {
	t.Parallel()
	opts := neighbours(t)
	primaryServer, standbyServer := startPair(t, opts)
	primary := testdb.Open(t, primaryServer.DSN)
	standby := testdb.Open(t, standbyServer.DSN)
	startPgpool := func(t *testing.T, settings ...string) (source string) {
		opts.Alias = "pgpool"
		opts.Args = settings
		return start(t, testdb.Pgpool, opts).DSN
	}

	t.Run("the primary is read-only for a moment", func(t *testing.T) {
		testReadOnlyMoment(t, primary, startPgpool(t))
	})
	t.Run("settings that send a count to the standby", func(t *testing.T) {
		source := startPgpool(t, onlySequencesWrite, "allow_sql_comments = on")
		wantRefusal(t, testdb.Open(t, source), "let no proxy send reads elsewhere")
	})

	// From here on the standby has no tables, so any statement that reaches it fails.
	dropTables(t, primary)
	eventually(t, "the standby to drop the tables", func() bool {
		return scalar[bool](t, standby, "SELECT to_regclass('login_log') IS NULL")
	})
	execute(t, standby, "SELECT pg_wal_replay_pause()")
	for name, settings := range map[string][]string{
		"defaults":                      nil,
		"a function list and the cache": {onlySequencesWrite, "memory_cache_enabled = on", "memqcache_oiddir = '/tmp/oids'"},
	} {
		t.Run("the standby lags, with "+name, func(t *testing.T) {
			source := startPgpool(t, settings...)
			migrateAtOnce(t, source)
			db := testdb.Open(t, source)
			if _, err := db.Exec("SELECT name FROM login_meta"); err == nil {
				t.Fatal("the app's own read did not go to the standby")
			}
			exercise(t, db, db)
			wantExactBursts(t, appPools(t, source)...)
			dropTables(t, db)
		})
	}
}

// testReadOnlyMoment has logins meet a primary that takes no writes. The throttle
// drops those connections, and Pgpool-II must not take that for a server's death.
func testReadOnlyMoment(t *testing.T, primary *sql.DB, source string) {
	bystander, err := testdb.Open(t, source).Conn(t.Context())
	must(t, err)
	defer bystander.Close()
	var replicas []*sqlthrottle.Throttle
	for _, pool := range appPools(t, source) {
		replicas = append(replicas, newThrottle(t, pool, config()))
	}

	execute(t, primary, "ALTER SYSTEM SET default_transaction_read_only = on", "SELECT pg_reload_conf()")
	for _, replica := range replicas {
		var err error
		eventually(t, "a login to meet the read-only primary", func() bool {
			err = guess(replica, newAddress()).err
			return err != nil
		})
		if !strings.Contains(err.Error(), "read-only") {
			t.Errorf("the login's error does not name the cause: %v", err)
		}
	}
	execute(t, primary, "ALTER SYSTEM RESET default_transaction_read_only", "SELECT pg_reload_conf()")

	// A failover ends every client's session, and leaves only the standby.
	var onStandby bool
	err = bystander.QueryRowContext(t.Context(), "SELECT pg_is_in_recovery()").Scan(&onStandby)
	if err != nil || onStandby {
		t.Fatalf("Pgpool-II failed over: another client is on the standby (%t), or lost its session: %v", onStandby, err)
	}
	for _, replica := range replicas {
		eventually(t, "service to resume", func() bool { return guess(replica, newAddress()).allowed })
	}
}

func dropTables(t *testing.T, db *sql.DB) {
	t.Helper()
	versions, err := migrations.Status(t.Context(), db)
	must(t, err)
	for range versions.Current {
		testdb.DownTo(t, db, 0)
	}
}
