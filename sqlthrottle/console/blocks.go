package console

import (
	"cmp"
	"slices"
	"time"

	"github.com/sqlthrottle/go/internal/human"
	"github.com/sqlthrottle/go/internal/rules"
	"github.com/sqlthrottle/go/sqlthrottle"
)

// byTrust is the direction of the budgets of known devices and addresses.
const byTrust = "device"

// A block is a standing whose rule is full, in words.
type block struct {
	sqlthrottle.Standing
	// Stops is false for a rule that only reports, and for a budget of trusted clients.
	Stops bool
	State string
	Why   string
	// Counted is the count with its noun, and is "" for a ban.
	Counted string
	// Left is how long it lasts, and is "" if it has no end.
	Left string
}

// newBlocks returns the standings that are full, worst first.
func newBlocks(standings []sqlthrottle.Standing, policy sqlthrottle.Policy, now time.Time) []block {
	book := newRuleBook(policy)
	var blocks []block
	for _, s := range standings {
		if s.Verdict == sqlthrottle.Allow {
			continue
		}
		b := block{Standing: s, Stops: !s.ReportOnly && s.By != byTrust, State: sentenceCase(verdictWords[s.Verdict]), Why: book.describe(s.Rule)}
		switch {
		case s.By == byTrust:
			b.State = "Not trusted"
			b.Why = "Its known devices or addresses have failed too often, and count as strangers."
		case s.ReportOnly:
			b.State = "Would be " + verdictWords[s.Verdict]
		}
		if s.Count > 0 {
			b.Counted = plural(s.Count, book.noun(s.Rule))
		}
		if !s.Until.IsZero() {
			b.Left = roughly(s.Until.Sub(now))
		}
		blocks = append(blocks, b)
	}
	slices.SortStableFunc(blocks, func(a, b block) int {
		return cmp.Or(trueFirst(a.Stops, b.Stops), trueFirst(a.Verdict == sqlthrottle.Refuse, b.Verdict == sqlthrottle.Refuse))
	})
	return blocks
}

// Link leads to the page that says why, and offers to lift the block. It is "" if there is no such page.
func (b block) Link() string {
	who := subject{Name: b.Username, Address: cmp.Or(b.Address, b.Block)}
	switch {
	case b.Key != "":
		who = subject{Key: b.Key}
	case who == (subject{}):
		return ""
	}
	return who.link()
}

var verdictWords = map[sqlthrottle.Verdict]string{sqlthrottle.Refuse: "refused", sqlthrottle.Challenge: "challenged"}

// builtInRules says what the rules do that are in no policy's list.
var builtInRules = map[string]string{
	"ban":      "Refuses an address that somebody has banned.",
	"deny":     "Refuses an address on the policy's deny list.",
	"busy":     "Refuses a login when too many are waiting for the database.",
	"repeat":   "Refuses, for a few seconds, a client that keeps sending the same wrong password.",
	"too-long": "Refuses a name or a password of over 64 KiB.",
	"always":   "Challenges every login that is not trusted.",
}

// A ruleBook knows every rule of a policy, with those that it implies for headless logins.
type ruleBook struct {
	policy sqlthrottle.Policy
	rules  []sqlthrottle.Rule
}

func newRuleBook(policy sqlthrottle.Policy) ruleBook {
	headless, _ := policy.HeadlessRules() // a running policy is valid
	return ruleBook{policy, slices.Concat(policy.Rules, headless)}
}

// describe says in a sentence what the rule of that name does.
func (b ruleBook) describe(name string) string {
	if rule, ok := rules.Find(b.rules, name); ok {
		return b.describeRule(rule)
	}
	return cmp.Or(builtInRules[name], "It is not in the policy any more.")
}

// noun names what the rule of that name counts.
func (b ruleBook) noun(name string) string {
	rule, _ := rules.Find(b.rules, name)
	switch rule.Count {
	case sqlthrottle.Attempts:
		return "attempt"
	case sqlthrottle.Blocks:
		return "failing block"
	}
	return "failure"
}

func (b ruleBook) describeRule(r sqlthrottle.Rule) string {
	return sentence(rules.Scope(r) + counted(r.By) + ", " + rules.Describe(b.policy, r, human.Words))
}

// counted says what a direction keeps a count for.
func counted(by sqlthrottle.Direction) string {
	switch by {
	case sqlthrottle.ByGlobal:
		return "for the whole site"
	case sqlthrottle.ByBlock:
		return "for each block of addresses"
	case sqlthrottle.ByAccountAddress:
		return "for each account at one address"
	}
	return "for each " + string(by)
}
