package integration

import (
	"fmt"
	"testing"
	"time"

	"github.com/sqlthrottle/go/internal/testkit/testdb"
	"github.com/sqlthrottle/go/sqlthrottle"
)

func TestMoreRulesMeanNoMoreRoundTrips(t *testing.T) {
	everyDatabase(t, func(t *testing.T, plain *testdb.DB) {
		db, recorder := record(t, plain)
		// The least of several tries leaves out any background work that fell among them.
		roundTrips := func(cfg sqlthrottle.Config) int {
			s := open(t, db, new(clock), cfg)
			least := 1000
			for i := range 5 {
				l := withPassword(withValue("coupon")(i), fmt.Sprint(i))
				if len(cfg.Policy.Rules) == 1 {
					l.Values = nil
				}
				recorder.take()
				attempt := s.admit(l)
				least = min(least, len(recorder.take()))
				must(t, attempt.Cancel(s.ctx))
			}
			must(t, s.Close())
			return least
		}
		var many []rule
		for _, kind := range everyKind {
			many = append(many, kind.rule)
		}
		one := roundTrips(rules(perAddress(10)))
		if one == 0 {
			t.Fatal("no statement was recorded")
		}
		equal(t, "round trips to begin under every kind of rule at once", roundTrips(rules(many...)), one)
	})
}

func TestReturningClientTakesThreeStatementsAndIsStillForgiven(t *testing.T) {
	each(t, preset(t, "recommended"), func(t *testing.T, s *site) {
		byAddress := from("alice", home)
		byCookie := from("alice", cafe)
		byCookie.DeviceToken = s.succeed(byAddress)
		s.succeed(byCookie)
		s.restart() // which writes the known addresses
		s.succeed(byAddress)

		for name, l := range map[string]login{"a known address": byAddress, "a cookie": byCookie} {
			// The least of several tries leaves out any background work that fell among them.
			logIn := func() { s.succeed(l) }
			equal(t, "statements with "+name, min(s.statements(logIn), s.statements(logIn), s.statements(logIn)), 3)
		}

		typo := s.replica()
		typo.fail(1, byCookie)
		must(t, typo.Close())
		var attempt *sqlthrottle.Attempt
		equal(t, "statements to begin after a typo elsewhere", s.statements(func() { attempt = s.admit(byCookie) }), 2)
		must(t, attempt.Succeed(s.ctx))
		equal(t, "forgiven rows", s.rows("cleared = 3"), 1)
	})
}

func TestFloodsCostFewStatements(t *testing.T) {
	const perSecond, length = 10_000, 3
	for name, next := range map[string]func(int) login{"one address": fromHome, "many addresses": stranger} {
		t.Run(name, func(t *testing.T) {
			each(t, sqlthrottle.Config{}, func(t *testing.T, s *site) {
				s.rush(400, next, (*sqlthrottle.Attempt).Fail)
				s.restart()
				statements := s.statements(func() {
					for i := range perSecond * length {
						s.advance(time.Second / perSecond)
						if attempt, err := s.Begin(s.ctx, next(i)); err != nil || attempt.Allowed() {
							t.Fatalf("attempt %d was not refused: %v", i, err)
						}
					}
				})
				t.Logf("%d statements for %d refusals", statements, perSecond*length)
				if statements > perSecond*length/1000 {
					t.Error("more than 1 statement per 1,000 refusals")
				}
			})
		})
	}
}

func TestRememberedRefusalEndsWithinASecond(t *testing.T) {
	cfg := rules(perAddress(1))
	cfg.Wait = never
	each(t, cfg, func(t *testing.T, s *site) {
		other, alice := s.replica(), from("alice", home)
		first := other.admit(alice)
		for range 5 { // asking again must not keep the memory fresh
			s.want(alice, sqlthrottle.Refuse, "address")
			s.advance(300 * time.Millisecond)
		}
		must(t, first.Succeed(s.ctx))
		for range 4 {
			s.wantAllowedOrRemembered(alice)
			s.advance(250 * time.Millisecond)
		}
		s.wantAllowed(alice)
	})
}

func (s *site) wantAllowedOrRemembered(l login) {
	s.t.Helper()
	attempt := s.begin(l)
	must(s.t, attempt.Cancel(s.ctx))
	if d := attempt.Decision(); d.Verdict != sqlthrottle.Allow && !d.Remembered {
		s.t.Fatalf("%s: got %+v", s.describe(l), d)
	}
}

func TestBadTokensCostNoDatabaseCall(t *testing.T) {
	cfg := workAfter(1, perAddress(2))
	cfg.Policy.Devices = &sqlthrottle.Devices{}
	each(t, cfg, func(t *testing.T, s *site) {
		alice, refused := from("alice", home), from("bob", cafe)
		cookies := damaged(s.succeed(alice))
		cookies["another account's"] = s.succeed(from("carol", home))
		s.fail(1, alice)
		s.fail(1, refused)
		s.fail(1, as("dave", refused))
		s.restart()
		solutions := damaged(s.solved(alice).Solution)
		solutions["unsolved"] = s.want(alice, sqlthrottle.Challenge, "work").Puzzle()

		// The least of several tries leaves out any background work that fell among them.
		wantFree := func(what string, l login, verdict sqlthrottle.Verdict, ruleName string) {
			s.want(l, verdict, ruleName)
			again := func() { s.want(l, verdict, ruleName) }
			equal(t, "statements for "+what, min(s.statements(again), s.statements(again), s.statements(again)), 0)
		}
		for what, solution := range solutions {
			l := alice
			l.Solution = solution
			wantFree("a solution, "+what, l, sqlthrottle.Challenge, "work")
		}
		s.restart()
		for what, cookie := range cookies {
			l := as("alice", refused)
			l.DeviceToken = cookie
			wantFree("a cookie, "+what, l, sqlthrottle.Refuse, "address")
		}
	})
}
