package sqlthrottle

import (
	"context"

	"github.com/sqlthrottle/go/internal/store"
)

// skipMargin is the room that a rule must have to spare before it goes
// uncounted. It spares a recount when other replicas have been busy.
const skipMargin = 1000

func (r *Rule) skippable() bool {
	return r.Limit > skipMargin && r.Penalty == 0 && !r.streak() && !r.secret()
}

// count replaces the round's history with one read of every key of every entry,
// less the given tickets. It reads again if a shortcut turns out not to hold.
func (rd *round) count(ctx context.Context, now int64, tickets [2]int64) error {
	for {
		q := rd.question(now, tickets)
		if err := rd.read(ctx, q); err != nil {
			return err
		}
		sound := true
		for rule, skipped := range rd.skipped {
			sound = sound && (!skipped || !q.Newest || rd.t.ids.rows(rule.Window, now) <= int64(rule.Limit))
		}
		for _, e := range rd.entries {
			for c := range e.allChecks {
				sound = (rd.skipped[c.rule] || rd.t.horizons.update(c, &rd.history)) && sound
			}
		}
		if sound {
			return nil
		}
	}
}

// question asks for all that the entries' checks read, short of the rules that
// are far from full and the hits beyond a horizon.
func (rd *round) question(now int64, tickets [2]int64) store.Question {
	t := rd.t
	t.horizons.makeRoom()
	q := store.Question{Since: make(map[store.Key]int64, 4*len(rd.entries)), Now: now, Skip: tickets}
	rd.skipped = map[*Rule]bool{}
	for _, e := range rd.entries {
		for c := range e.allChecks {
			skip, known := rd.skipped[c.rule]
			if !known {
				skip = c.rule.skippable() && t.ids.rows(c.rule.Window, now) <= int64(c.rule.Limit-skipMargin)
				skip = skip || (rd.siteHasRoom && c.rule.By == ByGlobal)
				rd.skipped[c.rule] = skip
				q.Newest = q.Newest || (tickets[0] != 0 && c.rule.skippable())
			}
			if !skip {
				c.addTo(&q, t.horizons.of(c))
			}
		}
	}
	return q
}

// read joins the database's answer to the secrets in flight. Until reservations
// are made, the round's time moves with the read.
func (rd *round) read(ctx context.Context, q store.Question) (err error) {
	t, now := rd.t, q.Now
	// Taken first: a hold is released only once its row can be read.
	held := t.holds.of(q.Since, now)
	answer := store.Answer{Hits: map[store.Key][]store.Hit{}}
	if len(q.Since) > 0 || q.Newest || !t.clock.synced() {
		if answer, err = t.clock.count(ctx, t.store, q); err != nil {
			return err
		}
	}
	if q.Newest {
		t.ids.observe(answer.Newest, t.clock.now())
	}
	if q.Skip[0] == 0 && t.cfg.Now == nil {
		now = t.clock.now()
	}
	rd.history = history{hits: answer.Hits, now: now, abandoned: now - max(t.cfg.Wait, defaultWait).Microseconds()}
	for _, h := range held {
		rd.history.add(h.key, store.Hit{At: h.at, Expires: h.expires, N: 1, State: store.Pending})
	}
	return nil
}
