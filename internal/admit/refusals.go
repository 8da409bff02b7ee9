package admit

import (
	"math/rand/v2"
	"slices"
	"sync"
	"time"

	"github.com/sqlthrottle/go/internal/judge"
	"github.com/sqlthrottle/go/internal/ledger"
	"github.com/sqlthrottle/go/internal/store"
)

const (
	// cacheTime is how long the caches are trusted. It is short enough that an
	// unlock or a ban on another replica takes effect within a second.
	cacheTime = 800 * time.Millisecond
	// pollTime is about how often attempts in line look for other replicas' settlements.
	pollTime = 20 * time.Millisecond
	// maxCachedKeys bounds the refusal cache.
	maxCachedKeys = 1 << 15
)

// A refusalCache holds the facts that stopped recent attempts, so that a flood
// is answered without the database. The cache knows only some of an attempt's
// checks, so it can stop an attempt or keep it in line, but never allow it.
// The zero refusalCache is ready, and it is safe for concurrent use.
type refusalCache struct {
	mu    sync.RWMutex
	byKey map[store.Key][]*cachedFact
}

// A cachedFact is the reading of a rule, or else the finding of a lookup.
type cachedFact struct {
	rule    *judge.Rule
	reading judge.Reading
	finding judge.Finding

	hasInFlight bool // attempts in flight are part of its count
	lifetime    lifetime
}

// isAbout reports whether the fact is about a rule or, given nil, about a lookup.
// Some requests make their own copy of a rule, so rules are compared by their fields too.
func (f *cachedFact) isAbout(rule *judge.Rule) bool {
	return f.rule == rule || (f.rule != nil && rule != nil && *f.rule == *rule)
}

// remember keeps the facts that had a part in stopping a case: its full checks,
// the revocation that took its trust, what set its price, and whether it was a
// surplus repeat.
func (c *refusalCache) remember(stopped *judge.Case, surplus bool, evidence judge.Evidence, now int64) {
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.byKey == nil || len(c.byKey) >= maxCachedKeys {
		// Every fact is about to expire anyway, and the log still has them all.
		c.byKey = map[store.Key][]*cachedFact{}
	}

	for check := range stopped.AllChecks {
		if r := evidence.Read(check); r.Full() {
			r.Cached = true
			fact := &cachedFact{rule: check.Rule, reading: r, hasInFlight: r.InFlight > 0}
			fact.lifetime = newLifetime(now, timeToCache(r.Count, r.InFlight, r.MayClear))
			c.add(check.Key, fact, now)
		}
	}
	rememberFinding := func(lookup judge.Lookup, key store.Key) {
		if f := evidence.Find(lookup); f.Count > 0 {
			fact := &cachedFact{finding: f, hasInFlight: f.InFlight > 0}
			fact.lifetime = newLifetime(now, timeToCache(f.Count, f.InFlight, false))
			c.add(key, fact, now)
		}
	}
	for _, revocation := range stopped.Revocations {
		rememberFinding(revocation, revocation.Key)
	}
	if stopped.Work != nil {
		rememberFinding(stopped.Work.PaidFailures, stopped.Work.PaidFailures.Key)
	}
	// That a password is a repeat is remembered for one address only. The cache
	// may lack the rule that stops another client, who could then tell a repeat
	// from another password by the wait.
	if surplus {
		rememberFinding(stopped.Repeat.Seen, stopped.Repeat.ClientKey)
	}
}

// timeToCache returns how long a count may be trusted. A count with attempts in
// flight falls as soon as one of them succeeds, so it is soon read again.
func timeToCache(count, inFlight int, mayClear bool) time.Duration {
	if inFlight == 0 {
		return cacheTime
	}
	// The random part keeps two replicas that collided from colliding again.
	brief := pollTime/2 + rand.N(pollTime)
	if !mayClear || judge.MostlyFailures(count, inFlight) {
		return 4 * brief // a success is unlikely, or would change little
	}
	return brief
}

// add replaces the key's fact about the same thing, and drops its expired facts.
func (c *refusalCache) add(key store.Key, fact *cachedFact, now int64) {
	others := slices.DeleteFunc(c.byKey[key], func(old *cachedFact) bool {
		return old.isAbout(fact.rule) || old.lifetime.end <= now
	})
	c.byKey[key] = append(others, fact)
}

// decide judges a case by the cached facts. A verdict of Allow means only that
// nothing is known against the case.
func (c *refusalCache) decide(attempt *judge.Case, trust *trustCache, now int64, mayWait bool) judge.Outcome {
	c.mu.RLock()
	defer c.mu.RUnlock()
	if len(c.byKey) == 0 {
		return judge.Outcome{Verdict: judge.Allow}
	}
	up := uptime()
	cached := func(key store.Key, rule *judge.Rule) *cachedFact {
		for _, fact := range c.byKey[key] {
			if fact.isAbout(rule) && !fact.lifetime.isOver(now, up) {
				return fact
			}
		}
		return nil
	}
	evidence := judge.Evidence{
		Read: func(check judge.Check) judge.Reading {
			if fact := cached(check.Key, check.Rule); fact != nil {
				if reading := fact.reading.For(attempt.Block); now < reading.Until {
					return reading
				}
			}
			return judge.Reading{Unknown: true}
		},
		Find: func(lookup judge.Lookup) judge.Finding {
			if lookup.OfSuccess {
				return trust.find(lookup, now)
			}
			key := lookup.Key
			if attempt.Repeat != nil && key == attempt.Repeat.Seen.Key {
				key = attempt.Repeat.ClientKey
			}
			if fact := cached(key, nil); fact != nil {
				return fact.finding
			}
			return judge.Finding{}
		},
	}
	return judge.Decide(attempt, evidence, mayWait)
}

// drop removes those facts about some keys that isStale picks.
func (c *refusalCache) drop(keys []store.Key, isStale func(*cachedFact) bool) {
	c.mu.Lock()
	defer c.mu.Unlock()
	for _, key := range keys {
		kept := slices.DeleteFunc(c.byKey[key], isStale)
		if len(kept) > 0 {
			c.byKey[key] = kept
		} else {
			delete(c.byKey, key)
		}
	}
}

// forget drops every fact. An undo reaches keys that it does not list, such as
// an account's pairs, and the facts cost only a count to get back.
func (c *refusalCache) forget(*ledger.Undo, int64) {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.byKey = nil
}
