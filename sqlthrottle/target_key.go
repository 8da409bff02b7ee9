package sqlthrottle

import (
	"context"
	"slices"

	"github.com/sqlthrottle/go/internal/judge"
	"github.com/sqlthrottle/go/internal/ledger"
	"github.com/sqlthrottle/go/internal/store"
)

// keyDigest reads a target's Key. A digest does not say what it is of, but it
// has 64 bits, and so can safely be looked for as an account, an address and the rest.
func (t Target) keyDigest() (int64, error) {
	if t.hasAccount() || t.hasPlace() || len(t.Values) > 0 || t.Action != "" {
		return 0, fieldError("Key", "cannot be given with an account, an address, a block, a value or an action")
	}
	digest := ledger.ParseDigestLabel(t.Key)
	if digest == 0 {
		return 0, fieldError("Key", `%.64q is not "#" and 16 hexadecimal digits`, t.Key)
	}
	return digest, nil
}

// keyIfNeeded returns a [Standing.Key] for a key that a rule of a door counts,
// or "" if the labels of the key's rows lead to the key.
func (p *plan) keyIfNeeded(d *door, rule *judge.Rule, key store.Key, who store.Labels) string {
	if rule.SiteWide || rule.Secret {
		return "" // the first cannot be unlocked, and the second is made from a secret
	}
	labelled := p.newRequest(d, who.Username, "", addressOf(who.Address))
	if block := addressOf(who.Block); block.IsValid() {
		labelled.SetBlock(p.Prefixes.Block(block))
	}
	if labelled.Key(key.Column) == key {
		return ""
	}
	return ledger.DigestLabel(key.Digest)
}

// inspectKey returns the standings that have a count for a target's Key, or for a pair within it.
func (t *Throttle) inspectKey(ctx context.Context, target Target) ([]Standing, error) {
	digest, err := target.keyDigest()
	if err != nil {
		return nil, err
	}
	if _, err := t.gate.Sync(ctx); err != nil {
		return nil, wrap(err)
	}
	p := t.plan.Load()
	var standings []Standing
	var done []*judge.Rule
	for _, action := range append([]string{""}, p.actions()...) {
		d := p.doors[doorName{action, target.Headless}]
		for _, rule := range d.rules {
			if rule.SiteWide || rule.Secret || slices.Contains(done, rule) {
				continue
			}
			done = append(done, rule)
			for _, column := range columnsWithin(rule) {
				found, err := t.fullest(ctx, p, d, rule, store.Key{Column: column, Digest: digest})
				if err != nil {
					return nil, err
				}
				standings = append(standings, found...)
			}
		}
	}
	return standings, nil
}

// columnsWithin returns the columns whose keys, when unlocked, lift a rule's count.
func columnsWithin(rule *judge.Rule) []store.Column {
	column, _ := ledger.Column(rule.By)
	if column == store.Pair {
		return []store.Column{store.Pair, store.Subject, store.Address}
	}
	return []store.Column{column}
}

// unlockKey forgets the hits against a target's Key.
func (t *Throttle) unlockKey(ctx context.Context, target Target) (int, error) {
	digest, err := target.keyDigest()
	if err != nil {
		return 0, err
	}
	return t.undo(ctx, ledger.PlanUnlockOfDigest(digest))
}
