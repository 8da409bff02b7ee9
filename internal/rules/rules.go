// Package rules answers questions about a resolved policy's rules, and puts them into words.
package rules

import (
	"slices"
	"time"

	"github.com/sqlthrottle/go/sqlthrottle"
)

// brief is the longest time over which a rule can count and get no room.
const brief = 10 * time.Second

// GivesRoom reports whether [sqlthrottle.Devices.Room] is in effect.
func GivesRoom(p sqlthrottle.Policy) bool {
	return p.Devices != nil && p.Devices.Addresses && p.Devices.Room
}

// EarnsRoom reports whether room can raise a rule's limit.
func EarnsRoom(p sqlthrottle.Policy, r sqlthrottle.Rule) bool {
	byPlace := r.By == sqlthrottle.ByAddress || r.By == sqlthrottle.ByBlock
	return GivesRoom(p) && byPlace && r.Action == "" && max(r.Window, r.Quiet) > brief
}

// ForEveryLogin reports whether a rule is neither for an action nor for headless logins alone.
func ForEveryLogin(r sqlthrottle.Rule) bool { return r.Action == "" && !r.Headless }

// Actions returns the actions that a policy has rules for.
func Actions(p sqlthrottle.Policy) []string {
	var actions []string
	for _, r := range p.Rules {
		if r.Action != "" && !slices.Contains(actions, r.Action) {
			actions = append(actions, r.Action)
		}
	}
	return actions
}

// Names returns the names of the chosen rules.
func Names(rules []sqlthrottle.Rule, chosen func(sqlthrottle.Rule) bool) []string {
	var names []string
	for _, r := range rules {
		if chosen(r) {
			names = append(names, r.Name)
		}
	}
	return names
}

// Find returns the rule with a name, and whether there is one.
func Find(rules []sqlthrottle.Rule, name string) (sqlthrottle.Rule, bool) {
	for _, r := range rules {
		if r.Name == name {
			return r, true
		}
	}
	return sqlthrottle.Rule{}, false
}

// NotReplayed returns the names of the rules that no attempt of a log meets,
// because a log's attempts are taken for logins from a browser.
func NotReplayed(p sqlthrottle.Policy) []string {
	return Names(p.Rules, func(r sqlthrottle.Rule) bool { return !ForEveryLogin(r) })
}
