package admit

import "github.com/sqlthrottle/go/internal/judge"

// Shortcuts names the ways in which the gate does less than the plain protocol.
// None can let an attempt through that a full count would stop.
// BenchmarkShortcuts in package sqlthrottle shows what each one buys.
type Shortcuts struct {
	// LargeLimits does not read the hits of a limit in the thousands until the limit
	// is nearly full. The second count asks only for a bound on its rows (large.go).
	LargeLimits bool
	// SiteLimits leaves a site-wide limit out of the first count if it was far from
	// full when last counted. The second count still reads it.
	SiteLimits bool
	// PresumedTrust leaves the first count out for a batch of clients that all look
	// trusted. The count after their rows are written reads everything (presume.go).
	PresumedTrust bool
	// Rests waits a moment after a small round on a busy database, so that fewer
	// rounds serve the same attempts (rest.go).
	Rests bool
	// PutOffWrites gathers the writes that no verdict needs at once, such as
	// marking a pending row as failed, and has no caller wait for them.
	PutOffWrites bool
}

// hasShortcut reports whether any count may leave a rule's hits unread.
func hasShortcut(rule *judge.Rule) bool { return rule.SiteWide || isLarge(rule) }

// boundWillDo reports whether a check is a large limit that is not known to be nearly full.
func (r *round) boundWillDo(check judge.Check) bool {
	return isLarge(check.Rule) && !r.gate.cfg.Without.LargeLimits && !r.fullness.isNearlyFull(check)
}

// canWaitForSecondCount reports whether a check is so unlikely to be full that the first count may leave it out.
func (r *round) canWaitForSecondCount(check judge.Check) bool {
	return r.boundWillDo(check) || r.siteWasFarFromFull(check.Rule)
}

// siteWasFarFromFull reports whether a site-wide rule could have taken the whole batch when it was last counted.
func (r *round) siteWasFarFromFull(rule *judge.Rule) bool {
	if !rule.SiteWide || !rule.IsPlainWindow() || r.gate.cfg.Without.SiteLimits {
		return false
	}
	count, counted := r.fullness.siteCounts[rule.Name]
	return counted && count+len(r.waiters) <= rule.Limit
}
