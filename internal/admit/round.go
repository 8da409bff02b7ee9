package admit

import (
	"context"
	"fmt"
	"time"

	"github.com/sqlthrottle/go/internal/judge"
	"github.com/sqlthrottle/go/internal/store"
)

// A round decides a batch of attempts: it counts, reserves for the attempts that
// fit, and counts again. That usually takes three statements.
//
// The first count keeps attempts that are refused from writing. It also decides
// what to reserve: which trust holds, whether the attempt is a repeat, and what a
// success would forgive. An address at its limit costs one more statement, which
// counts its room (room.go). A batch of clients that look trusted does without the
// first count (presume.go).
//
// The second count makes limits exact across replicas without a lock. Of any
// attempts that are let through, take the one that counted last. Every other had
// committed its rows before that count, so the last saw them all, and still fitted.
// Secrets are not written, so a limit on them is exact only within one process.
type round struct {
	*backend
	gate    *Gate
	waiters []*waiter

	// The latest count sets these.
	snapshot *judge.Snapshot
	unread   map[judge.Check]bool // checks that were too far from their limits for their hits to be read

	// The room of the addresses and blocks that have needed it, and how far each was counted.
	room, roomCountedUpTo map[store.Key]int
}

// run leaves a result on every waiter, or marks the waiter undecided. A waiter
// that is not allowed may still have a permit, which the caller must withdraw.
func (r *round) run(ctx context.Context) error {
	if len(r.waiters) == 0 {
		return nil
	}
	if presumed := r.presume(); presumed != nil {
		return r.runPresumed(ctx, presumed)
	}
	if err := r.decideAndPlan(ctx, r.countFirst); err != nil {
		return err
	}

	var reserved []*waiter
	rows := make([]store.Row, 0, len(r.waiters))
	firstTicket := r.lastTicket + 1
	for _, w := range r.waiters {
		if permit := w.result.Permit; permit != nil {
			reserved = append(reserved, w)
			rows = permit.AppendInserts(rows, &r.lastTicket)
		}
	}
	if len(rows) == 0 {
		// At most secrets are reserved. No other replica can see those, so a
		// second count would show nothing new.
		return nil
	}
	if err := r.Insert(ctx, rows); err != nil {
		return err
	}
	return r.decideAgain(ctx, reserved, store.TicketRange{First: firstTicket, Last: r.lastTicket})
}

// decideAndPlan counts, decides every waiter, and plans the reservations of those that fit.
func (r *round) decideAndPlan(ctx context.Context, count func(context.Context) error) error {
	// This process puts some writes off. Until they are made, a count takes a
	// settled attempt for one in flight, and misses a newly known address. That
	// seldom matters, and when it does the writes are made and counted.
	hasUnwritten := r.writer.hasUnwritten()
	if err := count(ctx); err != nil {
		return err
	}
	unwrittenMayMatter := r.planAll()
	if !hasUnwritten || !unwrittenMayMatter {
		return nil
	}
	r.writer.flushBriefly()
	if err := count(ctx); err != nil {
		return err
	}
	r.planAll()
	return nil
}

// planAll decides and plans by the latest count.
func (r *round) planAll() (unwrittenMayMatter bool) {
	for i, w := range r.waiters {
		w.result = Result{}
		evidence := r.evidence(w)
		r.decide(w, &w.Case, evidence)
		outcome := &w.result.Outcome

		if outcome.Verdict == judge.Allow && !w.Peek && w.LeavesRows() {
			reservation := w.Reserve(outcome, evidence, r.snapshot.Now, r.medium())
			w.result.Permit = NewPermit(w.Request, reservation)
			if i < len(r.waiters)-1 {
				reservation.AddTo(r.snapshot) // it counts against the rest of the batch
			}
		}

		cacheWasAhead := !r.isStandIn && r.gate.trust.learn(w.Request, outcome, r.snapshot)
		if cacheWasAhead || outcome.InFlightMattered {
			unwrittenMayMatter = true
		}
	}
	return unwrittenMayMatter
}

// decideAgain counts again, and decides the reserved waiters beside the rows that
// other replicas have committed meanwhile. The waiters are judged at the time on
// their rows. The count leaves their own rows out, and each is added in its turn.
func (r *round) decideAgain(ctx context.Context, reserved []*waiter, own store.TicketRange) error {
	reservedAt := r.snapshot.Now
	cases := make([]*judge.Case, len(reserved))
	for i, w := range reserved {
		cases[i] = w.Narrow(&w.result.Outcome)
	}
	if err := r.countAgain(ctx, cases, reservedAt, own); err != nil {
		return err
	}
	if err := r.checkNotStalled(reservedAt); err != nil {
		return err
	}

	for i, w := range reserved {
		planned := w.result.Outcome
		evidence := r.evidence(w)
		r.decide(w, cases[i], evidence)
		outcome := &w.result.Outcome
		r.fullness.noteCounts(outcome.Counts)

		if needsOtherRows(&planned, outcome) {
			w.undecided = true
		} else if outcome.Verdict == judge.Allow {
			outcome.RevokedAt = planned.RevokedAt // a stranger's second count does not read it
			w.result.Permit.AddTo(r.snapshot)
			w.result.Fills = fills(w, evidence)
		}
	}
	return nil
}

// needsOtherRows reports whether an attempt has turned out to be another kind of
// attempt than its rows were reserved for.
func needsOtherRows(planned, actual *judge.Outcome) bool {
	if actual.Trust != planned.Trust {
		return true
	}
	return actual.Verdict == judge.Allow && (actual.Solved != planned.Solved || actual.Repeat != planned.Repeat)
}

// checkNotStalled keeps a process that was frozen from handing out reservations
// that have all but expired.
func (r *round) checkNotStalled(reservedAt int64) error {
	cfg := &r.gate.cfg
	if cfg.Now != nil || r.isStandIn {
		return nil
	}
	took := time.Duration(r.gate.clock.now()-reservedAt) * time.Microsecond
	if took > 2*cfg.Timeout {
		return fmt.Errorf("reserving took %v by the database's clock: %w", took, context.DeadlineExceeded)
	}
	return nil
}

// decide sets the waiter's outcome, from all of its case or a part.
func (r *round) decide(w *waiter, c *judge.Case, evidence judge.Evidence) {
	g := r.gate
	now := r.snapshot.Now
	w.undecided = false
	w.result.Now = now
	if until := g.bans.until(w.Addr); until > now {
		w.result.Outcome = Refusal(RuleBan, now, until).Outcome
		return
	}
	w.result.Outcome = judge.Decide(c, evidence, w.mayWait())
	if w.result.Verdict == judge.Allow {
		return
	}
	g.refusals.remember(c, w.result.Surplus, evidence, now)
	if w.result.SiteAttacked {
		g.traffic.noteAttack(now)
	}
}

// evidence returns the latest count, as evidence about one waiter.
func (r *round) evidence(w *waiter) judge.Evidence {
	return judge.Evidence{
		Read: func(check judge.Check) judge.Reading {
			if hasShortcut(check.Rule) && r.unread[check] {
				return judge.Reading{Unknown: true}
			}
			return r.snapshot.Read(check, w.Block)
		},
		Find: func(lookup judge.Lookup) judge.Finding {
			if lookup.OfSuccess && r.isStandIn {
				return r.gate.trust.find(lookup, r.snapshot.Now) // the stand-in has no such rows
			}
			return r.snapshot.Find(lookup)
		},
	}
}

// fills returns the rules that a stranger's failure would leave full for certain.
// The evidence includes the waiter's own rows.
func fills(w *waiter, evidence judge.Evidence) []judge.Standing {
	if w.result.Trust != nil || w.result.Repeat || w.Internal {
		return nil
	}
	var filled []judge.Standing
	for _, check := range w.Checks {
		if check.Challenge {
			continue
		}
		reading := evidence.Read(check)
		if reading.Full() && reading.InFlight <= 1 {
			filled = append(filled, judge.Standing{Check: check, Reading: reading})
		}
	}
	return filled
}
