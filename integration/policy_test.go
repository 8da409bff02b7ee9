package integration

import (
	"net/netip"
	"testing"
	"time"

	"github.com/sqlthrottle/go/ipblock"
	"github.com/sqlthrottle/go/sqlthrottle"
)

func prefixes(texts ...string) (ps []netip.Prefix) {
	for _, text := range texts {
		ps = append(ps, netip.MustParsePrefix(text))
	}
	return ps
}

func TestRealmsDoNotCountAgainstEachOther(t *testing.T) {
	eachKind(t, func(_ *testing.T, s *site, kind kind) {
		cfg := s.cfg
		cfg.Realm = "shop"
		shop := s.with(cfg)
		for _, app := range []*site{s, shop} {
			for i := range kind.limit {
				app.fail(1, kind.login(i))
			}
			app.restart()
		}
		next := kind.login(kind.limit)
		shop.want(next, sqlthrottle.Refuse, kind.rule.Name)
		shop.unlock(sqlthrottle.Target{Username: next.Username, Addr: next.Addr})
		s.want(next, sqlthrottle.Refuse, kind.rule.Name)
	})
}

func TestAllowAndDenyLists(t *testing.T) {
	cfg := rules(perAccount(1))
	cfg.Policy.Allow = append(ipblock.Private(), prefixes("203.0.113.7/32", "198.51.100.0/24")...)
	cfg.Policy.Deny = prefixes("203.0.113.0/24", "10.66.0.0/16", "198.51.100.0/24", "fe80::66/128")
	each(t, cfg, func(t *testing.T, s *site) {
		allowed := []string{"10.0.0.1", "::ffff:192.168.1.1", "fd00::1", "203.0.113.7"}
		for _, addr := range allowed {
			s.fail(3, from("alice", addr))
		}
		for _, addr := range []string{cafe, "64:ff9b::" + cafe, "10.66.0.1", office, "fe80::66%eth0"} {
			s.want(from("alice", addr), sqlthrottle.Refuse, "deny")
		}
		equal(t, "rows", s.rows("1 = 1"), 0)

		s.fail(1, from("alice", home))
		s.want(from("alice", home), sqlthrottle.Refuse, "account")
		s.wantAllowed(from("alice", allowed[0]))
	})
}

func TestReportOnlyRule(t *testing.T) {
	trial := perAccount(1)
	trial.ReportOnly = true
	each(t, rules(trial, perAddress(3)), func(t *testing.T, s *site) {
		alice := from("alice", home)
		equal(t, "first report", s.guess(alice).Reported, "")
		for range 2 {
			if d := s.guess(alice); d.Verdict != sqlthrottle.Allow || d.Reported != sqlthrottle.Refuse || d.ReportedRule != "account" {
				t.Fatalf("got %+v, want it allowed and reported", d)
			}
		}
		s.wantRefused(alice, "address", time.Hour)
	})
}

func TestReportOnlyPolicyReportsWhatItWouldHaveDone(t *testing.T) {
	stepUp := perAccount(2)
	stepUp.Challenge = true
	cfg := rules(perAddress(3), stepUp)
	cfg.Policy.Deny = prefixes(cafe + "/32")
	each(t, cfg, func(t *testing.T, enforcing *site) {
		trial := cfg
		trial.Realm, trial.Policy.ReportOnly = "trial", true
		reporting := enforcing.with(trial)
		seen := map[string]bool{}
		for i := range 60 {
			l := from(stranger(i%4).Username, []string{home, home, office, home, cafe}[i%5])
			want, got := enforcing.guess(l), reporting.guess(l)
			switch want.Verdict {
			case sqlthrottle.Allow:
				want.Verdict = ""
			case sqlthrottle.Challenge: // a report takes it that the client would have passed
				l.ChallengePassed = true
				enforcing.fail(1, l)
			}
			if got.Verdict != sqlthrottle.Allow || got.Reported != want.Verdict || got.ReportedRule != want.Rule {
				t.Fatalf("attempt %d: got %+v, want it allowed with a report of %+v", i, got, want)
			}
			seen[want.Rule] = true
			enforcing.advance(4 * time.Minute)
		}
		equal(t, "kinds of answer: none, both rules and the list", len(seen), 4)
	})
}

func TestStepUp(t *testing.T) {
	each(t, rules(
		rule{Name: "captcha", By: sqlthrottle.ByAccount, Limit: 2, Window: time.Hour, Challenge: true},
		perAccount(4),
	), func(t *testing.T, s *site) {
		alice := from("alice", home)
		s.fail(2, alice)
		for range 5 { // challenges that are not met count nowhere
			attempt := s.want(alice, sqlthrottle.Challenge, "captcha")
			equal(t, "puzzle", attempt.Puzzle(), "")
			must(t, attempt.Fail(s.ctx))
		}
		passed := alice
		passed.ChallengePassed = true
		s.fail(2, passed)
		s.wantRefused(passed, "account", time.Hour)

		// Nobody is sent to a CAPTCHA only to be refused after it.
		s.advance(time.Second)
		s.want(alice, sqlthrottle.Refuse, "account")
	})
}

func TestSetPolicy(t *testing.T) {
	each(t, rules(perAddress(2)), func(t *testing.T, s *site) {
		alice := from("alice", home)
		s.fail(2, alice)
		s.wantRefused(alice, "address", time.Hour)

		must(t, s.SetPolicy(s.ctx, rules(perAddress(4)).Policy))
		inFlight := s.admit(alice)
		must(t, s.SetPolicy(s.ctx, rules(perAddress(3), perAccount(9)).Policy))
		must(t, inFlight.Succeed(s.ctx))
		s.fail(1, alice)
		s.wantRefused(alice, "address", time.Hour)

		if err := s.SetPolicy(s.ctx, rules(rule{By: sqlthrottle.ByAddress, Limit: 9, Window: -time.Hour}).Policy); err == nil {
			t.Error("a negative window was accepted")
		}
		equal(t, "rules after a bad policy", len(s.Policy().Rules), 2)
		s.wantRefused(alice, "address", time.Hour)
	})
}

func TestLoweredLimitWaitsForEnoughFailuresToLeave(t *testing.T) {
	each(t, rules(perAddress(5)), func(t *testing.T, s *site) {
		alice := from("alice", home)
		for range 5 {
			s.fail(1, alice)
			s.advance(time.Minute)
		}
		must(t, s.SetPolicy(s.ctx, rules(perAddress(2)).Policy))
		s.wantRefused(alice, "address", 58*time.Minute)
		s.advance(58 * time.Minute)
		s.wantAllowed(alice)
	})
}

func TestOneAddressAttackingForADayLocksNobodyOut(t *testing.T) {
	cfg := preset(t, "recommended")
	each(t, cfg, func(t *testing.T, s *site) {
		attacker := from("alice", cafe)
		attacker.ChallengePassed = true
		guesses := 0
		for s.now().Sub(epoch) < day && guesses <= 30 {
			d := s.guess(attacker)
			if d.Verdict == sqlthrottle.Allow {
				guesses++
			}
			owner := from("alice", home)
			owner.ChallengePassed = true
			s.succeed(owner)
			s.advance(d.RetryAfter)
		}
		if guesses > 30 {
			t.Errorf("%d guesses in %v, want at most 30 in a day", guesses, s.now().Sub(epoch))
		}
	})
}
