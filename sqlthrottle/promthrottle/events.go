package promthrottle

import (
	"context"

	"github.com/sqlthrottle/go/sqlthrottle"
)

// ObserveEvent counts how a login ended, and its risks. It is meant for [sqlthrottle.Config.OnEvent].
func (c *Collector) ObserveEvent(_ context.Context, e sqlthrottle.Event) {
	isLogin := e.Kind == sqlthrottle.EventAttempt && e.Action == "" && e.By == ""
	if !isLogin || e.Outcome == "" {
		return
	}
	c.outcomes.WithLabelValues(string(e.Outcome)).Inc()
	for _, risk := range e.Risks {
		c.risks.WithLabelValues(string(risk)).Inc()
	}
	if e.Outcome == sqlthrottle.OutcomeSuccess && len(e.Risks) > 0 {
		c.risky.Inc()
	}
}

// ObserveNotice counts a notice. It is meant for [sqlthrottle.Config.OnNotice].
func (c *Collector) ObserveNotice(_ context.Context, n sqlthrottle.Notice) {
	c.notices.WithLabelValues(string(n.Kind)).Inc()
}

// startEventsAtZero creates the series, so that increase() sees the first of each.
func (c *Collector) startEventsAtZero() {
	for _, outcome := range []sqlthrottle.Outcome{
		sqlthrottle.OutcomeSuccess, sqlthrottle.OutcomeFailure, sqlthrottle.OutcomeUnproven,
		sqlthrottle.OutcomeCanceled, sqlthrottle.OutcomeUnavailable, sqlthrottle.OutcomeAbandoned,
	} {
		c.outcomes.WithLabelValues(string(outcome))
	}
	for _, risk := range []sqlthrottle.Risk{sqlthrottle.RiskAddress, sqlthrottle.RiskAccount, sqlthrottle.RiskSite} {
		c.risks.WithLabelValues(string(risk))
	}
	for _, kind := range []sqlthrottle.NoticeKind{
		sqlthrottle.NoticeAccountAttack, sqlthrottle.NoticeNewDevice, sqlthrottle.NoticeRiskySignIn,
		sqlthrottle.NoticeSiteAttack, sqlthrottle.NoticeSiteCalm,
	} {
		c.notices.WithLabelValues(string(kind))
	}
}
