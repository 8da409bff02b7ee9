package sqlthrottle

import (
	"maps"
	"math/rand/v2"
	"slices"
	"sync"
	"time"

	"github.com/sqlthrottle/go/internal/store"
)

const (
	// memoryTTL keeps an unlock or a ban on another replica from taking a second.
	memoryTTL = 800 * time.Millisecond
	// pollInterval is about how often a waiting attempt looks for other
	// replicas' settlements.
	pollInterval  = 20 * time.Millisecond
	maxRemembered = 1 << 15
)

// memory holds the readings that stopped recent attempts, so that a flood is
// answered without the database. It only ever knows of rules that are full, so
// it can refuse, challenge or hold back an attempt, but never allow one.
type memory struct {
	mu      sync.RWMutex
	entries map[check]*remembered
}

type remembered struct {
	reading
	deadline deadline
}

// remember keeps the readings that had a part in stopping a request.
func (m *memory) remember(r *request, read gauge, now int64) {
	m.mu.Lock()
	defer m.mu.Unlock()
	if len(m.entries) >= maxRemembered {
		clear(m.entries) // all of it is about to expire, and the database still knows
	}
	for c := range r.allChecks {
		reading := read(c)
		if !reading.full() && (c.rule != payerRule || reading.count == 0) {
			continue
		}
		ttl := memoryTTL
		if reading.settled < reading.count {
			// A give-back would shorten the wait. Chance parts replicas that collided.
			if ttl = pollInterval/2 + rand.N(pollInterval); reading.firm() {
				ttl *= 4
			}
		}
		m.entries[c] = &remembered{reading, deadlineAfter(now, ttl)}
	}
}

// decide answers a request if what is remembered is enough to stop it.
func (m *memory) decide(r *request, now int64, patient bool) (outcome, bool) {
	m.mu.RLock()
	defer m.mu.RUnlock()
	if len(m.entries) == 0 {
		return outcome{Decision: Decision{Verdict: Allow}}, false
	}
	up := uptime()
	o := decide(r, func(c check) reading {
		e := m.entries[c]
		if e == nil || e.deadline.passed(now, up) || (e.full() && now >= e.until) || (e.unsettled && e.full() && !patient) ||
			slices.Contains(e.blocks, r.keys[store.Block].Digest) {
			return reading{unknown: true}
		}
		return e.reading
	}, now, patient)
	o.Remembered, o.blocked = true, nil
	return o, !o.admitted()
}

// forget drops what this process has just made untrue.
func (m *memory) forget(checks []check) {
	m.mu.Lock()
	defer m.mu.Unlock()
	if len(m.entries) > 0 {
		for _, c := range checks {
			delete(m.entries, c)
		}
	}
}

func (m *memory) forgetUnsettled() {
	m.mu.Lock()
	defer m.mu.Unlock()
	maps.DeleteFunc(m.entries, func(_ check, e *remembered) bool { return e.settled < e.count })
}

func (m *memory) forgetAll() {
	m.mu.Lock()
	defer m.mu.Unlock()
	clear(m.entries)
}
