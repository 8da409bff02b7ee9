package sqlthrottle

import (
	"cmp"
	"context"
	"slices"
	"time"

	"github.com/sqlthrottle/go/internal/judge"
	"github.com/sqlthrottle/go/internal/ledger"
	"github.com/sqlthrottle/go/internal/store"
)

const (
	maxKeysPerRule = 1000
	maxSources     = 10
)

// Status is a view of one realm for whoever is on call.
type Status struct {
	Now time.Time // by the database's clock
	// Pressure has the fullest key of each rule.
	Pressure []Standing
	// Blocked has the keys that are refused or challenged, among each rule's
	// 1,000 fullest.
	Blocked []Standing
	Bans    []Ban
	// LastHour has the attacks and the totals. It is nil without the history's tables.
	LastHour *Summary
	// The sources with the most failures in the last hour, as far as the pruner
	// has left them. With [Config.History], refusals count too, and a block has
	// those of its addresses that are in TopAddresses.
	TopAddresses, TopBlocks, TopAccounts []Source
	Pruner                               PrunerStatus
}

// A Source is an address, a block or a name, and its failures.
type Source struct {
	Name     string
	Failures int
	// Refusals is the attempts that were refused or challenged. Only the history has them.
	Refusals int
	// Account is the [Login.Account] behind a name, if the history has it.
	Account string
	// Key stands for the source where its name will not do: "#" and a digest.
	Key string
}

// Status reads the whole realm's state. It is for people and costs several
// statements for each rule, so do not call it for each login.
func (t *Throttle) Status(ctx context.Context) (Status, error) {
	now, err := t.gate.Sync(ctx)
	if err != nil {
		return Status{}, wrap(err)
	}
	status := Status{Now: timeOf(now)}
	if err := t.addPressure(ctx, &status); err != nil {
		return Status{}, err
	}
	if err := t.addTopSources(ctx, &status, now); err != nil {
		return Status{}, err
	}
	t.addLastHour(ctx, &status)
	if status.Bans, err = t.Bans(ctx); err != nil {
		return Status{}, err
	}
	status.Pruner, err = prunerStatus(ctx, t.store, now)
	return status, wrap(err)
}

// addPressure fills in the status's Pressure and Blocked.
func (t *Throttle) addPressure(ctx context.Context, status *Status) error {
	p := t.plan.Load()
	if p.givesRoom() {
		t.warnOfAnotherSecret(ctx)
	}
	doors, err := t.doorsInUse(ctx, p)
	if err != nil {
		return err
	}
	shown := map[string]bool{ruleAlways: true}
	for _, d := range doors {
		for _, rule := range d.rules {
			if shown[rule.Name] {
				continue
			}
			shown[rule.Name] = true
			standings, err := t.fullest(ctx, p, d, rule, store.Key{})
			if err != nil {
				return err
			}
			status.addRule(p.standing(judge.Standing{Check: judge.Check{Rule: rule}}, store.Labels{}), standings)
		}
	}
	return nil
}

// addRule takes in a rule's standings, fullest first. idle is that of a key with no count.
func (s *Status) addRule(idle Standing, standings []Standing) {
	if len(standings) == 0 {
		s.Pressure = append(s.Pressure, idle)
		return
	}
	s.Pressure = append(s.Pressure, standings[0])
	for _, standing := range standings {
		if standing.Verdict != Allow {
			s.Blocked = append(s.Blocked, standing)
		}
	}
}

// doorsInUse returns the doors whose rules the status shows. The limits that a
// policy implies for headless logins would mislead on a site that has no such
// logins, so they are shown only while the log has a headless failure.
func (t *Throttle) doorsInUse(ctx context.Context, p *plan) ([]*door, error) {
	doors := []*door{p.browsers}
	headless := p.doors[doorName{headless: true}]
	inUse := headless.siteKey == p.browsers.siteKey // then the door has only the policy's own rules
	if !inUse {
		standings, err := t.gate.Read(ctx, []judge.Check{p.check(ownRule("", 1, day), headless.siteKey)})
		if err != nil {
			return nil, wrap(err)
		}
		inUse = standings[0].Count > 0
	}
	if inUse {
		doors = append(doors, headless)
	}
	for _, action := range p.actions() {
		doors = append(doors, p.doors[doorName{action: action}])
	}
	return doors, nil
}

func (t *Throttle) addTopSources(ctx context.Context, status *Status, now int64) error {
	lists := map[store.Column]*[]Source{
		store.Address: &status.TopAddresses,
		store.Block:   &status.TopBlocks,
		store.Subject: &status.TopAccounts,
	}
	for column, list := range lists {
		tallies, err := t.store.Top(ctx, store.TopQuery{
			Column:     column,
			Realm:      t.cfg.Realm,
			Directions: ledger.FailedLoginRows(),
			Since:      now - time.Hour.Microseconds(),
			Limit:      maxSources,
		})
		if err != nil {
			return wrap(err)
		}
		for _, tally := range tallies {
			*list = append(*list, Source{Name: tally.Label, Failures: tally.N})
		}
	}
	return nil
}

// fullest returns the standings of a rule's keys that have a count, highest
// first. If within is set, only the rows that have that key too are searched.
func (t *Throttle) fullest(ctx context.Context, p *plan, d *door, rule *judge.Rule, within store.Key) ([]Standing, error) {
	now := t.gate.Now()
	column, _ := ledger.Column(rule.By)
	if rule.SiteWide {
		within = p.keys.ActionKey(d.siteKey, d.action) // another door's failures are not this rule's
	}
	found, err := t.store.Fullest(ctx, store.FullestQuery{
		Column:     column,
		Realm:      t.cfg.Realm,
		Directions: ledger.RowsOf(rule.By, d.action),
		Within:     within,
		Since:      now - rule.Kind.Reach(),
		Now:        now,
		Limit:      maxKeysPerRule,
	})
	if err != nil {
		return nil, wrap(err)
	}

	// The search counts rows, and only the rule knows which of them matter.
	checks := make([]judge.Check, len(found))
	for i, key := range found {
		checks[i] = p.check(rule, store.Key{Column: column, Digest: key.Digest})
	}
	read, err := t.gate.Read(ctx, checks)
	if err != nil {
		return nil, wrap(err)
	}
	var standings []Standing
	for i, s := range read {
		if s.Count > 0 {
			standing := p.standing(s, found[i].Labels)
			standing.Key = p.keyIfNeeded(d, rule, s.Key, found[i].Labels)
			standings = append(standings, standing)
		}
	}
	slices.SortStableFunc(standings, func(a, b Standing) int { return cmp.Compare(b.Count, a.Count) })
	return standings, nil
}
