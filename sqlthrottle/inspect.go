package sqlthrottle

import (
	"context"
	"slices"
	"time"

	"github.com/sqlthrottle/go/internal/judge"
	"github.com/sqlthrottle/go/internal/ledger"
	"github.com/sqlthrottle/go/internal/store"
)

// A Standing is where one key stands against one rule.
type Standing struct {
	Rule string
	// By is the rule's direction, or "device" for a budget of trusted clients.
	By Direction
	// Whose key it is, as far as the direction says. Username is attackers' text.
	Username, Address, Block string
	// Key is set where those three would not lead Unlock to the key, as under
	// [Config.PrivacyKey] or [Login.Account]. It is "#" and a digest, for [Target.Key].
	Key string
	// Limit includes as much room ([Devices.Room]) as it takes to tell whether the key is full.
	Count, Limit int
	// Verdict is what the rule makes of the key's next attempt, and Until is
	// when that changes to Allow.
	Verdict Verdict
	Until   time.Time
	// ReportOnly says that the verdict is not enforced.
	ReportOnly bool
}

// standing returns the judge's standing in public terms. who has the labels of the key's rows.
func (p *plan) standing(read judge.Standing, who store.Labels) Standing {
	s := Standing{
		Rule:       read.Name,
		By:         Direction(read.By),
		Count:      read.Count,
		Limit:      read.Limit + read.Room,
		Verdict:    Allow,
		ReportOnly: read.ReportOnly || p.ReportOnly,
	}
	switch s.By {
	case ByAccount, byTrust:
		s.Username = who.Username
	case ByAccountAddress:
		s.Username = who.Username
		s.Address = who.Address
	case ByAddress:
		s.Address = who.Address
	case ByBlock:
		s.Block = who.Block
	}
	if read.Full() {
		s.Until = timeOf(read.Until)
		s.Verdict = Refuse
		if read.Challenge {
			s.Verdict = Challenge
		}
	}
	return s
}

// Inspect returns the target's standing under every rule that would decide its
// next login without a token, and under any ban or deny list. If the account is
// known at the address, the budgets there are among them, one named
// "known-address"; an operator sees that only with the app's [Config.Secret].
// For an account or an address alone, it adds the account+address pairs within
// it. Attempts in flight count as failures.
func (t *Throttle) Inspect(ctx context.Context, target Target) ([]Standing, error) {
	if target.Key != "" {
		return t.inspectKey(ctx, target)
	}
	r, err := t.targetRequest(target)
	if err != nil {
		return nil, err
	}
	// This comes first because it also reads the bans.
	underRules, err := t.inspectRules(ctx, r)
	if err != nil {
		return nil, err
	}
	var standings []Standing
	if listed, ok := t.inspectLists(r); ok {
		standings = append(standings, listed)
		if listed.Rule == ruleAllow {
			return standings, nil // no rule applies
		}
	}
	pairs, err := t.inspectPairs(ctx, r)
	if err != nil {
		return nil, err
	}
	return slices.Concat(standings, underRules, pairs), nil
}

// inspectLists returns the standing of an address that is denied, banned or on the allow list.
func (t *Throttle) inspectLists(r *request) (Standing, bool) {
	s := Standing{Rule: r.plan.listed(r.Addr), By: ByAddress, Address: r.Addr.String(), Verdict: Refuse, ReportOnly: r.plan.ReportOnly}
	bannedUntil := t.gate.BannedUntil(r.Addr)
	switch {
	case s.Rule != ruleDeny && bannedUntil > t.gate.Now():
		s.Rule = ruleBan
		s.Until = timeOf(bannedUntil)
	case s.Rule == ruleAllow:
		s.Verdict = Allow
	}
	return s, s.Rule != ""
}

// inspectRules returns the standings of the rules that bind a target, and of its budgets.
func (t *Throttle) inspectRules(ctx context.Context, r *request) ([]Standing, error) {
	p := r.plan
	var budgets []judge.Check
	if p.trust != nil && r.isLoginToAccount() {
		r.addTrusts("", t.gate.Now())
		// The target has no token, but its account's devices have a budget. Any
		// spelling may be the one that they use.
		budgets = []judge.Check{
			p.check(p.trust.accountDevices, r.AccountBudgetKey(ledger.ByDevice)),
			p.check(p.trust.accountDevices, r.SpellingsBudgetKey(ledger.ByDevice)),
		}
	}
	if len(r.Trusts) > 0 || p.givesRoom() {
		t.warnOfAnotherSecret(ctx)
	}

	toCount := r.Case
	toCount.Checks = slices.Concat(r.Checks, budgets)
	t.gate.Flush()
	snapshot, err := t.gate.Snapshot(ctx, &toCount)
	if err != nil {
		return nil, wrap(err)
	}
	evidence := snapshot.Evidence(r.Block)
	outcome := judge.Decide(&r.Case, evidence, false)
	for _, trust := range r.Trusts {
		if trust.Since(evidence) > outcome.RevokedAt {
			budgets = append(budgets, trust.Budgets...)
		}
	}

	var standings []Standing
	for _, read := range fullestOfEachRule(slices.Concat(r.ChecksFor(outcome.TrustLevel()), budgets), evidence) {
		if read.Name != ruleAlways {
			standings = append(standings, p.standing(read, r.PlainLabels()))
		}
	}
	return standings, nil
}

// warnOfAnotherSecret tells an operator what a wrong secret hides, because nothing else would show the mistake.
func (t *Throttle) warnOfAnotherSecret(ctx context.Context) {
	if t.lacksSecret && len(t.cfg.Secret) > 0 && t.gate.Pacer.Allow(secretWarningKey, t.gate.Now(), time.Minute, 1) {
		t.cfg.Logger.WarnContext(ctx, "sqlthrottle: the app runs with another Secret, so no address will be found to be known, and no room is counted")
	}
}

// fullestOfEachRule reads checks. An account's budget is checked for its exact
// name and for all spellings, and of those two only the fuller is returned.
func fullestOfEachRule(checks []judge.Check, evidence judge.Evidence) []judge.Standing {
	var standings []judge.Standing
	for _, check := range checks {
		read := judge.Standing{Check: check, Reading: evidence.Read(check)}
		i := slices.IndexFunc(standings, func(s judge.Standing) bool { return s.Rule == check.Rule })
		if i < 0 {
			standings = append(standings, read)
		} else if read.Count > standings[i].Count {
			standings[i] = read
		}
	}
	return standings
}

// inspectPairs returns the account+address pairs within a target that is only an account, or only an address.
func (t *Throttle) inspectPairs(ctx context.Context, r *request) ([]Standing, error) {
	var within store.Key
	account := r.Key(store.Subject)
	address := r.Key(store.Address)
	switch {
	case address.IsZero():
		within = account
	case account.IsZero():
		within = address
	}
	if within.IsZero() {
		return nil, nil
	}
	var standings []Standing
	for _, rule := range r.door.rules {
		if Direction(rule.By) != ByAccountAddress {
			continue
		}
		pairs, err := t.fullest(ctx, r.plan, r.door, rule, within)
		if err != nil {
			return nil, err
		}
		standings = append(standings, pairs...)
	}
	return standings, nil
}
