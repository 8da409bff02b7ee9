package sqlthrottle

import (
	"context"
	"time"

	"github.com/sqlthrottle/go/internal/judge"
	"github.com/sqlthrottle/go/internal/store"
)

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
			who := r.PlainLabels()
			if r.SecretName {
				who.Username = s.Username
			}
			t.cfg.OnBlock(r.plan.standing(lockout, who))
		}
	}
}

// isFirstToAnnounce reports whether no other replica has told of a lockout.
func (t *Throttle) isFirstToAnnounce(ctx context.Context, lockout judge.Standing, notice store.Key) bool {
	if lockout.Secret {
		return true // the notice's row would be derived from a password that may be right
	}
	return t.watch.claim(ctx, notice, between(0, lockout.Period), nil)
}

// The pacer's keys for the things that concern no stored key.
var (
	peeksKey           = store.Key{Digest: 1}
	sizeWarningKey     = store.Key{Digest: 2}
	secretWarningKey   = store.Key{Digest: 3}
	historyWarningKey  = store.Key{Digest: 4}
	riskWarningKey     = store.Key{Digest: 5}
	spellingWarningKey = store.Key{Digest: 6}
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
