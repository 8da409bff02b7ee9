//go:build clusters || slow

package faults

import (
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/sqlthrottle/go/internal/testkit/testdb"
	"github.com/sqlthrottle/go/queries"
	"github.com/sqlthrottle/go/sqlthrottle"
)

// A sequence with a cache gives each connection a block of ids, as TiDB and Citus
// give each node one. The highest id then says nothing of how many rows are new.
func TestCachedSequence(t *testing.T) {
	const (
		siteLimit = 1200
		guesses   = 4000
		clients   = 8
	)
	db := testdb.New(t, queries.Postgres)
	execute(t, db.DB, "ALTER TABLE login_log ALTER id SET CACHE 30000")

	var c clock
	c.set(time.Date(2026, 1, 1, 0, 0, 0, 0, time.UTC))
	cfg := config()
	cfg.Now = c.now
	cfg.Policy.Rules = []sqlthrottle.Rule{{By: sqlthrottle.ByGlobal, Limit: siteLimit, Window: time.Minute}}
	var replicas []*sqlthrottle.Throttle
	for range 4 {
		pool := testdb.Open(t, db.DSN)
		pool.SetMaxOpenConns(1)
		replicas = append(replicas, newThrottle(t, pool, cfg))
	}

	// In peace each connection takes its block, and every replica sees the highest id stand still.
	for range 6 {
		for _, replica := range replicas {
			must(t, guess(replica, newAddress()).err)
		}
		c.set(c.now().Add(2 * time.Minute))
	}
	if blocks := scalar[int](t, db.DB, "SELECT count(DISTINCT id / 30000) FROM login_log"); blocks != len(replicas) {
		t.Fatalf("the ids come from %d blocks, want %d", blocks, len(replicas))
	}

	// The attack avoids the replica with the last block, so the highest id does not move.
	attacked := replicas[:len(replicas)-1]
	var allowed atomic.Int32
	var wg sync.WaitGroup
	for client := range clients {
		wg.Go(func() {
			for range guesses / clients {
				r := guess(attacked[client%len(attacked)], newAddress())
				if r.err != nil {
					t.Error(r.err)
					return
				}
				if r.allowed {
					allowed.Add(1)
				}
			}
		})
	}
	wg.Wait()
	// Replicas that race for the last places may all step back.
	if got := allowed.Load(); got > siteLimit || got < siteLimit-clients {
		t.Errorf("%d of %d guesses got through a limit of %d", got, guesses, siteLimit)
	}
}
