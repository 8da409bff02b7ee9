package integration

import (
	"slices"
	"testing"
	"time"

	"github.com/sqlthrottle/go/sqlthrottle"
)

// fourLimits has, for each default limit, traffic that meets only that limit.
var fourLimits = []struct {
	rule  string
	limit int
	login func(i int) login
}{
	{"per-ip", 25, fromHome},
	{"per-block", 100, fromOneNet},
	{"blocks-per-user", 5, atAlice},
	{"global", 300, stranger},
}

func TestDefaultLimits(t *testing.T) {
	for _, tc := range fourLimits {
		t.Run(tc.rule, func(t *testing.T) {
			each(t, sqlthrottle.Config{}, func(t *testing.T, s *site) {
				s.fail(1, tc.login(0))
				s.advance(3 * time.Second)
				for i := 1; i < tc.limit; i++ {
					s.fail(1, tc.login(i))
				}
				next := tc.login(tc.limit)
				counts := s.want(next, sqlthrottle.Refuse, tc.rule).Decision().Counts
				if full := (sqlthrottle.Count{Rule: tc.rule, Count: tc.limit, Limit: tc.limit}); !slices.Contains(counts, full) {
					t.Errorf("Counts = %+v, want %+v among them", counts, full)
				}
				s.wantRefused(next, tc.rule, 7*time.Second)
				s.advance(7*time.Second - tick)
				s.wantRefused(next, tc.rule, tick)

				// The window slides: only the oldest failure has left it.
				s.advance(tick)
				s.fail(1, next)
				s.wantRefused(tc.login(tc.limit+1), tc.rule, 3*time.Second)
			})
		})
	}
}

func TestBlocksAlreadySeenGoOn(t *testing.T) {
	each(t, sqlthrottle.Config{}, func(_ *testing.T, s *site) {
		for i := range 5 {
			s.fail(1, as("alice", stranger(i)))
		}
		s.wantRefused(as("alice", stranger(5)), "blocks-per-user", 10*time.Second)
		for i := range 5 {
			s.fail(2, as("alice", stranger(i)))
		}
		s.wantAllowed(as("bob", stranger(5)))
	})
}

func TestNegativeLimitIsOff(t *testing.T) {
	each(t, sqlthrottle.Config{Limits: sqlthrottle.Limits{PerIP: -1, PerBlock: 30}}, func(_ *testing.T, s *site) {
		s.fail(30, from("alice", home))
		s.wantRefused(from("alice", home), "per-block", 10*time.Second)
	})
}

func TestSeveralRulesOnOneDirection(t *testing.T) {
	each(t, rules(
		rule{Name: "minute", By: sqlthrottle.ByAddress, Limit: 3, Window: time.Minute},
		rule{Name: "hour", By: sqlthrottle.ByAddress, Limit: 5, Window: time.Hour},
	), func(_ *testing.T, s *site) {
		alice := from("alice", home)
		s.fail(3, alice)
		s.wantRefused(alice, "minute", time.Minute)
		s.advance(time.Minute)
		s.fail(2, alice)
		s.wantRefused(alice, "hour", 59*time.Minute)
	})
}

func TestPenalty(t *testing.T) {
	for _, penalty := range []time.Duration{10 * time.Second, time.Minute, time.Hour} {
		t.Run(penalty.String(), func(t *testing.T) {
			cfg := rules(rule{Name: "r", By: sqlthrottle.ByAccount, Limit: 3, Window: time.Minute, Penalty: penalty})
			each(t, cfg, func(_ *testing.T, s *site) {
				alice := from("alice", home)
				s.fail(2, alice)
				s.advance(time.Minute) // these two have left the window
				for range 5 {
					s.fail(2, alice)
					s.advance(2 * time.Second)
					s.fail(1, alice)
					s.wantRefused(alice, "r", penalty)
					s.advance(penalty - tick)
					s.prune()
					s.wantRefused(alice, "r", tick)
					s.advance(tick)
				}
			})
		})
	}
}

func TestRuleThatCountsEveryAttempt(t *testing.T) {
	cfg := rules(rule{Name: "r", By: sqlthrottle.ByAddress, Count: sqlthrottle.Attempts, Limit: 3, Window: time.Minute})
	each(t, cfg, func(t *testing.T, s *site) {
		alice := from("alice", home)
		s.succeed(alice)
		must(t, s.admit(alice).Cancel(s.ctx))
		s.fail(1, alice)
		s.succeed(alice)
		s.wantRefused(alice, "r", time.Minute)
	})
}

func TestClockGoingBackwards(t *testing.T) {
	each(t, rules(
		rule{Name: "window", By: sqlthrottle.ByAddress, Limit: 3, Window: time.Minute},
		rule{Name: "backoff", By: sqlthrottle.ByAccount, Backoff: &sqlthrottle.Backoff{}},
	), func(t *testing.T, s *site) {
		s.fail(2, from("alice", home))
		s.advance(-time.Hour)
		s.prune()
		s.want(from("alice", office), sqlthrottle.Refuse, "backoff")
		s.fail(1, from("bob", home))
		wait := s.want(from("carol", home), sqlthrottle.Refuse, "window").RetryAfter()
		if wait <= 0 || wait > time.Hour+time.Minute {
			t.Fatalf("RetryAfter = %v", wait)
		}
		s.wantAllowed(from("dave", cafe))
		s.advance(wait)
		s.wantAllowed(from("carol", home))
	})
}

func TestDatabaseClock(t *testing.T) {
	each(t, sqlthrottle.Config{}, func(t *testing.T, s *site) {
		cfg := forTests(sqlthrottle.Config{Limits: sqlthrottle.Limits{Window: time.Hour, PerIP: 2}}, s.clock)
		cfg.Now = nil
		throttle, err := sqlthrottle.New(s.ctx, s.db.DB, cfg)
		must(t, err)
		defer func() { must(t, throttle.Close()) }()
		s.Throttle = throttle

		s.fail(2, from("alice", home))
		if wait := s.want(from("alice", home), sqlthrottle.Refuse, "per-ip").RetryAfter(); wait <= 55*time.Minute || wait > time.Hour {
			t.Errorf("RetryAfter = %v, want just under an hour", wait)
		}
	})
}

func TestLogIsReadableWithPlainSQL(t *testing.T) {
	each(t, sqlthrottle.Config{}, func(t *testing.T, s *site) {
		s.fail(2, from("alice", "::ffff:192.0.2.1"))
		must(t, s.Close())
		equal(t, "rows", s.rows(`username = 'alice' AND address = '192.0.2.1' AND block = '192.0.2.0/24'
			AND state = 'failed' AND attempted_at IS NOT NULL`), 2)
	})
}
