package integration

import (
	"fmt"
	"net/netip"
	"strings"
	"testing"
	"time"

	"github.com/sqlthrottle/go/sqlthrottle"
)

func (s *site) explain(target sqlthrottle.Target) sqlthrottle.Explanation {
	s.t.Helper()
	e, err := s.Explain(s.ctx, target)
	must(s.t, err)
	if text := fmt.Sprint(e.Answer, e.Notes, e.Remedies); strings.Contains(text, "--") || strings.Contains(text, "sqlthrottle") {
		s.t.Errorf("the library speaks of the command line: %s", text)
	}
	return e
}

func (s *site) applyRemedies(e sqlthrottle.Explanation) {
	s.t.Helper()
	for _, remedy := range e.Remedies {
		if remedy.Unlock != nil {
			s.unlock(*remedy.Unlock)
			continue
		}
		_, err := s.Unban(s.ctx, remedy.Unban)
		must(s.t, err)
	}
}

func TestAnExplanationsRemediesLiftEveryBlock(t *testing.T) {
	perBlock := rule{Name: "block", By: sqlthrottle.ByBlock, Limit: 2, Window: 3 * time.Hour}
	each(t, rules(perAccount(2), perAddress(2), perBlock), func(t *testing.T, s *site) {
		alice := from("alice", home)
		s.fail(2, alice)
		must(t, s.Ban(s.ctx, netip.MustParsePrefix("192.0.0.0/16"), time.Minute, ""))

		target := sqlthrottle.Target{Username: "alice", Addr: netip.MustParseAddr("::ffff:" + home)}
		e := s.explain(target)
		equal(t, "verdict", e.Verdict, sqlthrottle.Refuse)
		equal(t, "wait", e.Until.Sub(s.now()).Round(time.Minute), 3*time.Hour)
		equal(t, "remedies", len(e.Remedies), 4)
		s.applyRemedies(e)
		s.wantAllowed(alice)
		equal(t, "verdict afterwards", s.explain(target).Verdict, sqlthrottle.Allow)
	})
}

func TestExplainFindsHerAddressesAndWarnsOfGuessers(t *testing.T) {
	cfg := rules(perAddress(2))
	cfg.History = 24 * time.Hour
	each(t, cfg, func(t *testing.T, s *site) {
		s.succeed(from("alice", home))
		for _, address := range []string{home, cafe} {
			s.fail(2, from("bob", address))
			for range 3 {
				s.advance(time.Second)
				s.want(from("alice", address), sqlthrottle.Refuse, "address")
			}
		}

		e := s.explain(sqlthrottle.Target{Username: "Alice"})
		if len(e.Refusals) != 2 || len(e.Remedies) != 2 || e.Verdict != sqlthrottle.Refuse || !e.Partly {
			t.Fatalf("%+v", e)
		}
		hers := e.Refusals[0]
		if hers.Address != home || !hers.Familiar || hers.Count != 3 || hers.Rule != "address" || e.Refusals[1].Familiar {
			t.Errorf("her own address should come first, though the other is later: %+v", e.Refusals)
		}
		if e.Remedies[0].Warning != "" || !strings.Contains(e.Remedies[1].Warning, cafe) {
			t.Errorf("only the unfamiliar address should have a warning: %+v", e.Remedies)
		}
	})
}

func TestExplainFindsTheAppsKeyBehindAName(t *testing.T) {
	cfg := rules(perAccount(2))
	cfg.History = 24 * time.Hour
	each(t, cfg, func(t *testing.T, s *site) {
		alice := from("alice", home)
		alice.Account = "acme/alice"
		s.succeed(alice)
		s.fail(2, alice)
		s.want(alice, sqlthrottle.Refuse, "account")

		e := s.explain(sqlthrottle.Target{Username: "alice"})
		if e.Verdict != sqlthrottle.Refuse || e.Partly {
			t.Errorf("the whole account is refused, but: %+v", e)
		}
		s.applyRemedies(e)
		s.wantAllowed(alice)
	})
}

func TestAStandingsKeyUnlocksWhatADigestHides(t *testing.T) {
	for _, by := range []sqlthrottle.Direction{sqlthrottle.ByAccount, sqlthrottle.ByAccountAddress, sqlthrottle.ByAddress, sqlthrottle.ByBlock} {
		t.Run(string(by), func(t *testing.T) {
			cfg := rules(rule{Name: "r", By: by, Limit: 2, Window: time.Hour})
			cfg.PrivacyKey = []byte(strings.Repeat("k", sqlthrottle.MinSecretLen))
			each(t, cfg, func(t *testing.T, s *site) {
				alice, bystander := from("alice", home), from("bob", cafe)
				s.fail(2, alice)
				status, err := s.Status(s.ctx)
				must(t, err)
				s.fail(2, bystander)
				s.want(alice, sqlthrottle.Refuse, "r")

				target := sqlthrottle.Target{Key: status.Blocked[0].Key}
				equal(t, "verdict", s.explain(target).Verdict, sqlthrottle.Refuse)
				equal(t, "failures forgiven", s.unlock(target), 2)
				s.wantAllowed(alice)
				s.want(bystander, sqlthrottle.Refuse, "r")

				for _, bad := range []sqlthrottle.Target{{Key: "alice"}, {Key: "#12"}, {Key: target.Key, Username: "bob"}} {
					if _, err := s.Unlock(s.ctx, bad); err == nil {
						t.Errorf("%#v was accepted", bad)
					}
				}
			})
		})
	}
}
