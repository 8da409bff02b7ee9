package integration

import (
	"context"
	"errors"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/sqlthrottle/go/sqlthrottle"
)

// rush begins n attempts at once, dealt out over the throttles, settles each
// one that is allowed, and returns how many were.
func rush(ctx context.Context, n int, next func(int) login, settle settlement, throttles ...*sqlthrottle.Throttle) (int, error) {
	var (
		allowed atomic.Int64
		wg      sync.WaitGroup
		start   = make(chan struct{})
		errs    = make([]error, n)
	)
	for i := range n {
		wg.Go(func() {
			l := next(i)
			<-start
			attempt, err := throttles[i%len(throttles)].Begin(ctx, l)
			if err == nil && attempt.Allowed() {
				allowed.Add(1)
				err = settle(attempt, ctx)
			}
			errs[i] = err
		})
	}
	close(start)
	wg.Wait()
	return int(allowed.Load()), errors.Join(errs...)
}

type settlement func(*sqlthrottle.Attempt, context.Context) error

// slowly stands for a password hash: the attempt stays unsettled meanwhile.
func slowly(settle settlement) settlement {
	return func(attempt *sqlthrottle.Attempt, ctx context.Context) error {
		time.Sleep(50 * time.Millisecond)
		return settle(attempt, ctx)
	}
}

var (
	wrongPassword = slowly((*sqlthrottle.Attempt).Fail)
	rightPassword = slowly((*sqlthrottle.Attempt).Succeed)
)

// rush runs on s and any other replicas.
func (s *site) rush(n int, next func(int) login, settle settlement, others ...*site) int {
	s.t.Helper()
	throttles := []*sqlthrottle.Throttle{s.Throttle}
	for _, other := range others {
		throttles = append(throttles, other.Throttle)
	}
	allowed, err := rush(s.ctx, n, next, settle, throttles...)
	must(s.t, err)
	return allowed
}

// wantNearLimit holds the promise for several replicas: never more than the
// limit, and at least 80% of it.
func wantNearLimit(t *testing.T, allowed, limit int) {
	t.Helper()
	t.Logf("%d allowed under a limit of %d", allowed, limit)
	if allowed > limit || allowed*5 < limit*4 {
		t.Errorf("%d guesses got through, want 80%% to 100%% of %d", allowed, limit)
	}
}

func TestParallelGuessesInOneProcess(t *testing.T) {
	for _, tc := range fourLimits {
		t.Run(tc.rule, func(t *testing.T) {
			each(t, sqlthrottle.Config{}, func(t *testing.T, s *site) {
				equal(t, "guesses let through", s.rush(1000, tc.login, wrongPassword), tc.limit)
			})
		})
	}
}

func TestParallelGuessesAtEveryKindOfRule(t *testing.T) {
	eachKind(t, func(t *testing.T, s *site, kind kind) {
		equal(t, "guesses let through by one replica", s.rush(200, kind.login, wrongPassword), kind.limit)

		s.advance(365 * day)
		allowed := s.rush(300, kind.login, wrongPassword, s.replica(), s.replica())
		if kind.rule.By != sqlthrottle.ByPassword && !kind.rule.Secret {
			wantNearLimit(t, allowed, kind.limit)
		} else if allowed < kind.limit || allowed > 3*kind.limit {
			// A secret in flight is known only to its own replica.
			t.Errorf("three replicas let %d guesses through, want %d to %d", allowed, kind.limit, 3*kind.limit)
		}
	})
}

func TestParallelGuessesAtAChallengeRule(t *testing.T) {
	stepUp := perAccount(10)
	stepUp.Challenge = true
	each(t, rules(stepUp), func(t *testing.T, s *site) {
		wantNearLimit(t, s.rush(300, atAlice, wrongPassword, s.replica(), s.replica()), 10)
	})
}

func TestParallelGuessesAtALargeLimit(t *testing.T) {
	const limit = 1200
	each(t, rules(rule{Name: "global", By: sqlthrottle.ByGlobal, Limit: limit, Window: time.Minute}), func(t *testing.T, s *site) {
		others := []*site{s.replica(), s.replica()}
		// Reservations that are given back use up ids, but no room.
		equal(t, "right passwords let in", s.rush(300, stranger, rightPassword, others...), 300)
		allowed := s.rush(900, stranger, wrongPassword, others...)
		equal(t, "guesses let through far from the limit", allowed, 900)
		allowed += s.rush(900, stranger, wrongPassword, others...)
		wantNearLimit(t, allowed, limit)

		s.advance(time.Second)
		for ; allowed < limit; allowed++ {
			s.fail(1, stranger(allowed))
		}
		s.wantRefused(stranger(0), "global", 59*time.Second)
	})
}

// Far from a large limit, a replica reads no hits. One that was idle while
// another filled the window must notice.
func TestLargeLimitFilledBehindAnIdleReplica(t *testing.T) {
	const limit = 2000
	each(t, rules(rule{Name: "global", By: sqlthrottle.ByGlobal, Limit: limit, Window: time.Minute}), func(t *testing.T, s *site) {
		idle := s.replica()
		for range 2 {
			for range 2 {
				idle.fail(1, stranger(0))
				s.advance(2 * time.Minute)
			}
			equal(t, "rules counted far from the limit", len(idle.guess(stranger(0)).Counts), 0)
			equal(t, "guesses let through", s.rush(limit-3, stranger, (*sqlthrottle.Attempt).Fail), limit-3)
			equal(t, "guesses let through by the idle replica", idle.rush(100, stranger, wrongPassword), 2)
			s.advance(2 * time.Minute)
		}
	})
}

func TestParallelRightPasswordsAllGetIn(t *testing.T) {
	for name, next := range map[string]func(int) login{"one address": fromHome, "one account": aliceAtHome, "one account, many blocks": atAlice} {
		t.Run(name, func(t *testing.T) {
			// The default wait is enough on a quiet machine; this test is not about speed.
			each(t, sqlthrottle.Config{Wait: time.Minute}, func(t *testing.T, s *site) {
				equal(t, "let in by one replica", s.rush(200, next, rightPassword), 200)
				if name == "one address" {
					equal(t, "let in by two", s.rush(200, next, rightPassword, s.replica()), 200)
				}
			})
		})
	}
}
