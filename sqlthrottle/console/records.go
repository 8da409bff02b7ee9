package console

import (
	"cmp"
	"context"
	"errors"
	"net/http"
	"slices"
	"strings"
	"time"

	"github.com/sqlthrottle/go/internal/human"
	"github.com/sqlthrottle/go/sqlthrottle"
)

// A row is a record in words.
type row struct {
	sqlthrottle.Record
	// Class gives the row's colour, which is the chart's for the same thing.
	Class   string
	What    string
	Remarks []string
	// Vouch, if set, says that a risky sign-in was the owner's.
	Vouch *form
}

// wording is the class and the words of one kind of record.
type wording struct{ class, what string }

var outcomeWords = map[sqlthrottle.Outcome]wording{
	sqlthrottle.OutcomeSuccess:     {"success", "Signed in"},
	sqlthrottle.OutcomeFailure:     {"allow", "Wrong name or password"},
	sqlthrottle.OutcomeUnproven:    {"allow", "Right password, sent on to the second step"},
	sqlthrottle.OutcomeCanceled:    {"allow", "Canceled by the app"},
	sqlthrottle.OutcomeUnavailable: {"allow", "The app could not check the password"},
	sqlthrottle.OutcomeAbandoned:   {"allow", "Never finished, so counted as a failure"},
}

var kindWords = map[sqlthrottle.EventKind]wording{
	sqlthrottle.EventConfirm: {"success", "Passed the second step"},
	sqlthrottle.RecordFlood:  {"refuse", "Part of a flood"},
	sqlthrottle.EventUnlock:  {"act", "Unlocked"},
	sqlthrottle.EventBan:     {"act", "Banned"},
	sqlthrottle.EventUnban:   {"act", "Ended the ban on"},
	sqlthrottle.EventRevoke:  {"act", "Revoked trust for"},
	sqlthrottle.EventVouch:   {"act", "Vouched for"},
	sqlthrottle.EventReset:   {"act", "Reset the limits of"},
	sqlthrottle.EventErase:   {"act", "Erased somebody's data"},
	sqlthrottle.EventPolicy:  {"act", "Changed the policy"},

	sqlthrottle.EventKind(sqlthrottle.NoticeAccountAttack): {"refuse", "The account came under attack"},
	sqlthrottle.EventKind(sqlthrottle.NoticeSiteAttack):    {"refuse", "An attack on the site began"},
	sqlthrottle.EventKind(sqlthrottle.NoticeSiteCalm):      {"success", "The attack on the site ended"},
}

var trustWords = map[sqlthrottle.Trust]string{sqlthrottle.TrustDevice: "trusted device", sqlthrottle.TrustAddress: "known address"}

// riskWords is shorter than [sqlthrottle.Risk.Reason], for lists.
var riskWords = map[sqlthrottle.Risk]string{
	sqlthrottle.RiskAddress:   "the address was failing on other accounts",
	sqlthrottle.RiskAccount:   "somebody was guessing at the account",
	sqlthrottle.RiskSite:      "the site was under attack",
	sqlthrottle.RiskHindsight: "the address also failed on other accounts that day",
}

// WhyRisky returns the row's risks as a sentence.
func (r row) WhyRisky() string {
	var reasons []string
	for _, risk := range r.Risks {
		reasons = append(reasons, cmp.Or(riskWords[risk], string(risk)))
	}
	return sentence(strings.Join(reasons, ", and "))
}

// WhatAlone returns What without a last word that leads to a name, for tables that give the name a column of its own.
func (r row) WhatAlone() string {
	what := r.What
	for _, ending := range []string{" for", " on", " of"} {
		what = strings.TrimSuffix(what, ending)
	}
	return what
}

func newRows(records []sqlthrottle.Record) []row {
	var rows []row
	for _, r := range records {
		rows = append(rows, newRow(r))
	}
	return rows
}

func newRow(r sqlthrottle.Record) row {
	w := wordingOf(r)
	line := row{Record: r, Class: w.class, What: w.what}
	line.rewordDetail()
	remark := func(applies bool, text string) {
		if applies {
			line.Remarks = append(line.Remarks, text)
		}
	}
	remark(r.Count > 1, plural(r.Count, "attempt"))
	remark(r.Action != "", "at "+r.Action)
	remark(r.Rule != "" && !r.Reported, "by the rule "+r.Rule)
	remark(r.Reported, "would have been "+verdictWords[r.Verdict]+" by the rule "+r.Rule)
	remark(r.Trust != "", trustWords[r.Trust])
	return line
}

// rewordDetail puts an act's detail, which is made for logs, into the page's words.
func (r *row) rewordDetail() {
	switch r.Kind {
	case sqlthrottle.EventBan, sqlthrottle.EventUnban:
		prefix, length, _ := strings.Cut(r.Detail, " for ")
		r.Address = cmp.Or(r.Address, prefix)
		r.Detail = length
		if d, err := human.ParseDuration(length); err == nil {
			r.Detail = "for " + human.Words(d)
		}
	case sqlthrottle.EventRevoke:
		if r.Detail == "all" {
			r.Detail = "all devices and addresses"
		}
		r.Detail = "(" + r.Detail + ")"
	}
}

func wordingOf(r sqlthrottle.Record) wording {
	isStopped := !r.Reported && verdictWords[r.Verdict] != ""
	switch {
	case r.Kind != sqlthrottle.EventAttempt:
		return cmp.Or(kindWords[r.Kind], wording{"act", string(r.Kind)})
	case isStopped:
		return wording{string(r.Verdict), sentenceCase(verdictWords[r.Verdict])}
	case r.Action != "" && r.Outcome == sqlthrottle.OutcomeSuccess:
		return wording{"success", "Succeeded"}
	case r.Action != "" && r.Outcome == sqlthrottle.OutcomeFailure:
		return wording{"allow", "Counted"}
	}
	return cmp.Or(outcomeWords[r.Outcome], wording{"allow", "Ended in an error"})
}

// listView is a page of records.
type listView struct {
	Who          heading
	Since, Until time.Time
	Filters      []filter
	Rows         []row
	// Older leads to the next page, and Newest back to the first. AllTimes drops Since and Until.
	Older, Newest, AllTimes string
	Problems                []problem
	// IsKept is false if there is no history to list, and Kept is how far back it goes.
	IsKept bool
	Kept   time.Duration
}

type filter struct {
	Only    sqlthrottle.RecordFilter
	Name    string
	Link    string
	Current bool
}

var filters = []filter{
	{Name: "All"},
	{Name: "Sign-ins", Only: sqlthrottle.OnlySignIns},
	{Name: "Risky", Only: sqlthrottle.OnlyRisky},
	{Name: "Unsuccessful", Only: sqlthrottle.OnlyUnsuccessful},
	{Name: "Attacks", Only: sqlthrottle.OnlyNotices},
}

// pageLength is how many records a page lists.
const pageLength = 50

func (c *console) attemptsPage(v visit) page {
	params := v.URL.Query()
	only := sqlthrottle.RecordFilter(params.Get("only"))
	if !slices.ContainsFunc(filters, func(f filter) bool { return f.Only == only }) {
		return mistake{http.StatusBadRequest, "The link asks for a kind of attempt that the console does not know."}.page()
	}
	view, err := c.list(v, only)
	if err != nil {
		return mistake{http.StatusBadRequest, sentence(errorText(err))}.page()
	}
	for _, f := range filters {
		f.Current = f.Only == only
		f.Link = linkWith(v, "only", string(f.Only), "from", "")
		view.Filters = append(view.Filters, f)
	}
	return page{Template: "attempts", Tab: "attempts", Title: "Attempts", Data: view}
}

func (c *console) actsPage(v visit) page {
	view, err := c.list(v, sqlthrottle.OnlyActs)
	if err != nil {
		return mistake{http.StatusBadRequest, sentence(errorText(err))}.page()
	}
	return page{Template: "acts", Tab: "acts", Title: "Who did what", Data: view}
}

// list reads the records that a visit asks for. Its error is for a link that
// cannot be read; trouble with the database is among the view's problems.
func (c *console) list(v visit, only sqlthrottle.RecordFilter) (listView, error) {
	params := v.URL.Query()
	who := subjectOf(params, "")
	target, whoErr := who.target(c.throttle.Policy())
	since, sinceErr := parseStamp(params.Get("since"))
	until, untilErr := parseStamp(params.Get("until"))
	if err := cmp.Or(whoErr, sinceErr, untilErr); err != nil {
		return listView{}, err
	}
	view := listView{Who: who.heading(), Since: since, Until: until, AllTimes: linkWith(v, "since", "", "until", "", "from", "")}
	if params.Has("from") {
		view.Newest = linkWith(v, "from", "")
	}

	hour, err := c.read(v.Context(), hourSpan)
	view.Problems = historyProblems(hour.Summary, err)
	if err != nil || hour.History == 0 {
		return view, nil
	}
	query := historyQuery(target, only, pageLength)
	query.Since = since
	query.Until = until
	query.Page = params.Get("from")
	var found sqlthrottle.HistoryPage
	err = c.inTurn(v.Context(), func(ctx context.Context) (err error) {
		found, err = c.latest(ctx, query)
		return err
	})
	if err != nil {
		view.Problems = append(view.Problems, readProblem(err))
		return view, nil
	}
	view.IsKept = true
	view.Kept = hour.History
	view.Rows = newRows(found.Records)
	if found.Next != "" {
		view.Older = linkWith(v, "from", found.Next)
	}
	return view, nil
}

// historyQuery asks for the records of a target.
func historyQuery(target sqlthrottle.Target, only sqlthrottle.RecordFilter, limit int) sqlthrottle.HistoryQuery {
	query := sqlthrottle.HistoryQuery{Account: target.Account, Addr: target.Addr, Key: target.Key, Only: only, Limit: limit}
	if target.Account == "" { // an account has the attempts under all of its names
		query.Username = target.Username
	}
	return query
}

func parseStamp(text string) (time.Time, error) {
	if text == "" {
		return time.Time{}, nil
	}
	t, err := time.Parse(time.RFC3339, text)
	if err != nil {
		return t, errors.New("a time in the link is not of the form 2030-01-31T23:59:00Z")
	}
	return t, nil
}

// linkWith returns the visit's own link, with some parameters changed. An empty value drops its parameter.
func linkWith(v visit, pairs ...string) string {
	query := v.URL.Query()
	for i := 0; i < len(pairs); i += 2 {
		query.Del(pairs[i])
		if pairs[i+1] != "" {
			query.Set(pairs[i], pairs[i+1])
		}
	}
	return "?" + query.Encode()
}
