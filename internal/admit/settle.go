package admit

import (
	"errors"
	"slices"

	"github.com/sqlthrottle/go/internal/ledger"
	"github.com/sqlthrottle/go/internal/store"
)

var errSettleLater = errors.New("the database is not answering; the attempt will be settled when it does")

// Settle ends an attempt. It waits only for the writes that the client's next
// attempt depends on. After an error, the writes are tried again in the background.
func (g *Gate) Settle(permit *Permit, ending ledger.Ending) error {
	g.traffic.noteEnding(ending, permit.SiteInFlight, g.clock.now())
	ending, duplicatesInFlight := permit.closeGroup(ending)
	settlement := permit.Settle(ending)
	keys := permit.request.KeysChanged(permit.Reservation, &settlement)

	// What this process knows changes first.
	if ending.IsFailure() {
		g.noteFailure(permit, keys)
	} else {
		g.secrets.release(permit.Secrets...)
	}
	if ending == ledger.Succeed {
		g.noteSuccess(permit, &settlement)
	}

	givesBack := !ending.IsFailure()
	if duplicatesInFlight {
		// The attempt's rows count for its duplicates too, so they stay until the last has ended.
		giveBack := job{changes: settlement.TakeGiveBack(), keys: keys, lowersCounts: givesBack}
		if !permit.group.putOff(giveBack, ending) {
			settlement.Now.Add(giveBack.changes)
		}
	}

	// Only a withdrawal gives its rows back without waiting.
	g.writeLater(permit, job{changes: settlement.Later, keys: keys, lowersCounts: ending == ledger.Withdraw})

	urgent := job{changes: settlement.Now, keys: keys, lowersCounts: givesBack}
	if ending == ledger.Fail {
		urgent.secrets = permit.Secrets // they are held until they are written
	}
	if givesBack && urgent.changes.IsEmpty() {
		g.afterWrite(&urgent) // the attempt had only secrets, and others may be in line for them
	}
	err := g.writeNow(permit, urgent)
	return errors.Join(err, g.leaveGroup(permit, false))
}

// noteFailure has what this process knows count a failure at once.
func (g *Gate) noteFailure(permit *Permit, keys []store.Key) {
	g.secrets.markFailed(permit.Secrets)
	// Waits and prices have just grown, so the cached ones are dropped. A fact with
	// attempts in flight stays until the rows are marked, as a count would show nothing new.
	g.refusals.drop(keys, func(fact *cachedFact) bool { return !fact.hasInFlight })
}

// noteSuccess lets what this process knows profit from a success at once.
func (g *Gate) noteSuccess(permit *Permit, settlement *ledger.Settlement) {
	if main := permit.MainRow(); main != nil {
		g.doubts.lift(main.Identity)
	}
	g.trust.addRows(settlement.Later.Put)
	if permit.Degraded {
		// The stand-in has few rows to spare, and goes by the trust cache.
		settlement.Later.Put = slices.DeleteFunc(settlement.Later.Put, func(row store.Row) bool { return g.trust.isTrustRow(&row) })
	} else {
		g.standIn.clearFailures(&permit.request.Attempt, permit.At)
	}
}

// writeNow writes a job to the log that has the permit's rows, and waits for the write.
func (g *Gate) writeNow(permit *Permit, j job) error {
	switch {
	case j.changes.IsEmpty():
		return nil
	case permit.Degraded:
		return g.standIn.writer.writeNow(j)
	case g.outage.cause() != nil:
		g.db.writer.addToBacklog(j)
		return errSettleLater
	}
	return g.db.writer.writeNow(j)
}

// writeLater is like writeNow, but does not wait.
func (g *Gate) writeLater(permit *Permit, j job) {
	switch {
	case j.changes.IsEmpty():
	case permit.Degraded:
		g.standIn.writer.writeLater(j)
	case g.outage.cause() != nil:
		g.db.writer.addToBacklog(j)
	case g.cfg.Without.PutOffWrites:
		_ = g.db.writer.writeNow(j) // after an error the job is in the backlog
	default:
		g.db.writer.writeLater(j)
	}
}

// afterWrite drops what a written job has made untrue, and lets those in line try again.
func (g *Gate) afterWrite(j *job) {
	g.secrets.release(j.secrets...)
	// A lower count outdates every fact on its keys. Any other write only ends an attempt in flight.
	g.refusals.drop(j.keys, func(fact *cachedFact) bool { return j.lowersCounts || fact.hasInFlight })
	if g.queue.len() > 0 {
		signal(g.queue.wake)
	}
}

// HandOn readies a permit's reservation for any process to settle, after [Gate.Adopt].
func (g *Gate) HandOn(permit *Permit) {
	if permit.isOriginal() {
		inFlight, handedOn := permit.group.close()
		permit.HasDuplicates = inFlight || handedOn
	}
	_ = g.leaveGroup(permit, true) // after an error the write is tried again

	if permit.Degraded {
		g.standIn.handOn(permit.Reservation)
		g.secrets.release(permit.Secrets...)
		g.afterWrite(&job{keys: permit.request.KeysChanged(permit.Reservation, new(ledger.Settlement)), lowersCounts: true})
		return
	}

	// The secrets go on counting here until a receipt shows that the attempt is settled.
	g.secrets.update(permit.Secrets, func(secret *heldSecret) bool {
		if secret.group != nil {
			return false // it is held only for duplicates, and the group is closed
		}
		secret.receiptKey = g.cfg.Keyring.RequireReceipt(permit.Reservation, secret.Expires)
		return true
	})
	g.secrets.expectReceipts(permit.Secrets...)
}

// Adopt returns the permit for a reservation that some process has handed on.
func (g *Gate) Adopt(r *Request, reservation *ledger.Reservation) *Permit {
	permit := NewPermit(r, reservation)
	if reservation.Degraded {
		g.holdSecrets(permit) // before adopt takes them out of the stand-in
		g.standIn.adopt(reservation)
	}
	return permit
}
