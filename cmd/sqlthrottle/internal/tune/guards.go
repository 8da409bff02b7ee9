package tune

import (
	"cmp"
	"fmt"
	"math"
	"time"

	"github.com/sqlthrottle/go/internal/rules"
	"github.com/sqlthrottle/go/sqlthrottle"
)

// bounds are how far a rule's limit may move, whatever the log says.
type bounds struct {
	least, most int
	whyMost     string
}

// boundsOf is told whether a narrower rule keeps one address from filling this one.
func boundsOf(r sqlthrottle.Rule, shielded bool) bounds {
	limit := limitOf(r)
	b := bounds{least: limit}
	b.most, b.whyMost = ceiling(r)
	b.most = max(b.most, limit)

	// Lowering a limit that strangers share would let them lock people out with less.
	own := r.By == sqlthrottle.ByAddress || r.By == sqlthrottle.ByAccountAddress || r.By == sqlthrottle.ByBlock && shielded
	// A log says nothing of actions or headless logins, so their rules only seem idle.
	if own && r.Window > 0 && rules.ForEveryLogin(r) {
		// Anyone may have a worse day than the log shows, and attempts in flight count too.
		b.least = min(limit, 10)
		if max(r.Window, r.Penalty) <= time.Minute {
			b.least = min(limit, 5)
		}
	}
	return b
}

// ceiling keeps a rule that meets a standard meeting it, and every rule valid.
func ceiling(r sqlthrottle.Rule) (most int, why string) {
	const maxStreak = 5000 // well within what the throttle keeps of one
	lockout := r.By == sqlthrottle.ByAccount && !r.Challenge && r.Count != sqlthrottle.Blocks
	consecutive := r.Count == sqlthrottle.Consecutive
	switch {
	case r.By == sqlthrottle.ByPassword:
		return 0, "a password that many are trying is not safe to log in with"
	case ownBackoff(r):
		return 5, "more free tries would help one machine to lock an account"
	case lockout && r.Limit <= 10 && (consecutive || r.Penalty >= 30*time.Minute):
		return 10, "PCI DSS 4 (8.3.4) locks an account after 10 failures"
	case lockout && r.Limit <= 100 && consecutive:
		return 100, "NIST SP 800-63B allows an account 100 failures in a row"
	case r.Backoff != nil || consecutive:
		return maxStreak, "the throttle keeps no longer streak"
	case lockout && r.Limit*refills(r, time.Hour) <= 100:
		return 100 / refills(r, time.Hour), "OWASP ASVS 4 (2.2.1) allows an account 100 failures an hour"
	}
	return math.MaxInt, ""
}

// ownBackoff reports whether r is a back-off on one account's failures.
func ownBackoff(r sqlthrottle.Rule) bool {
	return r.Backoff != nil && (r.By == sqlthrottle.ByAccount || r.By == sqlthrottle.ByAccountAddress)
}

// refills returns how many times a key can use up a rule's limit within a time.
func refills(r sqlthrottle.Rule, within time.Duration) int {
	if r.Window == 0 {
		return 1
	}
	every := min(r.Window, cmp.Or(r.Penalty, r.Window))
	return int((within + every - 1) / every)
}

// A tie keeps one limit in proportion to what others let through to it.
type tie struct {
	outer   int
	inner   []share
	ratio   float64
	lockout bool // the inner rules are narrower ones, not a challenge in front
}

// A share is a rule, and how many times its limit can reach the outer rule.
type share struct{ rule, times int }

// through returns what the tightest inner rule lets through, and that rule.
func (t tie) through(limits []int) (most float64, rule int) {
	most = math.Inf(1)
	for _, s := range t.inner {
		if n := float64(max(limits[s.rule], 1)) * float64(s.times); n < most {
			most, rule = n, s.rule
		}
	}
	return most, rule
}

// least returns the lowest outer limit that keeps the tie, and the rule that asks for it.
func (t tie) least(limits []int) (limit, rule int) {
	through, rule := t.through(limits)
	return int(math.Ceil(through*t.ratio - 1e-6)), rule // less the ratio's rounding
}

func (t tie) explain(inner string) string {
	if t.lockout {
		return fmt.Sprintf("%.3g times what %s lets through, so that filling it is no easier", t.ratio, inner)
	}
	return fmt.Sprintf("%.3g times %s, which stays in front of it", t.ratio, inner)
}

// holdsBack reports whether a rule limits what one address or one block, as source
// says, can add to the count of a wider rule.
func holdsBack(r sqlthrottle.Rule, source sqlthrottle.Direction, outer sqlthrottle.Rule) bool {
	if r.Action != "" || r.Headless && !outer.Headless || r.Challenge != outer.Challenge || r.ReportOnly && !outer.ReportOnly {
		return false
	}
	switch outer.By {
	case sqlthrottle.ByBlock:
		return r.By == source && source == sqlthrottle.ByAddress
	case sqlthrottle.ByGlobal:
		return r.By == source
	case sqlthrottle.ByAccount:
		bySource := r.By == source || r.By == sqlthrottle.ByAccountAddress && source == sqlthrottle.ByAddress
		return bySource && r.Backoff == nil && outer.Count != sqlthrottle.Blocks
	}
	return false
}

// tiesOf finds the proportions of the starting rules that tuning must keep: how
// many addresses it takes to fill a wider limit, and each challenge's lead.
func tiesOf(p sqlthrottle.Policy) (ties []tie) {
	for o, outer := range p.Rules {
		if outer.Backoff != nil || outer.Action != "" {
			continue
		}
		for _, source := range []sqlthrottle.Direction{sqlthrottle.ByAddress, sqlthrottle.ByBlock} {
			withoutRoom := lockoutTie(p.Rules, o, func(r sqlthrottle.Rule) bool { return holdsBack(r, source, outer) })
			// Room has no bound, so the rules that it raises do not hold back a source with
			// plenty. That does no harm where the same room raises the outer rule too.
			withRoom := lockoutTie(p.Rules, o, func(r sqlthrottle.Rule) bool {
				return holdsBack(r, source, outer) && (!rules.EarnsRoom(p, r) || rules.EarnsRoom(p, outer))
			})
			if withoutRoom.ratio > 1 {
				ties = append(ties, withoutRoom)
			}
			if withRoom.ratio > 1 && len(withRoom.inner) < len(withoutRoom.inner) {
				ties = append(ties, withRoom)
			}
		}
		if outer.Challenge || outer.Headless {
			continue
		}
		for i, c := range p.Rules {
			if c.Challenge && c.Action == "" && c.By == outer.By && c.Backoff == nil && c.Limit < outer.Limit {
				// Ten times is lead enough, and lets a challenge rise under a standard's limit.
				ratio := min(float64(outer.Limit)/float64(c.Limit), 10*float64(refills(c, period(outer))))
				ties = append(ties, tie{outer: o, inner: []share{{i, 1}}, ratio: ratio})
			}
		}
	}
	return ties
}

// lockoutTie ties the rule at o to the inner rules. The tie has a ratio of 1 or
// less if one source can fill the outer rule already.
func lockoutTie(all []sqlthrottle.Rule, o int, isInner func(sqlthrottle.Rule) bool) tie {
	t := tie{outer: o, lockout: true}
	outer := all[o]
	start := make([]int, len(all))
	for i, r := range all {
		start[i] = limitOf(r)
		if !isInner(r) {
			continue
		}
		t.inner = append(t.inner, share{i, refills(r, period(outer))})
		if r.By == sqlthrottle.ByAddress && outer.By != sqlthrottle.ByAccount && !r.Challenge && r.Window == outer.Window {
			t.ratio = 2 // even if it started lower
		}
	}
	through, _ := t.through(start)
	t.ratio = max(t.ratio, float64(outer.Limit)/through)
	return t
}

func period(r sqlthrottle.Rule) time.Duration { return max(r.Window, r.Quiet) }
