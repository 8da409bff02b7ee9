package main

import (
	"context"
	"fmt"
	"io"
	"slices"
	"strings"
	"time"

	"github.com/sqlthrottle/go/internal/human"
	"github.com/sqlthrottle/go/internal/safetext"
	"github.com/sqlthrottle/go/sqlthrottle"
)

const (
	// storyItems is the most things of one kind that the story names.
	storyItems = 5
	// loudAttempts is more unsuccessful attempts than a person's typos come to.
	loudAttempts = 20
)

// A story is the gist of a span of time, with which status and history begin.
type story struct {
	// Attacks are on the site as a whole.
	Attacks []attack `json:"attacks"`
	// AccountAttacks and RiskySignIns have only the latest few.
	AccountAttacks []record     `json:"account_attacks"`
	RiskySignIns   []record     `json:"risky_sign_ins"`
	Loudest        *loudAddress `json:"loudest"`
	Totals         *totals      `json:"totals"`

	now time.Time
	// hasMoreRisky says that RiskySignIns may be cut short.
	hasMoreRisky bool
}

type attack struct {
	Since    time.Time `json:"since"`
	Last     time.Time `json:"last"`
	Ongoing  bool      `json:"ongoing"`
	Attempts int       `json:"attempts"`
}

// A loudAddress is the one with the most unsuccessful attempts, if they are too many for typos.
// One address alone may be too little to count as an attack on the site.
type loudAddress struct {
	IP       string `json:"ip"`
	Attempts int    `json:"attempts"`
	// Since is the time of the first of the address's latest 1,000 records.
	Since time.Time `json:"since"`
	Last  time.Time `json:"last"`
	// SignIns has the latest few right passwords that came from the address as a stranger's.
	SignIns []record `json:"sign_ins"`

	beganEarlier bool
}

type totals struct {
	Successes  int          `json:"successes"`
	Failures   int          `json:"failures"`
	Challenges int          `json:"challenges"`
	Refusals   int          `json:"refusals"`
	Risky      int          `json:"risky"`
	Reported   int          `json:"reported"`
	Dropped    int          `json:"dropped"`
	Rules      []ruleTotals `json:"rules"`
}

type ruleTotals struct {
	Rule       string `json:"rule"`
	Challenges int    `json:"challenges"`
	Refusals   int    `json:"refusals"`
	Reported   int    `json:"reported"`
}

// emptyStory is that of a database without the history's tables.
func emptyStory() story {
	return story{Attacks: []attack{}, AccountAttacks: []record{}, RiskySignIns: []record{}}
}

// readStory adds to a summary what only the records tell.
func readStory(ctx context.Context, t *sqlthrottle.Throttle, summary sqlthrottle.Summary) (story, error) {
	sum := summary.Totals
	s := emptyStory()
	s.now = time.Now()
	s.Attacks = mapSlice(summary.Attacks, func(a sqlthrottle.Attack) attack { return attack(a) })
	s.Totals = &totals{
		Successes: sum.Successes, Failures: sum.Failures, Challenges: sum.Challenges, Refusals: sum.Refusals,
		Risky: sum.Risky, Reported: sum.Reported, Dropped: sum.Dropped,
		Rules: mapSlice(summary.Rules, func(r sqlthrottle.RuleTotals) ruleTotals { return ruleTotals(r) }),
	}
	if summary.History == 0 {
		return s, nil
	}

	span := sqlthrottle.HistoryQuery{Since: sum.Since, Until: sum.Until}
	notices, _, err := latestRecords(ctx, t, span, sqlthrottle.OnlyNotices, historyTextRows)
	if err != nil {
		return s, err
	}
	s.AccountAttacks = firstFew(notices, func(r record) bool { return string(r.Kind) == string(sqlthrottle.NoticeAccountAttack) })
	s.RiskySignIns, s.hasMoreRisky, err = latestRecords(ctx, t, span, sqlthrottle.OnlyRisky, storyItems)
	if err != nil || len(summary.TopAddresses) == 0 {
		return s, err
	}
	s.Loudest, err = readLoudAddress(ctx, t, span, summary.TopAddresses[0])
	return s, err
}

// readLoudAddress returns nil if the source is not loud.
func readLoudAddress(ctx context.Context, t *sqlthrottle.Throttle, query sqlthrottle.HistoryQuery, source sqlthrottle.Source) (*loudAddress, error) {
	loud := &loudAddress{IP: source.Name, Attempts: source.Failures + source.Refusals}
	if loud.Attempts < loudAttempts {
		return nil, nil
	}
	query.Key = source.Key
	attempts, more, err := latestRecords(ctx, t, query, sqlthrottle.OnlyUnsuccessful, historyPageSize)
	if err != nil || len(attempts) == 0 {
		return nil, err
	}
	loud.beganEarlier = more
	loud.Since = attempts[len(attempts)-1].Time
	loud.Last = slices.MaxFunc(attempts, func(a, b record) int { return a.Last.Compare(b.Last) }).Last

	signIns, _, err := latestRecords(ctx, t, query, sqlthrottle.OnlySignIns, historyTextRows)
	loud.SignIns = firstFew(signIns, func(r record) bool { return r.Trust == "" })
	return loud, err
}

// latestRecords returns the newest records of one kind, and whether there may be more.
func latestRecords(
	ctx context.Context, t *sqlthrottle.Throttle, query sqlthrottle.HistoryQuery, only sqlthrottle.RecordFilter, limit int,
) (records []record, more bool, err error) {
	query.Only = only
	list := recordList{throttle: t, query: query, limit: limit}
	found, err := list.collect(ctx)
	return mapSlice(found, newRecord), list.next != "", err
}

func firstFew(records []record, keep func(record) bool) []record {
	kept := slices.DeleteFunc(records, func(r record) bool { return !keep(r) })
	return kept[:min(len(kept), storyItems)]
}

// writeLine writes a labelled line of a report's opening, unless it would be empty.
func writeLine(w io.Writer, label, text string) {
	if text != "" {
		fmt.Fprintf(w, "%-8s %s\n", label+":", safetext.Terminal(text))
	}
}

// writeStory says whether there is an attack, and whether a guess may have worked.
func (s story) writeStory(w io.Writer) {
	for _, line := range s.describeAttacks() {
		writeLine(w, "Attack", line)
	}
	for _, r := range s.RiskySignIns {
		writeLine(w, "Risky", r.describeSignIn()+": "+strings.Join(r.Risks, ", "))
	}
	if s.hasMoreRisky {
		writeLine(w, "Risky", `"sqlthrottle history --only risky" lists them all`)
	}
	if s.Loudest == nil {
		return
	}
	for _, r := range s.Loudest.SignIns {
		if !slices.ContainsFunc(s.RiskySignIns, func(risky record) bool { return risky.describeSignIn() == r.describeSignIn() }) {
			writeLine(w, "Check", r.describeSignIn())
		}
	}
}

// describeAttacks returns a line for each attack, the latest first.
func (s story) describeAttacks() []string {
	if s.Totals == nil {
		return []string{`not known without the history's tables, which "sqlthrottle migrate up" makes`}
	}
	var lines []string
	for _, a := range slices.Backward(s.Attacks) {
		if len(lines) == storyItems {
			lines = append(lines, fmt.Sprintf("and %d earlier, which --format json lists", len(s.Attacks)-storyItems))
			break
		}
		lines = append(lines, a.describe(s.now))
	}
	if s.Loudest != nil {
		lines = append(lines, s.Loudest.describe(s.now))
	}
	for _, r := range s.AccountAttacks {
		lines = append(lines, fmt.Sprintf("on %s, noticed at %s", r.who(), human.Ago(r.Time, s.now)))
	}
	if len(lines) == 0 {
		return []string{"none seen"}
	}
	return lines
}

func (a attack) describe(now time.Time) string {
	attempts := human.Count(a.Attempts, "unsuccessful attempt") + " by strangers"
	end := a.Last.Add(time.Minute) // Last is the start of a minute
	quiet := now.Sub(end).Truncate(time.Minute)
	switch {
	case !a.Ongoing:
		return fmt.Sprintf("on the site from %s to %s, and over: %s", formatTime(a.Since), human.Ago(end, now), attempts)
	case quiet > 0:
		return fmt.Sprintf("ON the site since %s, quiet for %s: %s", human.Ago(a.Since, now), human.About(quiet), attempts)
	}
	return fmt.Sprintf("ON the site since %s: %s", human.Ago(a.Since, now), attempts)
}

func (a loudAddress) describe(now time.Time) string {
	since := formatTime(a.Since)
	if a.beganEarlier {
		since = "before " + since
	}
	return fmt.Sprintf("from %s since %s, last seen %s ago: %s",
		a.IP, since, human.About(now.Sub(a.Last)), human.Count(a.Attempts, "unsuccessful attempt"))
}

func (r record) describeSignIn() string {
	did := "signed in"
	if r.Outcome == sqlthrottle.OutcomeUnproven {
		did = "gave the right password"
	}
	return fmt.Sprintf("%s %s from %s at %s", r.who(), did, r.IP, formatTime(r.Time))
}

// writeTotals counts the logins. span says when they were, or is "".
func (s story) writeTotals(w io.Writer, span string) {
	t := s.Totals
	if t == nil {
		return
	}
	text := fmt.Sprintf("%d signed in, %d failed, %d challenged, %d refused%s", t.Successes, t.Failures, t.Challenges, t.Refusals, span)
	if t.Reported > 0 {
		text += fmt.Sprintf("; report-only rules would have stopped %d", t.Reported)
	}
	writeLine(w, "Logins", text)

	var rules []string
	for _, r := range t.Rules {
		if stopped := r.Challenges + r.Refusals; stopped > 0 {
			rules = append(rules, fmt.Sprintf("%s stopped %d", r.Rule, stopped))
		}
		if r.Reported > 0 {
			rules = append(rules, fmt.Sprintf("%s would have stopped %d", r.Rule, r.Reported))
		}
	}
	writeLine(w, "Rules", strings.Join(rules, ", "))
}

// listSources names the first few sources, each with its unsuccessful attempts.
func listSources(sources []topSource, show func(topSource) string) string {
	return strings.Join(mapSlice(sources[:min(len(sources), storyItems)], func(s topSource) string {
		return fmt.Sprintf("%s (%d)", show(s), s.attempts())
	}), ", ")
}
