package admit

import (
	"context"
	"time"

	"github.com/sqlthrottle/go/internal/judge"
	"github.com/sqlthrottle/go/internal/store"
)

// minFlightTime is the least time for which an attempt that is not settled is
// taken to be in flight. After that, nobody waits for the attempt.
const minFlightTime = 5 * time.Second

// newQuery returns an empty query with space for the keys of some attempts.
func newQuery(now int64, attempts int) store.CountQuery {
	const keysPerAttempt = 12
	return store.CountQuery{Since: make(map[store.Key]int64, keysPerAttempt*attempts), Now: now}
}

// planningQuery returns a query for the bans, if they are due, and for the lookups
// that deciding the waiters and planning their rows need.
func (r *round) planningQuery(now int64) store.CountQuery {
	query := newQuery(now, len(r.waiters))
	query.WantBans = !r.gate.bans.isFresh(now)
	for _, w := range r.waiters {
		for lookup := range w.AllLookups {
			lookup.AddTo(&query)
		}
	}
	return query
}

// countFirst reads all that deciding the waiters and planning their rows needs.
func (r *round) countFirst(ctx context.Context) error {
	cases := make([]*judge.Case, len(r.waiters))
	// A peek has no second count to put the first right.
	isLast := false
	for i, w := range r.waiters {
		cases[i] = &w.Case
		isLast = isLast || w.Peek
	}
	if err := r.countCases(ctx, r.planningQuery(r.gate.clock.now()), cases, isLast); err != nil {
		return err
	}
	// Rows are stamped as late as can be, so that they last their whole window.
	r.snapshot.Now = r.gate.clock.now()
	return nil
}

// countAgain reads all that the cases rest on, less the round's own rows.
func (r *round) countAgain(ctx context.Context, cases []*judge.Case, now int64, own store.TicketRange) error {
	query := newQuery(now, len(cases))
	query.Except = own
	for _, c := range cases {
		for lookup := range c.AllLookups {
			lookup.AddTo(&query)
		}
	}
	return r.countCases(ctx, query, cases, true)
}

// countCases adds the cases' checks to a query, and sets the round's snapshot from
// the answer. isLast says that an attempt may be let through on this count alone.
func (r *round) countCases(ctx context.Context, query store.CountQuery, cases []*judge.Case, isLast bool) error {
	r.fullness.trim()
	for {
		bounds, largeRead := r.addChecks(&query, cases, isLast)
		snapshot, result, err := r.gate.snapshot(ctx, r.backend, query)
		if err != nil {
			return err
		}
		r.snapshot = snapshot
		if !r.fullness.noteBounds(bounds, &result) {
			continue // a large limit may be nearly full, and the next pass looks closer
		}
		for _, check := range largeRead {
			r.fullness.noteHits(check, result.Hits)
		}
		return r.addRoom(ctx, cases)
	}
}

// addChecks has a query ask for what the cases' checks need. It returns the
// bounds that stand in for large limits, and the large limits whose hits are read.
func (r *round) addChecks(query *store.CountQuery, cases []*judge.Case, isLast bool) (bounds []bound, largeRead []judge.Check) {
	r.unread = map[judge.Check]bool{}
	var toBound []judge.Check
	for _, c := range cases {
		for check := range c.AllChecks {
			if !hasShortcut(check.Rule) {
				check.AddTo(query)
				continue
			}
			if _, seen := r.unread[check]; seen {
				continue
			}
			r.unread[check] = true
			switch {
			case !isLast && r.canWaitForSecondCount(check):
			case r.boundWillDo(check):
				toBound = append(toBound, check)
			default:
				check.AddTo(query)
				r.unread[check] = false
				if isLarge(check.Rule) {
					largeRead = append(largeRead, check)
				}
			}
		}
	}

	query.Totals = nil
	for _, check := range toBound {
		if check.IsCoveredBy(query) {
			r.unread[check] = false // a smaller rule, such as a challenge, reads the same hits
			largeRead = append(largeRead, check)
		} else {
			bounds = append(bounds, r.fullness.askForBound(check, query))
		}
	}
	return bounds, largeRead
}

// snapshot joins a log's count to the secrets that only this process has.
func (g *Gate) snapshot(ctx context.Context, b *backend, query store.CountQuery) (*judge.Snapshot, store.CountResult, error) {
	// The secrets are taken before the count. A secret is released only once its
	// row is written, so it is then seen in at least one of the two.
	// A receipt is read from a later time than its secret, and so never after it.
	held := g.secrets.find(&query)

	result := store.CountResult{Hits: map[store.Key][]store.Hit{}}
	if len(query.Since) > 0 || len(query.Totals) > 0 || query.WantNewestID || query.WantBans {
		var err error
		result, err = g.count(ctx, b, query)
		if err != nil {
			return nil, result, err
		}
	}

	now := g.clock.now()
	snapshot := &judge.Snapshot{
		Hits:          result.Hits,
		Now:           query.Now,
		InFlightSince: now - max(g.cfg.Wait, minFlightTime).Microseconds(),
		Future:        now + clockSlack,
		UsualInFlight: g.traffic.usualInFlight(now),
	}
	for _, secret := range held {
		if secret.hasEnded(result.Hits) {
			g.secrets.release(secret.Row)
		} else {
			snapshot.Add(&secret.Row)
		}
	}
	return snapshot, result, nil
}

// count runs a query, and takes the time and the bans from the database's answer.
func (g *Gate) count(ctx context.Context, b *backend, query store.CountQuery) (store.CountResult, error) {
	query.Realm = g.cfg.Keyring.Realm()
	began := uptime()
	result, err := b.Count(ctx, query)
	if err != nil || b.isStandIn {
		return result, err
	}
	g.roundTrip.note(time.Duration(uptime()-began) * time.Microsecond)
	g.clock.correct(result.Clock, began)
	if query.WantBans {
		g.bans.set(result.Bans, g.clock.now())
	}
	return result, nil
}
