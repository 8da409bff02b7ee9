package sqlthrottle

import (
	"context"
	"log/slog"
	"time"

	"github.com/sqlthrottle/go/internal/judge"
	"github.com/sqlthrottle/go/internal/ledger"
	"github.com/sqlthrottle/go/internal/store"
)

// Stats describes a throttle's use of its database since New.
type Stats struct {
	Statements uint64 // sent to the database
	Errors     uint64 // calls that failed or timed out
	Queued     int    // attempts waiting for an answer now
	Outage     bool   // whether the database was unreachable when last needed
	OutageTime time.Duration
	// Overloaded says that the throttle is still reading the known addresses, and
	// that a flood is too fast for it to tell every owner meanwhile. It should
	// get less traffic until this is over.
	Overloaded bool
	History    HistoryStats
}

// HistoryStats describes the writing of totals and history, which is counted apart.
type HistoryStats struct {
	Statements uint64
	// Dropped is the events that got no record of their own, and the notices
	// that were not sent, because of a flood or a fault.
	Dropped uint64
	// Problem says why the last write failed, and is "" if it did not.
	Problem string
}

// Stats returns the current figures, without asking the database.
func (t *Throttle) Stats() Stats {
	var s Stats
	s.Statements, s.Errors = t.store.Calls()
	s.Queued, s.Outage, s.OutageTime = t.gate.Stats()
	s.Overloaded = t.gate.Overloaded()
	return s
}

// report tells the app of an attempt. After an error, the attempt is nil.
func (t *Throttle) report(ctx context.Context, r *request, a *Attempt, started time.Time, err error) {
	if t.cfg.OnDecision != nil {
		event := Event{Username: r.Username, Addr: r.Addr, Action: r.door.action, Took: time.Since(started), Err: err}
		if a != nil {
			event.Decision = a.Decision()
		}
		t.cfg.OnDecision(event)
	}
	if a == nil || !t.cfg.Logger.Enabled(ctx, slog.LevelDebug) {
		return
	}
	d := a.decision
	who := r.Labels()
	t.cfg.Logger.DebugContext(ctx, "sqlthrottle: decision", "verdict", d.Verdict, "rule", d.Rule, "retry_after", d.RetryAfter,
		"username", who.Username, "address", who.Address, "reported", d.Reported, "reported_rule", d.ReportedRule,
		"trusted", d.Trusted, "repeat", d.Repeat, "degraded", d.Degraded)
}

// announceLockouts tells of each key that is newly locked out. A key under attack
// frees up and fills again all the time, so it is told of once in its rule's period.
func (t *Throttle) announceLockouts(ctx context.Context, r *request, lockouts []judge.Standing) {
	for _, lockout := range lockouts {
		notice := r.Keyring.NoticeKey(lockout.Key, lockout.Name)
		if !t.gate.Pacer.Allow(notice, t.gate.Now(), between(0, lockout.Period), 1) {
			continue
		}
		s := r.plan.standing(lockout, r.Labels())
		t.cfg.Logger.InfoContext(ctx, "sqlthrottle: blocked", "rule", s.Rule, "by", s.By, "username", s.Username,
			"address", s.Address, "block", s.Block, "until", s.Until, "report_only", s.ReportOnly)
		if t.cfg.OnBlock != nil && t.isFirstToAnnounce(ctx, lockout, notice) {
			t.cfg.OnBlock(r.plan.standing(lockout, r.PlainLabels()))
		}
	}
}

// isFirstToAnnounce reports whether no other replica has told of a lockout.
func (t *Throttle) isFirstToAnnounce(ctx context.Context, lockout judge.Standing, notice store.Key) bool {
	if lockout.Secret {
		return true // the notice's row would be derived from a password that may be right
	}
	first, err := t.once(ctx, ledger.NoticeRow, notice, lockout.Period)
	return first || err != nil // if the database cannot say, twice is better than never
}

// The pacer's keys for the things that concern no stored key.
var (
	peeksKey         = store.Key{Digest: 1}
	sizeWarningKey   = store.Key{Digest: 2}
	secretWarningKey = store.Key{Digest: 3}
)

// warnIfOutgrown tells a site that has outgrown its limits from a site under attack.
func (t *Throttle) warnIfOutgrown(ctx context.Context, r *request, stoppedBy string) {
	if stoppedBy == "" || r.door.action != "" {
		return
	}
	rule := r.plan.ruleNamed(stoppedBy)
	if rule == nil || !rule.SiteWide || !t.gate.MostlySucceeding() {
		return
	}
	if t.gate.Pacer.Allow(sizeWarningKey, t.gate.Now(), 10*time.Minute, 1) {
		t.cfg.Logger.WarnContext(ctx, "sqlthrottle: a site-wide rule is stopping logins while most of them succeed; "+
			"if this is the site's usual traffic, set Policy.LoginsPerSecond (logins_per_second) to its peak",
			"rule", rule.Name, "logins_per_second", r.plan.LoginsPerSecond)
	}
}
