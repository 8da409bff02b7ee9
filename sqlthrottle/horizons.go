package sqlthrottle

import "math"

const (
	// manyHits is the number of hits on a key from which a horizon pays.
	manyHits    = 200
	maxHorizons = 4096
)

// horizons bound the reading of keys that are far past a limit, as those of a
// challenge or report-only rule can be. Once the newest hits fill a rule, older
// ones change nothing, so the next count starts at the oldest that mattered.
// Only the batching goroutine uses them.
type horizons map[check]int64

func (hs horizons) of(c check) int64 {
	if horizon, ok := hs[c]; ok {
		return horizon
	}
	return math.MinInt64
}

// update moves the check's horizon after a count. It reports false if the hits
// inside the horizon no longer fill the rule, so that the count must be repeated.
func (hs horizons) update(c check, h *history) bool {
	horizon, had := hs[c]
	if (!had && len(h.hits[c.key]) < manyHits) || c.rule.Count == Blocks {
		return true
	}
	settled, _ := h.measure(c, 0, false)
	if settled.oldest == 0 || settled.count < c.rule.depth() {
		delete(hs, c)
		return !had || horizon <= h.now-c.rule.reach()
	}
	hs[c] = settled.oldest - 1
	return true
}

// makeRoom must not run between a count and its updates.
func (hs horizons) makeRoom() {
	if len(hs) >= maxHorizons {
		clear(hs)
	}
}
