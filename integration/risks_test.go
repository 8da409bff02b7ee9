package integration

import (
	"context"
	"errors"
	"fmt"
	"math"
	"net/netip"
	"strings"
	"testing"
	"time"

	"github.com/sqlthrottle/go/internal/testkit/testdb"
	"github.com/sqlthrottle/go/sqlthrottle"
)

// lenient trusts and forgives as "recommended" does, with no rule in the way.
func lenient() sqlthrottle.Config {
	cfg := withHistory(rules(perAddress(1000)))
	cfg.Policy.Devices = &sqlthrottle.Devices{Addresses: true, Room: true}
	cfg.Policy.Forgive = true
	return cfg
}

// unattended is lenient, for an app that cannot ask.
func unattended() sqlthrottle.Config {
	cfg := lenient()
	cfg.Policy.Risk = &sqlthrottle.RiskLimits{}
	return cfg
}

// wantRisks checks the risks of a right password, and leaves nothing counted.
func (s *site) wantRisks(l login, want ...sqlthrottle.Risk) {
	s.t.Helper()
	attempt := s.admit(l)
	got, err := attempt.Risks(s.ctx)
	must(s.t, errors.Join(err, attempt.Cancel(s.ctx)))
	equal(s.t, "risks of "+s.describe(l), fmt.Sprint(got), fmt.Sprint(want))
}

// stuff fails on n accounts from an address.
func (s *site) stuff(n int, addr string) {
	s.t.Helper()
	for i := range n {
		s.fail(1, from(fmt.Sprint("leaked", i), addr))
	}
}

// guessAtAlice fails on her account from n addresses.
func (s *site) guessAtAlice(n int) {
	s.t.Helper()
	for i := range n {
		s.fail(1, atAlice(i))
	}
}

func (s *site) isTrusted(l login) bool { return s.wantAllowed(l).Trusted }

func TestAnAddressThatFailsOnOthersIsRisky(t *testing.T) {
	each(t, lenient(), func(_ *testing.T, s *site) {
		s.stuff(3, cafe)
		s.fail(2, from("alice", cafe))
		s.wantRisks(from("alice", cafe))
		s.wantRisks(from("bob", cafe), sqlthrottle.RiskAddress)
		s.advance(day)
		s.wantRisks(from("bob", cafe))

		// In an office, typos are forgiven, and colleagues explain a few mistyped names.
		for i := range 6 {
			colleague := from(fmt.Sprint("colleague", i), office)
			s.fail(1, colleague)
			s.succeed(colleague)
		}
		s.stuff(6, office)
		s.wantRisks(from("bob", office))
		s.stuff(7, office)
		s.wantRisks(from("bob", office), sqlthrottle.RiskAddress)
		s.wantRisks(from("colleague0", office))
	})
}

func TestAnAccountThatIsGuessedAtIsRisky(t *testing.T) {
	each(t, lenient(), func(t *testing.T, s *site) {
		known := s.known(from("alice", office))
		s.guessAtAlice(4)
		s.fail(5, from("alice", home))
		s.wantRisks(from("alice", home))
		s.wantRisks(from("alice", cafe), sqlthrottle.RiskAccount)
		s.fail(1, from("alice", home))
		s.wantRisks(from("alice", home), sqlthrottle.RiskAccount)

		// The gate reads the known addresses in the background, so the cheapest of some tries counts.
		cost := func(l login) int {
			least := math.MaxInt
			for range 5 {
				attempt := s.admit(l)
				least = min(least, s.statements(func() {
					_, first := attempt.Risks(s.ctx)
					_, second := attempt.Risks(s.ctx)
					must(t, errors.Join(first, second))
				}))
				must(t, attempt.Cancel(s.ctx))
			}
			return least
		}
		equal(t, "statements for a trusted client", cost(known), 0)
		equal(t, "statements for a stranger", cost(from("alice", cafe)), 1)

		// An app that has asked has decided for itself.
		attempt := s.with(unattended()).admit(from("alice", cafe))
		risks, err := attempt.Risks(s.ctx)
		must(t, errors.Join(err, attempt.Succeed(s.ctx)))
		equal(t, "has risks and a token", len(risks) > 0 && attempt.DeviceToken() != "", true)
	})
}

func TestGuessesInFlightElsewhereAreRiskyToo(t *testing.T) {
	s := open(t, memoryDB(), new(clock), lenient())
	for range 12 { // an API client's parallel requests
		s.admit(from("alice", home))
	}
	s.wantRisks(from("alice", home))
	s.wantRisks(from("alice", cafe), sqlthrottle.RiskAccount)
}

func TestASiteWhereStrangersFailIsRisky(t *testing.T) {
	each(t, lenient(), func(t *testing.T, s *site) {
		s.stuff(25, cafe) // one scanner does not put everybody under suspicion
		must(t, s.Flush(s.ctx))
		s.wantRisks(from("alice", home))

		other := s.replica()
		for i := range 18 {
			other.fail(1, stranger(i))
		}
		must(t, errors.Join(other.Flush(s.ctx), s.Flush(s.ctx)))
		s.wantRisks(from("alice", home), sqlthrottle.RiskSite)
		s.advance(16 * time.Minute)
		s.wantRisks(from("alice", home))
	})
}

func TestTrustWaitsForTheSecondStep(t *testing.T) {
	eachHeard(t, lenient(), func(t *testing.T, s *site, h *heard) {
		alice := from("Alice", home)
		unproven := func() string {
			attempt := s.admit(alice)
			handle, err := attempt.Unproven(s.ctx)
			must(t, errors.Join(err, attempt.Succeed(s.ctx)))
			equal(t, "token before the second step", attempt.DeviceToken(), "")
			return handle
		}
		other := s.replica()
		wantError := func(what, handle, name string, want error) {
			t.Helper()
			if _, err := other.Confirm(s.ctx, handle, login{Username: name}); !errors.Is(err, want) {
				t.Fatalf("%s: got %v, want %v", what, err, want)
			}
		}

		late := unproven()
		s.advance(30 * time.Minute)
		wantError("a late step", late, "alice", sqlthrottle.ErrBadHandle)
		revoked := unproven()
		must(t, s.RevokeDevices(s.ctx, sqlthrottle.Target{Username: "alice"}))
		wantError("a step after a change of password", revoked, "alice", sqlthrottle.ErrBadHandle)
		settling := s.handOn(s.admit(alice))
		wantError("a handle to settle", settling, "alice", sqlthrottle.ErrBadHandle)
		must(t, s.resume(settling).Cancel(s.ctx))

		h.takeEvents()
		handle := unproven()
		h.wantEvents(t, "attempt Alice allow unproven")
		h.wantNotices(t, []*site{s})
		decision := s.wantAllowed(alice)
		equal(t, "trust and count", spelt(decision.Trusted, decision.Counts[0].Count), "false 0")
		_, err := s.Resume(s.ctx, handle)
		equal(t, "Resume refuses the handle", errors.Is(err, sqlthrottle.ErrBadHandle), true)
		wantError("another account's step", handle, "mallory", sqlthrottle.ErrBadHandle)

		h.takeEvents()
		token, err := other.Confirm(s.ctx, handle, login{Username: "Alice"})
		must(t, err)
		h.wantEvents(t, "confirm Alice allow success")
		h.wantNotices(t, []*site{other}, "new-device Alice")
		wantError("a second confirmation", handle, "alice", sqlthrottle.ErrResumed)
		equal(t, "the address is trusted", s.isTrusted(alice), true)
		travelling := from("Alice", cafe)
		travelling.DeviceToken = token
		equal(t, "the device is trusted", s.isTrusted(travelling), true)
	})
}

func TestARiskySuccessThatNobodyAskedAboutEarnsNoTrust(t *testing.T) {
	eachHeard(t, unattended(), func(t *testing.T, s *site, h *heard) {
		s.stuff(4, cafe)
		thief := from("alice", cafe)
		equal(t, "the thief's token", s.succeed(thief), "")
		equal(t, "the thief's second token", s.succeed(thief), "")
		notice := h.wantNotices(t, []*site{s}, "risky-sign-in alice")[0]
		equal(t, "the notice gives the reason", strings.HasSuffix(notice.String(), sqlthrottle.RiskAddress.Reason()), true)
		equal(t, "the thief is trusted", s.isTrusted(thief), false)
		risky := "alice " + cafe + " allow success stuffing-address"
		s.wantHistory(sqlthrottle.HistoryQuery{Only: sqlthrottle.OnlyRisky}, risky, risky)
		equal(t, "risky in the totals", s.summary(time.Hour).Totals.Risky, 2)

		// It was her after all. The operator spells her name otherwise.
		must(t, s.with(sqlthrottle.Config{Operator: true}).Vouch(s.ctx, sqlthrottle.Target{Username: "ALICE", Addr: thief.Addr}))
		equal(t, "trusted after an operator's word", s.isTrusted(thief), true)
	})
}

func TestAnOwnerHearsOfAThiefWhoStopsAtTheSecondStep(t *testing.T) {
	h := new(heard)
	s := open(t, memoryDB(), new(clock), h.listening(unattended()))
	s.stuff(4, cafe)
	_, err := s.admit(from("alice", cafe)).Unproven(s.ctx)
	must(t, err)
	h.wantNotices(t, []*site{s}, "risky-sign-in alice")
}

func TestDailyGuessesDoNotKeepAnOwnerUntrusted(t *testing.T) {
	each(t, unattended(), func(t *testing.T, s *site) {
		daysUntilTrusted := func(revokeOn int) int {
			for days := range 10 {
				s.guessAtAlice(5)
				s.advance(time.Minute)
				if s.succeed(from("alice", home)) != "" {
					return days
				}
				if days == revokeOn {
					must(t, s.RevokeDevices(s.ctx, sqlthrottle.Target{Username: "alice"}))
				}
				s.advance(day)
			}
			return -1
		}
		equal(t, "days, if the first sign-ins are revoked", daysUntilTrusted(1), 5)
		s.wantRisks(from("alice", cafe), sqlthrottle.RiskAccount)
	})
}

func TestHistoryFindsStuffingInHindsight(t *testing.T) {
	each(t, lenient(), func(_ *testing.T, s *site) {
		s.succeed(from("alice", cafe))
		s.succeed(from("bob", home))
		risky := sqlthrottle.HistoryQuery{Only: sqlthrottle.OnlyRisky}
		s.wantHistory(risky)

		s.advance(time.Hour)
		s.stuff(4, cafe)
		s.advance(3 * day)
		s.stuff(4, home) // too long after Bob's sign-in
		found := "alice " + cafe + " allow success later-stuffing"
		s.wantHistory(risky, found)
		s.wantHistory(sqlthrottle.HistoryQuery{Username: "alice"}, found)
		s.wantHistory(sqlthrottle.HistoryQuery{Username: "bob", Only: sqlthrottle.OnlyRisky})
	})
}

func TestClientsAreListedAndRevokedOneByOne(t *testing.T) {
	each(t, lenient(), func(t *testing.T, s *site) {
		laptop := s.known(from("Alice", home))
		s.advance(time.Hour)
		phone := s.known(from("Alice", cafe))
		s.advance(time.Hour)
		laptop.Addr = netip.MustParseAddr(office)
		s.succeed(laptop)
		must(t, s.Flush(s.ctx))

		tool := s.with(sqlthrottle.Config{Operator: true})
		alice := sqlthrottle.Target{Username: "alice"}
		wantClients := func(want string) []sqlthrottle.Client {
			t.Helper()
			clients, err := tool.Clients(s.ctx, alice)
			must(t, err)
			var got []string
			for _, c := range clients {
				got = append(got, spelt(c.Kind, c.Address, c.FirstSeen.Sub(epoch).Hours(), c.LastSeen.Sub(epoch).Hours(), c.Trusted))
			}
			equal(t, "clients", strings.Join(got, "; "), want)
			return clients
		}
		const list = "device " + office + " 0 2 %t; address " + office + " 2 2 %t; device " + cafe + " 1 1 %t; address " + cafe + " 1 1 %t; address " + home + " 0 0 %t"
		clients := wantClients(fmt.Sprintf(list, true, true, true, true, true))

		must(t, tool.RevokeClient(s.ctx, alice, clients[2].ID))
		must(t, tool.RevokeClient(s.ctx, alice, cafe))
		wantClients(fmt.Sprintf(list, true, true, false, false, true))
		equal(t, "the phone is trusted", s.isTrusted(phone), false)
		laptop.Addr = phone.Addr
		equal(t, "the laptop is trusted", s.isTrusted(laptop), true)
		equal(t, "her home is trusted", s.isTrusted(from("Alice", home)), true)
		equal(t, "a bad id is refused", tool.RevokeClient(s.ctx, alice, "phone") != nil, true)

		must(t, tool.RevokeDevices(s.ctx, alice))
		wantClients(fmt.Sprintf(list, false, false, false, false, false))

		// Acting on a name would do nothing where the app has its own keys.
		keyed := from("bob", home)
		keyed.Account = "acme/17"
		s.succeed(keyed)
		_, err := s.Clients(s.ctx, sqlthrottle.Target{Username: "bob"})
		equal(t, "the error names the key", strings.Contains(fmt.Sprint(err), "acme/17"), true)
	})
}

func TestAThiefCannotShakeOffHisRisks(t *testing.T) {
	t.Run("by hanging up", func(t *testing.T) {
		s := open(t, testdb.SQLite(t), new(clock), lenient())
		s.stuff(4, cafe)
		gone, hangUp := context.WithCancel(s.ctx)
		hangUp()
		risks, err := s.admit(from("alice", cafe)).Risks(gone)
		must(t, err)
		equal(t, "risks", len(risks), 1)
	})
	t.Run("when the log cannot be read", func(t *testing.T) {
		s := open(t, testdb.SQLite(t), new(clock), lenient())
		attempt := s.admit(from("alice", cafe))
		_, err := s.db.ExecContext(s.ctx, "ALTER TABLE login_log RENAME TO elsewhere")
		must(t, err)
		for range 2 {
			_, err = attempt.Risks(s.ctx)
			equal(t, "Risks fails", err != nil, true)
		}
		_, err = s.db.ExecContext(s.ctx, "ALTER TABLE elsewhere RENAME TO login_log")
		must(t, errors.Join(err, attempt.Succeed(s.ctx)))
		equal(t, "token", attempt.DeviceToken(), "")
	})
	t.Run("by signing in twice", func(t *testing.T) {
		cfg := lenient()
		cfg.Policy.Rules = []rule{{By: sqlthrottle.ByAccountAddress, Backoff: &sqlthrottle.Backoff{Free: 10}}}
		s := open(t, memoryDB(), new(clock), cfg)
		s.fail(5, from("alice", cafe))
		s.advance(2 * time.Hour)
		handle, err := s.admit(from("alice", cafe)).Unproven(s.ctx)
		must(t, err)
		s.wantRisks(from("alice", cafe), sqlthrottle.RiskAccount)
		s.wantRisks(from("alice", office), sqlthrottle.RiskAccount)

		// If it was the owner, her second step ends the streak.
		_, err = s.Confirm(s.ctx, handle, login{Username: "alice"})
		must(t, err)
		s.wantRisks(from("alice", office))
	})
	t.Run("by the code of a look-alike account", func(t *testing.T) {
		s := open(t, memoryDB(), new(clock), lenient())
		handle, err := s.admit(from("alice", cafe)).Unproven(s.ctx)
		must(t, err)
		token, err := s.Confirm(s.ctx, handle, login{Username: "Álice"})
		must(t, err)
		equal(t, "token and trust", spelt(token, s.isTrusted(from("alice", cafe))), "false")
	})
	t.Run("by waiting, once his address is revoked", func(t *testing.T) {
		cfg := unattended()
		cfg.PrivacyKey = secret
		s := open(t, memoryDB(), new(clock), cfg)
		alice := sqlthrottle.Target{Username: "alice"}
		s.stuff(4, cafe)
		s.succeed(from("alice", cafe))
		handle, err := s.admit(from("alice", cafe)).Unproven(s.ctx)
		must(t, err)
		s.advance(time.Minute)
		clients, err := s.Clients(s.ctx, alice)
		must(t, errors.Join(err, s.RevokeClient(s.ctx, alice, clients[0].ID)))
		equal(t, "a range is refused", s.RevokeClient(s.ctx, alice, "203.0.113.0/24") != nil, true)

		_, err = s.Confirm(s.ctx, handle, login{Username: "alice"})
		equal(t, "his second step fails", errors.Is(err, sqlthrottle.ErrBadHandle), true)
		s.advance(4 * day)
		s.stuff(4, cafe)
		s.wantRisks(from("alice", cafe), sqlthrottle.RiskAddress)
	})
}
