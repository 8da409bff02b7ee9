package admit

import (
	"context"
	"slices"
	"sync/atomic"

	"github.com/sqlthrottle/go/internal/judge"
	"github.com/sqlthrottle/go/internal/ledger"
	"github.com/sqlthrottle/go/internal/store"
)

// A client that looks trusted is hardly ever stopped, and its row is known before
// any count. So a batch of such clients is presumed to fit: the round writes their
// rows at once, and one count then does the work of both. That count follows the
// commit, so limits are as exact as ever. A client that turns out otherwise has
// its row withdrawn, and goes through an ordinary round.

const (
	// doubtTime is how long a doubt lasts after it was last raised.
	doubtTime = 10 * minute
	// doubtSlots is the size of doubts. Digests that share a slot only cost each other a count.
	doubtSlots = 1 << 14
)

// doubts has the accounts and blocks that are not presumed on, so that a flood
// with a spent or revoked trust cannot go on writing. An account is in doubt from
// any attempt that looks trusted until a success. A block is in doubt after a
// presumption has proved wrong there, since one address may be known to many accounts.
// The zero value is ready, and it is safe for concurrent use.
type doubts struct{ until [doubtSlots]atomic.Int64 }

func (d *doubts) slot(digest int64) *atomic.Int64 { return &d.until[uint64(digest)%doubtSlots] }

func (d *doubts) has(digest, now int64) bool { return d.slot(digest).Load() > now }

func (d *doubts) raise(digest, now int64) { d.slot(digest).Store(now + doubtTime) }

func (d *doubts) lift(digest int64) { d.slot(digest).Store(0) }

// forget does nothing. A doubt names nobody, and changes no verdict.
func (*doubts) forget(*ledger.Undo, int64) {}

// presume returns a reservation for each of the round's waiters, or nil unless
// all of them can be presumed to fit.
func (r *round) presume() []*ledger.Reservation {
	g := r.gate
	if r.isStandIn || g.cfg.Without.PresumedTrust {
		return nil
	}
	now := g.clock.now()
	allLookSafe := true
	// The loop runs to its end, so that a flood stays in doubt whoever shares its batches.
	for _, w := range r.waiters {
		if !w.looksTrusted || w.Peek {
			allLookSafe = false
			continue
		}
		if g.doubts.has(w.identity, now) || g.doubts.has(w.Block, now) {
			allLookSafe = false
		}
		g.doubts.raise(w.identity, now)
	}
	if !allLookSafe {
		return nil
	}

	var reservations []*ledger.Reservation
	for _, w := range r.waiters {
		likely := slices.IndexFunc(w.Trusts, func(t judge.Trust) bool { return g.trust.mayHold(&t, now) })
		wasChallenged := w.Work != nil && w.Work.Paid > 0
		if likely < 0 || wasChallenged || g.bans.until(w.Addr) > now {
			return nil
		}
		reservation := w.Presume(&w.Trusts[likely], now)
		// Further rows are for the app's own values, whose limits other people may be waiting on.
		if len(reservation.Rows) > 1 {
			return nil
		}
		reservations = append(reservations, reservation)
	}
	return reservations
}

// runPresumed is run for waiters whose reservations have been presumed.
func (r *round) runPresumed(ctx context.Context, presumed []*ledger.Reservation) error {
	reservedAt := presumed[0].At
	var rows []store.Row
	own := store.TicketRange{First: r.lastTicket + 1}
	for _, reservation := range presumed {
		rows = reservation.AppendInserts(rows, &r.lastTicket)
	}
	own.Last = r.lastTicket

	err := r.Insert(ctx, rows)
	if err == nil {
		err = r.decideAndPlan(ctx, func(ctx context.Context) error { return r.countPresumed(ctx, reservedAt, own) })
	}

	// The rows were stamped before the count could correct the clock.
	age := r.gate.clock.now() - reservedAt
	stampsHold := age >= 0 && age <= r.gate.cfg.Timeout.Microseconds()
	for i, w := range r.waiters {
		planned := w.result.Permit
		if err == nil && stampsHold && planned != nil && planned.TakeOver(presumed[i]) {
			continue
		}
		w.result.Permit = NewPermit(w.Request, presumed[i]) // for the caller to withdraw
		w.undecided = true
		r.gate.doubts.raise(w.Block, reservedAt)
	}
	return err
}

// countPresumed reads all that deciding the waiters and planning their successes
// needs if they are trusted, less the round's own rows.
func (r *round) countPresumed(ctx context.Context, now int64, own store.TicketRange) error {
	query := r.planningQuery(now)
	query.Except = own
	cases := make([]*judge.Case, len(r.waiters))
	for i, w := range r.waiters {
		trusted := w.Case
		trusted.Checks = slices.DeleteFunc(slices.Clone(w.Checks), func(check judge.Check) bool {
			return check.SiteWide && check.AppliesUpTo == judge.Stranger
		})
		cases[i] = &trusted
	}
	return r.countCases(ctx, query, cases, true)
}
