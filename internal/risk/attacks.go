package risk

import "github.com/sqlthrottle/go/internal/store"

// Calm is how long after its last loud minute an attack is over. A surge that
// comes sooner is part of the same attack, so that people are not told of it twice.
const Calm = 2 * Window

// An Attack is a run of surges.
type Attack struct {
	// Since is its first loud minute, and Last its latest.
	Since, Last int64
	// Misses is strangers' unsuccessful attempts in that time.
	Misses int
}

// IsOn reports whether the attack is still going on.
func (a Attack) IsOn(now int64) bool { return now < a.Last+minute+Calm }

// Attacks finds the attacks in totals by minute, oldest first. A minute with no
// logins may be missing.
func (l Limits) Attacks(minutes []store.MinuteTotal, usual Usual) []Attack {
	var attacks []Attack
	start := 0
	for end := range minutes {
		for minutes[start].At <= minutes[end].At-Window {
			start++
		}
		window := minutes[start : end+1]
		counts := Sum(window)
		if !l.surges(counts, usual) {
			continue
		}
		surge := loudPart(window, counts.Misses)
		if last := len(attacks) - 1; last >= 0 && attacks[last].IsOn(surge.Since) {
			attacks[last].Last = max(attacks[last].Last, surge.Last)
		} else {
			attacks = append(attacks, surge)
		}
	}

	for i := range attacks {
		for _, m := range minutes {
			if m.At >= attacks[i].Since && m.At <= attacks[i].Last {
				attacks[i].Misses += m.Misses
			}
		}
	}
	return attacks
}

// loudPart dates a surge by the minutes that have at least the window's mean of
// misses, so that a lone typo before or after the surge does not.
func loudPart(window []store.MinuteTotal, misses int) Attack {
	var surge Attack
	for _, m := range window {
		if int64(m.Misses)*(Window/minute) < int64(misses) {
			continue
		}
		if surge.Since == 0 {
			surge.Since = m.At
		}
		surge.Last = m.At
	}
	return surge
}

// Sum adds up totals.
func Sum(totals []store.MinuteTotal) store.Counts {
	var sum store.Counts
	for i := range totals {
		sum.Add(totals[i].Counts)
	}
	return sum
}
