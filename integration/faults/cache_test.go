package faults

import (
	"net/netip"
	"strings"
	"testing"
	"time"

	"github.com/sqlthrottle/go/internal/testkit/testdb"
	"github.com/sqlthrottle/go/queries"
	"github.com/sqlthrottle/go/sqlthrottle"
)

// pgx keeps 512 prepared statements on a connection. A query with its values
// written in would push the app's own statements out, one with each call.
func TestPgxStatementCacheDoesNotGrow(t *testing.T) {
	db := testdb.New(t, queries.Postgres)
	db.SetMaxOpenConns(1)
	var c clock
	c.set(time.Date(2026, 1, 1, 0, 0, 0, 0, time.UTC))
	cfg := config()
	cfg.Now = c.now
	cfg.History = time.Hour
	cfg.Policy = sqlthrottle.Recommended()
	cfg.Secret = []byte(strings.Repeat("s", sqlthrottle.MinSecretLen))
	throttle := newThrottle(t, db.DB, cfg)

	// Each hour has other times, names and addresses than the last.
	passHours := func(n int) (prepared int) {
		ctx := t.Context()
		for range n {
			c.set(c.now().Add(time.Hour))
			addr := newAddress()
			first := guess(throttle, addr)
			burst(t, addr, 2*limit, throttle)
			_, err := throttle.Status(ctx)
			must(t, err)
			_, err = throttle.Unlock(ctx, sqlthrottle.Target{Block: netip.PrefixFrom(addr, 24).Masked()})
			must(t, err)
			readHistory(t, throttle, sqlthrottle.Target{Username: first.Username}, c.now())
			_, err = sqlthrottle.Prune(ctx, db.DB, sqlthrottle.PruneOptions{Now: c.now, DryRun: true})
			must(t, err)
		}
		return scalar[int](t, db.DB, "SELECT count(*) FROM pg_prepared_statements")
	}
	// A statement that only some bursts need may come late. One for each hour is growth.
	const hours = 8
	before := passHours(2)
	if after := passHours(hours); after-before >= hours {
		t.Errorf("in %d hours the prepared statements went from %d to %d", hours, before, after)
	}

	// A generic plan that was made for a nearly empty table would read all of a full one.
	const countGeneric = `SELECT sum(generic_plans) FROM pg_prepared_statements WHERE statement ~ 'coalesce\(\$\d+::bigint'`
	if n := scalar[int](t, db.DB, countGeneric); n > 0 {
		t.Errorf("queries with bound numbers ran %d times on a generic plan", n)
	}
}
