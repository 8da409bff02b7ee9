package integration

import (
	"fmt"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/sqlthrottle/go/internal/testkit/testdb"
	"github.com/sqlthrottle/go/queries"
	"github.com/sqlthrottle/go/sqlthrottle"
)

// PostgreSQL may keep a statement's plan after its fifth run, however the table grows.
func TestRoomIsCountedByIndexAfterTheLogHasGrown(t *testing.T) {
	db := testdb.New(t, queries.Postgres)
	db.SetMaxOpenConns(1)
	s := open(t, db, new(clock), withRoom(perAddress(1)))
	s.exec("ALTER TABLE login_log SET (autovacuum_enabled = false); ANALYZE login_log")
	for range 10 {
		s.wantAllowed(fromHome(0))
	}
	s.exec(`INSERT INTO login_log (realm, direction, username, address, block, state, ticket, at_us, expires_us, block_key, address_key)
		SELECT '', '_room', '', '', '', 'succeeded', -n, n, n, 7, 7 FROM generate_series(1, 5000) n`)

	var name, plan string
	must(t, db.QueryRowContext(s.ctx, `SELECT name FROM pg_prepared_statements WHERE statement ~ '^/.*/ SELECT 1, k, '`).Scan(&name))
	must(t, db.QueryRowContext(s.ctx, `EXPLAIN (FORMAT JSON) EXECUTE "`+name+`" ('{7}', '{7}', 0, 0, 66)`).Scan(&plan))
	if strings.Count(plan, `"Index Scan"`) != 2 || strings.Contains(plan, `"Sort"`) {
		t.Errorf("the plan does not stop at the limit:\n%s", plan)
	}
}

// BenchmarkRoom compares a stranger's login at an address with 20,000 accounts
// to one at an address with 200. Each address has its own tables, and has 50
// failures, so that every login has to count the room.
func BenchmarkRoom(b *testing.B) {
	for _, dialect := range testdb.Dialects {
		b.Run(string(dialect), func(b *testing.B) {
			throttles := []*sqlthrottle.Throttle{crowdedSite(b, dialect, 200), crowdedSite(b, dialect, 20_000)}
			took := make([][]time.Duration, len(throttles))
			for b.Loop() {
				for i, throttle := range throttles {
					began := time.Now()
					attempt, err := throttle.Begin(b.Context(), from("newcomer", home))
					must(b, err)
					equal(b, "Allowed", attempt.Allowed(), true)
					must(b, attempt.Cancel(b.Context()))
					took[i] = append(took[i], time.Since(began))
				}
			}
			few, many := medianTime(took[0]), medianTime(took[1])
			b.ReportMetric(float64(few.Microseconds()), "µs/login-behind-200")
			b.ReportMetric(float64(many)/float64(few), "ratio")
		})
	}
}

func medianTime(times []time.Duration) time.Duration {
	slices.Sort(times)
	return times[len(times)/2]
}

// crowdedSite returns a throttle whose home address has failures past its limit,
// and the room of some accounts. The throttle has one connection, on which every
// statement was planned while the log was nearly empty.
func crowdedSite(b *testing.B, dialect queries.Dialect, accounts int) *sqlthrottle.Throttle {
	ctx := b.Context()
	db := testdb.New(b, dialect)
	db.SetMaxOpenConns(1)
	if dialect == queries.Postgres {
		_, err := db.ExecContext(ctx, "ALTER TABLE login_log SET (autovacuum_enabled = false); ANALYZE login_log")
		must(b, err)
	}
	cfg := withRoom(perAddress(1))
	cfg.Wait = time.Minute
	throttle, err := sqlthrottle.New(ctx, db.DB, forTests(cfg, new(clock)))
	must(b, err)
	b.Cleanup(func() { must(b, throttle.Close()) })

	for range 10 {
		_, _, err := throttle.Peek(ctx, fromHome(0))
		must(b, err)
	}

	// Another throttle, without the limit, lets the crowd in many at a time.
	other, err := sqlthrottle.New(ctx, testdb.Open(b, db.DSN), forTests(withRoom(perAccount(1)), new(clock)))
	must(b, err)
	const atOnce = 200
	for first := 0; first < accounts; first += atOnce {
		next := func(i int) login { return member(first+i, home) }
		allowed, err := rush(ctx, atOnce, next, (*sqlthrottle.Attempt).Succeed, other)
		must(b, err)
		equal(b, fmt.Sprint("sign-ins after ", first), allowed, atOnce)
	}
	_, err = rush(ctx, 50, fromHome, (*sqlthrottle.Attempt).Fail, other)
	must(b, err)
	must(b, other.Close())
	return throttle
}
