package sqlthrottle

import (
	"cmp"
	"fmt"
	"maps"
	"slices"
	"strings"
	"time"

	"github.com/sqlthrottle/go/internal/human"
)

// A Note is something that an [Explanation]'s standings leave open.
type Note struct {
	Text string
	// Needs is the field whose value would settle the matter, or "". It is
	// "Username", "Account", "Addr" or "Action" of the [Target], or "Secret" or
	// "History" of the [Config].
	Needs string
}

// String describes the target for a person, as in `"alice" from 192.0.2.7`.
func (t Target) String() string {
	var login, parts []string
	if t.hasAccount() {
		login = append(login, human.Name(cmp.Or(t.Account, t.Username)))
	}
	if t.Key != "" {
		login = append(login, human.Name(t.Key))
	}
	if t.Addr.IsValid() {
		login = append(login, t.Addr.String())
	}
	if t.Block.IsValid() {
		login = append(login, t.Block.String())
	}
	if len(login) > 0 {
		parts = append(parts, strings.Join(login, " from "))
	}
	for _, by := range slices.Sorted(maps.Keys(t.Values)) {
		parts = append(parts, string(by)+" "+human.Name(t.Values[by]))
	}
	text := strings.Join(parts, ", ")
	switch {
	case t.Action != "":
		text += " (action " + t.Action + ")"
	case t.Headless:
		text += " (headless)"
	}
	return text
}

func (t Target) hasAccount() bool { return t.Username != "" || t.Account != "" }
func (t Target) hasPlace() bool   { return t.Addr.IsValid() || t.Block.IsValid() }

// describe is [Target.String] without the secret values, since sentences get logged and shown.
func (p *plan) describe(target Target) string {
	target.Values = maps.Clone(target.Values)
	for by := range target.Values {
		if by == ByPassword || slices.ContainsFunc(p.Rules, func(r Rule) bool { return r.By == by && r.Secret }) {
			target.Values[by] = "(secret)"
		}
	}
	return target.String()
}

// answer puts the verdict into words.
func (x *explainer) answer(now time.Time) string {
	text := x.plan.describe(x.target)
	extent := x.describeExtent(withEffect(x.Standings, x.Verdict), now)
	switch {
	case x.Verdict == Refuse:
		text += " is REFUSED" + extent
	case x.Verdict == Challenge:
		text += " must pass a challenge" + extent
	case len(x.HeadlessBlocks) > 0:
		text += " can log in with a browser"
	case len(x.Refusals) > 0:
		text += " is not blocked now, but " + x.Refusals[0].describe(now)
	default:
		text += " is not blocked"
	}
	if len(x.HeadlessBlocks) > 0 {
		// The refusals that a browser meets hold for a headless login too.
		refusals := withEffect(slices.Concat(x.Standings, x.HeadlessBlocks), Refuse)
		text += ". If the app has a headless route, such as an API, a login there is REFUSED" + x.describeExtent(refusals, now)
	}
	return text + "."
}

// describeExtent says where or for how long some blocks hold.
func (x *explainer) describeExtent(blocks []Standing, now time.Time) string {
	partly, until := x.extent(blocks)
	var text string
	if partly {
		addresses := x.addressesBlockedBy(blocks)
		if len(addresses) == 0 {
			return " in the pairs of account and address below"
		}
		text = " from " + strings.Join(addresses, ", ")
	}
	if !until.IsZero() {
		text += " until " + human.Until(until, now)
	}
	return text
}

func (x *explainer) note(needs, format string, args ...any) {
	x.Notes = append(x.Notes, Note{Text: fmt.Sprintf(format, args...), Needs: needs})
}

// addNotes says what the standings leave open.
func (x *explainer) addNotes() {
	if slices.ContainsFunc(x.Standings, func(s Standing) bool { return s.Rule == ruleAllow }) {
		x.note("", "The address is on the allow list, so no rule applies to it.")
		return
	}
	x.noteWhoWasChecked()
	x.noteUncheckedRules()

	isLogin := x.target.Action == ""
	if x.plan.alwaysChallenges() && isLogin && !x.target.Headless {
		x.note("", "The policy asks every unknown device for a proof of work.")
	}
	if x.plan.Devices != nil && isLogin && len(x.target.Values) == 0 && (x.Verdict != Allow || len(x.HeadlessBlocks) > 0) {
		x.note("", "A trusted device skips these rules, though not a ban or the deny list.")
	}
	if !x.hasSecret() && slices.ContainsFunc(slices.Concat(x.Standings, x.HeadlessBlocks), x.mayHaveRoom) {
		x.note("Secret", "Room was not counted, so an address or block that people sign in from may have higher limits than shown.")
	}
}

func (x *explainer) noteWhoWasChecked() {
	target := x.target
	switch {
	case target.hasAccount() && !target.hasPlace() && len(x.Refusals) > 0:
		x.note("Addr", "Only the addresses from which the account was lately turned away were checked.")
	case target.hasAccount() && !target.hasPlace():
		x.note("Addr", "The client's address was not checked.")
	case target.Key != "":
		x.note("", "Only strangers' counts against this key were checked, and no ban, list or site-wide rule.")
	case !target.hasAccount() && target.hasPlace():
		x.note("Username", "No account was checked.")
	}

	couldBeKnown := target.hasAccount() && target.Addr.IsValid() && target.Action == "" && x.plan.knowsAddresses()
	switch {
	case x.KnownAddress:
		x.note("", "The account is known at this address, which is trusted while its budgets last.")
	case couldBeKnown && x.hasSecret():
		x.note("", "The account, spelt exactly so, is not known at this address.")
	case couldBeKnown:
		x.note("Secret", "Whether the account is known at this address was not checked.")
	}

	counted := slices.ContainsFunc(x.Standings, func(s Standing) bool { return s.Username != "" && s.Count > 0 })
	if target.Username != "" && target.Account == "" && !counted && x.Verdict == Allow {
		x.note("Account", "Nothing counts against this name. The app may pass its own account key.")
	}
}

func (x *explainer) noteUncheckedRules() {
	var unchecked []string
	for _, rule := range x.plan.Rules {
		_, given := x.target.Values[rule.By]
		applies := rule.Action == x.target.Action || (rule.Action == "" && rule.By.isNamed())
		if applies && !given && !rule.By.inMainRow() {
			unchecked = append(unchecked, rule.Name)
		}
	}
	if len(unchecked) > 0 {
		x.note("", "Rules on passwords and the app's own values were not checked: %s.", strings.Join(unchecked, ", "))
	}
	if len(x.plan.actions()) > 0 && x.target.Action == "" {
		x.note("Action", "Actions are counted apart from logins, and were not checked.")
	}
}

func (x *explainer) hasSecret() bool { return len(x.throttle.cfg.Secret) > 0 }

// mayHaveRoom reports whether [Devices.Room] could raise the limit of a standing that has a count.
func (x *explainer) mayHaveRoom(s Standing) bool {
	rule := x.plan.ruleNamed(s.Rule)
	return s.Count > 0 && rule != nil && rule.EarnsRoom
}
