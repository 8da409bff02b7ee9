package faults

import (
	"context"
	"database/sql"
	"fmt"
	"net/netip"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"
	_ "time/tzdata"

	"github.com/jackc/pgx/v5/pgxpool"
	"github.com/jackc/pgx/v5/stdlib"

	"github.com/sqlthrottle/go/internal/testkit/testdb"
	"github.com/sqlthrottle/go/migrations"
	"github.com/sqlthrottle/go/queries"
	"github.com/sqlthrottle/go/sqlthrottle"
)

// exercise makes every kind of call that an app and an operator make on db, and
// then prunes through pruner.
func exercise(t *testing.T, db, pruner *sql.DB) {
	t.Helper()
	ctx := t.Context()
	addr := newAddress()
	cfg := config()
	cfg.Realm, cfg.Secret = addr.String(), []byte(strings.Repeat("s", sqlthrottle.MinSecretLen))
	cfg.History = time.Hour
	cfg.Policy.Devices = &sqlthrottle.Devices{}
	cfg.Policy.Rules = append(cfg.Policy.Rules,
		sqlthrottle.Rule{By: sqlthrottle.ByGlobal, Limit: 10000, Window: time.Hour},
		sqlthrottle.Rule{By: sqlthrottle.ByAccount, Count: sqlthrottle.Attempts, Limit: 100, Window: time.Hour},
		sqlthrottle.Rule{By: sqlthrottle.ByAccount, Count: sqlthrottle.Consecutive, Limit: 100},
		sqlthrottle.Rule{By: sqlthrottle.ByPassword, Limit: 100, Window: time.Hour})
	throttle := newThrottle(t, db, cfg)

	owner := sqlthrottle.Login{Username: `é"l'o\die 🙂`, Addr: newAddress(), Password: "guess"}
	for _, settle := range []func(*sqlthrottle.Attempt, context.Context) error{
		(*sqlthrottle.Attempt).Fail, (*sqlthrottle.Attempt).Fail, (*sqlthrottle.Attempt).Cancel, (*sqlthrottle.Attempt).Succeed,
	} {
		attempt, err := throttle.Begin(ctx, owner)
		must(t, err)
		if !attempt.Allowed() {
			t.Fatalf("the owner was refused: %+v", attempt.Decision())
		}
		// The app's own query, between Begin and settling.
		bounded, cancel := context.WithTimeout(ctx, patience)
		must(t, db.QueryRowContext(bounded, "SELECT 1").Scan(new(int)))
		cancel()
		must(t, settle(attempt, ctx))
	}
	must(t, throttle.RevokeDevices(ctx, sqlthrottle.Target{Username: owner.Username}))

	if got := burst(t, addr, 5*limit, throttle); got != limit {
		t.Errorf("%d guesses allowed, want %d", got, limit)
	}
	status, err := throttle.Status(ctx)
	must(t, err)
	if len(status.Blocked) != 1 {
		t.Errorf("blocked: %+v, want only %s", status.Blocked, addr)
	}
	if n, err := throttle.Unlock(ctx, sqlthrottle.Target{Addr: addr}); n != limit || err != nil {
		t.Errorf("Unlock = %d, %v; want %d", n, err, limit)
	}
	prefix := netip.PrefixFrom(newAddress(), 32)
	for range 2 { // the second replaces the first
		must(t, throttle.Ban(ctx, prefix, time.Hour, "test"))
	}
	if ok, err := throttle.Unban(ctx, prefix); !ok || err != nil {
		t.Errorf("Unban = %v, %v", ok, err)
	}
	readHistory(t, throttle, sqlthrottle.Target{Username: owner.Username}, time.Now())
	must(t, throttle.Close())
	if n := throttle.Stats().Errors; n > 0 {
		t.Errorf("%d statements failed", n)
	}

	nextYear := func() time.Time { return time.Now().AddDate(1, 0, 0) }
	for _, dryRun := range []bool{true, false} {
		pruned, err := sqlthrottle.Prune(ctx, pruner, sqlthrottle.PruneOptions{Now: nextYear, DryRun: dryRun})
		if err != nil || pruned.Rows < limit {
			t.Errorf("Prune = %+v, %v; want at least %d rows", pruned, err, limit)
		}
	}
}

// readHistory reads in every way what the last hour has recorded of an account, and then erases that.
func readHistory(t *testing.T, throttle *sqlthrottle.Throttle, account sqlthrottle.Target, now time.Time) {
	t.Helper()
	ctx := t.Context()
	must(t, throttle.Flush(ctx))
	page, err := throttle.History(ctx, sqlthrottle.HistoryQuery{Username: account.Username})
	must(t, err)
	if len(page.Records) == 0 {
		t.Errorf("the history has nothing of %q", account.Username)
	}
	_, err = throttle.Summary(ctx, now.Add(-time.Hour), now.Add(time.Minute), time.Minute)
	must(t, err)
	_, err = throttle.Clients(ctx, account)
	must(t, err)
	_, err = throttle.Erase(ctx, account)
	must(t, err)
}

// churn fills new keys from several replicas while two pruners delete behind
// them. No call may fail.
func churn(t *testing.T, open func() *sql.DB) {
	t.Helper()
	cfg := config()
	cfg.Policy.Rules[0].Window = 200 * time.Millisecond
	var stopped atomic.Bool
	var pruned atomic.Int64
	var wg sync.WaitGroup
	defer wg.Wait()
	defer stopped.Store(true)
	repeat := func(step func() error) {
		wg.Go(func() {
			for !stopped.Load() {
				if err := step(); err != nil {
					t.Error(err)
					stopped.Store(true)
				}
				time.Sleep(5 * time.Millisecond)
			}
		})
	}
	for range 3 {
		throttle := newThrottle(t, open(), cfg)
		for range 4 {
			repeat(func() error { return guess(throttle, newAddress()).err })
			repeat(func() error {
				attempt, err := throttle.Begin(t.Context(), sqlthrottle.Login{Username: "alice", Addr: newAddress()})
				if err != nil {
					return err
				}
				return attempt.Succeed(t.Context())
			})
		}
	}
	// An hour ahead, so that they also take rows that are still being settled.
	ahead := func() time.Time { return time.Now().Add(time.Hour) }
	for _, db := range []*sql.DB{open(), open()} {
		repeat(func() error {
			result, err := sqlthrottle.Prune(t.Context(), db, sqlthrottle.PruneOptions{BatchSize: 50, Now: ahead, Timeout: patience})
			pruned.Add(result.Rows)
			return err
		})
	}
	eventually(t, "rows to be written and pruned", func() bool { return pruned.Load() > 300 || stopped.Load() })
}

func wantRefusal(t *testing.T, db *sql.DB, cause string) {
	t.Helper()
	throttle, err := sqlthrottle.New(t.Context(), db, config())
	if err == nil {
		throttle.Close()
	}
	if err == nil || !strings.Contains(err.Error(), cause) {
		t.Errorf("New = %v, want an error that says %q", err, cause)
	}
}

func TestPoolOfOneConnection(t *testing.T) {
	testdb.Each(t, func(t *testing.T, db *testdb.DB) {
		db.SetMaxOpenConns(1)
		exercise(t, db.DB, db.DB)
	})
}

func TestNewKeysBesideThePruner(t *testing.T) {
	testdb.Each(t, func(t *testing.T, db *testdb.DB) {
		churn(t, func() *sql.DB { return testdb.Open(t, db.DSN) })
	})
}

func TestIDsPast32Bits(t *testing.T) {
	testdb.Each(t, func(t *testing.T, db *testdb.DB) {
		execute(t, db.DB, map[queries.Dialect]string{
			queries.Postgres: "ALTER TABLE login_log ALTER id RESTART WITH 4294967295",
			queries.MySQL:    "ALTER TABLE login_log AUTO_INCREMENT = 4294967295",
			queries.SQLite:   "INSERT INTO sqlite_sequence VALUES ('login_log', 4294967294)",
		}[db.Dialect])
		burst(t, newAddress(), 2, newThrottle(t, db.DB, config()))
		if id := scalar[int64](t, db.DB, "SELECT max(id) FROM login_log"); id < 1<<32 {
			t.Fatalf("the newest id is only %d", id)
		}
		exercise(t, db.DB, db.DB)
	})
}

func TestPgxModes(t *testing.T) {
	for _, mode := range []string{"exec", "simple_protocol", "describe_exec", "cache_describe"} {
		t.Run(mode, func(t *testing.T) {
			db := migrated(t, testdb.WithParameter(testdb.Empty(t, queries.Postgres).DSN, "default_query_exec_mode", mode))
			exercise(t, db, db)
		})
	}
}

func TestSafeUpdatesMode(t *testing.T) {
	source := testdb.New(t, queries.MySQL).DSN
	// The last two come with that mode. A limit on rows would cut the counts short.
	for name, value := range map[string]string{"sql_safe_updates": "1", "sql_select_limit": "2", "max_join_size": "2"} {
		source = testdb.WithParameter(source, name, value)
	}
	db := testdb.Open(t, source)
	db.SetMaxOpenConns(1)
	const settings = "SELECT CONCAT_WS(' ', @@sql_safe_updates, @@sql_select_limit, @@sql_big_selects, @@lock_wait_timeout, CONNECTION_ID())"
	before := scalar[string](t, db, settings)
	exercise(t, db, db)
	throttle, addr := newThrottle(t, db, config()), newAddress()
	for i := range limit + 1 {
		if r := guess(throttle, addr); r.err != nil || r.allowed != (i < limit) {
			t.Errorf("guess %d: %+v", i+1, r)
		}
	}
	if after := scalar[string](t, db, settings); after != before {
		t.Errorf("the connection's settings went from %s to %s", before, after)
	}
}

func TestEmptiedTables(t *testing.T) {
	testdb.Each(t, func(t *testing.T, db *testdb.DB) {
		execute(t, db.DB, "DELETE FROM login_meta")
		wantRefusal(t, db.DB, "emptied")
		must(t, migrations.Up(t.Context(), db.DB))
		newThrottle(t, db.DB, config())
	})
}

func TestConnectionsThatDiedWhileIdle(t *testing.T) {
	for _, name := range []string{"postgres", "pgxpool", "mysql"} {
		t.Run(name, func(t *testing.T) {
			dialect, identify, kill := queries.Postgres, "SELECT pg_backend_pid()", "SELECT pg_terminate_backend(%d, 60000)"
			if name == "mysql" {
				dialect, identify, kill = queries.MySQL, "SELECT CONNECTION_ID()", "KILL %d"
			}
			admin := testdb.New(t, dialect)
			db := testdb.Open(t, admin.DSN)
			if name == "pgxpool" {
				cfg, err := pgxpool.ParseConfig(admin.DSN)
				must(t, err)
				cfg.MaxConns, cfg.ShouldPing = 8, func(context.Context, pgxpool.ShouldPingParams) bool { return false }
				pool, err := pgxpool.NewWithConfig(t.Context(), cfg)
				must(t, err)
				t.Cleanup(pool.Close)
				db = stdlib.OpenDBFromPool(pool)
			}
			throttle := newThrottle(t, db, config())
			killAll := func() {
				withConnections(t, db, 5, func(conn *sql.Conn) {
					var id int
					must(t, conn.QueryRowContext(t.Context(), identify).Scan(&id))
					execute(t, admin.DB, fmt.Sprintf(kill, id))
				})
			}
			killAll()
			attempt, err := throttle.Begin(t.Context(), sqlthrottle.Login{Username: "alice", Addr: newAddress()})
			must(t, err)
			killAll()
			must(t, attempt.Succeed(t.Context()))
			if stats := throttle.Stats(); stats.Errors > 0 || stats.OutageTime > 0 {
				t.Errorf("%+v, want no error and no outage", stats)
			}
		})
	}
}

// withConnections visits n different connections, and leaves them idle in the pool.
func withConnections(t *testing.T, db *sql.DB, n int, visit func(*sql.Conn)) {
	t.Helper()
	for range n {
		conn, err := db.Conn(t.Context())
		must(t, err)
		defer conn.Close()
		visit(conn)
	}
}

func TestSQLiteWithoutPragmas(t *testing.T) {
	path := filepath.Join(t.TempDir(), "plain.db")
	open := func() *sql.DB {
		db, err := sql.Open("sqlite", path)
		must(t, err)
		t.Cleanup(func() { db.Close() })
		return db
	}
	db := open()
	must(t, migrations.Up(t.Context(), db))
	churn(t, open)
	exercise(t, db, db)
}

func TestSQLiteInMemory(t *testing.T) {
	db, err := sql.Open("sqlite", ":memory:")
	must(t, err)
	defer db.Close()
	must(t, migrations.Up(t.Context(), db))
	wantRefusal(t, db, "SetMaxOpenConns(1)")
	db.SetMaxOpenConns(1)
	exercise(t, db, db)
}

func TestSQLiteReadOnly(t *testing.T) {
	wantRefusal(t, testdb.Open(t, testdb.SQLite(t).DSN+"?mode=ro"), "readonly database")
}

func TestSessionsInDifferentTimeZones(t *testing.T) {
	for dialect, zones := range map[queries.Dialect][2][]string{
		queries.Postgres: {{"timezone", "<+13>-13"}, {"timezone", "<-11>+11"}},
		queries.MySQL:    {{"time_zone", "'+13:00'"}, {"time_zone", "'-11:00'", "parseTime", "true", "loc", "Asia/Tokyo"}},
	} {
		t.Run(string(dialect), func(t *testing.T) {
			db := testdb.New(t, dialect)
			var replicas []*sqlthrottle.Throttle
			for _, parameters := range zones {
				source := db.DSN
				for pair := range slices.Chunk(parameters, 2) {
					source = testdb.WithParameter(source, pair[0], pair[1])
				}
				replicas = append(replicas, newThrottle(t, testdb.Open(t, source), config()))
			}
			for i, replica := range replicas {
				addr := newAddress()
				burst(t, addr, limit, replica)
				r := guess(replicas[1-i], addr)
				if r.err != nil || r.allowed || r.RetryAfter > time.Hour || r.RetryAfter < time.Hour-patience {
					t.Errorf("in the other zone: %+v, want a wait of about an hour", r)
				}
			}
		})
	}
}

// clock is a fake one for Config.Now.
type clock struct{ atomic.Pointer[time.Time] }

func (c *clock) now() time.Time  { return *c.Load() }
func (c *clock) set(t time.Time) { c.Store(&t) }

func TestAppClockCrossesDST(t *testing.T) {
	newYork, err := time.LoadLocation("America/New_York")
	must(t, err)
	testdb.Each(t, func(t *testing.T, db *testdb.DB) {
		// Ten minutes before the clocks go forward, and before they go back.
		for _, utc := range []time.Time{time.Date(2026, 3, 8, 6, 50, 0, 0, time.UTC), time.Date(2026, 11, 1, 5, 50, 0, 0, time.UTC)} {
			var c clock
			c.set(utc.In(newYork))
			cfg, addr := config(), newAddress()
			cfg.Now = c.now
			throttle := newThrottle(t, db.DB, cfg)
			burst(t, addr, limit, throttle)
			c.set(c.now().Add(20 * time.Minute))
			if r := guess(throttle, addr); r.RetryAfter != 40*time.Minute {
				t.Errorf("at %s: %+v, want a wait of 40m", c.now(), r)
			}
			c.set(c.now().Add(40 * time.Minute))
			if r := guess(throttle, addr); !r.allowed {
				t.Errorf("at %s: %+v, want it allowed", c.now(), r)
			}
		}
	})
}

func TestTwoAppsShareTheTablesWithThePruner(t *testing.T) {
	type decision struct {
		allowed bool
		wait    time.Duration
	}
	timeline := func(t *testing.T, db *testdb.DB, prune bool) (decisions []decision, pruned int64) {
		var c clock
		c.set(time.Date(2026, 1, 1, 0, 0, 0, 0, time.UTC))
		var apps []*sqlthrottle.Throttle
		for _, window := range []time.Duration{10 * time.Second, time.Minute} {
			cfg := config()
			cfg.Now, cfg.Realm = c.now, window.String()
			cfg.Policy.Rules[0].Window, cfg.Policy.Rules[0].Limit = window, 2
			apps = append(apps, newThrottle(t, db.DB, cfg))
		}
		for range 50 {
			for _, app := range apps {
				r := guess(app, address(1))
				must(t, r.err)
				decisions = append(decisions, decision{r.allowed, r.RetryAfter})
			}
			c.set(c.now().Add(3 * time.Second))
			if prune {
				result, err := sqlthrottle.Prune(t.Context(), db.DB, sqlthrottle.PruneOptions{Now: c.now})
				must(t, err)
				pruned += result.Rows
			}
		}
		return decisions, pruned
	}
	testdb.Each(t, func(t *testing.T, db *testdb.DB) {
		want, _ := timeline(t, testdb.New(t, db.Dialect), false)
		got, pruned := timeline(t, db, true)
		if pruned == 0 || !slices.Equal(got, want) {
			t.Errorf("after pruning %d rows:\n got %v\nwant %v", pruned, got, want)
		}
	})
}
