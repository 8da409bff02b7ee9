package sqlthrottle

import (
	"context"
	"net/netip"
	"reflect"
	"slices"

	"github.com/sqlthrottle/go/ipblock"
)

// A Remedy lifts the blocks of some rules. If it has neither Unlock nor Unban,
// no call lifts them, and Text says what does.
type Remedy struct {
	Rules []string
	// Text says what to do, as an English sentence.
	Text string
	// Warning, if any, says what to make sure of first.
	Warning string
	// Unlock is what to pass to [Throttle.Unlock], or nil.
	Unlock *Target
	// Unban is what to pass to [Throttle.Unban], or the zero Prefix.
	Unban netip.Prefix
}

// addRemedies adds the remedies for a target's standings. warning goes with
// those that lift the target's address or block.
func (x *explainer) addRemedies(ctx context.Context, target Target, standings []Standing, warning string) error {
	for _, s := range standings {
		switch {
		case s.Verdict == Allow || s.ReportOnly:
		case s.Rule == ruleDeny:
			x.addRemedy(s.Rule, Remedy{Text: "Take the address off the policy's deny list.", Warning: warning})
		case s.Rule == ruleBan:
			if err := x.addUnbans(ctx, target.Addr, warning); err != nil {
				return err
			}
		case s.By == ByGlobal:
			x.addRemedy(s.Rule, Remedy{Text: "It lifts as the site's failures age. To hasten that, ban the top sources."})
		default:
			unlock := leastToUnlock(target, s)
			remedy := Remedy{Text: "Unlock " + x.plan.describe(unlock) + "."}
			if s.By != ByAccount && !unlock.hasAccount() {
				remedy.Warning = warning
			}
			// A headless login meets every rule on a value that a browser's does, and perhaps more.
			unlock.Headless = len(unlock.Values) > 0
			remedy.Unlock = &unlock
			x.addRemedy(s.Rule, remedy)
		}
	}
	return nil
}

// addUnbans adds a remedy for each ban on an address.
func (x *explainer) addUnbans(ctx context.Context, addr netip.Addr, warning string) error {
	bans, err := x.throttle.Bans(ctx)
	for _, ban := range bans {
		if ban.Prefix.Contains(addr.Unmap().WithZone("")) {
			x.addRemedy(ruleBan, Remedy{Text: "End the ban on " + ban.Prefix.String() + ".", Warning: warning, Unban: ban.Prefix})
		}
	}
	return err
}

// addRemedy keeps one entry for all the rules that one act lifts.
func (x *explainer) addRemedy(rule string, remedy Remedy) {
	isSame := func(r Remedy) bool { return r.Text == remedy.Text && reflect.DeepEqual(r.Unlock, remedy.Unlock) }
	i := slices.IndexFunc(x.Remedies, isSame)
	switch {
	case i < 0:
		remedy.Rules = []string{rule}
		x.Remedies = append(x.Remedies, remedy)
	case !slices.Contains(x.Remedies[i].Rules, rule):
		x.Remedies[i].Rules = append(x.Remedies[i].Rules, rule)
	}
}

// leastToUnlock names as little as will lift a standing's block. It takes names
// from the target, and not from the tables, where they may be cut short or digests.
func leastToUnlock(target Target, s Standing) Target {
	least := Target{Action: target.Action}
	value, isValue := target.Values[s.By]
	switch {
	case target.Key != "":
		least.Key = target.Key
	case isValue:
		least.Values = map[Direction]string{s.By: value}
	case s.By == ByBlock:
		// Inspect labels a block with the target's own, which is never a digest.
		least.Block, _ = ipblock.ParsePrefix(s.Block)
	case s.By == ByAddress || s.isBudget(budgetAddressAccounts) || !target.hasAccount():
		least.Addr = target.Addr
	case target.Account != "":
		least.Account = target.Account
	default:
		least.Username = target.Username
	}
	return least
}
