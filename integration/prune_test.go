package integration

import (
	"math/rand/v2"
	"testing"
	"time"

	"github.com/sqlthrottle/go/internal/testkit/testdb"
	"github.com/sqlthrottle/go/sqlthrottle"
)

// Twin databases get the same traffic. One is pruned before every attempt.
func TestPruningChangesNoDecision(t *testing.T) {
	everyDatabase(t, func(t *testing.T, db *testdb.DB) {
		needSQL(t, db)
		twin := testdb.Borrow(t, db.Dialect)
		for i, kind := range everyKind {
			t.Run(kind.rule.Name, func(t *testing.T) {
				cfg := rules(kind.rule)
				cfg.Realm = kind.rule.Name
				c := new(clock)
				pruned, kept := open(t, db, c, cfg), open(t, twin, c, cfg)
				random := rand.New(rand.NewPCG(1, uint64(i)))
				refusals := 0
				for n := range 60 {
					pruned.prune()
					got, want := pruned.guess(kind.login(n)), kept.guess(kind.login(n))
					if got.Verdict != want.Verdict || got.RetryAfter != want.RetryAfter {
						t.Fatalf("attempt %d: got %+v after pruning, %+v without", n, got, want)
					}
					if want.Verdict == sqlthrottle.Refuse {
						refusals++
						c.advance(want.RetryAfter / time.Duration(1+random.IntN(2)))
					} else {
						c.advance(time.Duration(random.IntN(4)) * time.Second)
					}
				}
				if refusals == 0 {
					t.Error("the rule never refused")
				}

				must(t, pruned.Close())
				c.advance(365 * day)
				pruned.prune()
				equal(t, "rows left after a year", pruned.rows("1 = 1"), 0)
			})
		}
	})
}

func TestPruneOptions(t *testing.T) {
	each(t, sqlthrottle.Config{}, func(t *testing.T, s *site) {
		s.fail(25, from("alice", home))
		s.advance(time.Hour)
		s.fail(3, from("alice", home))
		must(t, s.Close())
		prune := func(opts sqlthrottle.PruneOptions) sqlthrottle.PruneResult {
			opts.Now, opts.Timeout = s.now, time.Minute
			result, err := sqlthrottle.Prune(s.ctx, s.db.DB, opts)
			must(t, err)
			return result
		}

		equal(t, "rows pruned when a day is kept", prune(sqlthrottle.PruneOptions{Keep: day}).Rows, 0)
		equal(t, "rows that a dry run finds", prune(sqlthrottle.PruneOptions{DryRun: true}).Rows, 25)
		equal(t, "rows left", s.rows("1 = 1"), 28)
		equal(t, "result", prune(sqlthrottle.PruneOptions{BatchSize: 10}), sqlthrottle.PruneResult{Rows: 25, Batches: 3})
		equal(t, "rows left", s.rows("1 = 1"), 3)
	})
}
