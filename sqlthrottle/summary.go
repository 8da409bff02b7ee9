package sqlthrottle

import (
	"cmp"
	"context"
	"slices"
	"time"

	"github.com/sqlthrottle/go/internal/history"
	"github.com/sqlthrottle/go/internal/ledger"
	"github.com/sqlthrottle/go/internal/risk"
	"github.com/sqlthrottle/go/internal/store"
)

const (
	maxSteps = 1500
	// maxAttackSearch is how far back from a summary's end attacks are looked for.
	maxAttackSearch = 92 * 24 * microsPerHour
	// minutesPerRead keeps a statement's result below what any server or proxy allows.
	minutesPerRead = 4 * 24 * 60
)

// Summary says what happened from since up to until: whether there was an attack,
// on whom and from where. The span is widened to whole minutes, and a zero until
// is now. A step of whole minutes, of which the span may have up to 1,500, fills
// in Steps for a chart. Attacks are looked for in the span's last three months.
func (t *Throttle) Summary(ctx context.Context, since, until time.Time, step time.Duration) (Summary, error) {
	now := t.gate.Now()
	span, err := newSpan(since, until, step, now)
	if err != nil {
		return Summary{}, err
	}
	span.Realm = t.cfg.Realm
	w := t.watch
	done, err := w.beginQuestion(ctx)
	if err != nil {
		return Summary{}, err
	}
	defer done()

	setting, err := w.readSetting(ctx)
	if err != nil {
		return Summary{}, err
	}
	s := Summary{History: between(0, setting.Keep), Private: t.plan.Load().keys.IsPrivate()}
	if err := t.addTotals(ctx, &s, span); err != nil {
		return Summary{}, err
	}
	if s.Steps, err = t.steps(ctx, span); err != nil {
		return Summary{}, err
	}
	if s.Attacks, err = t.attacks(ctx, span, now); err != nil {
		return Summary{}, err
	}
	if !setting.wasEverOn {
		return s, nil
	}
	if s.TopAddresses, err = t.topSources(ctx, span, store.ByAddress, now); err != nil {
		return Summary{}, err
	}
	if s.TopAccounts, err = t.topSources(ctx, span, store.ByAccount, now); err != nil {
		return Summary{}, err
	}
	return s, nil
}

// newSpan checks the arguments of Summary, and widens the span to whole minutes.
func newSpan(since, until time.Time, step time.Duration, now int64) (store.TotalsQuery, error) {
	end := now + 1
	if !until.IsZero() {
		end = until.UnixMicro()
	}
	span := store.TotalsQuery{
		Since: history.MinuteOf(max(since.UnixMicro(), 0)),
		Until: history.MinuteOf(end + microsPerMinute - 1),
		Step:  step.Microseconds(),
	}
	switch {
	case span.Until <= span.Since:
		return span, fieldError("until", "must be after since")
	case step < 0 || step%time.Minute != 0:
		return span, fieldError("step", "must be whole minutes, not %v", step)
	case step > 0 && (span.Until-span.Since)/span.Step > maxSteps:
		return span, fieldError("step", "%v gives more than %d steps", step, maxSteps)
	}
	return span, nil
}

func totalsOf(c store.Counts, since, until int64) Totals {
	return Totals{
		Since:      timeOf(since),
		Until:      timeOf(until),
		Successes:  c.Successes,
		Failures:   c.Failures,
		Challenges: c.Challenges,
		Refusals:   c.Refusals,
		Risky:      c.Risky,
		Reported:   c.Reported,
		Dropped:    c.Dropped,
	}
}

// addTotals fills in the summary's Totals and Rules.
func (t *Throttle) addTotals(ctx context.Context, s *Summary, span store.TotalsQuery) error {
	span.ByRule = true
	byRule, err := t.watch.db.Totals(ctx, span)
	if err != nil {
		return wrap(err)
	}
	s.Totals = totalsOf(risk.Sum(byRule), span.Since, span.Until)
	for _, total := range byRule {
		if total.Rule != "" {
			s.Rules = append(s.Rules, RuleTotals{Rule: total.Rule, Challenges: total.Challenges, Refusals: total.Refusals, Reported: total.Reported})
		}
	}
	all := func(r RuleTotals) int { return r.Challenges + r.Refusals + r.Reported }
	slices.SortFunc(s.Rules, func(a, b RuleTotals) int { return cmp.Or(all(b)-all(a), cmp.Compare(a.Rule, b.Rule)) })
	return nil
}

// steps returns the totals of every step, even one that had no logins.
func (t *Throttle) steps(ctx context.Context, span store.TotalsQuery) ([]Totals, error) {
	if span.Step == 0 {
		return nil, nil
	}
	found, err := t.watch.db.Totals(ctx, span)
	if err != nil {
		return nil, wrap(err)
	}
	counts := map[int64]store.Counts{}
	for _, total := range found {
		counts[total.At] = total.Counts
	}
	var steps []Totals
	for at := span.Since; at < span.Until; at += span.Step {
		steps = append(steps, totalsOf(counts[at], at, min(at+span.Step, span.Until)))
	}
	return steps, nil
}

// attacks returns the attacks that reach into a span.
func (t *Throttle) attacks(ctx context.Context, span store.TotalsQuery, now int64) ([]Attack, error) {
	w := t.watch
	limits := t.plan.Load().riskLimits()
	end := min(span.Until, now)
	// An attack that began before the span, or goes on after it, is seen by looking a little further.
	const margin = risk.Calm + risk.Window
	wanted := max(span.Since, end-maxAttackSearch) - margin

	var minutes []store.MinuteTotal
	var found []risk.Attack
	for from := history.MinuteOf(end) + margin; from > wanted; {
		until := from
		from = max(wanted, until-minutesPerRead*microsPerMinute)
		earlier, err := w.readMinutes(ctx, from, until)
		if err != nil {
			return nil, err
		}
		minutes = append(earlier, minutes...)
		if from > wanted {
			continue
		}
		usual, err := w.usualFor(ctx, limits, minutes, end)
		if err != nil {
			return nil, err
		}
		found = limits.Attacks(minutes, usual)
		// If an attack may have begun earlier still, another day is read.
		mayBeCut := len(found) > 0 && found[0].Since < from+margin && found[0].IsOn(span.Since)
		if mayBeCut && from > span.Since-risk.Memory {
			wanted -= 24 * microsPerHour
		}
	}

	var attacks []Attack
	for _, a := range found {
		if a.Since < span.Until && (a.Last >= span.Since || a.IsOn(now)) {
			attacks = append(attacks, Attack{Since: timeOf(a.Since), Last: timeOf(a.Last), Ongoing: a.IsOn(now), Attempts: a.Misses})
		}
	}
	return attacks, nil
}

// topSources returns the addresses or the accounts with the most unsuccessful logins.
func (t *Throttle) topSources(ctx context.Context, span store.TotalsQuery, by store.Grouping, now int64) ([]Source, error) {
	unsuccessful := store.Filter{
		Realm:      span.Realm,
		Categories: []store.Category{store.Attempts},
		Since:      span.Since,
		Until:      span.Until,
		Now:        now,
		OnlyLogins: true,
	}
	groups, err := t.watch.db.Groups(ctx, store.GroupQuery{Filter: unsuccessful, By: by, Order: store.MostAttempts, Limit: maxSources})
	if err != nil {
		return nil, wrap(err)
	}
	if by == store.ByAccount {
		var whos []*store.Who
		for i := range groups {
			whos = append(whos, &groups[i].Who)
		}
		if err := t.findNames(ctx, whos, new(t.plan.Load().keys.NewClient("", ""))); err != nil {
			return nil, err
		}
	}

	var sources []Source
	for _, g := range groups {
		source := Source{Name: g.Address, Key: ledger.DigestLabel(g.AddressKey), Failures: g.Failures, Refusals: g.Stopped}
		if by == store.ByAccount {
			source.Name = cmp.Or(g.Username, g.Account)
			source.Key = ledger.DigestLabel(cmp.Or(g.AccountKey, g.NameKey))
			if ledger.ParseDigestLabel(g.Account) == 0 {
				source.Account = g.Account
			}
		}
		if source.Failures+source.Refusals > 0 {
			sources = append(sources, source)
		}
	}
	return sources, nil
}
