package console

import (
	"fmt"
	"net/netip"
	"strings"

	"github.com/sqlthrottle/go/internal/human"
	"github.com/sqlthrottle/go/internal/rules"
	"github.com/sqlthrottle/go/sqlthrottle"
)

// policyView is the policy in sentences, with what each rule has done in a week.
type policyView struct {
	Groups    []ruleGroup
	Also      []term
	Problems  []problem
	HasTotals bool
	Totals    sqlthrottle.Totals
	// Trial has the rules that only report, and Reported is what they would have stopped.
	Trial    []ruleRow
	Reported int
}

type ruleGroup struct {
	Title, Lead string
	Rules       []ruleRow
}

type ruleRow struct {
	sqlthrottle.RuleTotals
	Text string
}

// A term is a word of the policy, and what it means here.
type term struct{ Name, Text string }

func (c *console) policyPage(v visit) page {
	policy := c.throttle.Policy()
	week, err := c.read(v.Context(), weekSpan)
	view := policyView{Also: terms(policy), HasTotals: err == nil, Totals: week.Totals, Reported: week.Totals.Reported}
	for _, warning := range rules.Warnings(policy) {
		view.Problems = append(view.Problems, problem{Advice: sentence(warning)})
	}
	if err != nil {
		view.Problems = append(view.Problems, historyProblems(week.Summary, err)...)
	}
	view.addRules(policy, week.Rules)
	return page{Template: "policy", Tab: "policy", Title: "Policy", Data: view}
}

func (p *policyView) addRules(policy sqlthrottle.Policy, totals []sqlthrottle.RuleTotals) {
	book := newRuleBook(policy)
	unlisted := map[string]sqlthrottle.RuleTotals{}
	for _, t := range totals {
		unlisted[t.Rule] = t
	}
	// A rule's totals are shown once, although a challenge can also be a headless login's limit.
	newRow := func(name, text string) ruleRow {
		row := ruleRow{unlisted[name], text}
		row.Rule = name
		delete(unlisted, name)
		return row
	}

	enforced := ruleGroup{Title: "Rules", Lead: "Every rule applies, and the strictest answer wins."}
	for _, rule := range policy.Rules {
		row := newRow(rule.Name, book.describeRule(rule))
		if rule.ReportOnly || policy.ReportOnly {
			p.Trial = append(p.Trial, row)
		} else {
			enforced.Rules = append(enforced.Rules, row)
		}
	}
	headless := ruleGroup{Title: "Headless logins", Lead: "A mail program or an API client cannot answer a challenge. If the app has such logins, they meet these limits instead."}
	inPlace, _ := rules.InPlaceOfChallenges(policy) // a running policy is valid
	for _, rule := range inPlace {
		rule.Headless = false // the heading says so
		headless.Rules = append(headless.Rules, newRow(rule.Name, book.describeRule(rule)))
	}
	others := ruleGroup{Title: "Other reasons", Lead: "These have also stopped logins, or would have."}
	for _, t := range totals {
		if _, ok := unlisted[t.Rule]; ok {
			others.Rules = append(others.Rules, newRow(t.Rule, book.describe(t.Rule)))
		}
	}
	p.Groups = []ruleGroup{enforced, others, headless}
}

var outageWords = map[sqlthrottle.Outage]string{
	sqlthrottle.OutageError: "While the database is down, logins fail with an error.",
	sqlthrottle.OutageAllow: "While the database is down, logins are let through with no limit.",
	sqlthrottle.OutageLocal: "While the database is down, each server applies the rules by itself, counting from zero.",
}

// terms puts into words all of a policy but its rules.
func terms(p sqlthrottle.Policy) []term {
	var list []term
	add := func(name, format string, args ...any) { list = append(list, term{name, fmt.Sprintf(format, args...)}) }

	add("Refused", "The password is not checked, and the person is told how long to wait.")
	if work := p.ProofOfWork; work != nil {
		add("Challenged", "The browser solves a puzzle by itself before the password is checked. That takes about %s, and doubles with each wrong password that the address has sent after a puzzle, up to %s.",
			human.Words(work.Price), human.Words(work.MaxPrice))
		if work.Always {
			add("Always", "%s", builtInRules["always"])
		}
	} else {
		add("Challenged", "The person must pass the app's own check, such as a CAPTCHA, before the password is checked.")
	}
	add("Stopped", "Refused or challenged, so the password was not checked.")
	add("Strangers", "Anybody with neither a trusted browser nor a trusted address for the account. That can be its owner, somewhere new.")
	add("Second step", `The app's own check after a right password, such as a mailed code. When the app confirms it, the account's attempts show "Passed the second step".`)
	if d := p.Devices; d != nil {
		add("Trusted devices", "A browser that has signed in to an account skips the rules for %s. It may fail %s in %s, and all the account's browsers %s.",
			human.Words(d.Lifetime), plural(d.PerDevice, "time"), human.Words(d.Window), plural(d.PerAccount, "time"))
		if d.Addresses {
			add("Known addresses", "An address from which the account has signed in within 30 days is trusted in much the same way.")
		}
	}
	if rules.GivesRoom(p) {
		add("Room", "%s", rules.RoomNote)
	}
	add("Typos aside", "%s", typoWords(p))
	if p.Risk != nil {
		add("Risky sign-ins", "A stranger's right password earns no trust if the address is failing on other accounts, the account is being guessed at, or the site is under attack.")
	}
	v4 := netip.IPv4Unspecified()
	v6 := netip.IPv6Unspecified()
	add("Blocks", "A block is a range of neighbouring addresses: a /%d in IPv4 and a /%d in IPv6.", p.Prefixes.Block(v4).Bits(), p.Prefixes.Block(v6).Bits())
	if len(p.Allow) > 0 {
		add("Allow list", "These skip every rule: %s.", prefixList(p.Allow))
	}
	if len(p.Deny) > 0 {
		add("Deny list", "These are always refused: %s.", prefixList(p.Deny))
	}
	add("Outages", "%s", outageWords[p.OnOutage])
	return list
}

func typoWords(p sqlthrottle.Policy) string {
	text := "A rule that says so skips a failure if the person signs in from the same address within ten minutes."
	if p.Forgive {
		text += " So does every challenge, and the same wrong password again counts once."
	}
	return text
}

func prefixList(prefixes []netip.Prefix) string {
	const most = 20
	var names []string
	for _, p := range prefixes[:min(len(prefixes), most)] {
		names = append(names, p.String())
	}
	if len(prefixes) > most {
		names = append(names, "and "+count(len(prefixes)-most)+" more")
	}
	return strings.Join(names, ", ")
}
