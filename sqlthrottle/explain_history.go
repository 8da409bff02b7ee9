package sqlthrottle

import (
	"context"
	"errors"
	"fmt"
	"net/netip"
	"slices"
	"time"

	"github.com/sqlthrottle/go/internal/human"
	"github.com/sqlthrottle/go/internal/ledger"
	"github.com/sqlthrottle/go/ipblock"
)

// These bound what an explanation reads, however hard the account is attacked.
const (
	refusalsReach      = 7 * day
	maxRefusals        = 10
	maxRecordsExplored = 1000
	maxPagesExplored   = 10
)

// A Refusal sums an account's recent attempts from one address that one rule
// refused or challenged.
type Refusal struct {
	// Last is the time of the latest, and Count is how many there were. Only an
	// account's latest 1,000 unsuccessful records are counted.
	Last    time.Time
	Count   int
	Verdict Verdict
	Rule    string
	// Account and Address are as in a [Record].
	Account, Address string
	// Familiar says that the history has a sign-in of the account from the
	// address, with no risks. Other addresses may be guessers'.
	Familiar bool
}

func (r Refusal) describe(now time.Time) string {
	done := "refused"
	if r.Verdict == Challenge {
		done = "challenged"
	}
	return fmt.Sprintf("was %s from %s by %s at %s", done, r.Address, r.Rule, human.Ago(r.Last, now))
}

// A blockedAddress is one from the history, with what blocks the account there
// besides what blocks it everywhere.
type blockedAddress struct {
	address string
	blocks  []Standing
}

// lookBack finds where the account was turned away, and what still blocks it
// there. A fault of the history's is only noted, since the rest is worth having.
func (x *explainer) lookBack(ctx context.Context) error {
	if !x.target.hasAccount() {
		return nil
	}
	setting, err := x.throttle.watch.readSetting(ctx)
	if err == nil && setting.Keep == 0 {
		if !x.target.hasPlace() {
			x.note("History", "The app keeps no history, so past refusals are not known.")
		}
		return nil
	}
	if err == nil {
		err = x.findRefusals(ctx)
	}
	switch {
	case errors.Is(err, ErrNoHistory):
		x.note("", "The history's tables are missing, so past refusals are not known.")
	case err != nil:
		x.note("", "Past refusals could not be read: %v.", err)
	case !x.target.hasPlace():
		return x.inspectRefusals(ctx)
	}
	return nil
}

func (x *explainer) findRefusals(ctx context.Context) error {
	query := HistoryQuery{Username: x.target.Username, Addr: x.target.Addr, Only: OnlySignIns}
	if x.target.Account != "" {
		query.Username = ""
		query.Account = x.target.Account
	}
	signIns, err := x.throttle.latestRecords(ctx, query)
	if err != nil {
		return err
	}
	query.Only = OnlyUnsuccessful
	query.Since = timeOf(x.throttle.gate.Now()).Add(-refusalsReach)
	unsuccessful, err := x.throttle.latestRecords(ctx, query)
	if err != nil {
		return err
	}
	x.Refusals = sumRefusals(unsuccessful, signIns, x.target.Action)
	return nil
}

// latestRecords returns the newest records that match, up to a bound.
func (t *Throttle) latestRecords(ctx context.Context, query HistoryQuery) ([]Record, error) {
	var records []Record
	for range maxPagesExplored {
		query.Limit = maxRecordsExplored - len(records)
		page, err := t.History(ctx, query)
		if err != nil {
			return nil, err
		}
		records = append(records, page.Records...)
		if page.Next == "" || len(records) >= maxRecordsExplored {
			break
		}
		query.Page = page.Next
	}
	return records, nil
}

// sumRefusals groups the records of an action that were turned away, which come newest first.
func sumRefusals(records, signIns []Record, action string) []Refusal {
	familiar := map[string]bool{}
	for _, r := range signIns {
		if r.Outcome == OutcomeSuccess && len(r.Risks) == 0 {
			familiar[r.Address] = true
		}
	}

	var refusals []Refusal
	index := map[Refusal]int{}
	for _, r := range records {
		turnedAway := !r.Reported && (r.Verdict == Refuse || r.Verdict == Challenge)
		if r.Kind != EventAttempt || r.Action != action || !turnedAway {
			continue
		}
		group := Refusal{Verdict: r.Verdict, Rule: r.Rule, Account: r.Account, Address: r.Address, Familiar: familiar[r.Address]}
		i, found := index[group]
		if !found {
			i = len(refusals)
			index[group] = i
			refusals = append(refusals, group)
		}
		refusals[i].Count += r.Count
		if r.Last.After(refusals[i].Last) {
			refusals[i].Last = r.Last
		}
	}

	slices.SortStableFunc(refusals, func(a, b Refusal) int {
		switch {
		case a.Familiar == b.Familiar:
			return b.Last.Compare(a.Last)
		case a.Familiar:
			return -1
		}
		return 1
	})
	return refusals[:min(len(refusals), maxRefusals)]
}

// inspectRefusals takes in what still blocks the account where it was turned away.
func (x *explainer) inspectRefusals(ctx context.Context) error {
	type client struct{ account, address string }
	seen := map[client]bool{}
	for _, refusal := range x.Refusals {
		if seen[client{refusal.Account, refusal.Address}] {
			continue
		}
		seen[client{refusal.Account, refusal.Address}] = true
		if err := x.inspectRefusal(ctx, refusal); err != nil {
			return err
		}
	}
	return nil
}

// inspectRefusal inspects the account at a refusal's address. What the history
// has only as a digest is inspected by itself, as a key.
func (x *explainer) inspectRefusal(ctx context.Context, refusal Refusal) error {
	target := x.target
	target.Addr = addressOf(refusal.Address)
	var targets []Target
	switch {
	case target.Account != "":
	case isDigest(refusal.Account):
		targets = append(targets, Target{Key: refusal.Account, Headless: target.Headless})
	default:
		target.Account = refusal.Account
	}
	if isDigest(refusal.Address) {
		targets = append(targets, Target{Key: refusal.Address, Headless: target.Headless})
	}
	if target.Addr.IsValid() {
		targets = append(targets, target)
	}
	for _, target := range targets {
		if err := x.addBlocks(ctx, target, refusal); err != nil {
			return err
		}
	}
	return nil
}

func isDigest(text string) bool { return ledger.ParseDigestLabel(text) != 0 }

// addBlocks takes in the blocks of a target that was made from a refusal, and their remedies.
func (x *explainer) addBlocks(ctx context.Context, target Target, refusal Refusal) error {
	standings, headless, err := x.throttle.inspectDoors(ctx, target)
	if err != nil {
		return err
	}
	if target.Key == refusal.Address {
		// The pairs within an address are mostly other people's.
		isPair := func(s Standing) bool { return s.By == ByAccountAddress }
		standings = slices.DeleteFunc(standings, isPair)
		headless = slices.DeleteFunc(headless, isPair)
	}
	standings = newBlocks(standings, x.Standings)
	headless = newBlocks(headless, x.HeadlessBlocks)
	x.Standings = append(x.Standings, standings...)
	x.HeadlessBlocks = append(x.HeadlessBlocks, headless...)

	blocks := slices.Concat(standings, headless)
	// The app's own account key can bring in blocks on the whole account.
	local := slices.DeleteFunc(slices.Clone(blocks), func(s Standing) bool { return s.By == ByAccount })
	x.blockedFrom = append(x.blockedFrom, blockedAddress{refusal.Address, local})

	var warning string
	if !refusal.Familiar {
		warning = refusal.Address + " may be a guesser's: the account has no sign-in from there that is above suspicion. Ask the owner first."
	}
	return x.addRemedies(ctx, target, blocks, warning)
}

// addressOf reads a record's address. The result is not valid if the record has only a digest.
func addressOf(text string) netip.Addr {
	prefix, _ := ipblock.ParsePrefix(text)
	return prefix.Addr()
}

// newBlocks returns the standings that stop a stranger, less those that are listed already.
func newBlocks(standings, listed []Standing) []Standing {
	return slices.DeleteFunc(standings, func(s Standing) bool {
		isSame := func(l Standing) bool {
			return l.Rule == s.Rule && l.Address == s.Address && l.Block == s.Block && l.Verdict == s.Verdict
		}
		return s.effect() == Allow || slices.ContainsFunc(listed, isSame)
	})
}

// isFromHistory reports whether a standing holds only at an address that the history gave.
func (x *explainer) isFromHistory(s Standing) bool {
	return len(x.addressesBlockedBy([]Standing{s})) > 0
}

// addressesBlockedBy returns the history's addresses at which any of the blocks holds.
func (x *explainer) addressesBlockedBy(blocks []Standing) []string {
	var addresses []string
	for _, from := range x.blockedFrom {
		holds := slices.ContainsFunc(blocks, func(s Standing) bool { return slices.Contains(from.blocks, s) })
		if holds && !slices.Contains(addresses, from.address) {
			addresses = append(addresses, from.address)
		}
	}
	return addresses
}
