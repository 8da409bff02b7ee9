package sqlthrottle

import (
	"context"
	"fmt"
	"slices"

	"github.com/sqlthrottle/go/internal/store"
)

// A round decides a batch of attempts in three statements: count, reserve for
// those that fit, and count again. Rarely a count is repeated, or a streak's
// rows are extended.
//
// The second count is what makes limits exact across replicas without a lock.
// Of any attempts that are let through, the one that counted last has seen the
// committed rows of all the others, and still fitted.
type round struct {
	t       *Throttle
	entries []*entry
	history history
	skipped map[*Rule]bool // not counted, because the table holds too few rows to fill them
	// siteHasRoom leaves the global rules to the second count.
	siteHasRoom bool
}

// run leaves an outcome on every entry, and a reservation on those admitted.
// After an error, the reservations that it made are still to be withdrawn.
func (rd *round) run(ctx context.Context) error {
	if err := rd.look(ctx); err != nil {
		return err
	}
	rd.entries = slices.DeleteFunc(slices.Clone(rd.entries), func(e *entry) bool { return e.reservation == nil })
	if len(rd.entries) == 0 {
		return nil
	}
	tickets, err := rd.insert(ctx)
	if err != nil || tickets[0] > tickets[1] {
		return err
	}
	return rd.verify(ctx, tickets)
}

// look decides every entry, and plans the reservations of those that fit.
func (rd *round) look(ctx context.Context) error {
	t := rd.t
	// This process's latest failures may not be marked yet, and would look unsettled.
	unmarked := t.settler.busy()
	rd.siteHasRoom = t.room.fits(rd.entries, t.clock.now())
	for {
		if err := rd.count(ctx, t.clock.now(), [2]int64{}); err != nil {
			return err
		}
		stopped, inFlight := false, false
		for _, e := range rd.entries {
			rd.decide(e)
			stopped, inFlight = stopped || !e.outcome.admitted(), inFlight || e.outcome.inFlight
			if e.reservation = nil; e.outcome.admitted() && !e.peek {
				e.reservation = t.reserve(e.request, &e.outcome, rd.history.now)
				rd.planUpkeep(e)
				e.reservation.addTo(&rd.history)
			}
		}
		// An attempt is stopped only on a count of everything.
		again := rd.siteHasRoom && stopped
		rd.siteHasRoom = false
		if unmarked && inFlight {
			if err := t.settler.flush(ctx); err != nil {
				return err
			}
			t.memory.forgetUnsettled()
			again, unmarked = true, false
		}
		if !again {
			return nil
		}
	}
}

func (rd *round) decide(e *entry) {
	read := rd.gauge(e.request)
	e.outcome = decide(e.request, read, rd.history.now, e.patient())
	if !e.outcome.admitted() {
		rd.t.memory.remember(e.request, read, rd.history.now)
	}
}

func (rd *round) gauge(r *request) gauge {
	return func(c check) reading {
		if rd.skipped[c.rule] {
			return reading{unknown: true}
		}
		return rd.history.read(c, r.keys[store.Block].Digest)
	}
}

// planUpkeep notes what must be written so that the history still reads right
// once this attempt is part of it.
func (rd *round) planUpkeep(e *entry) {
	e.restarts, e.extensions = nil, nil
	for _, c := range e.counted(&e.outcome) {
		if !c.rule.restarts() && !c.rule.streak() {
			continue
		}
		m := rd.history.read(c, 0)
		// A secret's restart is written only with a failure, so every attempt
		// carries it until one has failed.
		if restarts := rd.history.hits[c.restart]; len(restarts) > 0 && restarts[len(restarts)-1].State == store.Pending {
			m.penalized = max(m.penalized, restarts[len(restarts)-1].At)
		}
		if m.penalized != 0 {
			row := store.Row{
				Realm: rd.t.cfg.Realm, Direction: "restart", State: store.Failed, Ticket: newTicket(),
				At: m.penalized, Expires: m.penalized + c.rule.retention(),
			}
			row.Keys[store.Subject] = c.restart.Digest
			if c.rule.secret() {
				e.reservation.Secrets = append(e.reservation.Secrets, row)
			} else {
				e.restarts = append(e.restarts, row)
				rd.history.add(c.restart, store.Hit{At: row.At, N: 1, State: row.State})
			}
		}
		if c.rule.streak() && m.expires < rd.history.now+c.rule.Quiet.Microseconds() {
			e.extensions = append(e.extensions, trip{c, m})
		}
	}
}

// insert writes the reservations, and returns the range of their tickets.
func (rd *round) insert(ctx context.Context) (tickets [2]int64, err error) {
	t, now := rd.t, rd.history.now
	rows := make([]store.Row, 0, len(rd.entries))
	first := t.lastTicket + 1
	for _, e := range rd.entries {
		for i := range e.reservation.Rows {
			t.lastTicket++
			e.reservation.Rows[i].Ticket = t.lastTicket
			rows = append(rows, e.reservation.Rows[i].Row)
		}
		rows = append(rows, e.restarts...)
		for _, x := range e.extensions {
			if err := t.store.Extend(ctx, x.key, x.oldest, now, now+x.rule.retention()); err != nil {
				return tickets, err
			}
		}
	}
	return [2]int64{first, t.lastTicket}, t.store.Insert(ctx, rows)
}

// verify decides the reserved entries again, now beside the rows that other
// replicas committed meanwhile. It judges them at the time on their rows.
func (rd *round) verify(ctx context.Context, tickets [2]int64) error {
	t, stamp := rd.t, rd.history.now
	if err := rd.count(ctx, stamp, tickets); err != nil {
		return err
	}
	// A process that stalled would otherwise hand out reservations that have all but expired.
	if age := between(stamp, t.clock.now()); t.cfg.Now == nil && age > 2*t.cfg.Timeout {
		return fmt.Errorf("reserving took %v by the database's clock: %w", age, context.DeadlineExceeded)
	}
	for _, e := range rd.entries {
		planned := e.outcome
		rd.decide(e)
		if !e.outcome.admitted() {
			continue
		}
		if e.outcome.Trusted != planned.Trusted || e.outcome.Solved != planned.Solved {
			e.outcome.wait = true // its rows are the wrong ones: begin again
			continue
		}
		read := rd.gauge(e.request)
		t.planClearings(e.request, e.reservation, read)
		e.reservation.addTo(&rd.history)
		e.filled = rd.filledBy(e, read)
	}
	t.room = rd.roomLeft()
	return nil
}

// filledBy returns the rules that the entry's failure would leave full for certain.
func (rd *round) filledBy(e *entry, read gauge) (filled []trip) {
	if e.outcome.Trusted || e.internal {
		return nil
	}
	for _, c := range e.checks {
		if c.rule.Challenge {
			continue
		}
		if m := read(c); m.full() && m.count-m.settled <= 1 {
			filled = append(filled, trip{c, m})
		}
	}
	return filled
}
