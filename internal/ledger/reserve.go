package ledger

import (
	"github.com/sqlthrottle/go/internal/judge"
	"github.com/sqlthrottle/go/internal/store"
)

// A Medium is where a reservation's rows go.
type Medium int

// The media.
const (
	Database Medium = iota
	StandIn         // one process's memory, during an outage
	Replay          // memory, for a replay of past logins
)

// Reserve lays an allowed attempt out as rows. The outcome is the attempt's, and
// the evidence is what the outcome was decided on.
func (a *Attempt) Reserve(o *judge.Outcome, evidence judge.Evidence, now int64, in Medium) *Reservation {
	reservation := &Reservation{At: now, Degraded: in == StandIn}
	l := layout{Attempt: a, outcome: o, evidence: evidence, identity: a.Identity(), reservation: reservation}
	if in == Database && a.MainRow != "" { // nobody reads the labels anywhere else
		l.labels = a.Labels()
	}

	if o.Repeat {
		// A repeat is no new guess. It counts only for the rules that apply to
		// everybody, which are those that even a known device meets.
		l.countRules(judge.KnownDevice)
		l.addRepeatRow()
	} else {
		l.addMainRow()
		l.countRules(o.TrustLevel())
		l.countBudgets()
	}
	if a.Repeat != nil {
		l.addWrongPasswordRow()
	}
	if o.Solved {
		l.addSolutionRow()
	}
	l.planSuccess()
	return l.reservation
}

// A layout builds one reservation.
type layout struct {
	*Attempt
	outcome     *judge.Outcome
	evidence    judge.Evidence
	identity    int64
	labels      store.Labels
	reservation *Reservation
}

// row returns the reservation's row of a kind, which it adds if need be. A new
// row has no keys, and expires at once until countIn extends it.
func (l *layout) row(kind string) *ReservedRow {
	r := l.reservation
	for i := range r.Rows {
		if r.Rows[i].Direction == kind {
			return &r.Rows[i]
		}
	}
	row := store.Row{Realm: l.Keyring.realm, Direction: kind, State: store.Pending, At: r.At, Expires: r.At}
	r.Rows = append(r.Rows, ReservedRow{Row: row})
	return &r.Rows[len(r.Rows)-1]
}

// secretRow is like row, for one of the reservation's Secrets.
func (l *layout) secretRow(kind string) *store.Row {
	r := l.reservation
	for i := range r.Secrets {
		if r.Secrets[i].Direction == kind {
			return &r.Secrets[i]
		}
	}
	r.Secrets = append(r.Secrets, l.Keyring.newRow(kind, store.Key{}, r.At, 0))
	return &r.Secrets[len(r.Secrets)-1]
}

// countIn has a row count for a key, for at least the given time. A row thus
// expires when the last of its rules is done with it.
func countIn(row *store.Row, key store.Key, lifetime int64) {
	row.SetKey(key)
	row.Expires = max(row.Expires, row.At+lifetime)
}

// addMainRow must be called before any other row is added.
func (l *layout) addMainRow() {
	if l.MainRow == "" {
		return
	}
	var row *ReservedRow
	switch l.outcome.TrustLevel() {
	case judge.Stranger:
		// The row has all its keys, counted or not, for operators and for the next policy.
		row = l.row(l.MainRow)
		row.Keys = l.keys
		row.Expires = row.At + l.KeepFailure
		if !l.pairFailures.Key.IsZero() {
			countIn(&row.Row, l.pairFailures.Key, l.pairFailures.Span)
		}
	case judge.KnownAddress:
		row = l.row(TrustedRow)
		row.SetKey(l.SpellingsBudgetKey(ByAddress))
		row.SetKey(l.TrustedAddressKey())
	case judge.KnownDevice:
		row = l.row(TrustedRow)
		row.SetKey(l.SpellingsBudgetKey(ByDevice))
		row.Keys[store.Address] = l.DeviceTypos.Digest
	}
	row.Labels = l.labels
	row.Identity = l.identity
}

// countRules adds a hit for each of the policy's rules that applies at a level of trust.
func (l *layout) countRules(level judge.TrustLevel) {
	for _, check := range l.ChecksFor(level) {
		key := check.Key
		if level != judge.Stranger && !check.TrustedKey.IsZero() {
			key = check.TrustedKey
		}
		if check.Secret {
			countIn(l.secretRow(check.By), key, check.Kind.Keep())
		} else {
			row := l.rowOfRule(check.Rule)
			countIn(&row.Row, key, check.Kind.Keep())
			if check.CountsSuccesses {
				row.CountsSuccess = true
			}
		}
		l.planUpkeep(check)
	}
}

// rowOfRule returns the row that holds the hits of a rule that is not secret.
func (l *layout) rowOfRule(rule *judge.Rule) *ReservedRow {
	if _, inMainRow := Column(rule.By); inMainRow {
		return &l.reservation.Rows[0]
	}
	row := l.row(rule.By)
	if !l.owner.IsZero() {
		row.SetKey(l.owner)
	}
	if rule.Skips.Has(store.Forgiven) {
		row.Identity = l.identity // by which a success finds the row to forgive it
	}
	return row
}

// countBudgets adds a hit for each budget of the client's trust.
func (l *layout) countBudgets() {
	if l.outcome.Trust == nil {
		return
	}
	for _, budget := range l.outcome.Trust.Budgets {
		countIn(l.reservation.MainRow(), budget.Key, budget.Kind.Keep())
	}
}

func (l *layout) addRepeatRow() {
	row := l.row(RepeatRow)
	for _, allowance := range l.Repeat.Allowances {
		countIn(&row.Row, allowance.Key, allowance.Kind.Keep())
	}
}

func (l *layout) addWrongPasswordRow() {
	seen := l.Repeat.Seen
	row := l.secretRow(WrongPasswordRow)
	countIn(row, seen.Key, seen.Span)
	row.SetKey(l.ownerKeys()[0])

	found := l.evidence.Find(seen)
	hasFailed := found.Count > found.Pending
	l.reservation.Fingerprint = seen.Key
	l.reservation.IsDuplicate = l.outcome.Repeat && !hasFailed
	if hasFailed {
		// If the password turns out to be right by now, nothing derived from it may stay.
		l.reservation.Success.Removed = []int64{ticketOf(seen.Key)}
	}
}

func (l *layout) addSolutionRow() {
	work := l.Work
	row := l.row(SolutionRow)
	row.SpendsSolution = true
	row.CountsSuccess = true
	row.Block = l.labels.Block // by which an unlock of the block finds the address's price
	countIn(&row.Row, work.Spent.Key, work.Expires-row.At)
	if work.Late.Rule != nil {
		countIn(&row.Row, work.Late.Key, work.Late.Kind.Keep())
	}
	if l.outcome.Repeat {
		return // only a new guess raises the price
	}
	countIn(&row.Row, work.PaidFailures.Key, work.PaidFailures.Span)
	if work.PaidFailures.Skips.Has(store.Forgiven) {
		row.Identity = l.identity
	}
}

// planUpkeep notes what must be written so that a check goes on reading right
// once this attempt is part of its count.
func (l *layout) planUpkeep(check judge.Check) {
	_, isStreak := check.Kind.(judge.Streak)
	if !isStreak && check.RestartKey.IsZero() {
		return
	}
	r := l.reservation
	reading := l.evidence.Read(check)
	if reading.ExtendFrom != 0 {
		extension := store.Extension{Key: check.Key, From: reading.ExtendFrom, Now: r.At, Expires: r.At + check.Kind.Keep()}
		r.Extensions = append(r.Extensions, extension)
	}
	if reading.RestartAt == 0 {
		return
	}
	restart := l.Keyring.newRow(RestartRow, check.RestartKey, reading.RestartAt, check.Kind.Keep())
	if check.Secret {
		r.Secrets = append(r.Secrets, restart) // its key is derived from the secret too
	} else {
		r.Restarts = append(r.Restarts, restart)
	}
}
