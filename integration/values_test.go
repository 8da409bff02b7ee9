package integration

import (
	"testing"
	"time"

	"github.com/sqlthrottle/go/sqlthrottle"
)

func TestEmptyValueIsNoSharedCount(t *testing.T) {
	each(t, rules(rule{Name: "answer", By: "answer", Limit: 1, Window: time.Hour}), func(_ *testing.T, s *site) {
		l := stranger(1)
		l.Values = map[sqlthrottle.Direction]string{"answer": " "}
		s.fail(3, l)
		s.wantAllowed(l)
	})
}

func TestChallengeOnAValueCanBePassed(t *testing.T) {
	each(t, rules(
		rule{Name: "captcha", By: "reset-mail", Limit: 1, Window: time.Hour, Challenge: true},
		rule{Name: "hard", By: "reset-mail", Limit: 2, Window: time.Hour},
	), func(t *testing.T, s *site) {
		for _, want := range [][2]sqlthrottle.Verdict{
			{sqlthrottle.Allow, sqlthrottle.Allow}, {sqlthrottle.Challenge, sqlthrottle.Allow}, {sqlthrottle.Refuse, sqlthrottle.Refuse},
		} {
			first, err := s.BeginValue(s.ctx, "reset-mail", "alice@example.com")
			must(t, err)
			second, err := first.PassChallenge(s.ctx)
			must(t, err)
			equal(t, "verdicts before and after the challenge", [2]sqlthrottle.Verdict{first.Decision().Verdict, second.Decision().Verdict}, want)
			must(t, second.Fail(s.ctx))
		}
	})
}
