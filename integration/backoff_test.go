package integration

import (
	"testing"
	"time"

	"github.com/sqlthrottle/go/sqlthrottle"
)

// wantWaits fails once per wait, each time as early as it may, and checks the
// wait that follows.
func (s *site) wantWaits(l login, waits ...time.Duration) {
	s.t.Helper()
	for i, want := range waits {
		s.fail(1, l)
		if want == 0 {
			continue
		}
		if d := s.begin(l).Decision(); d.Verdict != sqlthrottle.Refuse || d.RetryAfter != want {
			s.t.Fatalf("after failure %d: got %+v, want a wait of %v", i+1, d, want)
		}
		s.advance(want - tick)
		equal(s.t, "last moment of the wait", s.begin(l).RetryAfter(), tick)
		s.advance(tick)
	}
}

func seconds(ns ...float64) []time.Duration {
	ds := make([]time.Duration, len(ns))
	for i, n := range ns {
		ds[i] = time.Duration(n * float64(time.Second))
	}
	return ds
}

// The table is from Citrix's article on exponential back-off for NetScaler.
func TestBackoffTable(t *testing.T) {
	each(t, preset(t, "backoff"), func(_ *testing.T, s *site) {
		alice := from("alice", home)
		s.wantWaits(alice, seconds(0, 2, 4, 8, 16, 32, 64, 128, 256, 512, 1024, 2048, 4096, 8192, 16384)...)

		// The streak outlives its first failures by days, and must not overflow.
		for range 70 - 15 {
			s.prune()
			s.wantWaits(alice, 16384*time.Second)
		}
	})
}

func TestBackoffSettings(t *testing.T) {
	for name, tc := range map[string]struct {
		backoff sqlthrottle.Backoff
		waits   []time.Duration
	}{
		"all set":       {sqlthrottle.Backoff{Free: 3, Base: time.Second, Factor: 3, Cap: 20 * time.Second}, seconds(0, 0, 0, 1, 3, 9, 20, 20)},
		"no free tries": {sqlthrottle.Backoff{Free: -1}, seconds(2, 4, 8)},
		"gentle":        {sqlthrottle.Backoff{Factor: 1.5}, seconds(0, 2, 3, 4.5, 6.75)},
	} {
		t.Run(name, func(t *testing.T) {
			each(t, rules(rule{By: sqlthrottle.ByAddress, Backoff: &tc.backoff}), func(_ *testing.T, s *site) {
				s.wantWaits(from("alice", home), tc.waits...)
			})
		})
	}
}

func TestBackoffForgetsAfterAQuietDay(t *testing.T) {
	each(t, preset(t, "backoff"), func(_ *testing.T, s *site) {
		alice := from("alice", home)
		s.wantWaits(alice, seconds(0, 2)...)
		s.advance(day - 2*time.Second - tick)
		s.wantWaits(alice, seconds(4)...)
		s.advance(day - 4*time.Second)
		s.wantWaits(alice, seconds(0, 2)...)
	})
}

func TestSuccessResetsBackoffOfItsAccountAndAddressOnly(t *testing.T) {
	each(t, rules(rule{By: sqlthrottle.ByAccountAddress, Backoff: &sqlthrottle.Backoff{}}), func(_ *testing.T, s *site) {
		for _, l := range []login{from("alice", home), from("alice", cafe), from("bob", home)} {
			s.wantWaits(l, seconds(0, 2, 4)...)
		}
		s.succeed(from("alice", home))
		s.wantWaits(from("alice", home), seconds(0, 2)...)
		s.wantWaits(from("alice", cafe), seconds(8)...)
		s.wantWaits(from("bob", home), seconds(8)...)
	})
}

func TestSuccessNeverResetsBackoffOfAnAddress(t *testing.T) {
	each(t, preset(t, "backoff"), func(_ *testing.T, s *site) {
		alice := from("alice", home)
		s.wantWaits(alice, seconds(0, 2, 4)...)
		s.succeed(alice)
		s.succeed(from("bob", home))
		s.wantWaits(alice, seconds(8)...)
	})
}

func TestCapOnConsecutiveFailures(t *testing.T) {
	each(t, rules(rule{Name: "cap", By: sqlthrottle.ByAccount, Count: sqlthrottle.Consecutive, Limit: 100}), func(_ *testing.T, s *site) {
		alice := from("alice", home)
		s.fail(99, from("alice", cafe))
		s.succeed(alice)

		// However slowly they come, they add up.
		for i := range 100 {
			s.advance(29 * day)
			s.prune()
			s.fail(1, atAlice(i))
		}
		s.wantRefused(alice, "cap", 30*day)
		s.advance(30*day - tick)
		s.wantRefused(alice, "cap", tick)
		s.advance(tick)
		s.fail(100, alice)

		s.wantRefused(alice, "cap", 30*day)
		s.unlock(sqlthrottle.Target{Username: "alice"})
		s.fail(2, alice)
	})
}
