package sqlthrottle

import (
	"context"
	"errors"
	"fmt"
	"maps"
	"math"
	"net/netip"
	"slices"
	"time"

	"github.com/sqlthrottle/go/internal/store"
	"github.com/sqlthrottle/go/ipblock"
)

// A Target is who to inspect or unlock. Set any of its fields.
type Target struct {
	// Username and Account name an account as they do in a [Login].
	Username, Account string
	Addr              netip.Addr
	// Block must have the length that [Policy.Prefixes] gives a block.
	Block netip.Prefix
	// Values are those of named directions.
	Values map[Direction]string
}

// A Standing is where one key stands against one rule.
type Standing struct {
	Rule string
	By   Direction
	// Whose key it is, as far as the direction says. Username is attackers' text.
	Username, Address, Block string
	Count, Limit             int
	// Verdict is what the rule makes of the key's next attempt, and Until is
	// when that changes to Allow.
	Verdict Verdict
	Until   time.Time
	// ReportOnly says that the verdict is not enforced.
	ReportOnly bool
}

func (p *plan) standing(t trip, who store.Labels) Standing {
	s := Standing{
		Rule: t.rule.Name, By: t.rule.By, Count: t.count, Limit: t.rule.Limit,
		Verdict: Allow, ReportOnly: t.rule.ReportOnly || p.ReportOnly,
	}
	if s.By == ByAccount || s.By == ByAccountAddress || s.By == rowDevice {
		s.Username = who.Username
	}
	if s.By == ByAddress || s.By == ByAccountAddress {
		s.Address = who.Address
	}
	if s.By == ByBlock {
		s.Block = who.Block
	}
	if t.full() {
		if s.Verdict, s.Until = Refuse, timeOf(t.until); t.rule.Challenge {
			s.Verdict = Challenge
		}
	}
	return s
}

// targetRequest finds a target's keys, and the checks on them.
func (t *Throttle) targetRequest(target Target) (*request, error) {
	r := t.newRequest(t.accountOf(target.Username, target.Account), target.Addr)
	r.username = target.Username
	if block := ipblock.CanonicalPrefix(target.Block); block.IsValid() {
		if r.block = r.plan.Prefixes.Block(block.Addr()); r.block != block {
			return nil, fmt.Errorf("sqlthrottle: %v is not a block under this policy; the block at that address is %v", block, r.block)
		}
		r.keys[store.Block] = t.keys.block(block)
	}
	for _, rule := range r.plan.Rules {
		if _, ok := target.Values[rule.By]; ok && rule.Secret && len(t.cfg.Secret) == 0 {
			return nil, fieldError("Secret", "is needed to find a value of %q", rule.By)
		}
	}
	if r.account.none() && !r.block.IsValid() && len(target.Values) == 0 {
		return nil, errors.New("sqlthrottle: the target names no account, address, block or value")
	}
	r.keys[store.Global] = r.plan.global
	t.addChecks(r, "", target.Values)
	return r, nil
}

// Inspect returns the target's standing under every rule that would decide its
// next login from an untrusted device, and under any ban or deny list. For an
// account or an address alone, it adds the account+address pairs within it.
// Attempts in flight count as failures.
func (t *Throttle) Inspect(ctx context.Context, target Target) ([]Standing, error) {
	r, err := t.targetRequest(target)
	if err != nil {
		return nil, err
	}
	if r.plan.accountDevices != nil && !r.account.none() {
		r.checks = append(r.checks, check{rule: r.plan.accountDevices, key: t.keys.devices(r.account)})
	}
	h, err := t.readHistory(ctx, r.checks)
	if err != nil {
		return nil, err
	}
	if err := t.loadBans(ctx); err != nil {
		return nil, wrap(err)
	}
	var standings []Standing
	if o, listed := t.screen(r.plan, r.addr, h.now); listed {
		s := Standing{Rule: o.Rule, By: ByAddress, Address: r.addr.String(), Verdict: o.Verdict, ReportOnly: r.plan.ReportOnly}
		if o.Verdict == Allow {
			s.Rule = ruleAllow
			return []Standing{s}, nil
		}
		if o.Rule == ruleBan {
			s.Until = timeOf(h.now).Add(o.RetryAfter)
		}
		standings = append(standings, s)
	}
	for _, c := range r.checks {
		standings = append(standings, r.plan.standing(trip{c, h.read(c, r.keys[store.Block].Digest)}, r.plainLabels()))
	}
	if r.account.none() != r.addr.IsValid() {
		return standings, nil
	}
	within := r.keys[store.Subject]
	if r.addr.IsValid() {
		within = r.keys[store.Address]
	}
	for i := range r.plan.Rules {
		if rule := &r.plan.Rules[i]; rule.By == ByAccountAddress {
			pairs, err := t.fullest(ctx, r.plan, rule, within)
			if err != nil {
				return nil, err
			}
			standings = append(standings, pairs...)
		}
	}
	return standings, nil
}

// Unlock forgets the hits against the target, and returns how many there were.
// It lifts only what the target names: unlocking an account clears its own
// counts, its pairs with addresses and its devices' budgets, and leaves each
// address its count. A block includes its addresses, and is taken out of every
// account's count of distinct blocks. Every replica honours it within a second.
func (t *Throttle) Unlock(ctx context.Context, target Target) (int, error) {
	r, err := t.targetRequest(target)
	if err != nil {
		return 0, err
	}
	var keys []store.Key
	if !r.account.none() {
		keys = append(keys, r.keys[store.Subject], t.keys.devices(r.account))
	}
	if r.addr.IsValid() {
		keys = append(keys, r.keys[store.Address], t.keys.payer(r.address))
	}
	if target.Block.IsValid() {
		keys = append(keys, r.keys[store.Block])
	}
	for _, c := range r.checks {
		if !c.rule.By.shared() {
			keys = append(keys, c.key)
		}
	}
	now, err := t.clock.sync(ctx, t.store)
	if err != nil {
		return 0, wrap(err)
	}
	defer t.memory.forgetAll()
	total := 0
	for _, key := range keys {
		n, err := t.store.Unlock(ctx, key, now)
		if total += int(n); err != nil {
			return total, wrap(err)
		}
	}
	return total, nil
}

// readHistory reads the hits of some checks, outside any round.
func (t *Throttle) readHistory(ctx context.Context, checks []check) (*history, error) {
	h := &history{hits: map[store.Key][]store.Hit{}, now: t.clock.now()}
	for chunk := range slices.Chunk(checks, maxBatch) {
		q := store.Question{Since: map[store.Key]int64{}, Now: h.now}
		for _, c := range chunk {
			c.addTo(&q, math.MinInt64)
		}
		answer, err := t.clock.count(ctx, t.store, q)
		if err != nil {
			return nil, wrap(err)
		}
		maps.Copy(h.hits, answer.Hits)
	}
	return h, nil
}
