package sqlthrottle

import (
	"maps"
	"math"
	"sync"
	"time"
)

// maxTiles bounds the keys counted during an outage, at about 50 bytes each.
const maxTiles = 200_000

// tiles are the front-tile counters of Adams et al. (2010), section IV. Each hit
// lays a tile one Nth of the window wide, and the key is refused while its tiles
// cover the window. That takes one number for each key, and lets up to 2N-1 hits
// through in one window.
type tiles struct {
	mu sync.Mutex
	// fronts holds, for each key, when its last tile will have left the window.
	fronts map[tileKey]int64
	swept  int64
}

// A tileKey names its rule, so that a new policy keeps the counts of the old.
type tileKey struct {
	rule   string
	digest int64
}

func (c check) tileKey() tileKey { return tileKey{c.rule.Name, c.key.Digest} }

// tile returns the width of a hit, or zero for a rule that tiles cannot stand in for.
func (r *Rule) tile() int64 {
	if r.Backoff != nil || r.Count == Blocks || r.Limit == 0 {
		return 0
	}
	return (max(r.Window, r.Quiet).Microseconds()-1)/int64(r.Limit) + 1
}

// decide counts the request if it fits. When the table is full it refuses
// strangers, because evicting a key would give it its allowance back.
func (l *tiles) decide(r *request, now int64) outcome {
	l.mu.Lock()
	defer l.mu.Unlock()
	o := decide(r, func(c check) reading { return l.read(c, now) }, now, false)
	if !o.admitted() || r.peek {
		return o
	}
	room := maxTiles
	if o.Trusted {
		room += maxTiles / 4
	}
	if len(l.fronts) >= room && (now-l.swept > time.Second.Microseconds() || now < l.swept) {
		l.swept = now
		maps.DeleteFunc(l.fronts, func(_ tileKey, front int64) bool { return front <= now })
	}
	if len(l.fronts) >= room {
		return refusal(ruleBusy, time.Second)
	}
	for _, c := range r.counted(&o) {
		if tile := c.rule.tile(); tile > 0 {
			l.fronts[c.tileKey()] = max(l.fronts[c.tileKey()], now) + tile
		}
	}
	return o
}

func (l *tiles) read(c check, now int64) (r reading) {
	tile := c.rule.tile()
	if c.rule.Name == ruleAlways {
		return reading{until: math.MaxInt64}
	}
	if tile == 0 {
		return reading{unknown: true}
	}
	covered := max(l.fronts[c.tileKey()]-now, 0)
	r.count = int((covered + tile - 1) / tile)
	if r.settled = r.count; r.count >= c.rule.Limit {
		r.until = now + covered - int64(c.rule.Limit-1)*tile
	}
	return r
}

// giveBack lifts the tiles of an attempt that did not fail.
func (l *tiles) giveBack(checks []check, how ending) {
	l.mu.Lock()
	defer l.mu.Unlock()
	for _, c := range checks {
		kept := c.rule == solutionRule || (how == succeeded && c.rule.Count == Attempts)
		if front, ok := l.fronts[c.tileKey()]; ok && !kept {
			l.fronts[c.tileKey()] = front - c.rule.tile()
		}
	}
}

// take lays one tile of a rule that only this process counts, if there is room.
func (l *tiles) take(c check, now int64) bool {
	o := l.decide(&request{plan: &plan{}, checks: []check{c}}, now)
	return o.admitted()
}
