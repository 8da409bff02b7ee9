package integration

import (
	"fmt"
	"net/netip"
	"strings"
	"testing"
	"time"

	"github.com/sqlthrottle/go/internal/testkit/testdb"
	"github.com/sqlthrottle/go/queries"
	"github.com/sqlthrottle/go/sqlthrottle"
)

// onServers runs a test under the recommended policy on each database that counts the rows it reads.
func onServers(t *testing.T, test func(t *testing.T, s *site)) {
	t.Helper()
	for _, dialect := range []queries.Dialect{queries.Postgres, queries.MySQL} {
		t.Run(string(dialect), func(t *testing.T) {
			t.Parallel()
			db := testdb.New(t, dialect)
			db.SetMaxOpenConns(1)
			test(t, open(t, db, new(clock), preset(t, "recommended")))
		})
	}
}

func (s *site) analyze() {
	s.t.Helper()
	if s.db.Dialect == queries.Postgres {
		s.exec("ANALYZE login_log")
	} else {
		s.exec("ANALYZE TABLE login_log")
	}
}

// doubleRows copies the rows of some directions under other keys, some number of times.
func (s *site) doubleRows(directions string, times int) {
	s.t.Helper()
	for i := range times {
		s.exec(fmt.Sprintf(`INSERT INTO login_log
			(realm, direction, username, address, block, state, at_us, expires_us, global_key, ticket, block_key, address_key, subject_key, pair_key)
			SELECT realm, direction, username, address, block, state, at_us, expires_us, global_key,
				ticket + %[1]d * 1000, block_key + %[1]d, address_key + %[1]d, subject_key + %[1]d, pair_key + %[1]d
			FROM login_log WHERE direction IN (%[2]s)`, 1<<i, directions))
	}
}

// rowsRead returns how many rows and index entries the server has read for the site, whose pool has one connection.
func (s *site) rowsRead() (total int) {
	s.t.Helper()
	query := "SHOW SESSION STATUS LIKE 'Handler_read%'"
	if s.db.Dialect == queries.Postgres {
		s.exec("SELECT pg_stat_force_next_flush()")
		query = `SELECT relname, seq_tup_read FROM pg_stat_user_tables WHERE relid = 'login_log'::regclass UNION ALL
			SELECT indexrelname, idx_tup_read FROM pg_stat_user_indexes WHERE relid = 'login_log'::regclass`
	}
	rows, err := s.db.QueryContext(s.ctx, query)
	must(s.t, err)
	defer rows.Close()
	for rows.Next() {
		var n int
		must(s.t, rows.Scan(new(string), &n))
		total += n
	}
	must(s.t, rows.Err())
	return total
}

func TestOperatorsCallsReadNoKnownAddresses(t *testing.T) {
	const doublings = 11
	onServers(t, func(t *testing.T, s *site) {
		s.succeed(from("bob", office))
		must(t, s.RevokeDevices(s.ctx, sqlthrottle.Target{Username: "carol"}))
		s.doubleRows("'_known', '_room', 'revoked'", doublings)
		s.fail(2, from("alice", home))
		s.fail(1, from("dave", cafe))
		must(t, s.Close())
		s = s.with(sqlthrottle.Config{Operator: true})

		alice := sqlthrottle.Target{Username: "alice"}
		address := sqlthrottle.Target{Addr: netip.MustParseAddr(home)}
		block := sqlthrottle.Target{Block: netip.MustParsePrefix("192.0.2.0/24")}
		calls := map[string]func() (any, error){
			"Status":            func() (any, error) { return s.Status(s.ctx) },
			"Inspect account":   func() (any, error) { return s.Inspect(s.ctx, alice) },
			"Inspect address":   func() (any, error) { return s.Inspect(s.ctx, address) },
			"Unlock of account": func() (any, error) { return s.Unlock(s.ctx, alice) },
			"Unlock of address": func() (any, error) { return s.Unlock(s.ctx, address) },
			"Unlock of block":   func() (any, error) { return s.Unlock(s.ctx, block) },
			"Erase":             func() (any, error) { return s.Erase(s.ctx, alice) },
			"Reset":             func() (any, error) { return s.Reset(s.ctx, from("alice", home)) },
			"RevokeDevices":     func() (any, error) { return nil, s.RevokeDevices(s.ctx, alice) },
			"Ban":               func() (any, error) { return nil, s.Ban(s.ctx, block.Block, time.Hour, "") },
		}
		for _, statistics := range []string{"without", "with"} {
			for name, call := range calls {
				before := s.rowsRead()
				_, err := call()
				must(t, err)
				if read := s.rowsRead() - before; read >= 1<<doublings {
					t.Errorf("%s %s statistics read %d rows", name, statistics, read)
				}
			}
			s.analyze()
		}

		before := s.rowsRead()
		s.rows("username = 'nobody'")
		equal(t, "a scan of the table is noticed", s.rowsRead()-before >= 3<<doublings, true)
	})
}

// A site that keeps expired rows has millions of attempts instead.
func TestStatusReadsNoExpiredAttempts(t *testing.T) {
	const doublings = 11
	onServers(t, func(t *testing.T, s *site) {
		s.fail(1, from("bob", office))
		s.restart()
		s.doubleRows("'login'", doublings)
		s.advance(2 * day)
		s.fail(1, from("alice", home))
		must(t, s.Close())
		s = s.with(sqlthrottle.Config{Operator: true})
		_, err := sqlthrottle.Prune(s.ctx, s.db.DB, sqlthrottle.PruneOptions{Keep: 30 * day, Now: s.now})
		must(t, err)
		s.analyze()

		before := s.rowsRead()
		status, err := s.Status(s.ctx)
		must(t, err)
		equal(t, "top accounts", len(status.TopAccounts), 1)
		if read := s.rowsRead() - before; read >= 1<<doublings {
			t.Errorf("Status read %d rows", read)
		}
	})
}

func TestValueWithoutARuleIsAnError(t *testing.T) {
	each(t, rules(rule{By: "mail", Limit: 1, Window: time.Hour}), func(t *testing.T, s *site) {
		s.hit("mail", "alice@example.org")
		for by, want := range map[sqlthrottle.Direction]string{
			"mial":                 `no rule by "mial"`,
			sqlthrottle.ByAddress:  `"address" is not one`,
			sqlthrottle.ByPassword: `"password" is not one`,
		} {
			target := valueTarget(by, "alice@example.org")
			_, unlockErr := s.Unlock(s.ctx, target)
			_, inspectErr := s.Inspect(s.ctx, target)
			_, eraseErr := s.Erase(s.ctx, target)
			for _, err := range []error{unlockErr, inspectErr, eraseErr} {
				if err == nil || !strings.Contains(err.Error(), want) {
					t.Errorf("got %v, want an error with %q", err, want)
				}
			}
		}
		equal(t, "hits lifted under the right name", s.unlock(valueTarget("mail", "alice@example.org")), 1)
	})
}
