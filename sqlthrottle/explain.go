package sqlthrottle

import (
	"cmp"
	"context"
	"slices"
	"time"
)

// An Explanation says what would happen to somebody's next login, why, and what
// would let them in. It is for operators and support staff, and not for the
// client: a rule's name can reveal what other people have typed.
type Explanation struct {
	// Answer is the gist, in a sentence or two of English.
	Answer string
	// Verdict is the worst that a login without a device token would meet, and
	// Until is when it ends. Until is zero for Allow and for the deny list.
	Verdict Verdict
	Until   time.Time
	// Partly says that the target is only an account or only an address, and
	// that only some of its pairs of account and address get the verdict.
	Partly bool
	// KnownAddress says that the account is known at the target's address.
	KnownAddress bool

	// Standings is that of [Throttle.Inspect], worst first. For an account with no
	// address, it also has what still blocks the addresses in Refusals.
	Standings []Standing
	// HeadlessBlocks has the refusals that a headless login meets and a browser's does not.
	HeadlessBlocks []Standing
	// Refusals says where and why the account was turned away in the last seven
	// days. Familiar addresses come first, and then the latest. It needs [Config.History].
	Refusals []Refusal

	Notes    []Note
	Remedies []Remedy
}

// Explain says why the target cannot log in, and what would let it. It changes
// nothing. With [Config.History] a name is enough, because Explain looks up
// where the account was turned away, and inspects those addresses too.
//
// Explain is for people and costs many statements, so do not call it for each login.
func (t *Throttle) Explain(ctx context.Context, target Target) (Explanation, error) {
	x := &explainer{throttle: t, plan: t.plan.Load(), target: target}
	if err := x.inspect(ctx); err != nil {
		return Explanation{}, err
	}
	if err := x.lookBack(ctx); err != nil {
		return Explanation{}, err
	}
	slices.SortStableFunc(x.Standings, worstFirst)
	x.decide()
	x.Answer = x.answer(timeOf(t.gate.Now()))
	x.addNotes()
	return x.Explanation, nil
}

// An explainer builds one Explanation.
type explainer struct {
	Explanation
	throttle *Throttle
	plan     *plan
	target   Target

	// blockedFrom has the addresses from the history at which the account is still blocked.
	blockedFrom []blockedAddress
}

// inspect takes in the target's own standings, and their remedies.
func (x *explainer) inspect(ctx context.Context) (err error) {
	x.Standings, x.HeadlessBlocks, err = x.throttle.inspectDoors(ctx, x.target)
	if err != nil {
		return err
	}
	slices.SortStableFunc(x.Standings, worstFirst)
	x.KnownAddress = slices.ContainsFunc(x.Standings, func(s Standing) bool { return s.isBudget(budgetKnownAddress) })
	return x.addRemedies(ctx, x.target, slices.Concat(x.Standings, x.HeadlessBlocks), "")
}

// inspectDoors returns the target's standings. For a login, it also returns the
// refusals that only a headless login would meet.
func (t *Throttle) inspectDoors(ctx context.Context, target Target) (standings, headlessBlocks []Standing, err error) {
	standings, err = t.Inspect(ctx, target)
	if err != nil || target.Headless || target.Action != "" {
		return standings, nil, err
	}
	target.Headless = true
	headless, err := t.Inspect(ctx, target)
	if err != nil {
		return nil, nil, err
	}
	for _, h := range headless {
		stopsBrowsers := slices.ContainsFunc(standings, func(s Standing) bool { return s.Rule == h.Rule && s.Verdict == h.Verdict })
		if h.effect() == Refuse && !stopsBrowsers {
			headlessBlocks = append(headlessBlocks, h)
		}
	}
	return standings, headlessBlocks, nil
}

// decide sets the verdict from the standings, which have the worst first.
func (x *explainer) decide() {
	x.Verdict = Allow
	if len(x.Standings) == 0 || x.Standings[0].effect() == Allow {
		return
	}
	x.Verdict = x.Standings[0].effect()
	x.Partly, x.Until = x.extent(withEffect(x.Standings, x.Verdict))
}

// extent says how far some blocks reach: whether they leave a part of the target
// free, and when the last of them ends. The time is zero if one has no end.
func (x *explainer) extent(blocks []Standing) (partly bool, until time.Time) {
	isWhole := func(s Standing) bool { return s.By != ByAccountAddress && !x.isFromHistory(s) }
	whole := slices.DeleteFunc(slices.Clone(blocks), func(s Standing) bool { return !isWhole(s) })
	hasPairs := x.target.hasAccount() != x.target.Addr.IsValid()
	partly = hasPairs && len(whole) == 0
	for _, s := range blocks {
		if !partly && x.isFromHistory(s) {
			continue // one address's block does not prolong the whole account's
		}
		if s.Until.IsZero() {
			return partly, time.Time{}
		}
		if s.Until.After(until) {
			until = s.Until
		}
	}
	return partly, until
}

// The budgets of known addresses, as their standings name them.
const (
	budgetKnownAddress    = "known-address"
	budgetAddressAccounts = "address-accounts"
)

// isBudget reports whether the standing is a budget's. A policy's own rule may have the same name.
func (s Standing) isBudget(name string) bool { return s.By == byTrust && s.Rule == name }

// effect is what the standing does to a stranger's next login.
func (s Standing) effect() Verdict {
	if s.ReportOnly || s.By == byTrust {
		return Allow
	}
	return s.Verdict
}

func withEffect(standings []Standing, effect Verdict) []Standing {
	return slices.DeleteFunc(slices.Clone(standings), func(s Standing) bool { return s.effect() != effect })
}

// worstFirst orders standings by what they do, then by what they would do.
func worstFirst(a, b Standing) int {
	severity := func(v Verdict) int { return slices.Index([]Verdict{Allow, Challenge, Refuse}, v) }
	return cmp.Or(severity(b.effect())-severity(a.effect()), severity(b.Verdict)-severity(a.Verdict))
}
