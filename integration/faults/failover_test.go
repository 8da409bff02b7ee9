//go:build slow

package faults

import (
	"crypto/rand"
	"database/sql"
	"io"
	"log/slog"
	"net"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/sqlthrottle/go/internal/testkit/testdb"
	"github.com/sqlthrottle/go/sqlthrottle"
)

const failoverTime = 5 * time.Second

// A relay is one address that can move. As with a name in DNS, the connections
// that are open stay where they are.
type relay struct {
	dsn    string
	target atomic.Pointer[testdb.Server]
}

func startRelay(t *testing.T, first *testdb.Server) *relay {
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	must(t, err)
	t.Cleanup(func() { _ = listener.Close() })
	r := &relay{dsn: strings.Replace(first.DSN, first.Addr, listener.Addr().String(), 1)}
	r.target.Store(first)
	go func() {
		for {
			client, err := listener.Accept()
			if err != nil {
				return
			}
			go r.carry(client)
		}
	}()
	return r
}

func (r *relay) carry(client net.Conn) {
	defer client.Close()
	server, err := net.Dial("tcp", r.target.Load().Addr)
	if err != nil {
		return
	}
	go func() {
		defer server.Close()
		_, _ = io.Copy(server, client)
	}()
	_, _ = io.Copy(client, server)
}

// replicasOn starts a replica with the default timeout on each pool.
func replicasOn(t *testing.T, pools []*sql.DB, logger *slog.Logger) (replicas []*sqlthrottle.Throttle) {
	cfg := config()
	cfg.Timeout, cfg.Wait, cfg.Logger = 0, 0, logger
	for _, pool := range pools {
		replicas = append(replicas, newHastyThrottle(t, pool, cfg))
	}
	return replicas
}

func awaitOutage(t *testing.T, replicas []*sqlthrottle.Throttle) {
	t.Helper()
	for _, replica := range replicas {
		eventually(t, "the outage to be noticed", func() bool { return replica.Stats().Outage })
	}
}

func TestFailover(t *testing.T) {
	t.Parallel()
	for _, c := range []struct {
		name, strike string
		moves        bool
		within       time.Duration
	}{
		{"killed, with both hosts in the DSN", "kill", false, failoverTime},
		{"killed, behind one address", "kill", true, failoverTime},
		// Each connection that was open to it takes a timeout to give up.
		{"frozen, with both hosts in the DSN", "pause", false, 4 * failoverTime},
	} {
		t.Run(c.name, func(t *testing.T) {
			primary, standby := startPair(t, neighbours(t))
			address := startRelay(t, primary)
			source, parameters := address.dsn, ""
			if !c.moves {
				source = strings.Replace(primary.DSN, primary.Addr, primary.Addr+","+standby.Addr, 1)
				parameters = "&target_session_attrs=read-write&connect_timeout=1" // which the commands add by themselves
			}
			replicas := replicasOn(t, append(appPools(t, source+parameters), testdb.Open(t, source)), config().Logger)
			load := startLoad(t, replicas...)
			load.advance(t)
			locked := newAddress()
			if got := burst(t, locked, limit, replicas[0]); got != limit {
				t.Fatalf("%d allowed before the failover, want %d", got, limit)
			}

			docker(t, c.strike, primary.ID())
			awaitOutage(t, replicas)
			address.target.Store(standby)
			survivor := testdb.Open(t, standby.DSN)
			execute(t, survivor, "SELECT pg_promote()")
			resumed := timeToResume(t, time.Now(), replicas...)
			if t.Logf("decisions resumed %v after the promotion", resumed); resumed > c.within {
				t.Errorf("that is more than %v", c.within)
			}
			if got := burst(t, locked, limit, replicas...); got > 0 {
				t.Errorf("the failover let %d more through", got)
			}
			load.advance(t)
			load.stop(t)
			load.check(t, survivor)
		})
	}
}

// A journal is a log that a test can search while it is written.
type journal struct {
	mu   sync.Mutex
	text strings.Builder
}

func (j *journal) Write(p []byte) (int, error) {
	j.mu.Lock()
	defer j.mu.Unlock()
	return j.text.Write(p)
}

func (j *journal) String() string {
	j.mu.Lock()
	defer j.mu.Unlock()
	return j.text.String()
}

func TestAddressLeadsToAReplicaForAWhile(t *testing.T) {
	t.Parallel()
	t.Run("postgres", func(t *testing.T) {
		primary, standby := startPair(t, neighbours(t))
		address := startRelay(t, primary)
		testDetour(t, address, standby, appPools(t, address.dsn))
	})
	t.Run("mariadb", func(t *testing.T) {
		password := rand.Text()
		primary := start(t, testdb.MariaDB, testdb.Options{Password: password, Durable: true})
		replica := start(t, testdb.MariaDB, testdb.Options{Password: password})
		migrated(t, primary.DSN)
		// It follows nothing, so a count made on it would let guesses through.
		execute(t, migrated(t, replica.DSN), "SET GLOBAL read_only = ON")
		testDetour(t, startRelay(t, primary), replica, nil)
	})
}

// testDetour restarts the primary, while its address leads to a replica.
func testDetour(t *testing.T, address *relay, readOnly *testdb.Server, pools []*sql.DB) {
	var log journal
	primary, own := address.target.Load(), testdb.Open(t, address.dsn)
	replicas := replicasOn(t, append(pools, own), slog.New(slog.NewTextHandler(&log, &slog.HandlerOptions{Level: slog.LevelWarn})))
	load := startLoad(t, replicas...)
	load.advance(t)

	docker(t, "kill", primary.ID())
	awaitOutage(t, replicas)
	address.target.Store(readOnly)
	eventually(t, "the log to name the new cause", func() bool { return strings.Count(log.String(), "read-only") >= len(replicas) })
	if r := guess(replicas[0], newAddress()); r.err == nil {
		t.Errorf("on a replica: %+v, want an error", r)
	}
	docker(t, "start", primary.ID())
	must(t, primary.Wait(t.Context()))
	direct := testdb.Open(t, primary.DSN)
	execute(t, direct, "UPDATE login_meta SET content = content") // returns once a synchronous standby is back

	withConnections(t, own, 6, func(*sql.Conn) {}) // as the app's own reads would
	address.target.Store(primary)
	resumed := timeToResume(t, time.Now(), replicas...)
	if t.Logf("decisions resumed %v after the address led to the primary", resumed); resumed > failoverTime {
		t.Errorf("that is more than %v", failoverTime)
	}
	load.advance(t)
	load.stop(t)
	load.check(t, direct)
	t.Log(&log)
	if lines := strings.Count(log.String(), "\n"); lines > 12*len(replicas) {
		t.Errorf("the log has %d lines", lines)
	}
}
