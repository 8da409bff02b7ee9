package replay

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"reflect"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/sqlthrottle/go/cmd/sqlthrottle/internal/loginlog"
	"github.com/sqlthrottle/go/sqlthrottle"
)

const home, thief = "192.0.2.1", "198.51.100.1"

var classic = Policy{Name: "classic", Policy: sqlthrottle.Classic()}

func row(after time.Duration, username, addr, outcome string) string {
	return fmt.Sprintf("%d,%s,%s,%s\n", 1700000000+int(after.Seconds()), username, addr, outcome)
}

// stuffing is a failure at each of n accounts, a second apart.
func stuffing(after time.Duration, addr string, n int) string {
	var rows strings.Builder
	for i := range n {
		rows.WriteString(row(after+time.Duration(i)*time.Second, fmt.Sprint("other", i), addr, "failure"))
	}
	return rows.String()
}

// risksOfSuccesses returns the CSV's risk cell of each success.
func risksOfSuccesses(t *testing.T, rows string, policies ...Policy) []string {
	t.Helper()
	_, columns := run(t, header+rows, policies...)
	var cells []string
	for i, cell := range columns["risk"] {
		if columns["outcome"][i] == "success" {
			cells = append(cells, cell)
		} else if cell != "" {
			t.Errorf("line %s is a failure, and has the risk %q", columns["line"][i], cell)
		}
	}
	return cells
}

func TestRisks(t *testing.T) {
	const minute, hour = time.Minute, time.Hour
	in := func(after time.Duration, addr string) string { return row(after, "alice", addr, "success") }
	var guesses, typos, patience, spray string
	for i := range 5 {
		typos += row(time.Duration(i)*minute, "alice", home, "failure")
		patience += row(time.Duration(i)*4*hour, "alice", thief, "failure")
		guesses += row(time.Duration(i)*minute, "alice", fmt.Sprintf("10.0.%d.1", i), "failure")
	}
	for i := range 60 {
		spray += row(30*hour+time.Duration(i)*time.Second, fmt.Sprint("other", i), fmt.Sprintf("10.0.%d.1", i), "failure")
	}
	for _, tt := range []struct {
		name, rows string
		want       []string
	}{
		{"a calm day", in(0, home) + in(hour, thief), []string{"", ""}},
		{"stuffing", stuffing(0, thief, 4) + in(minute, thief) + in(minute, home), []string{"stuffing-address", ""}},
		{"too few accounts", stuffing(0, thief, 3) + in(minute, thief), []string{""}},
		{"the thief's address stays unknown", stuffing(0, thief, 4) + in(minute, thief) + in(hour, thief), []string{"stuffing-address", "stuffing-address"}},
		{"a known address", in(0, home) + stuffing(30*hour, home, 9) + in(31*hour, home), []string{"", ""}},
		{"guessed at last", guesses + in(hour, thief), []string{"guessed-account"}},
		{"her own typos", typos + in(5*minute, home), []string{""}},
		{"a patient guesser", patience + in(20*hour, thief), []string{"guessed-account"}},
		{"a new address each time", in(0, home) + spray + in(30*hour+2*minute, thief) + in(30*hour+2*minute, home), []string{"", "site-attack", ""}},
		{"hindsight at the log's end", in(0, thief) + stuffing(minute, thief, 4), []string{"later-stuffing"}},
		{"hindsight within the log", in(0, thief) + stuffing(23*hour, thief, 4) + in(99*hour, home), []string{"later-stuffing", ""}},
		{"hindsight lasts a day", in(0, thief) + stuffing(25*hour, thief, 4), []string{""}},
		{"a log with no names", stuffing(0, thief, 4) + row(minute, "", thief, "success"), []string{""}},
		{"her own failures are not stuffing", row(0, "alice", home, "failure") + stuffing(minute, home, 3) + in(hour, home), []string{""}},
	} {
		if got := risksOfSuccesses(t, tt.rows, classic); !slices.Equal(got, tt.want) {
			t.Errorf("%s: got %q, want %q", tt.name, got, tt.want)
		}
	}
}

func TestAnAttackIsSeenAfterWeeksWithNoStranger(t *testing.T) {
	t.Parallel()
	const quiet = 26_000 * time.Minute
	var rows strings.Builder
	for at := time.Duration(0); at < quiet; at += time.Minute {
		rows.WriteString(row(at, "root", thief, "failure"))
	}
	for i := range 60 {
		rows.WriteString(row(quiet, fmt.Sprint("other", i), fmt.Sprintf("10.0.%d.1", i), "failure"))
	}
	rows.WriteString(row(quiet+time.Minute, "alice", home, "success"))
	if got := risksOfSuccesses(t, rows.String(), classic); got[0] != "site-attack" {
		t.Errorf("got %q", got)
	}
}

func TestRisksAreOfTheLogAndNotOfThePolicy(t *testing.T) {
	log := header + stuffing(0, thief, 4) + row(time.Minute, "alice", thief, "success")
	_, columns := run(t, log, rules("one", sqlthrottle.Rule{By: sqlthrottle.ByAddress, Limit: 1, Window: time.Hour}))
	wantColumn(t, columns, "verdict", "allow,refuse,refuse,refuse,refuse")
	wantColumn(t, columns, "risk", ",,,,stuffing-address")
}

func TestThresholdsComeFromTheFirstPolicyThatHasAny(t *testing.T) {
	keen, off := classic, classic
	keen.Risk = &sqlthrottle.RiskLimits{Accounts: 2}
	off.Risk = &sqlthrottle.RiskLimits{Accounts: -1}
	rows := stuffing(0, thief, 2) + row(time.Minute, "alice", thief, "success")
	if got := risksOfSuccesses(t, rows, classic, keen, off); got[0] != "stuffing-address" {
		t.Errorf("got %q", got)
	}
}

func TestAccountsToReset(t *testing.T) {
	rows := row(0, "<b>ob", thief, "success") + stuffing(time.Minute, thief, 4) +
		row(time.Hour, "alice", thief, "success") + row(2*time.Hour, "alice", thief, "success") + row(3*time.Hour, "carol", home, "success")
	report, _ := run(t, header+rows, classic)

	text, err := json.Marshal(report)
	want := `"risky_logins":3,"accounts_to_reset":[` +
		`{"username":"\u003cb\u003eob","risky_logins":1,"risks":["later-stuffing"],"line":2,"time":"2023-11-14T22:13:20Z","ip":"198.51.100.1"},` +
		`{"username":"alice","risky_logins":2,"risks":["stuffing-address"],"line":7,"time":"2023-11-14T23:13:20Z","ip":"198.51.100.1"}]}`
	if err != nil || !strings.HasSuffix(string(text), want) {
		t.Errorf("got %s (%v)", text, err)
	}
	out := render(t, report)
	for _, want := range []string{"2, with 3 risky logins", sqlthrottle.RiskHindsight.Reason(), "2023-11-14 23:13:20   alice", "&lt;b&gt;ob"} {
		if !strings.Contains(out, want) {
			t.Errorf("no %q in:\n%s", want, out)
		}
	}
}

func TestALogWithoutNamesIsNotCalledSafe(t *testing.T) {
	for username, want := range map[string]string{"": "1 real login has no name", "alice": "No real login shows signs"} {
		report, _ := run(t, header+row(0, username, home, "success"), classic)
		if out := render(t, report); strings.Count(out, want) != 2 {
			t.Errorf("want %q in the summary and the page:\n%s", want, out)
		}
	}
}

func TestSuspectsAreBoundedAndTheLikeliestComeFirst(t *testing.T) {
	report := newReport(loginlog.Info{}, nil)
	for i := range maxSuspects + 2 {
		report.add(loginlog.Entry{Username: fmt.Sprint(i), Line: i}, nil, []sqlthrottle.Risk{sqlthrottle.RiskSite})
	}
	both := []sqlthrottle.Risk{sqlthrottle.RiskSite, sqlthrottle.RiskAccount}
	report.add(loginlog.Entry{Username: "7", Line: 99}, nil, both)
	report.finish()
	if first := report.Suspects[0]; !reflect.DeepEqual(first, &Suspect{Username: "7", Logins: 2, Risks: both, Line: 99}) {
		t.Errorf("the first is %+v", first)
	}
	if got := report.TheftCounts(); got != "over 10,000, with 10,003 risky logins" || report.UnlistedLogins != 2 {
		t.Errorf("got %q, and %d unlisted", got, report.UnlistedLogins)
	}
}

func TestAVisitorsErrorStopsTheJudge(t *testing.T) {
	var rows strings.Builder
	for i := range 3 * batchSize {
		rows.WriteString(row(0, fmt.Sprint(i), home, "success"))
	}
	log, err := loginlog.Read(t.Context(), strings.NewReader(header+rows.String()), loginlog.Options{})
	if err != nil {
		t.Fatal(err)
	}
	defer log.Close()
	_, err = Run(t.Context(), log, []Policy{classic}, func(loginlog.Entry, []sqlthrottle.Decision, []sqlthrottle.Risk) error {
		return context.DeadlineExceeded
	})
	if !errors.Is(err, context.DeadlineExceeded) {
		t.Errorf("got %v", err)
	}
}
