package main

import (
	"fmt"
	"io"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"github.com/sqlthrottle/go/internal/human"
	"github.com/sqlthrottle/go/internal/rules"
	"github.com/sqlthrottle/go/sqlthrottle"
)

const (
	// statusRows keeps the text on a screen or two during an attack.
	statusRows = 20
	// prunerPatience is how long a row may be due before the pruner is behind.
	prunerPatience = time.Hour
)

// statusReport is the JSON of status.
type statusReport struct {
	Now          time.Time    `json:"now"`
	Realm        string       `json:"realm"`
	ReportOnly   bool         `json:"report_only"`
	Pressure     []standing   `json:"pressure"`
	Blocked      []standing   `json:"blocked"`
	Bans         []banEntry   `json:"bans"`
	TopAddresses []topSource  `json:"top_addresses"`
	TopBlocks    []topSource  `json:"top_blocks"`
	TopAccounts  []topSource  `json:"top_accounts"`
	Pruner       prunerReport `json:"pruner"`
	Notes        []string     `json:"notes"`
	story

	policy     sqlthrottle.Policy
	all        bool
	hasHistory bool
}

type banEntry struct {
	Prefix string    `json:"prefix"`
	Until  time.Time `json:"until"`
	Reason string    `json:"reason"`
}

type topSource struct {
	Name     string `json:"name"`
	Failures int    `json:"failures"`
	Refusals int    `json:"refusals"`
	Account  string `json:"account"`
	Key      string `json:"key"`
}

func newTopSource(s sqlthrottle.Source) topSource { return topSource(s) }

func (s topSource) attempts() int   { return s.Failures + s.Refusals }
func (s topSource) address() string { return s.Name }
func (s topSource) account() string { return nameAndAccount(s.Name, s.Account) }

type prunerReport struct {
	State       string     `json:"state"`
	LastPass    *time.Time `json:"last_pass"`
	KeepSeconds int64      `json:"keep_seconds"`
	Backlog     int64      `json:"backlog"`
	LagSeconds  int64      `json:"lag_seconds"`
}

// The values of prunerReport.State.
const (
	prunerOK       = "ok"
	prunerBehind   = "behind"
	prunerNeverRun = "never_run"
)

func newStatusCommand() *cobra.Command {
	var op operator
	var all bool
	cmd := &cobra.Command{
		Use:   "status",
		Short: "Show whether an attack is on, who is blocked, and the top sources",
		Long: `Show whether there has been an attack in the last hour, how close each limit is to
tripping, who is blocked by which rule and until when, the bans, the sources with
the most unsuccessful attempts, and whether the pruner keeps up.`,
		Example: `  sqlthrottle status --dsn sqlite:throttle.db
  sqlthrottle status --format json | jq -r '.top_blocks[].name'`,
		Args: cobra.NoArgs,
		RunE: func(cmd *cobra.Command, _ []string) error {
			return op.report(cmd, func(t *sqlthrottle.Throttle) (report, error) {
				status, err := t.Status(cmd.Context())
				if err != nil {
					return nil, err
				}
				r := newStatusReport(status)
				r.policy = t.Policy()
				r.all = all
				r.Realm = op.realm
				r.ReportOnly = r.policy.ReportOnly
				r.Notes = op.roomNotes(r.policy, r.Pressure)
				if status.LastHour != nil {
					r.hasHistory = status.LastHour.History > 0
					r.story, err = readStory(cmd.Context(), t, *status.LastHour)
				}
				if err != nil { // whoever is on call needs the rest all the same
					r.Notes = append(r.Notes, "The history's records could not be read: "+err.Error())
				}
				return r, nil
			})
		},
	}
	op.register(cmd)
	cmd.Flags().BoolVar(&all, "all", false, fmt.Sprintf("list more than %d blocks and bans, as JSON always does", statusRows))
	return cmd
}

func newStatusReport(s sqlthrottle.Status) statusReport {
	r := statusReport{
		story:        emptyStory(),
		Now:          s.Now,
		Pressure:     newStandings(s.Pressure),
		Blocked:      newStandings(s.Blocked),
		Bans:         mapSlice(s.Bans, newBanEntry),
		TopAddresses: mapSlice(s.TopAddresses, newTopSource),
		TopBlocks:    mapSlice(s.TopBlocks, newTopSource),
		TopAccounts:  mapSlice(s.TopAccounts, newTopSource),
		Pruner: prunerReport{
			State:       prunerOK,
			LastPass:    timeOrNull(s.Pruner.LastPass),
			KeepSeconds: int64(s.Pruner.Keep.Seconds()),
			Backlog:     s.Pruner.Backlog,
			LagSeconds:  int64(s.Pruner.Lag.Seconds()),
		},
	}
	slices.SortStableFunc(r.Blocked, worstFirst)
	switch {
	case s.Pruner.LastPass.IsZero():
		r.Pruner.State = prunerNeverRun
	case s.Pruner.Lag > prunerPatience:
		r.Pruner.State = prunerBehind
	}
	return r
}

func (r statusReport) writeText(w io.Writer) {
	r.writeSummary(w)

	rows := [][]string{{"RULE", "COUNT", "", "WHO", "STATE"}}
	for _, s := range r.Pressure {
		rows = append(rows, []string{s.Rule, s.usage(), gauge(s.Count, s.Limit), s.who(), s.state()})
	}
	fmt.Fprintln(w, "\nPressure: the highest count under each rule")
	writeTable(w, rows)

	r.writeList(w, "Blocked", r.blockedRows())

	rows = [][]string{{"PREFIX", "UNTIL", "REASON"}}
	for _, b := range r.Bans {
		rows = append(rows, []string{b.Prefix, formatUntil(b.Until, r.Now), b.Reason})
	}
	r.writeList(w, "Bans", rows)

	rows = [][]string{{"", "ADDRESS", "", "BLOCK", "", "ACCOUNT"}}
	for i := range max(len(r.TopAddresses), len(r.TopBlocks), len(r.TopAccounts)) {
		rows = append(rows, slices.Concat(
			sourceCells(r.TopAddresses, i, topSource.address),
			sourceCells(r.TopBlocks, i, topSource.address),
			sourceCells(r.TopAccounts, i, topSource.account),
		))
	}
	if r.hasHistory {
		r.writeList(w, "Most unsuccessful attempts in the last hour: failed, challenged or refused", rows)
		return
	}
	r.writeList(w, "Most failures in the last hour, of those not yet pruned", rows)
	if r.Totals != nil && r.Totals.Refusals+r.Totals.Challenges > 0 {
		fmt.Fprintf(w, "\nWho was turned away is not known without a history: %s.\n", howToKeepHistory)
	}
}

// blockedRows is the table of blocks. If some name or address in it would not
// lead unlock to its block, a last column has the flag that does.
func (r statusReport) blockedRows() [][]string {
	rows := standingRows(r.Blocked, r.Now)
	if !slices.ContainsFunc(r.Blocked, func(s standing) bool { return s.Key != "" }) {
		return rows
	}
	rows[0] = append(rows[0], "UNLOCK WITH")
	for i, s := range r.Blocked {
		rows[i+1] = append(rows[i+1], r.unlockFlag(s))
	}
	return rows
}

func (r statusReport) unlockFlag(s standing) string {
	if s.Key == "" {
		return ""
	}
	for _, source := range r.TopAccounts {
		// An account key that is a digest, or that the history has escaped, would find nothing.
		if source.Key == s.Key && shellPlain.MatchString(source.Account) {
			return "--account " + source.Account
		}
	}
	return "--key " + shellQuote(s.Key)
}

// writeSummary gives what the person on call needs first.
func (r statusReport) writeSummary(w io.Writer) {
	r.writeStory(w)
	r.writeTotals(w, " in the last hour")
	fmt.Fprintln(w, "Time:   ", formatTime(r.Now))
	if r.Realm != "" {
		fmt.Fprintln(w, "Realm:  ", r.Realm)
	}
	if r.ReportOnly {
		fmt.Fprintln(w, "Policy:  report only, so nobody is stopped")
	}
	// One key can trip several rules. The list has the worst first.
	tally, seen := map[sqlthrottle.Verdict]int{}, map[standing]bool{}
	for _, s := range r.Blocked {
		key := standing{By: s.By, Username: s.Username, Address: s.Address, Block: s.Block, Key: s.Key}
		if s.By == sqlthrottle.ByGlobal {
			key.Rule = r.whoMeets(s.Rule) // each kind of attempt has its own site-wide count
		}
		if seen[key] {
			continue
		}
		// Passwords and the app's own values have no label to tell them apart.
		seen[key] = s.By != sqlthrottle.ByPassword && !namedDirection(s.By)
		tally[s.effect()]++
		if s.By == sqlthrottle.ByGlobal && s.effect() != sqlthrottle.Allow {
			fmt.Fprintf(w, "Site:    %s is %s, by the rule %s\n", r.whoMeets(s.Rule), strings.ToLower(s.state()), s.Rule)
		}
	}
	fmt.Fprintf(w, "Blocked: %d refused, %d challenged, %s\n", tally[sqlthrottle.Refuse], tally[sqlthrottle.Challenge], human.Count(len(r.Bans), "ban"))
	fmt.Fprintln(w, "Pruner: ", r.Pruner.describe(r.Now))
	for _, note := range r.Notes {
		writeLine(w, "Note", note)
	}
}

// whoMeets says whom a full site-wide rule stops.
func (r statusReport) whoMeets(name string) string {
	rule, isWritten := rules.Find(r.policy.Rules, name)
	switch {
	case rule.Action != "":
		return "EVERY attempt at the action " + rule.Action
	case rule.Headless || !isWritten: // a policy implies rules only for headless logins
		return "EVERY headless login that is not trusted"
	}
	return "EVERYONE without a trusted device"
}

func (p prunerReport) describe(now time.Time) string {
	text := "has never run"
	if p.LastPass != nil {
		text = "last ran " + human.About(now.Sub(*p.LastPass)) + " ago"
	}
	switch p.State {
	case prunerOK:
		text = "keeping up; " + text
	case prunerBehind:
		text = "BEHIND; " + text
	}
	if p.Backlog > 0 {
		text += fmt.Sprintf("; %s due, for up to %s", human.Count(p.Backlog, "row"), human.About(time.Duration(p.LagSeconds)*time.Second))
	}
	return text
}

// writeList writes a table that has a header, unless that is all it has.
func (r statusReport) writeList(w io.Writer, title string, rows [][]string) {
	if len(rows) == 1 {
		return
	}
	fmt.Fprintf(w, "\n%s\n", title)
	more := len(rows) - 1 - statusRows
	if r.all || more <= 0 {
		writeTable(w, rows)
		return
	}
	writeTable(w, rows[:1+statusRows])
	fmt.Fprintf(w, "  and %d more, which --all lists\n", more)
}

func sourceCells(sources []topSource, i int, show func(topSource) string) []string {
	if i >= len(sources) {
		return []string{"", ""}
	}
	widest := strconv.Itoa(sources[0].attempts())
	return []string{fmt.Sprintf("%*d", len(widest), sources[i].attempts()), show(sources[i])}
}

// gauge is full only at the limit, and empty only at zero.
func gauge(count, limit int) string {
	const width = 10
	if limit == 0 {
		return ""
	}
	filled := min(width, max(min(count, 1), count*width/limit))
	return "[" + strings.Repeat("#", filled) + strings.Repeat(".", width-filled) + "]"
}
