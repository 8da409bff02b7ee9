package integration

import (
	"context"
	"errors"
	"strings"
	"testing"
	"time"

	"github.com/sqlthrottle/go/sqlthrottle"
)

func TestRetryingDoesNotExtendALockout(t *testing.T) {
	eachKind(t, func(_ *testing.T, s *site, kind kind) {
		for i := range kind.limit {
			s.fail(1, kind.login(i))
		}
		next := kind.login(kind.limit)
		promised := s.now().Add(s.want(next, sqlthrottle.Refuse, kind.rule.Name).RetryAfter())
		for range 4 {
			s.advance((promised.Sub(s.now()) / 2).Truncate(tick))
			s.guess(next)
			s.wantRefused(next, kind.rule.Name, promised.Sub(s.now()))
		}
		s.set(promised)
		s.wantAllowed(next)
	})
}

func TestSuccessClearsNoWindow(t *testing.T) {
	for _, by := range []sqlthrottle.Direction{sqlthrottle.ByAddress, sqlthrottle.ByBlock, sqlthrottle.ByGlobal, sqlthrottle.ByAccount} {
		t.Run(string(by), func(t *testing.T) {
			each(t, rules(rule{Name: "r", By: by, Limit: 3, Window: time.Minute}), func(_ *testing.T, s *site) {
				s.fail(2, from("alice", home))
				s.succeed(from("bob", home))
				s.succeed(from("alice", home))
				s.fail(1, from("alice", home))
				s.wantRefused(from("alice", home), "r", time.Minute)
			})
		})
	}
}

func TestCancelCountsNothing(t *testing.T) {
	eachKind(t, func(t *testing.T, s *site, kind kind) {
		for i := range kind.limit + 2 {
			must(t, s.admit(kind.login(i)).Cancel(s.ctx))
		}
		equal(t, "rows", s.rows("1 = 1"), 0)
	})
}

func TestUnsettledAttemptStaysAFailure(t *testing.T) {
	each(t, rules(perAddress(2)), func(_ *testing.T, s *site) {
		alice := from("alice", home)
		s.admit(alice)
		s.admit(alice)
		s.advance(time.Minute)
		s.wantRefused(alice, "address", 59*time.Minute)
		s.restart()
		s.wantRefused(alice, "address", 59*time.Minute)
	})
}

func TestFirstSettlementWins(t *testing.T) {
	each(t, rules(perAddress(1)), func(t *testing.T, s *site) {
		alice := from("alice", home)
		right := s.admit(alice)
		must(t, errors.Join(right.Succeed(s.ctx), right.Fail(s.ctx)))
		cancelled := s.admit(alice)
		must(t, errors.Join(cancelled.Cancel(s.ctx), cancelled.Fail(s.ctx)))
		wrong := s.admit(alice)
		must(t, errors.Join(wrong.Fail(s.ctx), wrong.Cancel(s.ctx), wrong.Succeed(s.ctx)))

		refused := s.want(alice, sqlthrottle.Refuse, "address")
		must(t, errors.Join(refused.Succeed(s.ctx), refused.Cancel(s.ctx)))
		s.restart()
		s.wantRefused(alice, "address", time.Hour)
	})
}

func TestSettlingAfterTheClientHungUp(t *testing.T) {
	each(t, rules(perAddress(1)), func(t *testing.T, s *site) {
		gone, hangUp := context.WithCancel(s.ctx)
		hangUp()
		alice := from("alice", home)
		must(t, s.admit(alice).Succeed(gone))
		must(t, s.admit(alice).Cancel(gone))
		must(t, s.admit(alice).Fail(gone))
		s.restart()
		s.wantRefused(alice, "address", time.Hour)
	})
}

func TestRetryAfterIsTheLaterEnd(t *testing.T) {
	short := rule{Name: "short", By: sqlthrottle.ByAddress, Limit: 1, Window: 400 * time.Millisecond}
	long := rule{Name: "long", By: sqlthrottle.ByAccount, Limit: 1, Window: 7 * time.Second}
	each(t, rules(short, long), func(_ *testing.T, s *site) {
		s.fail(1, from("alice", home))
		s.replica().wantRefused(from("alice", home), "long", 7*time.Second)
		s.with(rules(long, short)).wantRefused(from("alice", home), "long", 7*time.Second)
		s.wantRefused(from("bob", home), "short", 400*time.Millisecond)
	})
}

func TestWaitingForAnUnsettledAttempt(t *testing.T) {
	cfg := rules(perAddress(1))
	cfg.Wait = time.Minute
	for _, tc := range []struct {
		name   string
		settle settlement
		want   sqlthrottle.Verdict
	}{
		{"succeed", (*sqlthrottle.Attempt).Succeed, sqlthrottle.Allow},
		{"cancel", (*sqlthrottle.Attempt).Cancel, sqlthrottle.Allow},
		{"fail", (*sqlthrottle.Attempt).Fail, sqlthrottle.Refuse},
	} {
		t.Run(tc.name, func(t *testing.T) {
			each(t, cfg, func(t *testing.T, s *site) {
				for addr, waiter := range map[string]*site{home: s, office: s.replica()} {
					first := s.admit(from("alice", addr))
					idle := waiter.Stats().Statements
					verdict := make(chan sqlthrottle.Verdict, 1)
					go func() {
						defer close(verdict)
						if second, err := waiter.Begin(s.ctx, from("bob", addr)); err == nil {
							verdict <- second.Decision().Verdict
						}
					}()
					eventually(t, "the second attempt is looked at", func() bool { return waiter.Stats().Statements > idle })
					waiter.wantAllowed(from("carol", cafe)) // others do not queue behind it
					equal(t, "early answers", len(verdict), 0)
					must(t, tc.settle(first, s.ctx))
					equal(t, "verdict", <-verdict, tc.want)
				}
			})
		})
	}
}

func TestWaitingEnds(t *testing.T) {
	cfg := rules(perAddress(1))
	cfg.Wait = 50 * time.Millisecond
	each(t, cfg, func(t *testing.T, s *site) {
		first := s.admit(from("alice", home))
		s.wantRefused(from("bob", home), "address", time.Hour)

		patient := s.cfg
		patient.Wait = time.Hour
		other := s.with(patient)
		ctx, cancel := context.WithTimeout(s.ctx, 50*time.Millisecond)
		defer cancel()
		if _, err := other.Begin(ctx, from("bob", home)); !errors.Is(err, context.DeadlineExceeded) {
			t.Fatalf("Begin: %v, want the context's error", err)
		}

		// Neither attempt that gave up holds a place.
		must(t, first.Succeed(s.ctx))
		other.wantAllowed(from("bob", home))
	})
}

func TestHandleIsSettledOnceOnAnyReplica(t *testing.T) {
	cfg := rules(perAddress(1))
	cfg.Policy.Devices = &sqlthrottle.Devices{}
	each(t, cfg, func(t *testing.T, s *site) {
		other, alice := s.replica(), from("alice", home)
		handle, err := s.admit(alice).Handle()
		must(t, err)
		if strings.Contains(handle, "alice") || strings.Contains(handle, home) {
			t.Errorf("handle %q can be read", handle)
		}
		resumed, err := other.Resume(s.ctx, handle)
		must(t, err)
		must(t, resumed.Succeed(s.ctx))
		for _, replica := range []*site{s, other} {
			if _, err := replica.Resume(s.ctx, handle); !errors.Is(err, sqlthrottle.ErrResumed) {
				t.Errorf("second Resume: %v, want ErrResumed", err)
			}
		}

		// A failure cannot be turned into a success by sending its handle again.
		handle, err = s.admit(alice).Handle()
		must(t, err)
		failed, err := other.Resume(s.ctx, handle)
		must(t, err)
		must(t, failed.Fail(s.ctx))
		if _, err := s.Resume(s.ctx, handle); !errors.Is(err, sqlthrottle.ErrResumed) {
			t.Errorf("Resume after Fail: %v, want ErrResumed", err)
		}
		s.wantRefused(alice, "address", time.Hour)

		alice.DeviceToken = resumed.DeviceToken()
		equal(t, "Trusted", s.wantAllowed(alice).Trusted, true)
	})
}

func TestBadHandles(t *testing.T) {
	each(t, sqlthrottle.Config{}, func(t *testing.T, s *site) {
		handle, err := s.admit(from("alice", home)).Handle()
		must(t, err)
		wantBad := func(what string, on *site, handle string) {
			t.Helper()
			if _, err := on.Resume(s.ctx, handle); !errors.Is(err, sqlthrottle.ErrBadHandle) {
				t.Errorf("%s: %v, want ErrBadHandle", what, err)
			}
		}
		for what, bad := range damaged(handle) {
			wantBad(what, s, bad)
		}
		wantBad("other realm", s.with(sqlthrottle.Config{Realm: "shop"}), handle)
		wantBad("other secret", s.with(sqlthrottle.Config{Secret: otherSecret}), handle)
		s.advance(day)
		wantBad("expired", s, handle)
	})
}

var otherSecret = []byte("another secret, also 32 bytes long")

// damaged returns spoilt copies of a token, by what is wrong with them.
func damaged(token string) map[string]string {
	change := func(i int) string {
		if token[i] == 'A' {
			return token[:i] + "B" + token[i+1:]
		}
		return token[:i] + "A" + token[i+1:]
	}
	return map[string]string{
		"start changed":  change(0),
		"middle changed": change(min(len(token)/2, 30)),
		"cut short":      token[:len(token)/2],
		"junk":           "\x00\xff...",
		"huge":           strings.Repeat("A", 1<<20),
	}
}
