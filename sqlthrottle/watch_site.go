package sqlthrottle

import (
	"context"
	"encoding/json"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/sqlthrottle/go/internal/history"
	"github.com/sqlthrottle/go/internal/risk"
	"github.com/sqlthrottle/go/internal/store"
)

const (
	microsPerMinute = int64(time.Minute / time.Microsecond)
	microsPerHour   = 60 * microsPerMinute

	// recentSpan is how far back a replica looks, which is enough to see an attack end.
	recentSpan = microsPerHour
)

// A siteWatch is what a replica knows of all replicas' totals.
type siteWatch struct {
	// view is read by logins, which must not wait for a check.
	view atomic.Pointer[siteView]
	// activeAt is when this replica last had a login, or knew of an attack.
	activeAt atomic.Int64

	mu   sync.Mutex // held during a check
	told *toldState // as last read, or nil

	learning   sync.Mutex
	usual      risk.Usual
	usualUntil int64 // the end of the hours that usual was learnt from
}

// A siteView is the latest totals by minute, and what is usual.
type siteView struct {
	minutes []store.MinuteTotal
	usual   risk.Usual
}

// A toldState is the last notice about the site. It is an entry of login_meta.
type toldState struct {
	Attacked bool  `json:"attacked"`
	Since    int64 `json:"since_us"`
	At       int64 `json:"at_us"`
}

func (s *siteWatch) noteActivity(now int64) { s.activeAt.Store(now) }

// isWorthChecking lets an idle app leave its database idle too.
func (s *siteWatch) isWorthChecking(now int64) bool {
	activeAt := s.activeAt.Load()
	return activeAt != 0 && now < activeAt+risk.Window
}

// facts returns the site's counts in the last [risk.Window], and what is usual.
func (s *siteWatch) facts(now int64) (store.Counts, risk.Usual) {
	view := s.view.Load()
	if view == nil {
		return store.Counts{}, risk.Usual{}
	}
	first := slices.IndexFunc(view.minutes, func(m store.MinuteTotal) bool { return m.At > now-risk.Window })
	if first < 0 {
		return store.Counts{}, view.usual
	}
	return risk.Sum(view.minutes[first:]), view.usual
}

// checkSite reads the latest totals, and tells of an attack that has begun or ended.
func (w *watch) checkSite(ctx context.Context) error {
	s := &w.site
	s.mu.Lock()
	defer s.mu.Unlock()
	if err := w.requireTables(ctx); err != nil {
		return err
	}
	now := w.t.gate.Now()
	limits := w.t.plan.Load().riskLimits()
	minutes, err := w.readMinutes(ctx, history.MinuteOf(now)-recentSpan, now+microsPerMinute)
	if err != nil {
		return err
	}
	usual, err := w.usualFor(ctx, limits, minutes, now)
	if err != nil {
		return err
	}
	s.view.Store(&siteView{minutes, usual})

	var latest risk.Attack
	if attacks := limits.Attacks(minutes, usual); len(attacks) > 0 {
		latest = attacks[len(attacks)-1]
	}
	return w.tellOfSite(ctx, latest, now)
}

// readMinutes returns the totals of each minute that has any.
func (w *watch) readMinutes(ctx context.Context, since, until int64) ([]store.MinuteTotal, error) {
	minutes, err := w.db.Totals(ctx, store.TotalsQuery{Realm: w.t.cfg.Realm, Since: since, Until: until, Step: microsPerMinute})
	return minutes, wrap(err)
}

// usualFor returns what was usual at a time, if it matters to the given minutes.
// Learning reads two weeks of totals, so the result is kept for the rest of the hour.
func (w *watch) usualFor(ctx context.Context, limits risk.Limits, minutes []store.MinuteTotal, at int64) (risk.Usual, error) {
	if !limits.NeedsUsual(risk.Sum(minutes)) {
		return risk.Usual{}, nil
	}
	s := &w.site
	s.learning.Lock()
	defer s.learning.Unlock()
	until := at - at%microsPerHour
	if until == s.usualUntil {
		return s.usual, nil
	}
	hours, err := w.db.Totals(ctx, store.TotalsQuery{Realm: w.t.cfg.Realm, Since: until - risk.Memory, Until: until, Step: microsPerHour})
	if err != nil {
		return risk.Usual{}, wrap(err)
	}
	s.usual = limits.Learn(hours, until)
	s.usualUntil = until
	return s.usual, nil
}

// tellOfSite queues a notice if the last one, from whichever replica, is no longer true.
func (w *watch) tellOfSite(ctx context.Context, latest risk.Attack, now int64) error {
	s := &w.site
	isAttacked := latest.IsOn(now)
	if isAttacked {
		s.noteActivity(now) // so that the end is seen, even if no login follows
	}
	if s.told != nil && s.told.Attacked == isAttacked {
		return nil
	}
	entry := "attack:" + w.t.cfg.Realm
	text, err := w.db.Meta(ctx, entry)
	if err != nil {
		return wrap(err)
	}
	told := new(toldState)
	_ = json.Unmarshal([]byte(text), told) // an entry that is missing or cannot be read means calm
	s.told = told

	// Replicas read the totals at different moments, and must not undo each other's news.
	n := &news{Notice: Notice{Time: timeOf(now)}, client: w.t.plan.Load().keys.NewClient("", "")}
	next := toldState{Attacked: isAttacked, At: now}
	switch {
	case isAttacked && !told.Attacked && latest.Last+microsPerMinute > told.At-risk.Window:
		n.Kind = NoticeSiteAttack
		n.Attempts = latest.Misses
		next.Since = latest.Since
	case !isAttacked && told.Attacked && now >= told.At+risk.Window:
		n.Kind = NoticeSiteCalm
		next.Since = told.Since
	default:
		return nil
	}
	n.Since = timeOf(next.Since)
	if !w.claim(ctx, n.client.Keyring.NewsKey(string(n.Kind), told.At, 0), 10*time.Minute, nil) {
		return nil
	}
	s.told = &next
	if !offer(w.news.site, n) {
		w.news.dropped.Add(1)
	}
	nextText, err := json.Marshal(next)
	if err != nil {
		return err
	}
	return wrap(w.db.SetMeta(ctx, entry, string(nextText)))
}
