package promthrottle_test

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"net/netip"
	"os"
	"regexp"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/testutil"
	dto "github.com/prometheus/client_model/go"
	"go.yaml.in/yaml/v3"

	"github.com/sqlthrottle/go/internal/testkit/testdb"
	"github.com/sqlthrottle/go/sqlthrottle"
	"github.com/sqlthrottle/go/sqlthrottle/promthrottle"
)

func watched(t *testing.T, policy sqlthrottle.Policy) (*promthrottle.Collector, *sqlthrottle.Throttle, *testdb.DB) {
	t.Helper()
	db, collector, now := testdb.SQLite(t), promthrottle.New(), time.Now()
	throttle, err := sqlthrottle.New(t.Context(), db.DB, sqlthrottle.Config{
		Policy: policy, OnDecision: collector.Observe, OnEvent: collector.ObserveEvent,
		Now: func() time.Time { return now }, Logger: slog.New(slog.DiscardHandler),
	})
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { throttle.Close() })
	collector.Watch(throttle)
	return collector, throttle, db
}

func fail(t *testing.T, throttle *sqlthrottle.Throttle) {
	t.Helper()
	attempt, err := throttle.Begin(t.Context(), sqlthrottle.Login{Username: "alice", Addr: netip.MustParseAddr("192.0.2.1")})
	if err == nil {
		err = attempt.Fail(t.Context())
	}
	if err != nil {
		t.Fatal(err)
	}
}

func gather(t *testing.T, collector prometheus.Collector) map[string]*dto.MetricFamily {
	t.Helper()
	registry := prometheus.NewPedanticRegistry()
	registry.MustRegister(collector)
	families, err := registry.Gather()
	if err != nil {
		t.Fatal(err)
	}
	byName := map[string]*dto.MetricFamily{}
	for _, family := range families {
		byName[family.GetName()] = family
	}
	return byName
}

func value(family *dto.MetricFamily) float64 {
	m := family.GetMetric()[0]
	return m.GetCounter().GetValue() + m.GetGauge().GetValue() + float64(m.GetHistogram().GetSampleCount())
}

func TestDecisionsByRuleAndVerdict(t *testing.T) {
	collector, throttle, _ := watched(t, sqlthrottle.Policy{Rules: []sqlthrottle.Rule{
		{Name: "trial", By: sqlthrottle.ByAccount, Limit: 2, Window: time.Hour, ReportOnly: true},
		{Name: "tight", By: sqlthrottle.ByAddress, Limit: 3, Window: time.Hour},
		{Name: "idle", By: sqlthrottle.ByBlock, Limit: 50, Window: time.Hour, Challenge: true},
	}})
	for range 5 {
		fail(t, throttle)
	}
	const want = `
# HELP sqlthrottle_decisions_total Attempts decided, by verdict and the rule that gave it.
# TYPE sqlthrottle_decisions_total counter
sqlthrottle_decisions_total{rule="",verdict="allow"} 3
sqlthrottle_decisions_total{rule="busy",verdict="refuse"} 0
sqlthrottle_decisions_total{rule="headless-burst-ip",verdict="refuse"} 0
sqlthrottle_decisions_total{rule="headless-daily-account",verdict="refuse"} 0
sqlthrottle_decisions_total{rule="headless-daily-block",verdict="refuse"} 0
sqlthrottle_decisions_total{rule="headless-daily-ip",verdict="refuse"} 0
sqlthrottle_decisions_total{rule="headless-daily-pair",verdict="refuse"} 0
sqlthrottle_decisions_total{rule="headless-per-account",verdict="refuse"} 0
sqlthrottle_decisions_total{rule="idle",verdict="challenge"} 0
sqlthrottle_decisions_total{rule="tight",verdict="refuse"} 2
`
	if err := testutil.CollectAndCompare(collector, strings.NewReader(want), "sqlthrottle_decisions_total"); err != nil {
		t.Error(err)
	}
	families := gather(t, collector)
	if n := value(families["sqlthrottle_decision_duration_seconds"]); n != 5 {
		t.Errorf("%v decisions were timed, want 5", n)
	}
	for _, name := range []string{"sqlthrottle_reported_decisions_total", "sqlthrottle_database_statements_total"} {
		if value(families[name]) == 0 {
			t.Errorf("%s is 0", name)
		}
	}
	for name, family := range families {
		if text := family.String(); strings.Contains(text, "alice") || strings.Contains(text, "192.0.2") {
			t.Errorf("%s holds a name or an address: %s", name, text)
		}
	}
	if problems, err := testutil.CollectAndLint(collector); err != nil || len(problems) > 0 {
		t.Errorf("lint: %v, %v", problems, err)
	}
}

func TestActionsAreNotCountedAsLogins(t *testing.T) {
	collector, throttle, _ := watched(t, sqlthrottle.Policy{Rules: []sqlthrottle.Rule{
		{Name: "sign-ups", Action: "sign-up", By: sqlthrottle.ByAddress, Limit: 2, Window: time.Hour},
		{Name: "trial", Action: "mail", By: sqlthrottle.ByAddress, Limit: 1, Window: time.Hour, ReportOnly: true},
	}})
	signUp := sqlthrottle.Login{Action: "sign-up", Addr: netip.MustParseAddr("192.0.2.1")}
	for _, name := range []string{"ann", "ben", "cat", strings.Repeat("long", 20_000)} {
		signUp.Username = name
		attempt, err := throttle.Begin(t.Context(), signUp)
		if err != nil || attempt.Fail(t.Context()) != nil {
			t.Fatal("no sign-up:", err)
		}
	}
	collector.Observe(sqlthrottle.Event{Action: "mail", Err: errors.New("down")})
	collector.Observe(sqlthrottle.Event{Action: "mail", Err: context.Canceled})
	signUp.Action = "made-up"
	if _, err := throttle.Begin(t.Context(), signUp); err == nil {
		t.Error("an action with no rule was decided")
	}

	var got []string
	for name, family := range gather(t, collector) {
		if strings.Contains(name, "database") || strings.Contains(name, "history") {
			continue
		}
		for _, m := range family.GetMetric() {
			series := seriesName(name, m)
			if n := m.GetCounter().GetValue() + float64(m.GetHistogram().GetSampleCount()); n > 0 || strings.Contains(series, "trial") {
				got = append(got, fmt.Sprint(series, " = ", n))
			}
		}
	}
	slices.Sort(got)
	want := []string{
		"sqlthrottle_action_decision_errors_total mail = 1",
		"sqlthrottle_action_decisions_total sign-up  allow = 2",
		"sqlthrottle_action_decisions_total sign-up sign-ups refuse = 1",
		"sqlthrottle_action_decisions_total sign-up too-long refuse = 1",
		"sqlthrottle_action_reported_decisions_total mail trial refuse = 0",
	}
	if !slices.Equal(got, want) {
		t.Errorf("got %q\nwant %q", got, want)
	}
}

func TestOutage(t *testing.T) {
	policy := sqlthrottle.Classic()
	policy.OnOutage = sqlthrottle.OutageAllow
	collector, throttle, db := watched(t, policy)
	db.Close()
	for range 5 {
		fail(t, throttle)
	}
	families := gather(t, collector)
	for _, name := range []string{"sqlthrottle_outage", "sqlthrottle_database_errors_total", "sqlthrottle_degraded_decisions_total"} {
		if value(families[name]) == 0 {
			t.Errorf("%s is 0 with the database closed", name)
		}
	}
}

func TestAHangUpIsNoError(t *testing.T) {
	collector, throttle, _ := watched(t, sqlthrottle.Classic())
	hungUp, cancel := context.WithCancel(t.Context())
	cancel()
	late, cancel := context.WithTimeout(t.Context(), 0)
	defer cancel()
	for want, ctx := range []context.Context{hungUp, late} {
		if _, err := throttle.Begin(ctx, sqlthrottle.Login{Addr: netip.MustParseAddr("192.0.2.1")}); err == nil {
			t.Fatal("Begin outlived its context")
		}
		if got := value(gather(t, collector)["sqlthrottle_decision_errors_total"]); got != float64(want) {
			t.Errorf("%v errors after %q, want %d", got, ctx.Err(), want)
		}
	}
}

func TestObserveWithoutAThrottle(t *testing.T) {
	collector := promthrottle.New()
	collector.Observe(sqlthrottle.Event{Err: errors.New("down")})
	for _, d := range []sqlthrottle.Decision{
		{Verdict: sqlthrottle.Allow, Solved: true},
		{Verdict: sqlthrottle.Allow, Trusted: true},
		{Verdict: sqlthrottle.Refuse, Rule: "not UTF-8: \xff", Trusted: true},
	} {
		collector.Observe(sqlthrottle.Event{Decision: d})
	}
	families := gather(t, collector)
	for name, want := range map[string]float64{
		"sqlthrottle_decision_errors_total": 1, "sqlthrottle_challenges_solved_total": 1, "sqlthrottle_trusted_decisions_total": 2,
	} {
		if got := value(families[name]); got != want {
			t.Errorf("%s = %v, want %v", name, got, want)
		}
	}
}

func TestOutcomesRisksAndNotices(t *testing.T) {
	collector := promthrottle.New()
	const attempt = sqlthrottle.EventAttempt
	risks := []sqlthrottle.Risk{sqlthrottle.RiskAddress, sqlthrottle.RiskSite}
	for _, e := range []sqlthrottle.Event{
		{Kind: attempt, Outcome: sqlthrottle.OutcomeSuccess},
		{Kind: attempt, Outcome: sqlthrottle.OutcomeSuccess, Risks: risks},
		{Kind: attempt, Outcome: sqlthrottle.OutcomeUnproven, Risks: risks[:1]},
		// None of these is the end of a login.
		{Kind: attempt, Decision: sqlthrottle.Decision{Verdict: sqlthrottle.Refuse}},
		{Kind: attempt, Outcome: sqlthrottle.OutcomeFailure, Action: "sign-up"},
		{Kind: attempt, Outcome: sqlthrottle.OutcomeFailure, By: "otp"},
		{Kind: sqlthrottle.EventConfirm, Outcome: sqlthrottle.OutcomeSuccess},
	} {
		collector.ObserveEvent(t.Context(), e)
	}
	collector.ObserveNotice(t.Context(), sqlthrottle.Notice{Kind: sqlthrottle.NoticeSiteAttack})

	var got []string
	for name, family := range gather(t, collector) {
		for _, m := range family.GetMetric() {
			if n := m.GetCounter().GetValue(); n > 0 {
				got = append(got, fmt.Sprint(seriesName(name, m), " = ", n))
			}
		}
	}
	slices.Sort(got)
	want := []string{
		"sqlthrottle_notices_total site-attack = 1",
		"sqlthrottle_outcomes_total success = 2",
		"sqlthrottle_outcomes_total unproven = 1",
		"sqlthrottle_risks_total site-attack = 1",
		"sqlthrottle_risks_total stuffing-address = 2",
		"sqlthrottle_risky_sign_ins_total = 1",
	}
	if !slices.Equal(got, want) {
		t.Errorf("got %q\nwant %q", got, want)
	}
}

// seriesName returns a metric's name and then the values of its labels.
func seriesName(name string, m *dto.Metric) string {
	for _, label := range m.GetLabel() {
		name += " " + label.GetValue()
	}
	return name
}

func readDoc(t *testing.T, name string) []byte {
	t.Helper()
	text, err := os.ReadFile("../../docs/" + name)
	if err != nil {
		t.Fatal(err)
	}
	return text
}

func TestManualListsEveryMetric(t *testing.T) {
	collector, _, _ := watched(t, sqlthrottle.Policy{Rules: []sqlthrottle.Rule{
		{Action: "sign-up", By: sqlthrottle.ByAddress, Limit: 1, Window: time.Hour, ReportOnly: true},
	}})
	collector.Observe(sqlthrottle.Event{Decision: sqlthrottle.Decision{Verdict: sqlthrottle.Allow, Reported: sqlthrottle.Refuse}})
	families := gather(t, collector)
	ours, _, _ := strings.Cut(string(readDoc(t, "metrics.md")), "## In `serve`")
	for _, row := range regexp.MustCompile("(?m)^\\| `(\\w+)` \\| (\\w+)").FindAllStringSubmatch(ours, -1) {
		if family := families[row[1]]; family == nil || !strings.EqualFold(family.GetType().String(), row[2]) {
			t.Errorf("the collector has no %s %s", row[2], row[1])
		}
		delete(families, row[1])
	}
	for name := range families {
		t.Errorf("metrics.md lacks %s", name)
	}
}

func TestAlertsUseRealSeries(t *testing.T) {
	policy := sqlthrottle.Classic()
	policy.Rules = append(policy.Rules, sqlthrottle.Rule{By: sqlthrottle.ByAccount, Limit: 5, Window: time.Hour, Challenge: true})
	collector, _, _ := watched(t, policy)
	series := map[string]bool{} // "name" and "name label=value"
	for name, family := range gather(t, collector) {
		if family.GetType() == dto.MetricType_HISTOGRAM {
			name += "_bucket"
		}
		series[name] = true
		for _, metric := range family.GetMetric() {
			for _, label := range metric.GetLabel() {
				series[name+" "+label.GetName()+"="+label.GetValue()] = true
			}
		}
	}

	var file struct {
		Groups []struct {
			Rules []struct{ Alert, Expr string }
		}
	}
	if err := yaml.Unmarshal(readDoc(t, "alerts.yml"), &file); err != nil || len(file.Groups) == 0 || len(file.Groups[0].Rules) == 0 {
		t.Fatalf("alerts.yml: %+v, %v", file, err)
	}
	selector, matcher := regexp.MustCompile(`(\w+)(\{.*?\})?\[`), regexp.MustCompile(`(\w+)=~?"(.*?)"`)
	for _, rule := range file.Groups[0].Rules { // the tests of serve check the other group
		var used []string
		for _, s := range selector.FindAllStringSubmatch(rule.Expr, -1) {
			used = append(used, s[1])
			for _, m := range matcher.FindAllStringSubmatch(s[2], -1) {
				for value := range strings.SplitSeq(m[2], "|") {
					used = append(used, s[1]+" "+m[1]+"="+value)
				}
			}
		}
		if len(used) == 0 {
			t.Errorf("%s: found no metric in %q", rule.Alert, rule.Expr)
		}
		for _, name := range used {
			if !series[name] {
				t.Errorf("%s: the collector has no series %s", rule.Alert, name)
			}
		}
	}
}
