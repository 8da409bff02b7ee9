// Package promthrottle exports a [sqlthrottle.Throttle]'s metrics to Prometheus.
//
// No label holds a name or an address. To tell several throttles apart on one
// registry, register each collector through [prometheus.WrapRegistererWith].
package promthrottle

import (
	"context"
	"errors"
	"slices"
	"strings"
	"sync/atomic"

	"github.com/prometheus/client_golang/prometheus"

	"github.com/sqlthrottle/go/sqlthrottle"
)

// Collector is a [prometheus.Collector] for one throttle. Make [Collector.Observe]
// the throttle's OnDecision hook, give the throttle to [Collector.Watch], and
// register the collector. To count outcomes and notices too, make
// [Collector.ObserveEvent] and [Collector.ObserveNotice] the throttle's OnEvent
// and OnNotice hooks. A Collector is safe for concurrent use.
type Collector struct {
	throttle atomic.Pointer[sqlthrottle.Throttle]

	decisions, reported               *prometheus.CounterVec
	errors, degraded, solved, trusted prometheus.Counter
	latency                           prometheus.Histogram

	// Actions have metrics of their own, so that sign-ups do not pass for logins.
	actionDecisions, actionReported, actionErrors *prometheus.CounterVec

	outcomes, risks, notices *prometheus.CounterVec
	risky                    prometheus.Counter

	all []prometheus.Collector
}

// New returns a collector that is registered nowhere.
func New() *Collector {
	c := new(Collector)
	counter := func(name, help string) prometheus.Counter {
		return keep(c, prometheus.NewCounter(prometheus.CounterOpts{Name: name, Help: help}))
	}
	counters := func(name, help string, labels ...string) *prometheus.CounterVec {
		return keep(c, prometheus.NewCounterVec(prometheus.CounterOpts{Name: name, Help: help}, labels))
	}
	c.decisions = counters("sqlthrottle_decisions_total", "Attempts decided, by verdict and the rule that gave it.", "rule", "verdict")
	c.reported = counters("sqlthrottle_reported_decisions_total", "Verdicts that report-only rules would have given.", "rule", "verdict")
	c.errors = counter("sqlthrottle_decision_errors_total", "Attempts that got an error instead of a verdict.")
	c.degraded = counter("sqlthrottle_degraded_decisions_total", "Attempts decided without the database.")
	c.solved = counter("sqlthrottle_challenges_solved_total", "Attempts allowed with a solved proof of work.")
	c.trusted = counter("sqlthrottle_trusted_decisions_total", "Attempts from known devices and addresses.")
	c.latency = keep(c, prometheus.NewHistogram(prometheus.HistogramOpts{
		Name:    "sqlthrottle_decision_duration_seconds",
		Help:    "Time to decide an attempt, waiting included.",
		Buckets: []float64{.0001, .0005, .001, .0025, .005, .01, .025, .05, .1, .25, .5, 1, 2.5, 5, 10},
	}))

	c.actionDecisions = counters("sqlthrottle_action_decisions_total",
		"Attempts at an action decided, by verdict and the rule that gave it.", "action", "rule", "verdict")
	c.actionReported = counters("sqlthrottle_action_reported_decisions_total",
		"Verdicts that report-only rules would have given to attempts at an action.", "action", "rule", "verdict")
	c.actionErrors = counters("sqlthrottle_action_decision_errors_total",
		"Attempts at an action that got an error instead of a verdict.", "action")

	c.outcomes = counters("sqlthrottle_outcomes_total", "Allowed logins, by how they ended.", "outcome")
	c.risky = counter("sqlthrottle_risky_sign_ins_total", "Successes whose password may be stolen.")
	c.risks = counters("sqlthrottle_risks_total", "Risks found for right passwords, whether or not a second step followed.", "risk")
	c.notices = counters("sqlthrottle_notices_total", "Notices that this process sent, by kind.", "kind")
	c.startEventsAtZero()

	statCounter := func(name, help string, value func(sqlthrottle.Stats) float64) {
		keep(c, prometheus.NewCounterFunc(prometheus.CounterOpts{Name: name, Help: help}, func() float64 { return value(c.stats()) }))
	}
	statGauge := func(name, help string, value func(sqlthrottle.Stats) float64) {
		keep(c, prometheus.NewGaugeFunc(prometheus.GaugeOpts{Name: name, Help: help}, func() float64 { return value(c.stats()) }))
	}
	statCounter("sqlthrottle_database_statements_total", "Statements sent to the database.",
		func(s sqlthrottle.Stats) float64 { return float64(s.Statements) })
	statCounter("sqlthrottle_database_errors_total", "Database calls that failed or timed out.",
		func(s sqlthrottle.Stats) float64 { return float64(s.Errors) })
	statCounter("sqlthrottle_outage_seconds_total", "Time spent without the database.",
		func(s sqlthrottle.Stats) float64 { return s.OutageTime.Seconds() })
	statGauge("sqlthrottle_queued_attempts", "Attempts waiting for a decision.",
		func(s sqlthrottle.Stats) float64 { return float64(s.Queued) })
	statGauge("sqlthrottle_outage", "1 while the database is unavailable, else 0.",
		func(s sqlthrottle.Stats) float64 { return oneIf(s.Outage) })

	statCounter("sqlthrottle_history_statements_total", "Statements sent for totals and history.",
		func(s sqlthrottle.Stats) float64 { return float64(s.History.Statements) })
	statCounter("sqlthrottle_history_dropped_total", "Events that got no record of their own, and notices that were not sent.",
		func(s sqlthrottle.Stats) float64 { return float64(s.History.Dropped) })
	statGauge("sqlthrottle_history_problem", "1 while totals and history cannot be written, else 0.",
		func(s sqlthrottle.Stats) float64 { return oneIf(s.History.Problem != "") })
	return c
}

func oneIf(condition bool) float64 {
	if condition {
		return 1
	}
	return 0
}

func keep[C prometheus.Collector](c *Collector, metric C) C {
	c.all = append(c.all, metric)
	return metric
}

// Watch names the throttle whose database and queue are reported. Until it is
// called, those metrics are zero.
func (c *Collector) Watch(throttle *sqlthrottle.Throttle) { c.throttle.Store(throttle) }

func (c *Collector) stats() sqlthrottle.Stats {
	if throttle := c.throttle.Load(); throttle != nil {
		return throttle.Stats()
	}
	return sqlthrottle.Stats{}
}

// Observe counts one decision. It is meant for [sqlthrottle.Config.OnDecision].
func (c *Collector) Observe(e sqlthrottle.Event) {
	if e.Action != "" {
		c.observeAction(e)
		return
	}
	c.latency.Observe(e.Took.Seconds())
	if e.Err != nil {
		if isFault(e.Err) {
			c.errors.Inc()
		}
		return
	}
	c.decisions.WithLabelValues(label(e.Rule), string(e.Verdict)).Inc()
	if e.Reported != "" {
		c.reported.WithLabelValues(label(e.ReportedRule), string(e.Reported)).Inc()
	}
	if e.Degraded {
		c.degraded.Inc()
	}
	if e.Solved && e.Verdict == sqlthrottle.Allow {
		c.solved.Inc()
	}
	if e.Trusted {
		c.trusted.Inc()
	}
}

func (c *Collector) observeAction(e sqlthrottle.Event) {
	action := label(e.Action)
	if e.Err != nil {
		if isFault(e.Err) {
			c.actionErrors.WithLabelValues(action).Inc()
		}
		return
	}
	c.actionDecisions.WithLabelValues(action, label(e.Rule), string(e.Verdict)).Inc()
	if e.Reported != "" {
		c.actionReported.WithLabelValues(action, label(e.ReportedRule), string(e.Reported)).Inc()
	}
}

// isFault reports whether an error is the throttle's. A client that hangs up is no fault of ours.
func isFault(err error) bool { return !errors.Is(err, context.Canceled) }

// label keeps a rule's odd name from making Prometheus panic in a login.
func label(rule string) string { return strings.ToValidUTF8(rule, "\uFFFD") }

// Describe implements [prometheus.Collector].
func (c *Collector) Describe(ch chan<- *prometheus.Desc) {
	for _, metric := range c.all {
		metric.Describe(ch)
	}
}

// Collect implements [prometheus.Collector].
func (c *Collector) Collect(ch chan<- prometheus.Metric) {
	// A series that first appears above zero is invisible to rate() and
	// increase(), which would hide a rule's first burst from the alerts.
	c.decisions.WithLabelValues("", string(sqlthrottle.Allow))
	c.decisions.WithLabelValues("busy", string(sqlthrottle.Refuse))
	if throttle := c.throttle.Load(); throttle != nil {
		policy := throttle.Policy()
		headless, _ := policy.HeadlessRules() // a running policy is valid
		for _, rule := range slices.Concat(policy.Rules, headless) {
			c.startAtZero(rule, rule.ReportOnly || policy.ReportOnly)
		}
	}
	for _, metric := range c.all {
		metric.Collect(ch)
	}
}

// startAtZero creates the series that a rule's verdicts will be counted in.
func (c *Collector) startAtZero(rule sqlthrottle.Rule, reportOnly bool) {
	name := label(rule.Name)
	verdict := string(sqlthrottle.Refuse)
	if rule.Challenge {
		verdict = string(sqlthrottle.Challenge)
	}
	switch {
	case rule.Action == "" && reportOnly:
		c.reported.WithLabelValues(name, verdict)
	case rule.Action == "":
		c.decisions.WithLabelValues(name, verdict)
	case reportOnly:
		c.actionReported.WithLabelValues(rule.Action, name, verdict)
	default:
		c.actionDecisions.WithLabelValues(rule.Action, name, verdict)
	}
	if rule.Action != "" {
		c.actionDecisions.WithLabelValues(rule.Action, "", string(sqlthrottle.Allow))
		c.actionErrors.WithLabelValues(rule.Action)
	}
}
