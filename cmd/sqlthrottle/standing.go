package main

import (
	"fmt"
	"slices"
	"strconv"
	"time"

	"github.com/sqlthrottle/go/internal/rules"
	"github.com/sqlthrottle/go/sqlthrottle"
)

// Standings that no rule of the policy is behind go by these names.
const (
	ruleAllow           = "allow"
	ruleDeny            = "deny"
	ruleBan             = "ban"
	ruleAddressAccounts = "address-accounts"
	// byTrust is the direction of the budgets of known devices and addresses.
	byTrust = "device"
)

// standing is where one key stands against one rule, as reports give it.
type standing struct {
	Rule       string                `json:"rule"`
	By         sqlthrottle.Direction `json:"by"`
	Username   string                `json:"username"`
	Address    string                `json:"address"`
	Block      string                `json:"block"`
	Key        string                `json:"key"`
	Count      int                   `json:"count"`
	Limit      int                   `json:"limit"`
	Verdict    sqlthrottle.Verdict   `json:"verdict"`
	Until      *time.Time            `json:"until"`
	ReportOnly bool                  `json:"report_only"`
}

func newStandings(list []sqlthrottle.Standing) []standing {
	return mapSlice(list, func(s sqlthrottle.Standing) standing {
		return standing{
			Rule: s.Rule, By: s.By, Username: s.Username, Address: s.Address, Block: s.Block, Key: s.Key,
			Count: s.Count, Limit: s.Limit, Verdict: s.Verdict, Until: timeOrNull(s.Until), ReportOnly: s.ReportOnly,
		}
	})
}

// roomNotes warns that limits may be higher than the standings show, if finding
// the room would have taken a secret that the command lacks.
func (o *operator) roomNotes(policy sqlthrottle.Policy, standings []standing) []string {
	if o.hasSecret || !rules.GivesRoom(policy) {
		return []string{}
	}
	headless, _ := policy.HeadlessRules() // a running policy is valid
	all := slices.Concat(policy.Rules, headless)
	for _, s := range standings {
		rule, _ := rules.Find(all, s.Rule)
		if s.Count > 0 && rules.EarnsRoom(policy, rule) {
			return []string{"Room was not counted, so an address or block that people sign in from may have higher limits than shown: " +
				"set the app's " + envSecret + "."}
		}
	}
	return []string{}
}

// mapSlice never returns nil, so that an empty list is [] in JSON.
func mapSlice[T, U any](list []T, f func(T) U) []U {
	mapped := make([]U, len(list))
	for i, item := range list {
		mapped[i] = f(item)
	}
	return mapped
}

func timeOrNull(t time.Time) *time.Time {
	if t.IsZero() {
		return nil
	}
	return new(t.UTC())
}

// isBudget reports whether the standing is a budget's. A policy's own rule may have the same name.
func (s standing) isBudget(name string) bool { return s.By == byTrust && s.Rule == name }

// effect is what the standing does to a stranger's next login.
func (s standing) effect() sqlthrottle.Verdict {
	if s.ReportOnly || s.By == byTrust {
		return sqlthrottle.Allow
	}
	return s.Verdict
}

var severity = map[sqlthrottle.Verdict]int{sqlthrottle.Challenge: 1, sqlthrottle.Refuse: 2}

// worstFirst orders standings by what they do, then by what they would do.
func worstFirst(a, b standing) int {
	if d := severity[b.effect()] - severity[a.effect()]; d != 0 {
		return d
	}
	return severity[b.Verdict] - severity[a.Verdict]
}

func (s standing) who() string {
	switch {
	case s.By == sqlthrottle.ByGlobal:
		return "everyone"
	case s.isBudget(ruleAddressAccounts):
		return "all who are known there"
	case s.Username != "" && s.Address != "":
		return quoteName(s.Username) + " from " + s.Address
	case s.Username != "":
		return quoteName(s.Username)
	case s.Address+s.Block != "":
		return s.Address + s.Block
	case s.Count == 0:
		return "-"
	}
	return "one " + string(s.By) // whose value is stored only as a digest
}

// usage is "3/25". A back-off has no limit, and a ban no count either.
func (s standing) usage() string {
	switch {
	case s.Limit > 0:
		return fmt.Sprintf("%d/%d", s.Count, s.Limit)
	case s.Rule == ruleAllow || s.Rule == ruleDeny || s.Rule == ruleBan:
		return "-"
	}
	return strconv.Itoa(s.Count)
}

func (s standing) state() string {
	switch {
	case s.Verdict == sqlthrottle.Allow:
		return "ok"
	case s.By == byTrust:
		return "not trusted"
	case s.ReportOnly:
		return "would " + string(s.Verdict)
	case s.Verdict == sqlthrottle.Challenge:
		return "challenged"
	}
	return "REFUSED"
}

// standingRows is a table of standings, under its header.
func standingRows(list []standing, now time.Time) [][]string {
	rows := [][]string{{"STATE", "RULE", "WHO", "COUNT", "UNTIL"}}
	for _, s := range list {
		var until string
		if s.Until != nil {
			until = formatUntil(*s.Until, now)
		}
		rows = append(rows, []string{s.state(), s.Rule, s.who(), s.usage(), until})
	}
	return rows
}
