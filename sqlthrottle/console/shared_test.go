package console

import (
	"context"
	"fmt"
	"net/http"
	"net/netip"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/sqlthrottle/go/internal/testkit/testdb"
	"github.com/sqlthrottle/go/sqlthrottle"
)

func (r *rig) statements() uint64 {
	stats := r.throttle.Stats()
	return stats.Statements + stats.History.Statements
}

// refresh loads the first page in several tabs at once.
func (r *rig) refresh(tabs int) {
	var loading sync.WaitGroup
	for range tabs {
		loading.Go(func() {
			if answer := r.send("reader", "", ""); answer.Code != http.StatusOK {
				r.tb.Errorf("got %d: %s", answer.Code, textOf(answer))
			}
		})
	}
	loading.Wait()
}

func TestTenTabsCostNoMoreThanOne(t *testing.T) {
	r := newRig(t, testdb.SQLite(t).DB)
	r.stuff(30)
	r.refresh(1)
	cost := func(tabs int) uint64 {
		before := r.statements()
		r.refresh(tabs)
		return r.statements() - before
	}
	r.wait(freshFor)
	one := cost(1)
	r.wait(freshFor)
	ten := cost(10)
	again := cost(10)
	t.Logf("statements: %d for one tab, %d for ten, %d for ten more at once", one, ten, again)
	// The throttle's own chores may add a statement or two meanwhile.
	if chores := one / 2; one < 10 || ten > one+chores || again > chores {
		t.Errorf("one tab took %d statements, ten took %d, and ten more at once %d", one, ten, again)
	}
}

func TestASlowReadingIsKeptLonger(t *testing.T) {
	r := newRig(t, nil)
	var s shared[int]
	reads := 0
	get := func() int {
		n, err := s.get(t.Context(), r.console, func(context.Context) (int, error) {
			r.wait(2 * time.Second)
			reads++
			return reads, nil
		})
		r.must(err)
		return n
	}
	get()
	r.wait(39 * time.Second)
	if get() != 1 {
		t.Error("a reading that took 2 s was made again within 40 s")
	}
	r.wait(time.Second)
	if get() != 2 {
		t.Error("the reading was not made again after 40 s")
	}
}

// BenchmarkLoginsInAFlood gives the rate of an owner's sign-ins during a flood with ten
// tabs open, as a share of the rate with none. The two take turns, so that both see the same
// tables. The tabs refresh once a second, which is ten times as often as real ones.
func BenchmarkLoginsInAFlood(b *testing.B) {
	for _, dialect := range testdb.Dialects {
		b.Run(string(dialect), func(b *testing.B) {
			r := newRig(b, testdb.New(b, dialect).DB, func(cfg *sqlthrottle.Config) { cfg.Now = nil })
			r.console.clock = time.Now
			owner := from("owner", "192.0.2.7")
			owner.DeviceToken = r.try(owner, true).DeviceToken()

			var areOpen atomic.Bool
			r.every(10*time.Millisecond, r.flood(100))
			r.every(time.Second, func() {
				if areOpen.Load() {
					r.refresh(10)
				}
			})
			signIns := map[bool]float64{}
			for b.Loop() {
				for _, open := range []bool{false, true, true, false} {
					areOpen.Store(open)
					for end := time.Now().Add(freshFor); time.Now().Before(end); signIns[open]++ {
						r.try(owner, true)
					}
				}
			}
			b.ReportMetric(signIns[true]/signIns[false], "with-tabs/without")
		})
	}
}

// every repeats a step until the benchmark ends.
func (r *rig) every(interval time.Duration, step func()) {
	var running sync.WaitGroup
	r.tb.Cleanup(running.Wait)
	running.Go(func() {
		for ticks := time.Tick(interval); r.tb.Context().Err() == nil; <-ticks {
			step()
		}
	})
}

// flood returns a step that makes some guesses, each from a new address.
func (r *rig) flood(guesses int) func() {
	addr := netip.MustParseAddr("10.0.0.0")
	return func() {
		for range guesses {
			addr = addr.Next()
			attempt, err := r.throttle.Begin(r.tb.Context(), sqlthrottle.Login{Username: fmt.Sprint("user", addr), Addr: addr})
			if err == nil && attempt.Decision().Verdict == sqlthrottle.Allow {
				_ = attempt.Fail(r.tb.Context()) // it fails only when the benchmark ends
			}
		}
	}
}
