//go:build clusters || slow

package faults

import (
	"context"
	"crypto/rand"
	"database/sql"
	"net/netip"
	"slices"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/jackc/pgx/v5/pgxpool"
	"github.com/jackc/pgx/v5/stdlib"
	"golang.org/x/sync/errgroup"

	"github.com/sqlthrottle/go/internal/testkit/testdb"
	"github.com/sqlthrottle/go/migrations"
	"github.com/sqlthrottle/go/sqlthrottle"
)

func start(t *testing.T, kind testdb.Kind, opts testdb.Options) *testdb.Server {
	t.Helper()
	server, err := testdb.Start(t.Context(), kind, opts)
	testdb.Need(t, err)
	t.Cleanup(func() { must(t, server.Close()) })
	return server
}

func docker(t *testing.T, args ...string) {
	t.Helper()
	must(t, testdb.Docker(context.Background(), args...))
}

// network returns a new Docker network, which is removed when the test ends.
func network(t *testing.T) string {
	t.Helper()
	testdb.Need(t, testdb.CheckDocker(t.Context()))
	name := "sqlthrottle-test-" + rand.Text()[:8]
	docker(t, "network", "create", "--label=sqlthrottle.test", name)
	t.Cleanup(func() { docker(t, "network", "rm", name) })
	return name
}

// neighbours returns options for servers that can reach each other, and share a password.
func neighbours(t *testing.T) testdb.Options {
	return testdb.Options{Network: network(t), Password: rand.Text()}
}

// startPair starts a migrated PostgreSQL primary and its synchronous standby.
func startPair(t *testing.T, opts testdb.Options) (primary, standby *testdb.Server) {
	opts.Alias = "primary"
	opts.Args = []string{"-c", "wal_retrieve_retry_interval=100ms"}
	primary = start(t, testdb.Postgres, opts)
	admin := migrated(t, primary.DSN)
	docker(t, "exec", primary.ID(), "sh", "-c", `echo host replication all all scram-sha-256 >>"$0"`, scalar[string](t, admin, "SHOW hba_file"))
	execute(t, admin, "SELECT pg_reload_conf()")
	opts.Alias, opts.StandbyOf = "standby", "primary"
	standby = start(t, testdb.Postgres, opts)
	execute(t, admin, "ALTER SYSTEM SET synchronous_standby_names = '*'", "SELECT pg_reload_conf()")
	eventually(t, "the standby to be synchronous", func() bool {
		return scalar[int](t, admin, "SELECT count(*) FROM pg_stat_replication WHERE sync_state = 'sync'") == 1
	})
	must(t, admin.Close())
	return primary, standby
}

// appPools opens a PostgreSQL DSN in the two ways that apps do.
func appPools(t *testing.T, source string) []*sql.DB {
	plain, err := sql.Open("pgx", source)
	must(t, err)
	pool, err := pgxpool.New(context.Background(), source)
	must(t, err)
	t.Cleanup(func() {
		_ = plain.Close()
		go pool.Close() // it would wait for connections to a frozen server
	})
	return []*sql.DB{plain, stdlib.OpenDBFromPool(pool)}
}

// migrateAtOnce has eight replicas, spread over sources, migrate an empty database.
func migrateAtOnce(t *testing.T, sources ...string) {
	t.Helper()
	var pools []*sql.DB
	for i := range 8 {
		pools = append(pools, testdb.Open(t, sources[i%len(sources)]))
	}
	var group errgroup.Group
	for _, pool := range pools {
		group.Go(func() error { return migrations.Up(t.Context(), pool) })
	}
	must(t, group.Wait())
}

// wantExactBursts has a replica on each pool, and races them for one address after another.
func wantExactBursts(t *testing.T, pools ...*sql.DB) {
	t.Helper()
	var replicas []*sqlthrottle.Throttle
	for _, pool := range pools {
		replicas = append(replicas, newThrottle(t, pool, config()))
	}
	var allowed []int
	for range 20 {
		allowed = append(allowed, burst(t, newAddress(), 10*limit, replicas...))
	}
	t.Logf("allowed under a limit of %d, over %d replicas: %v", limit, len(pools), allowed)
	if slices.Max(allowed) > limit || slices.Min(allowed) < limit*8/10 {
		t.Errorf("want %d to %d each time", limit*8/10, limit)
	}
}

// A load keeps guessing on some replicas. They all move through the same
// addresses together, so a fault always finds one partly used up.
type load struct {
	next    atomic.Uint32
	stopped atomic.Bool
	workers sync.WaitGroup

	mu      sync.Mutex
	results [][]result // by replica
}

const guessesPerAddress = 6 * limit

func startLoad(t *testing.T, replicas ...*sqlthrottle.Throttle) *load {
	l := &load{results: make([][]result, len(replicas))}
	t.Cleanup(func() { l.stopped.Store(true) })
	for i, replica := range replicas {
		for range 4 {
			l.workers.Go(func() {
				for !l.stopped.Load() {
					r := guess(replica, address(l.next.Add(1)/guessesPerAddress))
					l.mu.Lock()
					l.results[i] = append(l.results[i], r)
					l.mu.Unlock()
					time.Sleep(10 * time.Millisecond)
				}
			})
		}
	}
	return l
}

// advance waits until the load has gone through a few more addresses.
func (l *load) advance(t *testing.T) {
	t.Helper()
	goal := l.next.Load() + 3*guessesPerAddress
	eventually(t, "the load to move on", func() bool { return l.next.Load() > goal })
}

func (l *load) stop(t *testing.T) {
	t.Helper()
	l.stopped.Store(true)
	var done atomic.Bool
	go func() { l.workers.Wait(); done.Store(true) }()
	eventually(t, "the last logins to return", done.Load)
}

// check holds the load's results against the limit and against the log.
func (l *load) check(t *testing.T, db *sql.DB) {
	t.Helper()
	rows, err := db.Query("SELECT username FROM login_log")
	must(t, err)
	defer rows.Close()
	logged := map[string]bool{}
	for rows.Next() {
		var name string
		must(t, rows.Scan(&name))
		logged[name] = true
	}
	must(t, rows.Err())

	exact := map[netip.Addr]int{}
	for _, results := range l.results {
		for _, r := range results {
			if !r.allowed || r.Degraded {
				continue
			}
			if exact[r.Addr]++; exact[r.Addr] == limit+1 {
				t.Errorf("the database let more than %d through from %s", limit, r.Addr)
			}
			if !logged[r.Username] {
				t.Errorf("the failure of %s from %s is not in the log", r.Username, r.Addr)
			}
		}
	}
	if len(exact) < 3 {
		t.Errorf("the load got through from only %d addresses", len(exact))
	}
}
