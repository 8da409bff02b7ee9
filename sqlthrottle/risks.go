package sqlthrottle

import (
	"cmp"
	"context"
	"slices"
	"time"

	"github.com/sqlthrottle/go/internal/ledger"
	"github.com/sqlthrottle/go/internal/risk"
	"github.com/sqlthrottle/go/internal/store"
)

const (
	// maxRecentRows is the most rows of one key that judging a sign-in reads.
	maxRecentRows = 500
	// checkTime is how long a password check may take. An attempt that has been
	// unsettled for longer is taken for a failure.
	checkTime = 30 * time.Second
)

// An assessment is the judging of an attempt's risks. Handles hold one as JSON.
type assessment struct {
	Risks []Risk `json:",omitempty"`
	// Partial says that the failures of the address and the account could not be read.
	Partial bool `json:",omitempty"`
	err     error
	// unasked says that the policy had the attempt judged, and the app knows nothing of it.
	unasked bool
	// startsProbation says that the account is known to have no probation at the
	// client's block: the three days after which a risky sign-in that nobody has
	// revoked is taken for the owner's.
	startsProbation bool
}

// withholdsTrust reports whether a success earns no trust. An app that has asked
// for the risks has decided for itself, unless it could not be told them all.
func (s *assessment) withholdsTrust() bool {
	return s != nil && (s.Partial || (s.unasked && len(s.Risks) > 0))
}

// Risks says why a right password might be in a thief's hands. Call it after the
// password has proved right, and before settling the attempt. If there are risks,
// ask for a second proof: see [Attempt.Unproven].
//
// A trusted client has no risks, and costs nothing. A stranger costs one
// statement, however often Risks is called, and even if ctx has ended: a thief
// must not escape by hanging up. If that statement fails, Risks returns what it can
// tell without, and the error only under [OutageError]. A success then earns no trust.
func (a *Attempt) Risks(ctx context.Context) ([]Risk, error) {
	assessed := a.assess(ctx, false)
	switch {
	case assessed == nil:
		return nil, nil
	case a.request.plan.OnOutage == OutageError:
		return slices.Clone(assessed.Risks), assessed.err
	}
	return slices.Clone(assessed.Risks), nil
}

// assessIfPolicySays judges a success that the app has not asked about.
func (a *Attempt) assessIfPolicySays(ctx context.Context) {
	if a.request.plan.Risk != nil {
		a.assess(ctx, true)
	}
}

// assess judges an open attempt, unless that has been done. It returns nil for an attempt that was never judged.
func (a *Attempt) assess(ctx context.Context, unasked bool) *assessment {
	ctx = context.WithoutCancel(ctx)
	a.mu.Lock()
	defer a.mu.Unlock()
	r := a.request
	if a.assessment != nil || !a.isOpen() || a.decision.Trusted || !r.isLoginToAccount() || r.plan.listed(r.Addr) != "" {
		return a.assessment
	}

	t := a.throttle
	now := t.gate.Now()
	rows, err := a.readRecent(ctx, now)
	if err != nil && t.gate.Pacer.AllowInRealTime(riskWarningKey, time.Minute, 1) {
		t.cfg.Logger.WarnContext(ctx, "sqlthrottle: a sign-in was judged without its address's and its account's failures", "error", err)
	}
	a.assessment = &assessment{Partial: err != nil, err: err, unasked: unasked}
	if r.plan.Devices != nil && rows != nil {
		since := r.probationSince(rows)
		if since != 0 && since <= now-ledger.ProbationTime {
			return a.assessment
		}
		a.assessment.startsProbation = since == 0
	}

	facts := r.factsFrom(rows, now)
	account, _, _ := r.LoginKeys()
	facts.AccountAttacked = t.watch.targets.IsAttacked(account, now)
	facts.Site, facts.Usual = t.watch.site.facts(now)
	a.assessment.Risks = risksOf(r.plan.riskLimits().Judge(facts))
	return a.assessment
}

// readRecent reads the rows that the facts about an attempt come from. It returns nil if it cannot.
func (a *Attempt) readRecent(ctx context.Context, now int64) (map[store.Key][]store.RecentRow, error) {
	t := a.throttle
	r := a.request
	if a.decision.Degraded {
		return nil, nil
	}
	if t.cfg.Now != nil {
		t.gate.Flush() // under a test's clock, no time passes in which earlier failures would be marked
	}
	query := store.RecentQuery{Now: now, Limit: maxRecentRows}
	add := func(key store.Key, span int64) {
		query.Keys = append(query.Keys, store.RecentKey{Key: key, Since: now - span})
	}
	add(r.Key(store.Address), risk.Lately)
	add(r.Key(store.Subject), risk.Lately)
	if r.plan.givesRoom() {
		add(r.AddressRoomKey(), ledger.KeyedRowLifetime)
	}
	if r.plan.Devices != nil {
		add(r.ProbationKey(), ledger.ProbationLifetime)
		add(r.ClientRevocationLookup().Key, ledger.ProbationLifetime)
	}
	rows, err := t.store.Recent(ctx, query)
	if err != nil {
		return nil, wrap(err)
	}
	return rows, nil
}

// probationSince returns when the client's probation began. It is zero if there
// is none, or if some device or address of the account has been revoked since.
func (r *request) probationSince(rows map[store.Key][]store.RecentRow) int64 {
	probation := rows[r.ProbationKey()]
	if len(probation) == 0 {
		return 0
	}
	for _, revocation := range rows[r.ClientRevocationLookup().Key] {
		if revocation.At >= probation[0].At {
			return 0
		}
	}
	return probation[0].At
}

// factsFrom counts the failures of the request's address and its account.
func (r *request) factsFrom(rows map[store.Key][]store.RecentRow, now int64) risk.Facts {
	account, address, _ := r.LoginKeys()
	isFailure := func(row store.RecentRow) bool {
		isOverdue := row.State == store.Pending && between(row.At, now) > checkTime
		return (row.State == store.Failed || isOverdue) && row.Mark != store.Excused
	}
	// A failure is a typo if its account has since signed in from the same address.
	isTypo := func(row store.RecentRow) bool { return row.Mark == store.Forgiven || row.Mark == store.ClearedForPair }

	var facts risk.Facts
	others := map[int64]bool{}
	for _, row := range rows[r.Key(store.Address)] {
		if isFailure(row) && !isTypo(row) && row.Subject != 0 && row.Subject != account {
			others[row.Subject] = true
		}
	}
	facts.OtherAccounts = len(others)
	if r.plan.givesRoom() {
		facts.People = len(rows[r.AddressRoomKey()])
	}

	for _, row := range rows[r.Key(store.Subject)] {
		switch {
		case row.State == store.Pending && row.Address != address:
			facts.OtherTries++ // a botnet's guesses may all be in flight, and an owner is in few places at once
		case !isFailure(row):
		case row.Address == address && (isTypo(row) || row.At > now-risk.Sitting):
			// Typos count here, or a guesser's first success would clear him for his second.
			facts.OwnTries++
		case !isTypo(row):
			facts.OtherTries++
		}
	}
	return facts
}

func risksOf(v risk.Verdict) []Risk {
	var risks []Risk
	if v.Address {
		risks = append(risks, RiskAddress)
	}
	if v.Account {
		risks = append(risks, RiskAccount)
	}
	if v.Site {
		risks = append(risks, RiskSite)
	}
	return risks
}

// rowsInPlaceOfTrust returns what a right password writes when it earns no trust.
func (a *Attempt) rowsInPlaceOfTrust() []store.Row {
	if a.outcome == OutcomeSuccess && a.assessment.startsProbation {
		return []store.Row{a.request.ProbationRow(a.began)}
	}
	return nil
}

// riskLimits returns the policy's limits, or the defaults.
func (p *Policy) riskLimits() risk.Limits {
	if p.Risk == nil {
		return risk.Defaults
	}
	return risk.Limits(*p.Risk)
}

func (l *RiskLimits) resolve() error {
	if l == nil {
		return nil
	}
	l.Accounts = cmp.Or(l.Accounts, risk.Defaults.Accounts)
	l.Guesses = cmp.Or(l.Guesses, risk.Defaults.Guesses)
	l.SiteFailures = cmp.Or(l.SiteFailures, risk.Defaults.SiteFailures)
	l.SiteFactor = cmp.Or(l.SiteFactor, risk.Defaults.SiteFactor)
	// A higher count could never be reached in the rows that are read.
	const most = maxRecentRows / 2
	switch {
	case l.Accounts > most:
		return fieldError("Risk.Accounts", "must be at most %d", most)
	case l.Guesses > most:
		return fieldError("Risk.Guesses", "must be at most %d", most)
	case l.SiteFactor >= 1 && l.SiteFactor <= 1000: // false for NaN too
		return nil
	}
	return fieldError("Risk.SiteFactor", "must be from 1 to 1,000")
}
