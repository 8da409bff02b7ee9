package sqlthrottle

import (
	"errors"
	"fmt"
	"net/netip"
	"slices"

	"github.com/sqlthrottle/go/internal/store"
	"github.com/sqlthrottle/go/ipblock"
)

// A Target is who to inspect, unlock or erase. Set any of its fields. Each
// stands by itself, so a name and an address mean both, and not only their pair.
type Target struct {
	// Username and Account name an account as they do in a [Login].
	Username, Account string
	Addr              netip.Addr
	// Block must have the length that [Policy.Prefixes] gives a block.
	Block netip.Prefix
	// Values are those of named directions. A direction that has no rule is an error.
	Values map[Direction]string
	// Key is a [Standing.Key] or a [Source.Key], for Inspect, Explain and Unlock.
	// It takes the place of the fields above, and of Action. It reaches only
	// strangers' counts, and not the budgets of trusted clients.
	Key string
	// Action has Inspect and Unlock go by the counts of that action, and not of logins.
	Action string
	// Headless has Inspect give the rules of a login with [Login.Headless].
	Headless bool
}

// targetRequest finds a target's keys, and the checks on them.
func (t *Throttle) targetRequest(target Target) (*request, error) {
	p := t.plan.Load()
	door, err := p.door(target.Action, target.Headless)
	if err != nil {
		return nil, err
	}
	return t.targetRequestAt(p, door, target)
}

// targetRequestAt is targetRequest under the rules of a given door.
func (t *Throttle) targetRequestAt(p *plan, d *door, target Target) (*request, error) {
	r := p.newRequest(d, target.Username, target.Account, target.Addr)
	if asked := ipblock.CanonicalPrefix(target.Block); asked.IsValid() {
		block := p.Prefixes.Block(asked.Addr())
		if block != asked {
			return nil, fmt.Errorf("sqlthrottle: %v is not a block under this policy; the block at that address is %v", asked, block)
		}
		r.SetBlock(block)
		r.Block = r.Key(store.Block).Digest
	}
	for by := range target.Values {
		if err := t.checkValueCanBeFound(p, by); err != nil {
			return nil, err
		}
	}
	if r.Account.IsZero() && !r.BlockPrefix.IsValid() && len(target.Values) == 0 {
		return nil, errors.New("sqlthrottle: the target names no account, address, block or value")
	}
	r.addSiteKey()
	r.addChecks("", target.Values)
	return r, nil
}

// checkValueCanBeFound returns an error where a search would find nothing, and seem to have worked.
func (t *Throttle) checkValueCanBeFound(p *plan, by Direction) error {
	isAbout := func(rule Rule) bool { return rule.By == by }
	isSecret := func(rule Rule) bool { return rule.By == by && rule.Secret }
	switch {
	case !by.isNamed():
		return fmt.Errorf("sqlthrottle: a target's values are those of named directions, and %q is not one", by)
	case !slices.ContainsFunc(p.Rules, isAbout):
		return fmt.Errorf("sqlthrottle: the policy has no rule by %.64q", by)
	case slices.ContainsFunc(p.Rules, isSecret) && len(t.cfg.Secret) == 0:
		return fieldError("Secret", "is needed to find a value of %q", by)
	}
	return nil
}
