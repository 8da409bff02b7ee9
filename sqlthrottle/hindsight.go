package sqlthrottle

import (
	"cmp"
	"context"
	"math"
	"slices"

	"github.com/sqlthrottle/go/internal/risk"
	"github.com/sqlthrottle/go/internal/store"
)

// The first stolen passwords from an address can be right before any is wrong. So
// when the history is read, each stranger's sign-in is judged again, by all that
// its address did in the day before and the day after.

const (
	// maxSuspects is the most addresses that one question looks into.
	maxSuspects = 1000
	// maxVisitors is the most accounts that are read of one address.
	maxVisitors = 2000
)

// suspects returns the addresses that have failed on enough accounts, around the
// filter's time, to be worth a closer look.
func (t *Throttle) suspects(ctx context.Context, around store.Filter) ([]int64, error) {
	failures := store.Filter{
		Realm:         around.Realm,
		Categories:    []store.Category{store.Attempts},
		AddressKeys:   around.AddressKeys,
		Since:         around.Since - risk.Lately,
		Until:         min(around.Until, math.MaxInt64-risk.Lately) + risk.Lately,
		Now:           around.Now,
		OnlyStrangers: true,
		OnlyLogins:    true,
	}
	groups, err := t.watch.db.Groups(ctx, store.GroupQuery{Filter: failures, By: store.ByAddress, Order: store.MostFailedAccounts, Limit: maxSuspects})
	limits := t.plan.Load().riskLimits()
	var addresses []int64
	for _, group := range groups {
		if limits.IsStuffing(group.FailedAccounts, 0) {
			addresses = append(addresses, group.AddressKey)
		}
	}
	return addresses, wrap(err)
}

// withSuspectSignIns adds, to filters of risky sign-ins, the sign-ins that may prove risky in hindsight.
func (t *Throttle) withSuspectSignIns(ctx context.Context, risky []store.Filter) ([]store.Filter, error) {
	all := slices.Clone(risky)
	for _, f := range risky {
		f.Categories = []store.Category{store.SignIns}
		f.OnlyStrangers = true
		// One account's or address's sign-ins are few enough to look at all of them.
		if !f.HasKey() {
			var err error
			if f.AddressKeys, err = t.suspects(ctx, f); err != nil {
				return nil, err
			}
		}
		if f.HasKey() {
			all = append(all, f)
		}
	}
	return all, nil
}

// addHindsight gives [RiskHindsight] to those of the entries, newest first, that deserve it.
func (t *Throttle) addHindsight(ctx context.Context, entries []store.Entry) error {
	var signIns []*store.Entry
	var addresses []int64
	for i := range entries {
		e := &entries[i]
		// The record of a confirmation is the owner's, whoever shares her address.
		if e.Category == store.SignIns && e.Trust == "" && EventKind(e.Kind) == EventAttempt {
			signIns = append(signIns, e)
			addresses = append(addresses, e.AddressKey)
		}
	}
	if len(signIns) == 0 {
		return nil
	}
	now := t.gate.Now()
	suspects, err := t.suspects(ctx, store.Filter{AddressKeys: distinct(addresses), Since: signIns[len(signIns)-1].At, Until: signIns[0].At + 1, Now: now})
	if err != nil {
		return err
	}

	// Sign-ins in the same hour share one reading of their address.
	type addressAndHour struct{ address, hour int64 }
	visitors := map[addressAndHour][]store.Group{}
	limits := t.plan.Load().riskLimits()
	for _, e := range signIns {
		if !slices.Contains(suspects, e.AddressKey) {
			continue
		}
		key := addressAndHour{e.AddressKey, e.At - e.At%microsPerHour}
		if visitors[key] == nil {
			if visitors[key], err = t.visitors(ctx, key.address, key.hour, now); err != nil {
				return err
			}
		}
		if limits.IsStuffing(countOthers(visitors[key], e)) {
			e.Risks = string(RiskHindsight)
		}
	}
	return nil
}

// visitors returns what each account did at an address, within a day of an hour.
func (t *Throttle) visitors(ctx context.Context, address, hour, now int64) ([]store.Group, error) {
	logins := store.Filter{
		Categories:  []store.Category{store.SignIns, store.RiskySignIns, store.Attempts},
		AddressKeys: []int64{address},
		Since:       hour - risk.Lately,
		Until:       hour + microsPerHour + risk.Lately,
		Now:         now,
		OnlyLogins:  true,
	}
	groups, err := t.watch.db.Groups(ctx, store.GroupQuery{Filter: logins, By: store.ByAccount, Order: store.Latest, Limit: maxVisitors})
	return groups, wrap(err)
}

// countOthers counts the accounts, besides that of a sign-in, that only failed, and those that signed in.
func countOthers(visitors []store.Group, signIn *store.Entry) (failed, people int) {
	for _, v := range visitors {
		switch {
		case cmp.Or(v.AccountKey, v.NameKey) == cmp.Or(signIn.AccountKey, signIn.NameKey):
		case v.Successes > 0:
			people++
		case v.Failures > 0:
			failed++
		}
	}
	return failed, people
}
