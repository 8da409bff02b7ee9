package sqlthrottle

import (
	"math"
	"slices"
)

// siteRoom is how many more attempts the global rules had room for at the end
// of the last round. Their key has the most rows by far, so while there is
// plenty of room only a round's second count reads it. That one decides.
type siteRoom struct {
	plan     *plan
	attempts int
	deadline deadline
}

func (s siteRoom) fits(entries []*entry, now int64) bool {
	return 2*len(entries) <= s.attempts && !s.deadline.passed(now, uptime()) &&
		!slices.ContainsFunc(entries, func(e *entry) bool { return e.plan != s.plan || e.peek })
}

func (rd *round) roomLeft() siteRoom {
	e := rd.entries[0]
	if e.direction != rowLogin {
		return siteRoom{}
	}
	room, read := siteRoom{e.plan, math.MaxInt, deadlineAfter(rd.history.now, memoryTTL)}, rd.gauge(e.request)
	for _, c := range e.checks {
		switch {
		case c.rule.By != ByGlobal:
		case c.rule.streak() || c.rule.Penalty > 0:
			return siteRoom{}
		case !rd.skipped[c.rule]:
			room.attempts = min(room.attempts, c.rule.Limit-read(c).count)
		}
	}
	// With no global rule counted there is nothing to save.
	if room.attempts == math.MaxInt {
		return siteRoom{}
	}
	return room
}
