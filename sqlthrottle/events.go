package sqlthrottle

import (
	"context"
	"log/slog"
	"net/netip"
	"time"

	"github.com/sqlthrottle/go/internal/store"
)

// An Event is one call of Begin, BeginValue or Hit.
type Event struct {
	// Username is attackers' text, and sometimes a password typed in the wrong field.
	Username string
	Addr     netip.Addr
	Decision // zero if Err is set
	Took     time.Duration
	Err      error
}

// Stats describes a throttle's use of its database since New.
type Stats struct {
	Statements uint64 // sent to the database
	Errors     uint64 // calls that failed or timed out
	Queued     int    // attempts waiting for an answer now
	Outage     bool   // whether the database was unreachable when last needed
	OutageTime time.Duration
}

// Stats returns the current figures, without asking the database.
func (t *Throttle) Stats() Stats {
	s := Stats{Statements: t.store.Statements.Load(), Errors: t.store.Errors.Load(), Queued: t.queue.len()}
	s.Outage, s.OutageTime = t.outage.get()
	return s
}

func (t *Throttle) report(ctx context.Context, r *request, d Decision, started int64, err error) {
	if t.cfg.OnDecision != nil {
		t.cfg.OnDecision(Event{Username: r.username, Addr: r.addr, Decision: d, Took: between(started, uptime()), Err: err})
	}
	if err == nil && t.cfg.Logger.Enabled(ctx, slog.LevelDebug) {
		who := t.labels(r)
		t.cfg.Logger.DebugContext(ctx, "sqlthrottle: decision", "verdict", d.Verdict, "rule", d.Rule, "retry_after", d.RetryAfter,
			"username", who.Username, "address", who.Address, "reported", d.Reported, "reported_rule", d.ReportedRule,
			"trusted", d.Trusted, "degraded", d.Degraded)
	}
}

// announce tells of each key that is newly blocked. A key under attack frees up
// and fills again all the time, so it is told of once in its rule's period.
func (t *Throttle) announce(ctx context.Context, r *request, blocked []trip) {
	for _, b := range blocked {
		notice := check{
			rule: &Rule{By: byNotice, Limit: 1, Window: b.rule.period()},
			key:  t.keys.derived(store.Subject, b.key, "notice", b.rule.Name),
		}
		if !t.pacing.pace(notice, t.clock.now()) {
			continue
		}
		s := r.plan.standing(b, t.labels(r))
		t.cfg.Logger.InfoContext(ctx, "sqlthrottle: blocked", "rule", s.Rule, "by", s.By, "username", s.Username,
			"address", s.Address, "block", s.Block, "until", s.Until, "report_only", s.ReportOnly)
		if t.cfg.OnBlock == nil {
			continue
		}
		// A row for a secret's notice could come from a right password. And if the
		// database cannot say who is first, twice is better than never.
		if !b.rule.secret() {
			if first, err := t.once(ctx, notice); !first && err == nil {
				continue
			}
		}
		t.cfg.OnBlock(r.plan.standing(b, r.plainLabels()))
	}
}

// byNotice is the direction of the rows that say a block has been told of.
const byNotice = "notice"
