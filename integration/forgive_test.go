package integration

import (
	"bytes"
	"fmt"
	"log/slog"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/sqlthrottle/go/sqlthrottle"
)

func forgiving(cfg sqlthrottle.Config) sqlthrottle.Config {
	cfg.Policy.Forgive = true
	return cfg
}

// only is l with a password that is all that the app checks.
func only(l login, password string) login {
	l.Password, l.PasswordOnly = password, true
	return l
}

func TestTypoIsForgivenByItsOwnSuccess(t *testing.T) {
	challenge := rule{Name: "challenge", By: sqlthrottle.ByBlock, Limit: 2, Window: day, Challenge: true}
	for name, c := range map[string]struct {
		success  login
		after    time.Duration
		forgiven bool
	}{
		"in time":         {from("alice", home), 10*time.Minute - tick, true},
		"too late":        {from("alice", home), 10 * time.Minute, false},
		"a look-alike":    {from("álice", home), 0, false},
		"another account": {from("mallory", home), 0, false},
		"another address": {from("alice", "192.0.2.2"), 0, false},
	} {
		t.Run(name, func(t *testing.T) {
			each(t, forgiving(rules(challenge, perAccount(2))), func(t *testing.T, s *site) {
				s.fail(1, from("alice", home))
				s.advance(c.after)
				s.succeed(c.success)
				s.fail(1, from("bob", home))
				equal(t, "forgiven", s.guess(from("carol", home)).Verdict == sqlthrottle.Allow, c.forgiven)
				if c.after == 0 {
					s.fail(1, from("alice", cafe))
					s.want(from("alice", cafe), sqlthrottle.Refuse, "account")
				}
			})
		})
	}
}

func TestAccountLimitIsNeverForgiven(t *testing.T) {
	each(t, forgiving(rules(perAccount(3))), func(_ *testing.T, s *site) {
		for range 2 {
			s.fail(1, from("alice", home))
			s.succeed(from("alice", home))
		}
		s.fail(1, from("alice", home))
		s.want(from("alice", home), sqlthrottle.Refuse, "account")
	})
}

func TestTypoRaisesNoPriceAndSpendsNoDevice(t *testing.T) {
	cfg := forgiving(workAfter(1))
	cfg.Policy.Devices = &sqlthrottle.Devices{PerDevice: 2, PerAccount: 6}
	each(t, cfg, func(t *testing.T, s *site) {
		alice := from("alice", home)
		s.fail(1, from("alice", cafe))
		s.fail(1, s.solved(alice))
		equal(t, "price after a typo", s.price(alice), 2*time.Second)
		laptop := alice
		laptop.DeviceToken = s.succeed(s.solved(alice))
		equal(t, "price after the success", s.price(alice), time.Second)

		equal(t, "typos on a device, each followed by a success", s.trustedGuesses(laptop, func() { s.succeed(s.solvedIfAsked(laptop)) }), 3)

		s.advance(day)
		stolen := from("alice", cafe)
		stolen.DeviceToken = laptop.DeviceToken
		equal(t, "guesses with its cookie from elsewhere", s.trustedGuesses(stolen, func() { s.succeed(laptop) }), 2)

		s.advance(day)
		phone := s.known(alice)
		equal(t, "guesses with it while her phone signs in beside it", s.trustedGuesses(laptop, func() { s.succeed(phone) }), 2)
	})
}

func (s *site) solvedIfAsked(l login) login {
	s.t.Helper()
	if d, _, err := s.Peek(s.ctx, l); err == nil && d.Verdict == sqlthrottle.Allow {
		return l
	}
	return s.solved(l)
}

func TestRightCodeEndsABackoffThatForgives(t *testing.T) {
	for _, forgive := range []bool{false, true} {
		each(t, rules(rule{By: "otp", Backoff: &sqlthrottle.Backoff{}, Forgive: forgive}), func(t *testing.T, s *site) {
			begin := func(value string) *sqlthrottle.Attempt {
				attempt, err := s.BeginValue(s.ctx, "otp", value)
				must(t, err)
				return attempt
			}
			for range 2 {
				must(t, begin("bob").Fail(s.ctx))
				must(t, begin("eve").Fail(s.ctx))
				s.advance(12 * time.Hour)
			}
			must(t, begin("bob").Succeed(s.ctx))
			for value, want := range map[string]bool{"bob": forgive, "eve": false} {
				must(t, begin(value).Fail(s.ctx))
				equal(t, value+" may try again at once", begin(value).Allowed(), want)
			}
		})
	}
}

func TestRepeatIsOneGuess(t *testing.T) {
	each(t, forgiving(rules(rule{Name: "account", By: sqlthrottle.ByAccount, Limit: 6, Window: 100 * day})), func(t *testing.T, s *site) {
		other, phone := s.replica(), only(from("alice", home), "old")
		s.fail(1, phone)
		for range 10 {
			s.advance(day)
			equal(t, "a repeat", other.guess(phone).Repeat, true)
		}
		withCode := phone
		withCode.PasswordOnly = false
		atAnotherSite := phone
		atAnotherSite.Scope = "admin.example"
		for _, l := range []login{withCode, atAnotherSite, only(phone, "older"), as("Alice", phone), only(from("alice", cafe), "old")} {
			equal(t, "a repeat, though something differs", s.guess(l).Repeat, false)
		}
		s.want(phone, sqlthrottle.Refuse, "account")
	})
}

func TestRepeatsHaveAllowances(t *testing.T) {
	each(t, forgiving(rules(perAccount(3))), func(t *testing.T, s *site) {
		repeats := func(l login) (n int) {
			for d := s.guess(l); d.Verdict == sqlthrottle.Allow; d = s.guess(l) {
				if d.Repeat {
					n++
				}
			}
			return n
		}
		equal(t, "repeats from one address", repeats(only(stranger(0), "old")), 25)
		total := 25
		for i := range 13 {
			total += repeats(only(stranger(i+1), "old"))
		}
		equal(t, "repeats on the whole site", total, 300)
	})
}

func TestRightPasswordLeavesNoDigest(t *testing.T) {
	each(t, forgiving(rules(perAccount(3))), func(t *testing.T, s *site) {
		alice := only(from("alice", home), "right once the account is enabled")
		s.fail(2, alice)
		s.succeed(alice)
		equal(t, "a repeat after it succeeded", s.wantAllowed(alice).Repeat, false)
		equal(t, "digests", s.rows("direction = '_wrong'"), 0)
	})
}

func TestIdenticalAttemptsInFlightAreOneGuess(t *testing.T) {
	cfg := forgiving(rules(perAccount(2)))
	cfg.Wait = never
	for name, end := range map[string]settlement{
		"failed": (*sqlthrottle.Attempt).Fail, "cancelled": (*sqlthrottle.Attempt).Cancel, "unanswered": (*sqlthrottle.Attempt).Unavailable,
	} {
		t.Run(name, func(t *testing.T) {
			each(t, cfg, func(t *testing.T, s *site) {
				alice := only(from("alice", home), "guess")
				first, duplicates := s.admit(alice), []*sqlthrottle.Attempt{s.admit(alice), s.admit(alice), s.admit(alice)}
				must(t, end(first, s.ctx))
				for _, duplicate := range duplicates {
					equal(t, "a repeat", duplicate.Decision().Repeat, true)
					must(t, duplicate.Fail(s.ctx))
				}
				s.fail(1, only(alice, "another"))
				s.want(only(alice, "a third"), sqlthrottle.Refuse, "account")
			})
		})
	}
}

func TestDuplicatesThatAreAllCancelledCountNothing(t *testing.T) {
	each(t, forgiving(rules(perAccount(2))), func(t *testing.T, s *site) {
		client := only(from("alice", home), "right")
		for i := range 6 {
			both := []*sqlthrottle.Attempt{s.admit(client), s.admit(client)}
			must(t, both[i%2].Cancel(s.ctx))
			must(t, both[1-i%2].Cancel(s.ctx))
			equal(t, "failures", s.wantAllowed(from("alice", cafe)).Counts[0].Count, 0)
		}
	})
}

func TestRevocationEndsRepeats(t *testing.T) {
	each(t, forgiving(rules(perAccount(3))), func(t *testing.T, s *site) {
		guess := only(from("alice", cafe), "the one that she then sets")
		s.fail(1, guess)
		must(t, s.RevokeDevices(s.ctx, sqlthrottle.Target{Username: "Alice"}))
		equal(t, "a repeat", s.wantAllowed(guess).Repeat, false)
	})
}

func TestDuplicatesAreNotLostWithAHandle(t *testing.T) {
	each(t, forgiving(rules(perAccount(2))), func(t *testing.T, s *site) {
		alice := only(from("alice", home), "guess")
		first, duplicate := s.admit(alice), s.admit(alice)
		handle, err := first.Handle()
		must(t, err)
		first, err = s.replica().Resume(s.ctx, handle)
		must(t, err)
		must(t, first.Cancel(s.ctx))
		must(t, duplicate.Fail(s.ctx))
		s.fail(1, only(alice, "another"))
		s.advance(time.Minute)
		s.want(only(alice, "a third"), sqlthrottle.Refuse, "account")
	})
}

func TestJobOfManyRightPasswords(t *testing.T) {
	cfg := preset(t, "recommended")
	cfg.Wait = time.Minute // this test is not about speed
	each(t, cfg, func(t *testing.T, s *site) {
		equal(t, "let in", s.rush(200, func(int) login { return only(from("ci", home), "right") }, rightPassword), 200)
	})
}

// lockedBuffer is a log that tests can read.
type lockedBuffer struct {
	sync.Mutex
	bytes.Buffer
}

func (b *lockedBuffer) Write(p []byte) (int, error) {
	b.Lock()
	defer b.Unlock()
	return b.Buffer.Write(p)
}

func (b *lockedBuffer) String() string {
	b.Lock()
	defer b.Unlock()
	return b.Buffer.String()
}

func TestBusySite(t *testing.T) {
	// Each login is in flight until 50 more have begun, or until one is challenged.
	run := func(s *site, first, n int) (challenged int) {
		var open []*sqlthrottle.Attempt
		for i := range n {
			s.advance(5 * time.Millisecond)
			attempt := s.begin(stranger(first + i))
			if attempt.Allowed() {
				open = append(open, attempt)
			} else {
				challenged++
			}
			if len(open) > 50 || !attempt.Allowed() {
				must(s.t, open[0].Succeed(s.ctx))
				open = open[1:]
			}
		}
		for _, attempt := range open {
			must(s.t, attempt.Succeed(s.ctx))
		}
		return challenged
	}
	cfg := preset(t, "recommended")
	cfg.Wait, cfg.Policy.Devices = never, nil
	each(t, cfg, func(t *testing.T, s *site) {
		var log lockedBuffer
		s.cfg.Logger = slog.New(slog.NewTextHandler(&log, nil))
		s.restart()
		if run(s, 0, 250) == 0 {
			t.Error("attempts in flight counted for nothing from the start")
		}
		equal(t, "challenged once successes explain the crowd", run(s, 1000, 100), 0)
		equal(t, "warnings that name the setting", strings.Count(log.String(), "logins_per_second)"), 1)

		s.advance(time.Minute)
		equal(t, "guesses in a burst with no puzzle", s.rush(300, stranger, wrongPassword), 30)

		s.advance(time.Minute)
		for i := range 60 {
			l := stranger(2000 + i)
			l.ChallengePassed = true
			s.fail(1, l)
		}
		s.advance(6 * time.Second)
		s.want(stranger(3000), sqlthrottle.Challenge, "challenge-global")
		s.advance(4 * time.Minute)
		run(s, 0, 250)
		if run(s, 1000, 100) == 0 {
			t.Error("a crowd was taken for usual soon after an attack")
		}
		s.advance(time.Minute)
		run(s, 0, 250)
		equal(t, "challenged five minutes after it", run(s, 1000, 100), 0)

		s.advance(time.Minute)
		s.cfg.Policy.LoginsPerSecond = 100
		s.restart()
		equal(t, "the same on a site five times the size", s.rush(300, stranger, wrongPassword), 150)
	})
}

func TestOwnTyposCannotFillTheSiteForNothing(t *testing.T) {
	each(t, forgiving(rules(rule{Name: "site", By: sqlthrottle.ByGlobal, Limit: 11, Window: 10 * time.Second, Challenge: true})), func(_ *testing.T, s *site) {
		for i := range 14 {
			s.fail(1, stranger(i))
			s.succeed(stranger(i))
		}
		s.fail(1, stranger(14))
		s.advance(6 * time.Second) // so that none looks in flight
		s.want(stranger(15), sqlthrottle.Challenge, "site")
	})
}

func TestSolutionSurvivesAChangeOfAddress(t *testing.T) {
	each(t, forgiving(workAfter(1)), func(t *testing.T, s *site) {
		s.fail(1, from("alice", cafe))
		var moved [3]login
		for i := range moved {
			moved[i] = from("alice", "2001:db8::1")
			moved[i].Solution = s.solved(from("alice", home)).Solution
		}
		equal(t, "solved", s.replica().guess(moved[0]).Solved, true)
		equal(t, "price where it was spent", s.price(moved[1]), 2*time.Second)
		moved[0].Addr = from("", home).Addr
		s.challenged(moved[0])
		s.fail(1, from("bob", cafe))
		s.challenged(as("bob", moved[2]))
		moved[2].Addr = moved[0].Addr
		equal(t, "another from the same instant", s.guess(moved[2]).Solved, true)
	})
}

func TestHonestPeopleUnderThePresets(t *testing.T) {
	for _, name := range []string{"recommended", "headless"} {
		t.Run(name, func(t *testing.T) {
			each(t, preset(t, name), func(_ *testing.T, s *site) {
				mistype := func(l login, i int) {
					s.fail(1, withPassword(l, fmt.Sprint("typo", i)))
					s.advance(5 * time.Second)
					s.succeed(withPassword(l, "right"))
				}
				for i := range 45 {
					mistype(from(fmt.Sprint("colleague", i), office), i)
				}
				for i := range 30 {
					mistype(from("clumsy", cafe), i)
					s.advance(time.Hour)
				}
				for range 30 {
					s.fail(1, only(from("alice", home), "old"))
					s.advance(time.Minute)
				}
				s.succeed(only(from("alice", home), "right"))
			})
		})
	}
}
