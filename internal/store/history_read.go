package store

import (
	"context"
	"slices"
)

// where returns the condition of a filter. Each key's digest includes the realm,
// so a filter with a key leaves the realm out, and only that key's index fits.
func (c *composition) where(f Filter) fragment {
	var all []fragment
	if !f.HasKey() {
		all = append(all, "realm = "+c.value(f.Realm))
	}
	if f.NameKey != 0 {
		all = append(all, "name_key = "+c.value(f.NameKey))
	}
	if f.AccountKey != 0 {
		all = append(all, "account_key = "+c.value(f.AccountKey))
	}
	if len(f.AddressKeys) > 0 {
		all = append(all, c.isOneOf("address_key", f.AddressKeys))
	}
	if f.OnlyStrangers {
		all = append(all, "trust = ''")
	}
	if f.OnlyLogins {
		all = append(all, "action = ''")
	}
	categories := make([]fragment, len(f.Categories))
	for i, category := range f.Categories {
		categories[i] = "'" + fragment(category) + "'" // one of this package's constants
	}
	all = append(all,
		"category IN ("+join(categories, ", ")+")",
		"at_us >= "+c.value(f.Since),
		"at_us < "+c.value(f.Until),
		"expires_us + 0 > "+c.value(f.Now), // the sum keeps the planner off that column's index
	)
	return join(all, " AND ")
}

func (h sqlHistory) Entries(ctx context.Context, filters []Filter, before Place, limit int64) ([]Entry, error) {
	c := h.compose()
	var parts []fragment
	for _, filter := range filters {
		for _, category := range filter.Categories {
			one := filter
			one.Categories = []Category{category}
			parts = append(parts, c.part("history_part", c.where(one), before.At, before.ID, limit))
		}
	}
	fields := func(e *Entry) []any {
		return []any{
			&e.ID, &e.Category, &e.Kind, &e.Username, &e.Account, &e.Address,
			&e.Action, &e.Verdict, &e.Rule, &e.Outcome, &e.Trust, &e.Device, &e.Risks, &e.Actor, &e.Reason, &e.Detail,
			&e.Attempts, &e.At, &e.Last, &e.NameKey, &e.AccountKey, &e.AddressKey,
		}
	}
	return read(ctx, c, fields, "history_page", join(parts, " UNION ALL "), limit)
}

// groupings has the SQL of each grouping: the key that an entry must have, and all that it groups by.
var groupings = map[Grouping]struct{ key, columns fragment }{
	ByAddress: {"address_key", "address_key"},
	ByAccount: {"coalesce(account_key, name_key)", "coalesce(account_key, name_key)"},
	ByClient:  {"address_key", "address_key, device, account_key, known_key"},
}

var groupOrders = map[GroupOrder]fragment{MostAttempts: "all_attempts", MostFailedAccounts: "failed_accounts", Latest: "latest"}

func (h sqlHistory) Groups(ctx context.Context, q GroupQuery) ([]Group, error) {
	c := h.compose()
	by := groupings[q.By]
	fields := func(g *Group) []any {
		return []any{
			&g.Username, &g.Account, &g.Address, &g.Device, &g.NameKey, &g.AccountKey, &g.AddressKey, &g.KnownKey,
			&g.At, &g.Last, &g.Attempts, &g.Failures, &g.Stopped, &g.Successes, &g.FailedAccounts,
		}
	}
	return read(ctx, c, fields, "history_groups", c.where(q.Filter), by.key, by.columns, groupOrders[q.Order], q.Limit)
}

func (h sqlHistory) Names(ctx context.Context, keys []int64, ofAccounts bool, now int64) (map[int64]Name, error) {
	const keysPerStatement = 250
	textColumn := fragment("username")
	keyColumn := fragment("name_key")
	if ofAccounts {
		textColumn = "account"
		keyColumn = "account_key"
	}
	type keyedName struct {
		key int64
		Name
	}
	fields := func(n *keyedName) []any { return []any{&n.key, &n.Stored, &n.Logged} }

	names := map[int64]Name{}
	for some := range slices.Chunk(keys, keysPerStatement) {
		c := h.compose()
		rows, err := read(ctx, c, fields, "history_names", c.keyTable(some), textColumn, keyColumn, now)
		if err != nil {
			return nil, err
		}
		for _, row := range rows {
			names[row.key] = row.Name
		}
	}
	return names, nil
}

func (h sqlHistory) Totals(ctx context.Context, q TotalsQuery) ([]MinuteTotal, error) {
	c := h.compose()
	step := fragment("0")
	rule := fragment("rule")
	if !q.ByRule {
		step = "at_us - (at_us - " + c.value(q.Since) + ") % " + c.value(q.Step)
		rule = "''"
	}
	fields := func(t *MinuteTotal) []any {
		return []any{
			&t.At, &t.Rule, &t.Successes, &t.Failures, &t.Challenges, &t.Refusals,
			&t.Risky, &t.Reported, &t.Dropped, &t.Guesses, &t.Misses,
		}
	}
	return read(ctx, c, fields, "totals", step, rule, q.Realm, q.Since, q.Until)
}
