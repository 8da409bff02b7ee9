package memory

import (
	"cmp"
	"context"
	"slices"

	"github.com/sqlthrottle/go/internal/store"
)

func matches(f *store.Filter, e *store.Entry) bool {
	switch {
	case !f.HasKey() && e.Realm != f.Realm,
		f.NameKey != 0 && e.NameKey != f.NameKey,
		f.AccountKey != 0 && e.AccountKey != f.AccountKey,
		len(f.AddressKeys) > 0 && !slices.Contains(f.AddressKeys, e.AddressKey),
		f.OnlyStrangers && e.Trust != "",
		f.OnlyLogins && e.Action != "":
		return false
	}
	return slices.Contains(f.Categories, e.Category) && e.At >= f.Since && e.At < f.Until && e.Expires > f.Now
}

func (h *history) Entries(_ context.Context, filters []store.Filter, before store.Place, limit int64) ([]store.Entry, error) {
	h.lockForCall()
	defer h.mu.Unlock()
	var found []store.Entry
	for _, e := range h.entries {
		isBefore := e.At < before.At || (e.At == before.At && e.ID < before.ID)
		if isBefore && slices.ContainsFunc(filters, func(f store.Filter) bool { return matches(&f, &e) }) {
			e.Realm = ""
			e.Expires = 0
			e.KnownKey = 0
			found = append(found, e)
		}
	}
	slices.SortFunc(found, func(a, b store.Entry) int { return cmp.Or(cmp.Compare(b.At, a.At), cmp.Compare(b.ID, a.ID)) })
	return found[:min(len(found), int(limit))], nil
}

// groupOf returns what the entries of one group have in common. It is zero if the entry is in no group.
func groupOf(who store.Who, by store.Grouping) store.Who {
	switch {
	case by == store.ByAccount:
		return store.Who{AccountKey: cmp.Or(who.AccountKey, who.NameKey)}
	case by == store.ByAddress, who.AddressKey == 0:
		return store.Who{AddressKey: who.AddressKey}
	}
	return store.Who{AddressKey: who.AddressKey, Device: who.Device, AccountKey: who.AccountKey, KnownKey: who.KnownKey}
}

func (h *history) Groups(_ context.Context, q store.GroupQuery) ([]store.Group, error) {
	h.lockForCall()
	defer h.mu.Unlock()
	members := map[store.Who][]store.Entry{}
	for _, e := range h.entries {
		if group := groupOf(e.Who, q.By); group != (store.Who{}) && matches(&q.Filter, &e) {
			members[group] = append(members[group], e)
		}
	}
	var groups []store.Group
	for _, entries := range members {
		groups = append(groups, sum(entries))
	}

	rank := func(g store.Group) int64 {
		switch q.Order {
		case store.MostAttempts:
			return int64(g.Attempts)
		case store.MostFailedAccounts:
			return int64(g.FailedAccounts)
		}
		return g.Last
	}
	key := func(g store.Group) int64 {
		common := groupOf(g.Who, q.By)
		return cmp.Or(common.AddressKey, common.AccountKey)
	}
	slices.SortFunc(groups, func(a, b store.Group) int { return cmp.Or(cmp.Compare(rank(b), rank(a)), cmp.Compare(key(a), key(b))) })
	return groups[:min(len(groups), int(q.Limit))], nil
}

func sum(entries []store.Entry) store.Group {
	g := store.Group{At: entries[0].At}
	failedAccounts := map[int64]bool{}
	for _, e := range entries {
		g.Who = greatest(g.Who, e.Who)
		g.At = min(g.At, e.At)
		g.Last = max(g.Last, e.Last)
		g.Attempts += int(e.Attempts)
		switch e.Outcome {
		case "failure", "abandoned":
			g.Failures += int(e.Attempts)
			failedAccounts[cmp.Or(e.AccountKey, e.NameKey)] = true
		case "success", "unproven":
			g.Successes += int(e.Attempts)
		case "":
			g.Stopped += int(e.Attempts)
		}
	}
	delete(failedAccounts, 0)
	g.FailedAccounts = len(failedAccounts)
	return g
}

// greatest is SQL's max for each field, in which a missing key loses to a negative key.
func greatest(a, b store.Who) store.Who {
	key := func(a, b int64) int64 { return max(cmp.Or(a, b), cmp.Or(b, a)) }
	return store.Who{
		Username:   max(a.Username, b.Username),
		Account:    max(a.Account, b.Account),
		Address:    max(a.Address, b.Address),
		Device:     max(a.Device, b.Device),
		NameKey:    key(a.NameKey, b.NameKey),
		AccountKey: key(a.AccountKey, b.AccountKey),
		AddressKey: key(a.AddressKey, b.AddressKey),
		KnownKey:   key(a.KnownKey, b.KnownKey),
	}
}

func (h *history) Names(_ context.Context, keys []int64, ofAccounts bool, now int64) (map[int64]store.Name, error) {
	names := map[int64]store.Name{}
	for _, key := range keys {
		names[key] = store.Name{Logged: h.store.newestName(key, now)}
	}

	h.lockForCall()
	defer h.mu.Unlock()
	best := map[int64]store.Entry{}
	for _, e := range h.entries {
		key := e.NameKey
		text := e.Username
		if ofAccounts {
			key = e.AccountKey
			text = e.Account
		}
		name, wanted := names[key]
		hasText := e.Category == store.SignIns || e.Category == store.RiskySignIns || e.Category == store.Acts
		isBetter := cmp.Or(cmp.Compare(e.Category, best[key].Category), cmp.Compare(e.At, best[key].At)) > 0
		if wanted && hasText && isBetter && e.Expires > now {
			best[key] = e
			name.Stored = text
			names[key] = name
		}
	}
	return names, nil
}

// newestName returns the name in the newest row of an account's key that has not expired.
func (s *Store) newestName(key, now int64) string {
	s.mu.Lock()
	defer s.mu.Unlock()
	for _, r := range slices.Backward(s.byKey[store.Subject][key]) {
		if r.Expires > now {
			return r.Username
		}
	}
	return ""
}
