package sqlthrottle

import (
	"math/rand/v2"
	"testing"
	"time"

	"github.com/sqlthrottle/go/internal/store"
)

func (l *tiles) begin(c check, now int64) bool {
	o := l.decide(&request{plan: &plan{}, checks: []check{c}}, now)
	return o.admitted()
}

func (l *tiles) take(c check, now int64) bool {
	ok := l.begin(c, now)
	if ok {
		l.settle([]check{c}, failed, now)
	}
	return ok
}

func TestSlowSuccessesLiftNoFailure(t *testing.T) {
	c := check{rule: &Rule{Limit: 25, Window: 10 * time.Second}}
	counters, later := newTiles(), (9 * time.Second).Microseconds()
	for range 20 {
		counters.begin(c, 1)
	}
	failures := 0
	for range 21 {
		for counters.take(c, later) {
			failures++
		}
		counters.settle([]check{c}, succeeded, later)
	}
	if failures != 25 {
		t.Errorf("%d failures got through at one instant, want 25", failures)
	}
}

func TestPacingStartsAgainWhenFull(t *testing.T) {
	rule, counters := &Rule{Limit: 1, Window: day}, newTiles()
	for n := range int64(maxTiles) {
		if c := (check{rule: rule, key: store.Key{Digest: n}}); !counters.pace(c, 1) || counters.pace(c, 1) {
			t.Fatalf("key %d was not let through exactly once", n)
		}
	}
}

func TestTilesLetFromNTo2NMinus1Through(t *testing.T) {
	random := rand.New(rand.NewPCG(3, 4))
	for _, limit := range []int{1, 2, 7, 25} {
		c := check{rule: &Rule{Limit: limit, Window: 10 * time.Second}}
		window := c.rule.Window.Microseconds()
		counters := newTiles()
		var times []int64
		most := 0
		for now, first := int64(1), 0; len(times) < 2000; now += random.Int64N(window / 50) {
			if random.IntN(300) == 0 {
				now += window
			}
			for counters.take(c, now) {
				times = append(times, now)
			}
			for first < len(times) && now-times[first] >= window {
				first++
			}
			most = max(most, len(times)-first)
		}
		if times[limit-1] != times[0] || times[limit] == times[0] || most != 2*limit-1 {
			t.Errorf("limit %d: the first hits were at %v, and the fullest window had %d", limit, times[:limit+1], most)
		}
	}
}

func TestFullTilesRefuseAndForgetNothing(t *testing.T) {
	rule := &Rule{Limit: 1, Window: time.Minute}
	counters := newTiles()
	key := func(n int) check { return check{rule: rule, key: store.Key{Digest: int64(n)}} }
	for n := range maxTiles {
		if !counters.take(key(n), 1) {
			t.Fatalf("key %d was refused", n)
		}
	}
	if counters.take(key(maxTiles), 2) || counters.take(key(0), 2) {
		t.Error("a full table let a key through")
	}
	if !counters.take(key(maxTiles), 1+rule.Window.Microseconds()) {
		t.Error("the table is still full after the window")
	}
}
