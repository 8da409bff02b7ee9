package sqlthrottle

import (
	"iter"
	"math"
	"slices"

	"github.com/sqlthrottle/go/internal/store"
)

// A check is one rule applied to one key.
type check struct {
	rule *Rule
	key  store.Key
	// restart is the key of the rows that say when a penalty last reset the count.
	restart store.Key
}

// addTo asks for the hits that the check reads, back to the horizon at most.
func (c check) addTo(q *store.Question, horizon int64) {
	since := max(q.Now-c.rule.reach(), horizon)
	for _, key := range [...]store.Key{c.key, c.restart} {
		if other, ok := q.Since[key]; key.Digest != 0 && (!ok || since < other) {
			q.Since[key] = since
		}
	}
}

// A reading is where a check stands at one time. Times are in microseconds.
type reading struct {
	count  int
	newest int64 // when the last hit was
	until  int64 // when the rule has room again, or zero if it has room now

	// unsettled says that the rule is full only if some attempts in flight fail.
	unsettled bool
	settled   int  // count, without the attempts in flight
	unknown   bool // the check was not counted

	blocks    []int64 // the blocks seen, for a rule that counts them
	penalized int64   // the start of a finished penalty that is not yet written down
	oldest    int64   // the oldest hit that the reading needs, of a streak or a full rule
	expires   int64   // when the first hit that a streak needs is due for pruning
}

func (r reading) full() bool { return r.until != 0 }

// firm reports whether the rule is full whatever the attempts in flight do.
func (r reading) firm() bool { return r.full() && !r.unsettled }

// A history is what is known of some keys at one time. Reading it is pure.
type history struct {
	hits map[store.Key][]store.Hit // oldest first
	now  int64
	// A pending hit up to this time is not waited for: it is taken as a failure.
	abandoned int64
}

func (h *history) add(key store.Key, hit store.Hit) {
	hits := h.hits[key]
	i := len(hits)
	for i > 0 && hits[i-1].At > hit.At {
		i--
	}
	if i > 0 {
		// A batch adds many hits that are alike.
		if last := &hits[i-1]; last.At == hit.At && last.State == hit.State && last.Block == hit.Block &&
			last.Expires == hit.Expires && !last.Cleared {
			last.N += hit.N
			return
		}
	}
	h.hits[key] = slices.Insert(hits, i, hit)
}

// read measures a check for an attempt from the given block.
func (h *history) read(c check, block int64) reading {
	r, inFlight := h.measure(c, block, true)
	r.settled = r.count
	if inFlight {
		settled, _ := h.measure(c, block, false)
		r.settled, r.unsettled = settled.count, !settled.full()
	}
	return r
}

// measure also reports whether it met a hit in flight.
func (h *history) measure(c check, block int64, countInFlight bool) (r reading, inFlight bool) {
	rule := c.rule
	since := h.now - rule.reach()
	if restarts := h.hits[c.restart]; len(restarts) > 0 {
		since = max(since, restarts[len(restarts)-1].At)
	}
	newestFirst := func(yield func(*store.Hit) bool) {
		hits := h.hits[c.key]
		for i := len(hits) - 1; i >= 0 && hits[i].At > since; i-- {
			hit := &hits[i]
			if (hit.State == store.Succeeded && rule.Count != Attempts) || (hit.Cleared && rule.resets()) {
				continue
			}
			if hit.State == store.Pending && hit.At > h.abandoned {
				if inFlight = true; !countInFlight {
					continue
				}
			}
			if !yield(hit) {
				return
			}
		}
	}
	switch {
	case rule.Name == ruleAlways:
		r.until = math.MaxInt64
	case rule.streak():
		r = measureStreak(rule, newestFirst, h.now)
	case rule.Count == Blocks:
		r = measureBlocks(rule, newestFirst, block)
	case rule.Penalty > 0:
		r = measurePenalty(rule, newestFirst, h.now)
	default:
		r = measureWindow(rule, newestFirst)
	}
	return r, inFlight
}

// measureWindow finds room when the Limit-th newest hit leaves the window.
func measureWindow(rule *Rule, hits iter.Seq[*store.Hit]) (r reading) {
	for hit := range hits {
		r.newest = max(r.newest, hit.At)
		if r.count += hit.N; r.count >= rule.Limit && !r.full() {
			r.oldest, r.until = hit.At, hit.At+rule.Window.Microseconds()
		}
	}
	return r
}

// measureBlocks counts the other blocks against the limit. Asking instead whether
// this block was seen would let two replicas vouch for each other's sixth.
func measureBlocks(rule *Rule, hits iter.Seq[*store.Hit], block int64) (r reading) {
	seen, others := map[int64]bool{0: true}, 0
	for hit := range hits {
		if seen[hit.Block] {
			continue
		}
		seen[hit.Block] = true
		r.blocks = append(r.blocks, hit.Block)
		if hit.Block != block {
			if others++; others == rule.Limit {
				r.until = hit.At + rule.Window.Microseconds()
			}
		}
	}
	r.count = len(r.blocks)
	return r
}

// measurePenalty looks for the newest hit that was the Limit-th in a window.
func measurePenalty(rule *Rule, hits iter.Seq[*store.Hit], now int64) (r reading) {
	var times []int64
	for hit := range hits {
		for range hit.N {
			times = append(times, hit.At)
		}
	}
	window := rule.Window.Microseconds()
	for i, at := range times {
		if rule.Limit <= len(times)-i && at-times[i+rule.Limit-1] < window {
			if until := at + rule.Penalty.Microseconds(); until > now {
				return reading{count: rule.Limit + i, until: until, oldest: times[i+rule.Limit-1]}
			}
			if now-at < window {
				r.penalized = at
			}
			break
		}
		if now-at < window {
			r.count++
		}
	}
	return r
}

// measureStreak counts back to the last quiet time.
func measureStreak(rule *Rule, hits iter.Seq[*store.Hit], now int64) (r reading) {
	quiet, depth, next := rule.Quiet.Microseconds(), rule.depth(), now
	r.expires = math.MaxInt64
	for hit := range hits {
		if next-hit.At >= quiet {
			break
		}
		if r.count == 0 {
			r.newest = hit.At
		}
		if r.count < depth {
			r.oldest, r.expires = hit.At, min(r.expires, hit.Expires)
		}
		r.count, next = r.count+hit.N, hit.At
	}
	var wait int64
	if rule.Backoff != nil {
		wait = rule.Backoff.wait(r.count).Microseconds()
	} else if r.count >= rule.Limit {
		wait = quiet
	}
	if wait > 0 && r.newest+wait > now {
		r.until = r.newest + wait
	}
	return r
}
