package main

import (
	"bufio"
	"bytes"
	"context"
	"encoding/csv"
	"fmt"
	"io"
	"reflect"
	"strconv"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"github.com/sqlthrottle/go/internal/human"
	"github.com/sqlthrottle/go/internal/safetext"
	"github.com/sqlthrottle/go/sqlthrottle"
)

const historyCSV = "csv"

// historyReport is the JSON of history, less "records" and "next", which are
// written as they are read.
type historyReport struct {
	Since          time.Time `json:"since"`
	Until          time.Time `json:"until"`
	HistorySeconds int64     `json:"history_seconds"`
	Private        bool      `json:"private"`
	story
	TopAddresses []topSource `json:"top_addresses"`
	TopAccounts  []topSource `json:"top_accounts"`
	Notes        []string    `json:"notes"`
}

// record is a record of the history, as JSON gives it.
type record struct {
	Time     time.Time             `json:"time"`
	Last     time.Time             `json:"last"`
	Kind     sqlthrottle.EventKind `json:"kind"`
	Count    int                   `json:"count"`
	Username string                `json:"username"`
	Account  string                `json:"account"`
	IP       string                `json:"ip"`
	Action   string                `json:"action"`
	Verdict  sqlthrottle.Verdict   `json:"verdict"`
	Rule     string                `json:"rule"`
	Reported bool                  `json:"reported"`
	Outcome  sqlthrottle.Outcome   `json:"outcome"`
	Trust    sqlthrottle.Trust     `json:"trust"`
	Device   string                `json:"device"`
	Risks    []string              `json:"risks"`
	Operator string                `json:"operator"`
	Reason   string                `json:"reason"`
	Detail   string                `json:"detail"`
}

func newRecord(r sqlthrottle.Record) record {
	return record{
		Time: r.Time.UTC(), Last: r.Last.UTC(), Kind: r.Kind, Count: r.Count,
		Username: r.Username, Account: r.Account, IP: r.Address, Action: r.Action,
		Verdict: r.Verdict, Rule: r.Rule, Reported: r.Reported, Outcome: r.Outcome, Trust: r.Trust, Device: r.Device,
		Risks:    mapSlice(r.Risks, func(risk sqlthrottle.Risk) string { return string(risk) }),
		Operator: r.Operator, Reason: r.Reason, Detail: r.Detail,
	}
}

func newHistoryReport(s sqlthrottle.Summary, query sqlthrottle.HistoryQuery, policy sqlthrottle.Policy) historyReport {
	return historyReport{
		Since:          s.Totals.Since.UTC(),
		Until:          s.Totals.Until.UTC(),
		HistorySeconds: int64(s.History.Seconds()),
		Private:        s.Private,
		TopAddresses:   mapSlice(s.TopAddresses, newTopSource),
		TopAccounts:    mapSlice(s.TopAccounts, newTopSource),
		Notes:          historyNotes(s, query, policy),
	}
}

// historyNotes says what is missing from the records, and why.
func historyNotes(s sqlthrottle.Summary, query sqlthrottle.HistoryQuery, policy sqlthrottle.Policy) []string {
	if s.History == 0 {
		return []string{"The app keeps no history, so there are totals, but no new records of who did what: " + howToKeepHistory + "."}
	}
	notes := []string{}
	// The minute lets --since 30d pass under a history of 30 days.
	if time.Since(query.Since) > s.History+time.Minute {
		notes = append(notes, "Records are kept for "+human.Duration(s.History)+", so those of the span's beginning are gone.")
	}
	if s.Private {
		notes = append(notes, "Under the privacy key, names and addresses show as digests. --user, --account, --ip and --key still find them.")
	}
	if s.Totals.Dropped > 0 {
		notes = append(notes, fmt.Sprintf("A flood or a fault left %s with no record. The totals include them.", human.Count(s.Totals.Dropped, "attempt")))
	}
	if query.Only == sqlthrottle.OnlyRisky && policy.Risk == nil {
		notes = append(notes, `The policy has no "risk", so a sign-in was judged at the time only if the app asked.`)
	}
	return notes
}

// writeJSON writes the report and then its records, without holding them all in memory.
func (r historyReport) writeJSON(ctx context.Context, w io.Writer, list *recordList) error {
	head, err := indentedJSON(r, "")
	if err != nil {
		return err
	}
	out := bufio.NewWriter(w)
	fmt.Fprintf(out, "%s,\n  \"records\": [", strings.TrimSuffix(head, "\n}"))
	separator := "\n"
	for found, err := range list.all(ctx) {
		if err != nil {
			return err
		}
		text, err := indentedJSON(newRecord(found), "    ")
		if err != nil {
			return err
		}
		if _, err := out.WriteString(separator + text); err != nil {
			return err
		}
		separator = ",\n"
	}
	next, err := indentedJSON(list.next, "")
	if err != nil {
		return err
	}
	fmt.Fprintf(out, "\n  ],\n  \"next\": %s\n}\n", next)
	return out.Flush()
}

// indentedJSON is writeJSON's text with a margin, and with no line break at the end.
func indentedJSON(v any, margin string) (string, error) {
	var text bytes.Buffer
	err := writeJSON(&text, v)
	return margin + strings.ReplaceAll(strings.TrimSpace(text.String()), "\n", "\n"+margin), err
}

var historyColumns = []string{
	"time", "username", "ip", "verdict", "outcome", "risk", "count", "last", "kind", "account", "action",
	"rule", "reported", "trust", "device", "operator", "reason", "detail",
}

// cells returns the record under historyColumns, safe to open in a spreadsheet.
func (r record) cells() []string {
	return mapSlice([]string{
		r.Time.Format(time.RFC3339Nano), r.Username, r.IP, string(r.Verdict), string(r.Outcome), strings.Join(r.Risks, " "),
		strconv.Itoa(r.Count), r.Last.Format(time.RFC3339Nano), string(r.Kind), r.Account, r.Action,
		r.Rule, strconv.FormatBool(r.Reported), string(r.Trust), r.Device, r.Operator, r.Reason, r.Detail,
	}, safetext.Cell)
}

// writeHistoryCSV writes the records. What is not a record goes to standard error.
func writeHistoryCSV(cmd *cobra.Command, notes []string, list *recordList) error {
	for _, note := range notes {
		warn(cmd, note)
	}
	out := csv.NewWriter(cmd.OutOrStdout())
	if err := out.Write(historyColumns); err != nil {
		return err
	}
	for found, err := range list.all(cmd.Context()) {
		if err != nil {
			return err
		}
		if err := out.Write(newRecord(found).cells()); err != nil {
			return err
		}
	}
	out.Flush()
	if list.next != "" {
		warn(cmd, list.howToGoOn())
	}
	return out.Error()
}

// historyText is the text of history.
type historyText struct {
	historyReport
	// whose describes the flags that narrow the records, or is "".
	whose   string
	list    *recordList
	records []sqlthrottle.Record
}

func (h historyText) writeText(w io.Writer) {
	h.writeStory(w)
	writeLine(w, "From", listSources(h.TopAddresses, topSource.address))
	writeLine(w, "On", listSources(h.TopAccounts, topSource.account))
	writeLine(w, "Span", formatTime(h.Since)+" to "+formatTime(h.Until))
	h.writeTotals(w, "")
	for _, note := range h.Notes {
		writeLine(w, "Note", note)
	}

	what := "records"
	if only := h.list.query.Only; only != "" {
		what += " (" + string(only) + ")"
	}
	if h.whose != "" {
		what += " of " + h.whose
	}
	if len(h.records) == 0 {
		fmt.Fprintf(w, "\nThere are no %s in this span.\n", what)
		return
	}
	rows := [][]string{{"TIME (UTC)", "WHAT", "COUNT", "WHO", "ADDRESS", "DETAIL"}}
	for _, r := range foldRuns(mapSlice(h.records, newRecord)) {
		rows = append(rows, []string{r.Time.Format(time.DateTime), r.what(), strconv.Itoa(r.Count), r.who(), r.IP, r.details()})
	}
	fmt.Fprintf(w, "\nThe %s, newest first\n", what)
	writeTable(w, rows)
	if h.list.next != "" {
		fmt.Fprintf(w, "\n%s\n--format csv lists them all.\n", h.list.howToGoOn())
	}
}

// foldRuns makes one record of each run of attempts that differ only in time. The records come newest first.
func foldRuns(records []record) []record {
	var folded []record
	for _, r := range records {
		if len(folded) == 0 || !folded[len(folded)-1].continues(r) {
			folded = append(folded, r)
			continue
		}
		run := &folded[len(folded)-1]
		run.Time = r.Time
		run.Count += r.Count
		if r.Last.After(run.Last) {
			run.Last = r.Last
		}
	}
	return folded
}

// continues reports whether r is more of the same unsuccessful attempts, soon after an earlier record.
func (r record) continues(earlier record) bool {
	const longestGap = 5 * time.Minute
	if r.Kind != sqlthrottle.EventAttempt || r.Outcome == sqlthrottle.OutcomeSuccess || r.Time.Sub(earlier.Last) > longestGap {
		return false
	}
	earlier.Time = r.Time
	earlier.Last = r.Last
	earlier.Count = r.Count
	return reflect.DeepEqual(r, earlier)
}

// what says in a word or two what happened.
func (r record) what() string {
	switch {
	case r.Kind != sqlthrottle.EventAttempt:
		return string(r.Kind)
	case r.Outcome == sqlthrottle.OutcomeSuccess && len(r.Risks) > 0:
		return "RISKY sign-in"
	case r.Outcome == sqlthrottle.OutcomeSuccess && r.Action == "":
		return "signed in"
	case r.Outcome == sqlthrottle.OutcomeFailure:
		return "failed"
	case r.Outcome != "":
		return string(r.Outcome)
	case r.Verdict == sqlthrottle.Refuse:
		return "refused"
	case r.Verdict == sqlthrottle.Challenge:
		return "challenged"
	}
	return string(r.Verdict)
}

func (r record) who() string { return nameAndAccount(r.Username, r.Account) }

// nameAndAccount shows a name, and the app's key behind it. Either may be missing.
func nameAndAccount(name, account string) string {
	switch {
	case account == "" && name == "":
		return ""
	case account == "":
		return quoteName(name)
	case name == "" || name == account:
		return "account " + quoteName(account)
	}
	return quoteName(name) + " (account " + quoteName(account) + ")"
}

// details has whatever else is known of the record.
func (r record) details() string {
	var parts []string
	add := func(label, value string) {
		if value != "" {
			parts = append(parts, label+value)
		}
	}
	if r.Reported {
		add("would "+string(r.Verdict)+": ", r.Rule)
	} else {
		add("", r.Rule)
	}
	add("at ", r.Action)
	add("", strings.Join(r.Risks, ", "))
	add("known ", string(r.Trust))
	add("device ", r.Device)
	add("", r.Detail)
	add("by ", r.Operator)
	add("reason: ", r.Reason)
	if r.Last.Sub(r.Time) >= time.Second {
		add("until ", r.Last.Format(time.TimeOnly))
	}
	return strings.Join(parts, "; ")
}
