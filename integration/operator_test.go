package integration

import (
	"net/netip"
	"slices"
	"sync/atomic"
	"testing"
	"time"

	"github.com/sqlthrottle/go/sqlthrottle"
)

func TestUnlockReachesEveryReplicaWithinASecond(t *testing.T) {
	alice := from("alice", home)
	for _, tc := range []struct {
		by     sqlthrottle.Direction
		target sqlthrottle.Target
	}{
		{sqlthrottle.ByAccount, sqlthrottle.Target{Username: " ALICE"}},
		{sqlthrottle.ByAccountAddress, sqlthrottle.Target{Username: "alice"}},
		{sqlthrottle.ByAddress, sqlthrottle.Target{Addr: netip.MustParseAddr("::ffff:" + home)}},
		{sqlthrottle.ByBlock, sqlthrottle.Target{Block: netip.MustParsePrefix("192.0.2.0/24")}},
	} {
		t.Run(string(tc.by), func(t *testing.T) {
			each(t, rules(rule{Name: "r", By: tc.by, Limit: 3, Window: time.Hour}), func(t *testing.T, s *site) {
				other, bystander := s.replica(), from("bob", cafe)
				equal(t, "failures forgiven when there are none", s.unlock(tc.target), 0)
				s.fail(3, alice)
				s.fail(3, bystander)
				s.want(alice, sqlthrottle.Refuse, "r")
				other.want(alice, sqlthrottle.Refuse, "r")

				equal(t, "failures forgiven", s.unlock(tc.target), 3)
				s.wantAllowed(alice)
				s.advance(time.Second)
				other.fail(3, alice)
				other.want(alice, sqlthrottle.Refuse, "r")
				other.want(bystander, sqlthrottle.Refuse, "r")
			})
		})
	}
}

func TestUnlockingAnAccountLeavesTheAttackersAddressBlocked(t *testing.T) {
	each(t, rules(perAccount(2), perAddress(2)), func(t *testing.T, s *site) {
		s.fail(2, from("alice", cafe))
		s.unlock(sqlthrottle.Target{Username: "alice"})
		s.wantAllowed(from("alice", home))
		s.wantRefused(from("alice", cafe), "address", time.Hour)

		if _, err := s.Unlock(s.ctx, sqlthrottle.Target{}); err == nil {
			t.Error("unlocking nothing in particular was accepted")
		}
	})
}

func TestBans(t *testing.T) {
	each(t, sqlthrottle.Config{}, func(t *testing.T, s *site) {
		other, shop := s.replica(), s.with(sqlthrottle.Config{Realm: "shop"})
		network, alice := netip.MustParsePrefix("203.0.0.0/16"), from("alice", "::ffff:"+cafe)
		verdict := func(on *site, want sqlthrottle.Verdict) func() bool {
			return func() bool {
				attempt := on.begin(alice)
				must(t, attempt.Cancel(s.ctx))
				return attempt.Decision().Verdict == want
			}
		}

		must(t, s.Ban(s.ctx, network, time.Hour, "it's a botnet"))
		s.wantRefused(alice, "ban", time.Hour)
		s.advance(3 * time.Second)
		eventually(t, "the other replica honours the ban", verdict(other, sqlthrottle.Refuse))
		other.wantAllowed(from("alice", home))
		shop.wantAllowed(alice)
		s.prune()
		s.replica().wantRefused(alice, "ban", time.Hour-3*time.Second)

		s.advance(time.Hour - 3*time.Second)
		other.wantAllowed(alice)

		must(t, s.Ban(s.ctx, network, time.Hour, ""))
		for _, want := range []bool{true, false} {
			lifted, err := other.Unban(s.ctx, network)
			must(t, err)
			equal(t, "Unban", lifted, want)
		}
		s.advance(3 * time.Second)
		eventually(t, "the first replica honours the unban", verdict(s, sqlthrottle.Allow))
	})
}

func TestOnBlockFiresOncePerBlockAcrossReplicas(t *testing.T) {
	each(t, sqlthrottle.Config{}, func(t *testing.T, s *site) {
		blocks := make(chan sqlthrottle.Standing, 1000)
		cfg := rules(perAccount(5))
		cfg.OnBlock = func(standing sqlthrottle.Standing) { blocks <- standing }
		for range 2 {
			a, b := s.with(cfg), s.with(cfg)
			a.fail(4, from("bob", home))
			a.succeed(from("bob", home)) // the fifth place was only borrowed
			until := s.now().Add(time.Hour)
			for range 3 {
				a.rush(50, atAlice, wrongPassword, b)
				s.advance(time.Minute)
			}
			must(t, a.Close())
			must(t, b.Close())

			equal(t, "events", len(blocks), 1)
			if got := <-blocks; got.Rule != "account" || got.Username != "alice" || !got.Until.Equal(until) {
				t.Errorf("got %+v, want alice blocked until %v", got, until)
			}
			s.advance(day)
		}
	})
}

func TestOnDecisionSeesEveryAttempt(t *testing.T) {
	each(t, sqlthrottle.Config{}, func(t *testing.T, s *site) {
		var allowed, refused atomic.Int64
		s = s.with(sqlthrottle.Config{OnDecision: func(e sqlthrottle.Event) {
			switch {
			case e.Username != "alice" || e.Addr.String() != home || e.Err != nil:
				t.Errorf("got %+v", e)
			case e.Verdict == sqlthrottle.Allow:
				allowed.Add(1)
			case e.Rule == "per-ip":
				refused.Add(1)
			}
		}})
		s.rush(100, aliceAtHome, wrongPassword)
		s.guess(from("alice", home))
		equal(t, "allowed", allowed.Load(), 25)
		equal(t, "refused", refused.Load(), 76)
	})
}

// A tool has neither the app's policy nor its secret, only the database.
func TestInspectAndStatusFromAnOperatorsTool(t *testing.T) {
	global := rule{Name: "global", By: sqlthrottle.ByGlobal, Limit: 50, Window: time.Hour}
	each(t, rules(perAccount(3), perAddress(10), global), func(t *testing.T, s *site) {
		s.fail(3, from("alice", home))
		s.advance(time.Minute)
		s.fail(2, from("bob", home))
		s.fail(1, from("carol", cafe))
		must(t, s.Close())
		tool, err := sqlthrottle.New(s.ctx, s.db.DB, sqlthrottle.Config{Operator: true, Now: s.now, Timeout: time.Minute})
		must(t, err)
		defer func() { must(t, tool.Close()) }()

		wantStanding := func(in []sqlthrottle.Standing, name string, count int, verdict sqlthrottle.Verdict) sqlthrottle.Standing {
			t.Helper()
			i := slices.IndexFunc(in, func(st sqlthrottle.Standing) bool { return st.Rule == name })
			if i < 0 || in[i].Count != count || in[i].Verdict != verdict {
				t.Fatalf("got %+v, want %s at %d: %s", in, name, count, verdict)
			}
			return in[i]
		}
		standings, err := tool.Inspect(s.ctx, sqlthrottle.Target{Username: "Alice", Addr: netip.MustParseAddr(home)})
		must(t, err)
		wantStanding(standings, "address", 5, sqlthrottle.Allow)
		equal(t, "Until", wantStanding(standings, "account", 3, sqlthrottle.Refuse).Until.UTC(), epoch.Add(time.Hour))

		status, err := tool.Status(s.ctx)
		must(t, err)
		wantStanding(status.Pressure, "global", 6, sqlthrottle.Allow)
		equal(t, "blocked keys", len(status.Blocked), 1)
		equal(t, "who is blocked", wantStanding(status.Blocked, "account", 3, sqlthrottle.Refuse).Username, "alice")
		equal(t, "top addresses", len(status.TopAddresses), 2)
		equal(t, "top accounts", len(status.TopAccounts), 3)
		equal(t, "rows after looking", s.rows("1 = 1"), 6)

		if _, err := tool.Begin(s.ctx, from("alice", home)); err == nil {
			t.Error("an operator's throttle began an attempt")
		}
		_, err = tool.Unlock(s.ctx, sqlthrottle.Target{Username: "alice"})
		must(t, err)
		s.replica().wantAllowed(from("alice", home))
	})
}
