package sqlthrottle

import (
	"cmp"

	"github.com/sqlthrottle/go/internal/history"
	"github.com/sqlthrottle/go/internal/store"
)

// noteAttempt takes in the end of an attempt, or a confirmation. It runs on the
// attempt's goroutine, even in a flood, and so only ever writes to memory.
func (w *watch) noteAttempt(e *Event, r *request) {
	if e.Outcome == OutcomeCanceled {
		return // no password was checked, and nobody was turned away
	}
	now := e.Time.UnixMicro()
	if e.Verdict == Allow {
		now = w.t.gate.Now() // the attempt has taken some time, unlike one that was turned away
	}
	isKept := w.journal == nil || w.addEntry(e, r, now)
	if !r.isLogin() {
		return
	}

	counts := countsOf(e, r)
	if !isKept {
		counts.Dropped = 1
	}
	account, address, block := r.LoginKeys()
	if e.Kind == EventAttempt {
		w.totals.Add(now, cmp.Or(e.Rule, e.ReportedRule), address, counts)
	}

	switch {
	case account == 0:
	case counts.Misses > 0:
		w.targets.Miss(account, block, now, func(since int64, attempts int) bool {
			return w.tellOfAccountAttack(r, since, attempts, now)
		})
	case e.Outcome == OutcomeSuccess && len(e.Risks) == 0:
		w.targets.Forgive(account, block)
		w.tellOfSignIn(e, r)
	case len(e.Risks) > 0:
		w.tellOfSignIn(e, r) // even if a second step stops the thief, the owner must change her password
	}
}

// countsOf returns what a login adds to the totals.
func countsOf(e *Event, r *request) store.Counts {
	var c store.Counts
	switch {
	case e.Verdict == Refuse:
		c.Refusals = 1
	case e.Verdict == Challenge:
		c.Challenges = 1
	case e.hasRightPassword():
		c.Successes = 1
	case e.Outcome != OutcomeUnavailable:
		c.Failures = 1
	}
	if len(e.Risks) > 0 {
		c.Risky = 1
	}
	if e.Reported != "" && e.Verdict == Allow { // otherwise the report would be put down to the rule that stopped the login
		c.Reported = 1
	}

	// A stale password that is sent again is no attack, and nor is a challenge that everybody gets.
	isRoutine := e.Repeat || e.Rule == ruleRepeat || e.Rule == ruleAlways
	isListed := e.Verdict == Allow && r.plan.listed(r.Addr) == ruleAllow
	if !e.Trusted && !isRoutine && !isListed {
		c.Guesses = c.Failures
		c.Misses = c.Failures + c.Challenges + c.Refusals
	}
	return c
}

// addEntry reports whether the history has an entry that stands for the event.
func (w *watch) addEntry(e *Event, r *request, now int64) bool {
	who := r.HistoryKeys()
	who.Device = e.Device
	entry := store.Entry{
		Category: store.Attempts,
		Kind:     string(e.Kind),
		Who:      who,
		Action:   cmp.Or(e.Action, string(e.By)),
		Verdict:  string(cmp.Or(e.Reported, e.Verdict)),
		Rule:     cmp.Or(e.Rule, e.ReportedRule),
		Outcome:  string(e.Outcome),
		Trust:    string(e.Trust),
		At:       e.Time.UnixMicro(),
	}
	if e.Verdict != Allow {
		entry.Verdict = string(e.Verdict) // what was done matters more than what was only reported
	}

	var texts history.Labeller = unnamedClient{&r.Client}
	isSignIn := r.isLogin() && e.hasRightPassword()
	if isSignIn || e.Trusted {
		texts = namedClient{&r.Client}
	}
	if isSignIn {
		entry.Category = store.SignIns
		entry.KnownKey = r.KnownAddressKey().Digest
	}
	if isSignIn && len(e.Risks) > 0 {
		entry.Category = store.RiskySignIns
		entry.Risks = joinRisks(e.Risks)
	}
	return w.journal.AddAttempt(&entry, texts, now)
}
