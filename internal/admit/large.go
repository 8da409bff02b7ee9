package admit

import (
	"slices"

	"github.com/sqlthrottle/go/internal/judge"
	"github.com/sqlthrottle/go/internal/store"
)

// A large limit may have thousands of hits, and reading them would be most of a
// round's work. But a limit is not full while its key has fewer rows than it
// allows. So a count asks only for a bound on those rows, and the hits are read
// once the bound is near the limit. There are two bounds:
//
//   - The highest id, which costs nothing. Ids are distinct and positive, so the
//     table has no more rows than that, in whatever order ids are given out.
//   - The key's total, for which the database walks an index and returns one number.
//
// Both come from the statement that would have read the hits, and so see the same commits.

const (
	// largeLimit is the most that a limit may be and still always have its hits read.
	largeLimit = 1000
	// nearMargin is how far below a large limit its hits begin to be read. The
	// first count then stops attempts as soon as the limit is full.
	nearMargin = 100
)

// isLarge reports whether a bound on the rows can stand in for a rule's hits.
// A secret's hits can be in memory, where no bound sees them.
func isLarge(rule *judge.Rule) bool {
	if rule.Limit <= largeLimit || rule.Secret {
		return false
	}
	_, hasWindow := rule.Window()
	return hasWindow
}

// isFar reports whether so many rows leave a large limit far from full.
func isFar(rule *judge.Rule, rows int64) bool { return rows < int64(rule.Limit-nearMargin) }

// A bound stands in for the hits of a check in one count.
type bound struct {
	check judge.Check
	// totals has the places of the check's totals in the query. With none, the
	// bound is the highest id.
	totals []int
}

// askForBound has a query return a bound on a check's rows.
func (h *fullness) askForBound(check judge.Check, query *store.CountQuery) bound {
	b := bound{check: check}
	if isFar(check.Rule, h.highestID) {
		query.WantNewestID = true
		return b
	}
	for _, key := range [...]store.Key{check.Key, check.TrustedKey} {
		if key.IsZero() {
			continue
		}
		total := store.Total{Key: key, Since: query.Now - check.Kind.Reach()}
		if !slices.Contains(query.Totals, total) {
			query.Totals = append(query.Totals, total)
		}
		b.totals = append(b.totals, slices.Index(query.Totals, total))
	}
	return b
}

// noteBounds takes a count's answers, and reports whether every bound is far from
// its limit. If not, the next count asks for a total in place of the highest id,
// or for the hits in place of a total.
func (h *fullness) noteBounds(bounds []bound, result *store.CountResult) (allFar bool) {
	h.highestID = max(h.highestID, result.NewestID)
	allFar = true
	for _, b := range bounds {
		if len(b.totals) == 0 {
			allFar = allFar && isFar(b.check.Rule, h.highestID)
			continue
		}
		rows := 0
		for _, i := range b.totals {
			rows += result.Totals[i]
		}
		if !isFar(b.check.Rule, int64(rows)) {
			h.noteNearlyFull(b.check)
			allFar = false
		}
	}
	return allFar
}
