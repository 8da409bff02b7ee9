package admit

import (
	"github.com/sqlthrottle/go/internal/judge"
	"github.com/sqlthrottle/go/internal/ledger"
	"github.com/sqlthrottle/go/internal/store"
)

// maxNearlyFull bounds the large limits that are remembered as nearly full.
const maxNearlyFull = 4096

// fullness is what earlier counts have shown of how full a log is. The shortcuts
// go by it. The zero fullness is ready, and only the batching goroutine uses it.
type fullness struct {
	// siteCounts has each site-wide rule's count after the last second count, by the rule's name.
	siteCounts map[string]int
	// highestID is the highest id that any count has returned.
	highestID int64
	// nearlyFull has the large limits whose hits must be read.
	nearlyFull map[checkName]bool
}

// A checkName tells a check from the others, even after its rule has been copied.
type checkName struct {
	rule string
	key  store.Key
}

func nameOf(check judge.Check) checkName { return checkName{rule: check.Name, key: check.Key} }

// noteCounts takes the counts that an attempt met in a second count.
func (h *fullness) noteCounts(counts []judge.Count) {
	for _, c := range counts {
		if !c.SiteWide {
			continue
		}
		if h.siteCounts == nil {
			h.siteCounts = map[string]int{}
		}
		h.siteCounts[c.Name] = c.Count + 1 // with the attempt itself
	}
}

func (h *fullness) isNearlyFull(check judge.Check) bool { return h.nearlyFull[nameOf(check)] }

func (h *fullness) noteNearlyFull(check judge.Check) {
	if h.nearlyFull == nil {
		h.nearlyFull = map[checkName]bool{}
	}
	h.nearlyFull[nameOf(check)] = true
}

// noteHits takes the hits that were read for a large limit. A limit that is nearly
// full stays so until a whole batch would not make it so again.
func (h *fullness) noteHits(check judge.Check, hits map[store.Key][]store.Hit) {
	rows := 0
	for _, key := range [...]store.Key{check.Key, check.TrustedKey} {
		for _, hit := range hits[key] {
			rows += hit.N
		}
	}
	switch {
	case !isFar(check.Rule, int64(rows)):
		h.noteNearlyFull(check)
	case isFar(check.Rule, int64(rows+maxBatch)):
		delete(h.nearlyFull, nameOf(check))
	}
}

// trim keeps nearlyFull within its bound. A limit that is dropped is found again by its total.
func (h *fullness) trim() {
	if len(h.nearlyFull) > maxNearlyFull {
		h.nearlyFull = nil
	}
}

// forget does nothing. Taking rows away only leaves the log emptier than it was
// seen, and the second count checks every shortcut.
func (*fullness) forget(*ledger.Undo, int64) {}
