package integration

import (
	"fmt"
	"math"
	"testing"
	"time"

	"github.com/sqlthrottle/go/sqlthrottle"
)

// The figures and attacks here are from Adams, Jourdan, Levac and Prevost,
// "Lightweight protection against brute force login attacks on web applications".

func TestTimeToSearchTwentyBits(t *testing.T) {
	for _, tc := range []struct {
		perMinute int
		unit      time.Duration
		want      float64
	}{{60, time.Hour, 291}, {3, day, 242}} {
		t.Run(fmt.Sprint(tc.perMinute, " a minute"), func(t *testing.T) {
			cfg := rules(rule{By: sqlthrottle.ByAccount, Count: sqlthrottle.Attempts, Limit: tc.perMinute, Window: time.Minute, Penalty: time.Minute})
			each(t, cfg, func(t *testing.T, s *site) {
				// The fastest attacker guesses until refused, and comes back on the dot.
				guesses := 0
				for i := 0; s.now().Sub(epoch) < 5*time.Minute && i < 1000; i++ {
					d := s.guess(atAlice(i))
					if d.Verdict == sqlthrottle.Allow {
						guesses++
					}
					s.advance(d.RetryAfter)
				}
				perGuess := float64(s.now().Sub(epoch)) / float64(guesses)
				equal(t, "time for 2^20 guesses", math.Floor(perGuess*(1<<20)/float64(tc.unit)), tc.want)
			})
		})
	}
}

func TestThreeAttacksOnTheDirectionsPreset(t *testing.T) {
	password := func(i int) string { return fmt.Sprint("guess", i) }
	targeted := func(i int) login { return withPassword(atAlice(i), password(i)) }
	// A blind search of a few names and passwords meets both again and again.
	narrow := func(i int) login { return withPassword(as(fmt.Sprint("name", i%2), stranger(i)), password(i/2%7)) }
	blind := func(i int) login { return withPassword(stranger(i), password(i)) }
	oneSource := func(next func(int) login) func(int) login {
		return func(i int) login {
			l := next(i)
			l.Addr = from("", cafe).Addr
			return l
		}
	}

	// One guess a second for two minutes. A penalty starts at the fourth hit.
	byAccountOrPassword := "[0 1 2 3 63 64 65 66]"
	byAddress := "[0 1 2 3 58 59 60 61 116 117 118 119]"
	all := make([]int, 120)
	for i := range all {
		all[i] = i
	}
	for _, tc := range []struct {
		name    string
		next    func(int) login
		through string
	}{
		{"targeted, one source", oneSource(targeted), byAccountOrPassword},
		{"targeted, many sources", targeted, byAccountOrPassword},
		{"trawling, one source", oneSource(spraying), byAccountOrPassword},
		{"trawling, many sources", spraying, byAccountOrPassword},
		{"blind, one source", oneSource(blind), byAddress},
		{"blind, many sources, few names", narrow, "[0 1 2 3 4 5 6 7 66 67 68 69 70 71 72 73]"},
		// No value comes twice, so no direction sees it: that takes a global limit.
		{"blind, many sources", blind, fmt.Sprint(all)},
	} {
		t.Run(tc.name, func(t *testing.T) {
			each(t, preset(t, "directions"), func(t *testing.T, s *site) {
				var through []int
				for second := range all {
					if s.guess(tc.next(second)).Verdict == sqlthrottle.Allow {
						through = append(through, second)
					}
					if second%30 == 5 {
						s.succeed(withPassword(from("bystander", home), "correct horse"))
					}
					s.advance(time.Second)
				}
				equal(t, "seconds at which a guess got through", fmt.Sprint(through), tc.through)

				s.advance(time.Minute)
				s.wantAllowed(tc.next(0))
			})
		})
	}
}

func TestPasswordDirectionCountsFailuresOnly(t *testing.T) {
	each(t, preset(t, "directions"), func(t *testing.T, s *site) {
		for i := range 6 {
			s.succeed(spraying(i))
		}
		for i := range 4 {
			s.fail(1, spraying(10+i))
		}
		s.restart()
		equal(t, "wait", s.begin(spraying(20)).RetryAfter(), time.Minute)
		s.wantAllowed(withPassword(stranger(20), "123456 "))

		// No password is not one shared password.
		for i := range 6 {
			s.fail(1, stranger(30+i))
		}
	})
}

func (s *site) hit(by sqlthrottle.Direction, value string) sqlthrottle.Verdict {
	s.t.Helper()
	d, err := s.Hit(s.ctx, by, value)
	must(s.t, err)
	return d.Verdict
}

func TestNamedDirections(t *testing.T) {
	each(t, rules(
		rule{By: "surname", Secret: true, Limit: 3, Window: time.Minute},
		rule{By: "pet", Secret: true, Limit: 1, Window: time.Minute},
		rule{Name: "code", By: "code", Limit: 2, Window: time.Minute},
		rule{By: sqlthrottle.ByGlobal, Limit: 1, Window: time.Minute},
	), func(t *testing.T, s *site) {
		for _, answer := range []string{"Van Dyke", " van  dyke ", "VANDYKE"} {
			equal(t, answer, s.hit("surname", answer), sqlthrottle.Allow)
		}
		s.restart()
		equal(t, "a fourth spelling", s.hit("surname", "van dyke"), sqlthrottle.Refuse)
		equal(t, "another answer", s.hit("surname", "Jones"), sqlthrottle.Allow)
		equal(t, "another category", s.hit("pet", "Van Dyke"), sqlthrottle.Allow)

		right, err := s.BeginValue(s.ctx, "code", "account-7")
		must(t, err)
		must(t, right.Succeed(s.ctx))
		equal(t, "first wrong code", s.hit("code", "account-7"), sqlthrottle.Allow)

		// None of those used the site's one failed login, and a login can carry a value.
		l := from("alice", home)
		l.Values = map[sqlthrottle.Direction]string{"code": "account-7"}
		s.fail(1, l)
		equal(t, "third wrong code", s.hit("code", "account-7"), sqlthrottle.Refuse)

		if _, err := s.Hit(s.ctx, "cdoe", "account-7"); err == nil {
			t.Error("a direction that no rule watches passed silently")
		}
	})
}

func TestHitByAddress(t *testing.T) {
	each(t, rules(perAddress(2)), func(t *testing.T, s *site) {
		equal(t, "first", s.hit(sqlthrottle.ByAddress, home), sqlthrottle.Allow)
		equal(t, "second", s.hit(sqlthrottle.ByAddress, "::ffff:"+home), sqlthrottle.Allow)
		equal(t, "third", s.hit(sqlthrottle.ByAddress, home), sqlthrottle.Refuse)
		if _, err := s.Hit(s.ctx, sqlthrottle.ByAddress, "not an address"); err == nil {
			t.Error("a bad address passed silently")
		}
	})
}
