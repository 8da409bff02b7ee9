package ledger

import (
	"github.com/sqlthrottle/go/internal/judge"
	"github.com/sqlthrottle/go/internal/store"
)

// planSuccess notes what a success would change, besides giving its rows back.
// The plan leaves out whatever the evidence shows to be needless, so that most
// successes cost one statement.
func (l *layout) planSuccess() {
	r := l.reservation
	o := l.outcome
	mayForgive := l.evidence.Find(l.pairFailures).Count < maxForgivenPerDay

	for _, check := range l.Checks {
		mark := markThatResets(check.Rule)
		if mark == store.Unmarked || (mark == store.ClearedForPair && !mayForgive) {
			continue
		}
		if l.evidence.Read(check).Count > 0 {
			r.Clearings = append(r.Clearings, resetStreak(check, l.identity, r.At))
		}
	}
	for _, typos := range l.Typos {
		if mayForgive && l.evidence.Find(typos).Count > 0 {
			r.Success.Clearings = append(r.Success.Clearings, forgive(typos, l.identity, r.At))
		}
	}

	l.planTrust()
	if !o.Repeat {
		r.SiteInFlight = o.SiteInFlight
	}
}

// planTrust has a success make its address known and give room there, unless the
// rows that say so are recent.
func (l *layout) planTrust() {
	proofs := l.knownAddressProofs()
	if len(proofs) == 0 {
		return
	}
	r := l.reservation
	knownSince := l.evidence.Find(proofs[0]).Newest
	isNew := knownSince <= l.outcome.RevokedAt
	if isNew || knownSince <= r.At-knownAddressRenewal {
		r.Success.Put = append(r.Success.Put, l.knownAddressRow(r.At, l.outcome.RevokedAt))
	}

	// Room is renewed once a day. The stand-in starts with no room, and has few
	// rows to spare, so there only an address or block with failures gets any.
	renewRoom := isNew || knownSince/day != r.At/day
	if r.Degraded {
		renewRoom = l.couldUseRoom()
	}
	if l.GivesRoom && renewRoom {
		r.Success.Put = append(r.Success.Put, l.roomRow(r.At))
	}
}

func (l *layout) couldUseRoom() bool {
	for check := range l.AllChecks {
		if !check.RoomOf.IsZero() && l.evidence.Read(check).Count > 0 {
			return true
		}
	}
	return false
}

// AllClearings returns every clearing that a success at the given time could
// make. They are for a log that was not counted when the attempt began.
func (a *Attempt) AllClearings(at int64) []store.Clearing {
	identity := a.Identity()
	var clearings []store.Clearing
	for _, check := range a.Checks {
		if markThatResets(check.Rule) != store.Unmarked {
			clearings = append(clearings, resetStreak(check, identity, at))
		}
	}
	for _, typos := range a.Typos {
		clearings = append(clearings, forgive(typos, identity, at))
	}
	return clearings
}

// markThatResets returns the mark with which a success ends a rule's streak, or
// Unmarked if a success does not end it.
func markThatResets(rule *judge.Rule) store.Mark {
	switch {
	case rule.Skips.Has(store.ClearedForAccount):
		return store.ClearedForAccount
	case rule.Skips.Has(store.ClearedForPair):
		return store.ClearedForPair
	}
	return store.Unmarked
}

func resetStreak(check judge.Check, identity, at int64) store.Clearing {
	return store.Clearing{Key: check.Key, Identity: identity, At: at, Mark: markThatResets(check.Rule)}
}

func forgive(typos judge.Lookup, identity, at int64) store.Clearing {
	return store.Clearing{Key: typos.Key, Identity: identity, From: at - typos.Span + 1, At: at, Mark: store.Forgiven}
}

// ReserveNothing returns a reservation that counts nowhere, but whose success
// earns trust. It is for an attempt that only a report-only policy let through.
func (a *Attempt) ReserveNothing(at, revokedAt int64) *Reservation {
	return &Reservation{At: at, Success: store.Changes{Put: a.TrustRows(at, revokedAt)}}
}

// knownAddressProofs returns the lookups of the client's known address, if the policy has such.
func (a *Attempt) knownAddressProofs() []judge.Lookup {
	for i := range a.Trusts {
		if a.Trusts[i].Level == judge.KnownAddress {
			return a.Trusts[i].Proofs
		}
	}
	return nil
}

// TrustRows returns all the rows that a sign-in earns for the client's address.
func (a *Attempt) TrustRows(began, revokedAt int64) []store.Row {
	if len(a.knownAddressProofs()) == 0 {
		return nil
	}
	rows := []store.Row{a.knownAddressRow(began, revokedAt)}
	if a.GivesRoom {
		rows = append(rows, a.roomRow(began))
	}
	return rows
}

// knownAddressRow returns the row that makes the client's address known for its account.
//
// The trust dates from when the attempt began, so that a login under way does
// not outlive a revocation. It dates from after the revocation that the attempt
// saw, even if the clock has stood still.
func (a *Attempt) knownAddressRow(began, revokedAt int64) store.Row {
	key := a.knownAddressProofs()[0].Key
	row := a.Keyring.newRow(KnownAddressRow, key, max(began, revokedAt+1), knownAddressLifetime)
	row.Ticket = ticketOf(key)
	row.State = store.Succeeded
	row.SetKey(a.Keyring.TrustFeedKey())
	row.SetKey(a.ownerKeys()[0])
	return row
}

// KnownAddressKey returns the key of the row that makes the client's address known.
// It is zero if the policy knows no addresses, or if the name may be a secret.
func (a *Attempt) KnownAddressKey() store.Key {
	proofs := a.knownAddressProofs()
	if len(proofs) == 0 || a.SecretName {
		return store.Key{}
	}
	return proofs[0].Key
}
