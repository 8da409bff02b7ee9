package replay

import (
	"encoding/csv"
	"errors"
	"fmt"
	"io/fs"
	"math"
	"math/rand/v2"
	"net/netip"
	"os"
	"reflect"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/sqlthrottle/go/cmd/sqlthrottle/internal/loginlog"
	"github.com/sqlthrottle/go/internal/scratch"
	"github.com/sqlthrottle/go/internal/store/memory"
	"github.com/sqlthrottle/go/migrations"
	"github.com/sqlthrottle/go/sqlthrottle"
)

const header = "time,username,ip,outcome\n"

func shared(t *testing.T, name string) string {
	t.Helper()
	text, err := os.ReadFile("../../../../../shared/logs/" + name)
	if errors.Is(err, fs.ErrNotExist) {
		t.Skip("../shared/logs is absent")
	}
	if err != nil {
		t.Fatal(err)
	}
	return string(text)
}

// run returns the report and the CSV output's columns by name.
func run(t *testing.T, text string, policies ...Policy) (*Report, map[string][]string) {
	t.Helper()
	log, err := loginlog.Read(t.Context(), strings.NewReader(text), loginlog.Options{})
	if err != nil {
		t.Fatal(err)
	}
	defer log.Close()
	var out strings.Builder
	w := NewCSVWriter(&out, policies)
	report, err := Run(t.Context(), log, policies, w.Write)
	if err := errors.Join(err, w.Flush()); err != nil {
		t.Fatal(err)
	}
	return report, columnsOf(t, out.String())
}

func columnsOf(t testing.TB, text string) map[string][]string {
	t.Helper()
	rows, err := csv.NewReader(strings.NewReader(text)).ReadAll()
	if err != nil {
		t.Fatal(err)
	}
	columns := map[string][]string{}
	for _, row := range rows[1:] {
		for i, name := range rows[0] {
			columns[name] = append(columns[name], row[i])
		}
	}
	return columns
}

func rules(name string, rules ...sqlthrottle.Rule) Policy {
	return Policy{Name: name, Policy: sqlthrottle.Policy{Rules: rules}}
}

// timeline makes a log from rows that start with a second, not a time.
func timeline(header string, rows ...string) string {
	return header + "17000000" + strings.Join(rows, "\n17000000")
}

func wantColumn(t *testing.T, columns map[string][]string, name, want string) {
	t.Helper()
	if got := strings.Join(columns[name], ","); got != want {
		t.Errorf("%s:\n got %s\nwant %s", name, got, want)
	}
}

func TestKnownVerdicts(t *testing.T) {
	t.Parallel()
	tight := sqlthrottle.Limits{Window: time.Hour, PerIP: 8, PerBlock: 12, BlocksPerUser: 2, Global: 30}
	for _, tt := range []struct {
		log, verdicts string
		limits        sqlthrottle.Limits
	}{
		{"sshd.csv", "sshd.tight.txt", tight},
		{"sshd.log", "sshd.tight.txt", tight},
		{"mixed.csv", "mixed.default.txt", sqlthrottle.Limits{}},
	} {
		t.Run(tt.log, func(t *testing.T) {
			t.Parallel()
			want := strings.Fields(shared(t, tt.verdicts))
			_, columns := run(t, shared(t, tt.log), rules("limits", tt.limits.Rules()...))
			got := columns["verdict"]
			if len(got) != len(want) {
				t.Fatalf("%d verdicts, want %d", len(got), len(want))
			}
			for i := range want {
				if got[i] != want[i] {
					t.Fatalf("line %s: %s, want %s", columns["line"][i], got[i], want[i])
				}
			}
		})
	}
}

func TestRecommendedOnARealLog(t *testing.T) {
	t.Parallel()
	report, _ := run(t, shared(t, "sshd.csv"), Policy{Name: "recommended", Policy: sqlthrottle.Recommended()})
	failures, successes := report.Policies[0].Failures, report.Policies[0].Successes
	t.Logf("failures %+v, successes %+v", failures, successes)
	if failures.Total() != 1038 || failures.Stopped()*100 < 80*1038 {
		t.Error("want at least 80% of 1,038 failures refused or challenged")
	}
	if successes.Total() != 226 || successes.Refused > 2 || successes.Challenged*100 > 10*226 {
		t.Error("want at most 2 of 226 successes refused, and at most 10% challenged")
	}
}

func TestPoliciesSideBySide(t *testing.T) {
	hard := sqlthrottle.Rule{Name: "hard", By: sqlthrottle.ByAddress, Limit: 3, Window: time.Minute}
	soft := sqlthrottle.Rule{Name: "soft", By: sqlthrottle.ByAddress, Limit: 1, Window: time.Minute, Challenge: true}
	watch := hard
	watch.ReportOnly = true
	report, columns := run(t, timeline(header,
		"00,root,192.0.2.1,failure", "01,alice,192.0.2.1,success", "02,ROOT,192.0.2.1,failure", "03,admin,192.0.2.1,failure",
		"04,alice,192.0.2.1,success", "05,root,192.0.2.2,failure", "99,alice,192.0.2.1,success",
	), rules("a", hard, soft), rules("b", watch))

	// A challenged failure counts, or the hard limit would never be reached.
	wantColumn(t, columns, "a.verdict", "allow,challenge,challenge,challenge,refuse,allow,allow")
	wantColumn(t, columns, "a.rule", ",soft,soft,soft,hard,,")
	wantColumn(t, columns, "b.verdict", "allow,allow,allow,allow,allow,allow,allow")
	wantColumn(t, columns, "b.reported_verdict", ",,,,refuse,,")

	a, b := report.Policies[0], report.Policies[1]
	for _, tt := range []struct{ got, want any }{
		{columns["a.wait_seconds"][4], "56"},
		{a.Failures, Tally{Allowed: 2, Challenged: 2}},
		{a.Successes, Tally{Allowed: 1, Challenged: 1, Refused: 1}},
		{a.Rules, []Firing{{"soft", sqlthrottle.Challenge, false, 2, 1}, {"hard", sqlthrottle.Refuse, false, 0, 1}}},
		{b.Rules, []Firing{{"hard", sqlthrottle.Refuse, true, 0, 1}}},
		{fmt.Sprint(a.Refusals), "[{ 6 2023-11-14 22:13:24 +0000 UTC alice 192.0.2.1 hard 56}]"},
		{report.TopAccounts[0], Source{"root", 3, 0, []Tally{{2, 1, 0}, {3, 0, 0}}}},
		{report.TopBlocks, []Source{{"192.0.2.0/24", 4, 3, []Tally{{3, 3, 1}, {7, 0, 0}}}}},
		{report.chart(a).Bars[4].Successes, Tally{Refused: 1}},
		{len(report.chart(a).Bars), 100},
	} {
		if !reflect.DeepEqual(tt.got, tt.want) {
			t.Errorf("got %+v, want %+v", tt.got, tt.want)
		}
	}
}

func TestRefusalsStandApartFromChallenges(t *testing.T) {
	report, _ := run(t, timeline(header, "00,a,::1,failure", "01,a,::1,failure", "02,a,::1,failure", "03,a,::1,failure"), rules("p",
		sqlthrottle.Rule{By: sqlthrottle.ByAddress, Limit: 3, Window: time.Minute},
		sqlthrottle.Rule{By: sqlthrottle.ByBlock, Limit: 1, Window: time.Minute, Challenge: true}))
	summary := strings.Join(strings.Fields(render(t, report)), " ")
	for _, want := range []string{"Attempts refused 1 (25.0%) Attempts challenged 2 (50.0%)", "Refused by p Challenged ::1 4 0 1 2"} {
		if !strings.Contains(summary, want) {
			t.Errorf("no %q in %.900s", want, summary)
		}
	}
}

func TestKnownAddressesAndRepeats(t *testing.T) {
	policy, err := sqlthrottle.Preset("headless")
	if err != nil {
		t.Fatal(err)
	}
	rows := []string{"00,a,192.0.2.1,success,right"}
	lock := policy.Rules[slices.IndexFunc(policy.Rules, func(r sqlthrottle.Rule) bool { return r.Name == "per-account" })].Limit
	for i := range lock {
		rows = append(rows, fmt.Sprintf("%d,a,10.%d.0.1,failure,guess%[2]d", 10+3*i, i))
	}
	rows = append(rows, "50,a,192.0.2.1,success,right", "51,a,192.0.2.2,success,right")
	rows = append(rows, slices.Repeat([]string{"60,b,192.0.2.3,failure,stale"}, 5)...)
	rows = append(rows, "60,b,192.0.2.3,success,new")
	_, columns := run(t, timeline("time,username,ip,outcome,password\n", rows...), Policy{Name: "headless", Policy: policy})
	wantColumn(t, columns, "rule", strings.Repeat(",", lock+2)+"per-account,,,,,,")
}

func TestPasswordsCountButNeverShow(t *testing.T) {
	policy := rules("spray", sqlthrottle.Rule{By: sqlthrottle.ByPassword, Limit: 2, Window: time.Minute})
	rows := []string{"00,a,::1,failure,hunter2", "01,b,::2,failure,hunter2", "02,c,::3,failure,other", "03,d,::4,success,hunter2"}
	report, columns := run(t, timeline("time,username,ip,outcome,password\n", rows...), policy)
	wantColumn(t, columns, "verdict", "allow,allow,allow,refuse")
	if all := fmt.Sprint(columns, *report.Policies[0]) + render(t, report); strings.Contains(all, "hunter2") {
		t.Errorf("a password shows in:\n%s", all)
	}

	_, columns = run(t, timeline("time,username,ip,outcome,note\n", rows...), policy)
	wantColumn(t, columns, "verdict", "allow,allow,allow,allow")
}

func render(t *testing.T, report *Report) string {
	t.Helper()
	var out strings.Builder
	if err := errors.Join(report.WriteText(&out), report.WriteHTML(&out, "<title>.log")); err != nil {
		t.Fatal(err)
	}
	return out.String()
}

func TestNamesStayText(t *testing.T) {
	policy := rules("one", sqlthrottle.Rule{By: sqlthrottle.ByAddress, Limit: 1, Window: time.Minute})
	report, columns := run(t, timeline(header,
		"00,=1+1,::1,failure", "01,\x1b[2Ja\u202e,::1,success", "02,<script>x</script>,::1,success", "03,"+strings.Repeat("é", 10000)+",::1,success",
	), policy)
	if got := columns["username"][:2]; !slices.Equal(got, []string{"'=1+1", `\x1b[2Ja\u202e`}) {
		t.Errorf("CSV has %q", got)
	}
	out := render(t, report)
	_, page, _ := strings.Cut(out, "<!doctype")
	if strings.ContainsAny(out, "\x1b\u202e") || strings.Contains(out, strings.Repeat("é", 100)) ||
		strings.Contains(page, "<script") || strings.Contains(page, "<title>.log") || strings.Contains(page, "ZgotmplZ") ||
		!strings.Contains(page, "&lt;script&gt;x") {
		t.Errorf("got:\n%s", out)
	}
}

func TestReportsSayWhereAnAttemptCameFrom(t *testing.T) {
	policies := []Policy{rules("one")}
	e := loginlog.Entry{File: 1, Line: 7, Time: time.Unix(1700000000, 0), Success: true}
	info := loginlog.Info{First: e.Time, Last: e.Time, Files: []string{"a.log", "=b.log"}, Fields: []string{"ip=a\x1b", "time=t"}, Notes: []string{"odd"}}
	decisions := []sqlthrottle.Decision{{Verdict: sqlthrottle.Refuse}}
	report := newReport(info, policies)
	report.add(e, decisions, nil)
	out := render(t, report)
	if strings.Count(out, `Fields: ip=a\x1b, time=t`) != 2 || strings.Count(out, "Note: odd.") != 2 || !strings.Contains(out, "=b.log, line 7") {
		t.Errorf("got:\n%s", out)
	}

	var rows strings.Builder
	w := NewCSVWriter(&rows, policies, info.Files...)
	if err := errors.Join(w.Write(e, decisions, nil), w.Flush()); err != nil {
		t.Fatal(err)
	}
	wantColumn(t, columnsOf(t, rows.String()), "file", "'=b.log")
}

func TestListsAreBoundedButCountsExact(t *testing.T) {
	policy := rules("one", sqlthrottle.Rule{By: sqlthrottle.ByAddress, Limit: 1, Window: time.Minute})
	rows := append([]string{"00,a,::1,failure"}, slices.Repeat([]string{"00,a,::1,success"}, maxListed+7)...)
	report, _ := run(t, timeline(header, rows...), policy)
	out := render(t, report)
	if len(report.Policies[0].Refusals) != maxListed || !strings.Contains(out, "207 real logins refused") ||
		!strings.Contains(out, "And 7 more") || !strings.Contains(out, "and 197 more") {
		t.Errorf("got:\n%s", out)
	}
}

func TestExpiredRowsAreDropped(t *testing.T) {
	e := loginlog.Entry{Time: time.Unix(1700000000, 0), Addr: netip.MustParseAddr("192.0.2.1")}
	p, err := NewPlayer(t.Context(), sqlthrottle.Classic(), e.Time)
	if err != nil {
		t.Fatal(err)
	}
	defer p.Close()
	for range 5000 {
		e.Time = e.Time.Add(6 * time.Second)
		if _, err := p.Play(t.Context(), e); err != nil {
			t.Fatal(err)
		}
	}
	if rows := p.db.Driver().(*memory.Store).Len(); rows == 0 || rows > 2000 {
		t.Errorf("%d of 5,000 rows are left", rows)
	}
}

// A replay takes shortcuts that a throttle shared by many cannot.
func TestVerdictsAreThoseOfAThrottleOnSQL(t *testing.T) {
	t.Parallel()
	random, text, at := rand.New(rand.NewPCG(1, 2)), "time,username,ip,outcome,password\n", time.Unix(1700000000, 0)
	for range batchSize + 100 {
		at = at.Add(time.Duration(math.Pow(random.Float64(), 30) * float64(5*time.Minute)))
		text += fmt.Sprintf("%d,u%d,10.0.%d.%d,%t,p%d\n", at.UnixMicro(), random.IntN(6), random.IntN(7), random.IntN(2), random.IntN(4) == 0, random.IntN(9))
	}
	log, err := loginlog.Read(t.Context(), strings.NewReader(text), loginlog.Options{})
	if err != nil {
		t.Fatal(err)
	}
	defer log.Close()

	var policies []Policy
	var onSQL []*Player
	for _, name := range sqlthrottle.PresetNames() {
		policy, _ := sqlthrottle.Preset(name)
		db, err := scratch.Open()
		if err != nil {
			t.Fatal(err)
		}
		if err := migrations.Up(t.Context(), db); err != nil {
			t.Fatal(err)
		}
		p, err := newPlayer(t.Context(), db, sqlthrottle.Config{Policy: policy}, log.First)
		if err != nil {
			t.Fatal(err)
		}
		defer p.Close()
		policies, onSQL = append(policies, Policy{Policy: policy, Name: name}), append(onSQL, p)
	}
	report, err := Run(t.Context(), log, policies, func(e loginlog.Entry, decisions []sqlthrottle.Decision, _ []sqlthrottle.Risk) error {
		for i, got := range decisions {
			if want, err := onSQL[i].Play(t.Context(), e); err != nil || got.Verdict != want.Verdict {
				return fmt.Errorf("line %d under %s: %+v, want %+v (%w)", e.Line, policies[i].Name, got, want, err)
			}
		}
		return nil
	})
	if err != nil {
		t.Fatal(err)
	}
	for _, r := range report.Policies {
		if r.Total() != log.Attempts || r.Stopped() == 0 || r.Allowed == 0 {
			t.Errorf("%s was hardly tried: %+v", r.Name, r.Tally)
		}
	}
}
