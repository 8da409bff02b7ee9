package tune

import (
	"context"
	"fmt"
	"maps"
	"math"
	"slices"
	"strings"

	"github.com/sqlthrottle/go/cmd/sqlthrottle/internal/loginlog"
	"github.com/sqlthrottle/go/cmd/sqlthrottle/internal/replay"
	"github.com/sqlthrottle/go/internal/rules"
	"github.com/sqlthrottle/go/sqlthrottle"
)

const (
	// One real login in rare may meet more than a limit is fitted to.
	rare = 2000
	// few is how many successes during attacks may be guessed passwords that the
	// survey missed, such as a botnet's first try from a new address.
	few = 5
)

// A fitter moves limits until the real logins of a log fit under them.
type fitter struct {
	*limits
	log    Log
	survey *survey
	logins int // real ones
}

// fit goes by honest traffic first. Then it adds the attacks, for the limits
// that would refuse real logins during one. Challenges and back-offs are not
// raised for attacks, which are what they are for.
func (f *fitter) fit(ctx context.Context, tighten bool) error {
	honest := func(yield func(loginlog.Entry, error) bool) {
		for e, err := range f.log {
			if (err != nil || f.survey.honest(e)) && !yield(e, err) {
				return
			}
		}
	}
	if tighten {
		met, err := f.measure(ctx, honest)
		if err != nil {
			return err
		}
		for i, rule := range f.start.Rules {
			limit, why := f.limitFor(rule, met[i].highest(0), "")
			f.lower(i, limit, why)
		}
	}
	if err := f.loosen(ctx, honest, f.logins/rare, "", func(sqlthrottle.Rule) bool { return true }); err != nil {
		return err
	}
	return f.loosen(ctx, f.log, max(f.logins/rare, min(few, f.logins/50)), " during attacks",
		func(r sqlthrottle.Rule) bool { return !r.Challenge && r.Backoff == nil })
}

// loosen raises the chosen rules until a replay asks for no more. One replay is
// not enough: refused attempts count nowhere, so a full rule hides how far its
// count would have gone, and raising it sends more to the others. Limits only
// rise, and no count passes the log's length, so it ends.
func (f *fitter) loosen(ctx context.Context, log Log, ignored int, when string, chosen func(sqlthrottle.Rule) bool) error {
	for {
		met, err := f.measure(ctx, log)
		if err != nil {
			return err
		}
		before := f.values()
		for i, rule := range f.start.Rules {
			if limit, why := f.limitFor(rule, met[i].highest(ignored), when); chosen(rule) {
				f.raise(i, limit, why)
			}
		}
		if slices.Equal(before, f.values()) {
			return nil
		}
	}
}

// limitFor returns the limit for a rule under which real logins met a count.
func (f *fitter) limitFor(rule sqlthrottle.Rule, count int, when string) (limit int, why string) {
	met := replay.Plural(count, strings.TrimSuffix(noun(rule), "s"), noun(rule))
	if ownBackoff(rule) { // its short first waits are headroom enough
		return count, "real logins had to wait after " + met
	}
	if rules.EarnsRoom(f.start, rule) {
		when = " beyond their room" + when
	}
	limit = count + headroom(count)
	why = fmt.Sprintf("the %s that real logins met%s, plus %d of headroom", met, when, headroom(count))
	if scale := f.scale(rule); scale > 1 {
		return int(math.Ceil(float64(limit) / scale)), fmt.Sprintf("%s, once logins_per_second has multiplied it by %g", why, scale)
	}
	return limit, why
}

// scale returns what the throttle multiplies a rule's limit by.
func (f *fitter) scale(rule sqlthrottle.Rule) float64 {
	if rule.By != sqlthrottle.ByGlobal {
		return 1
	}
	return max(float64(f.start.LoginsPerSecond)/20, 1)
}

// headroom is half of a count, but up to all of a small one, which varies more.
func headroom(count int) int { return max(count/2, min(count, 10)) }

func noun(rule sqlthrottle.Rule) string {
	if rule.Count == sqlthrottle.Consecutive {
		return "consecutive failures"
	}
	return string(rule.Count)
}

// A histogram holds how many real logins met each count.
type histogram map[int]int

// highest returns the highest count, but for those of some logins.
func (h histogram) highest(ignored int) int {
	for _, count := range slices.Backward(slices.Sorted(maps.Keys(h))) {
		if ignored -= h[count]; ignored < 0 {
			return count
		}
	}
	return 0
}

// A gauge says what one of a decision's counts is a measure of.
type gauge struct {
	rule      int // the place in the policy of the rule that the count is for
	limit     int // of the counting rule, without room
	earnsRoom bool
}

// instrumented returns the present policy with the silent rules that measuring
// needs, and a gauge for each name whose count is to be read.
func (f *fitter) instrumented() (sqlthrottle.Policy, map[string]gauge) {
	policy := f.policy()
	gauges := map[string]gauge{}
	for i, rule := range slices.Clone(policy.Rules) {
		earnsRoom := rules.EarnsRoom(policy, rule)
		gauges[rule.Name] = gauge{rule: i, limit: rule.Limit, earnsRoom: earnsRoom}
		if rule.Window == 0 {
			continue
		}
		// The throttle counts a limit in the thousands only when it is near, so a
		// silent copy stands below the headroom.
		if float64(rule.Limit)*f.scale(rule) > 1000 && rule.Penalty == 0 {
			half := silentCopy(rule, fmt.Sprint("tune/headroom/", i), rule.Limit)
			policy.Rules = append(policy.Rules, half)
			gauges[half.Name] = gauge{rule: i, limit: half.Limit, earnsRoom: earnsRoom}
		}
		// The throttle counts a key's room only once some limit on the key is reached.
		// This copy is reached before any count that could move the rule's limit.
		if earnsRoom {
			policy.Rules = append(policy.Rules, silentCopy(rule, fmt.Sprint("tune/room/", i), f.bounds[i].least))
		}
	}
	return policy, gauges
}

// silentCopy returns a rule that counts what r counts, is full at half of limit, and stops nobody.
func silentCopy(r sqlthrottle.Rule, name string, limit int) sqlthrottle.Rule {
	r.Name = name
	r.Limit = (limit + 1) / 2
	r.Penalty = 0
	r.ReportOnly = true
	return r
}

// beyondRoom returns the part of a count that the rule's own limit has to cover.
func (g gauge) beyondRoom(c sqlthrottle.Count) int {
	if !g.earnsRoom {
		return c.Count
	}
	room := c.Limit - g.limit
	return max(c.Count-room, 0)
}

// measure replays the log under the present limits, and returns the counts that
// real logins met under each rule, less their room.
func (f *fitter) measure(ctx context.Context, log Log) ([]histogram, error) {
	policy, gauges := f.instrumented()
	met := make([]histogram, len(f.start.Rules))
	for i := range met {
		met[i] = histogram{}
	}
	counts := make([]int, len(met))
	return met, play(ctx, log, policy, func(e loginlog.Entry, d sqlthrottle.Decision) {
		if !e.Success || !f.survey.honest(e) {
			return
		}
		clear(counts)
		for _, c := range d.Counts {
			// A back-off's count does no harm once its wait is over.
			if g, ok := gauges[c.Rule]; ok && (policy.Rules[g.rule].Backoff == nil || c.Rule == d.Rule || c.Rule == d.ReportedRule) {
				counts[g.rule] = max(counts[g.rule], g.beyondRoom(c))
			}
		}
		for i, count := range counts {
			met[i][count]++
		}
	})
}
