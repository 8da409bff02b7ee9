package sqlthrottle

import (
	"cmp"
	"context"
	"errors"
	"slices"
	"time"
)

// addLastHour takes in what the history knows and login_log does not: the
// attempts that were turned away. Those of a guesser far outnumber his failures,
// which the limits keep as few as a customer's typos.
func (t *Throttle) addLastHour(ctx context.Context, status *Status) {
	summary, err := t.Summary(ctx, status.Now.Add(-time.Hour), time.Time{}, 0)
	if err != nil {
		// Whoever is on call needs the rest of the status all the same.
		if !errors.Is(err, ErrNoHistory) {
			t.cfg.Logger.WarnContext(ctx, "sqlthrottle: the status lacks refusals, because the history could not be read", "error", err)
		}
		return
	}
	status.LastHour = &summary
	p := t.plan.Load()
	exact := func(name string) string { return name }
	normal := func(name string) string { return p.keys.Account(name, "").Normal }
	status.TopAddresses = mergeSources(summary.TopAddresses, status.TopAddresses, exact)
	status.TopAccounts = mergeSources(summary.TopAccounts, status.TopAccounts, normal)
	if summary.History > 0 && !summary.Private {
		status.TopBlocks = mergeSources(p.sumByBlock(summary.TopAddresses), status.TopBlocks, exact)
	}
}

// mergeSources ranks the history's sources together with login_log's, which
// also has the failures on replicas that keep no history. Names with the same form are one source.
func mergeSources(recorded, logged []Source, form func(string) string) []Source {
	merged := slices.Clone(recorded)
	for _, source := range logged {
		isSame := func(s Source) bool { return form(s.Name) == form(source.Name) || s.Key == source.Name }
		i := slices.IndexFunc(recorded, isSame)
		switch {
		case i < 0:
			merged = append(merged, source)
		case merged[i].Account == "": // one name can be that of several accounts
			merged[i].Failures = max(merged[i].Failures, source.Failures)
		}
	}
	slices.SortStableFunc(merged, func(a, b Source) int { return cmp.Compare(b.Failures+b.Refusals, a.Failures+a.Refusals) })
	return merged[:min(len(merged), maxSources)]
}

// sumByBlock adds up addresses by their blocks, named as login_log names them.
func (p *plan) sumByBlock(addresses []Source) []Source {
	var blocks []Source
	for _, address := range addresses {
		name := p.newRequest(p.browsers, "", "", addressOf(address.Name)).PlainLabels().Block
		if name == "" {
			continue
		}
		i := slices.IndexFunc(blocks, func(s Source) bool { return s.Name == name })
		if i < 0 {
			i = len(blocks)
			blocks = append(blocks, Source{Name: name})
		}
		blocks[i].Failures += address.Failures
		blocks[i].Refusals += address.Refusals
	}
	return blocks
}
