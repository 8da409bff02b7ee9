package sqlthrottle

import (
	"context"
	"errors"
	"fmt"
	"net/netip"
	"slices"
	"time"

	"github.com/sqlthrottle/go/internal/store"
	"github.com/sqlthrottle/go/ipblock"
)

// denyRetry is the wait given to a denied address, which has no end to wait for.
const denyRetry = day

// A Ban refuses a prefix for a time, on every replica and whatever the policy.
type Ban struct {
	Prefix netip.Prefix
	Until  time.Time
	Reason string
}

// Ban refuses logins from a prefix for the given time, replacing any ban on the
// same prefix. Every replica honours it within a second.
func (t *Throttle) Ban(ctx context.Context, prefix netip.Prefix, d time.Duration, reason string) error {
	if prefix = ipblock.CanonicalPrefix(prefix); !prefix.IsValid() {
		return errors.New("sqlthrottle: the prefix to ban is not valid")
	}
	if d < time.Millisecond || d > maxDuration {
		return fmt.Errorf("sqlthrottle: a ban must last from 1ms to 10 years, not %v", d)
	}
	defer t.expireBans()
	now, err := t.clock.sync(ctx, t.store)
	if err != nil {
		return wrap(err)
	}
	return wrap(t.store.Ban(ctx, t.cfg.Realm, store.Ban{Prefix: prefix.String(), Reason: reason, Expires: now + d.Microseconds()}))
}

// Unban ends the ban on exactly this prefix, and reports whether there was one.
func (t *Throttle) Unban(ctx context.Context, prefix netip.Prefix) (bool, error) {
	defer t.expireBans()
	now, err := t.clock.sync(ctx, t.store)
	if err != nil {
		return false, wrap(err)
	}
	ended, err := t.store.Unban(ctx, t.cfg.Realm, ipblock.CanonicalPrefix(prefix).String(), now)
	return ended, wrap(err)
}

// Bans returns the bans in force.
func (t *Throttle) Bans(ctx context.Context) ([]Ban, error) {
	if err := t.loadBans(ctx); err != nil {
		return nil, wrap(err)
	}
	return slices.Clone(t.bans.Load().bans), nil
}

// A banList is this process's copy of the bans. It is read again only when an
// attempt finds it old, so an idle replica leaves the database alone.
type banList struct {
	bans     []Ban
	set      ipblock.Set
	until    map[netip.Prefix]int64
	deadline deadline
}

func (t *Throttle) expireBans() {
	old := *t.bans.Load()
	old.deadline = deadline{}
	t.bans.Store(&old)
}

func (t *Throttle) bansFresh(now int64) bool { return !t.bans.Load().deadline.passed(now, uptime()) }

func (t *Throttle) loadBans(ctx context.Context) error {
	rows, err := t.store.Bans(ctx, t.cfg.Realm)
	if err != nil {
		return err
	}
	now := t.clock.now()
	list := &banList{until: map[netip.Prefix]int64{}, deadline: deadlineAfter(now, memoryTTL)}
	var prefixes []netip.Prefix
	for _, row := range rows {
		prefix, err := ipblock.ParsePrefix(row.Prefix)
		if err != nil || row.Expires <= now {
			continue // a row mistyped by hand must not stop every login
		}
		prefixes = append(prefixes, prefix)
		list.bans = append(list.bans, Ban{Prefix: prefix, Until: timeOf(row.Expires), Reason: row.Reason})
		list.until[prefix] = max(list.until[prefix], row.Expires)
		list.deadline.clock = min(list.deadline.clock, row.Expires)
	}
	list.set = ipblock.NewSet(prefixes...)
	t.bans.Store(list)
	return nil
}

// screen decides for an address that is banned, denied or allowed.
func (t *Throttle) screen(p *plan, addr netip.Addr, now int64) (outcome, bool) {
	denied, isDenied := p.deny.Match(addr)
	allowed, isAllowed := p.allow.Match(addr)
	if isDenied && (!isAllowed || denied.Bits() >= allowed.Bits()) {
		return refusal(ruleDeny, denyRetry), true
	}
	bans := t.bans.Load()
	if banned, ok := bans.set.Match(addr); ok {
		var until int64
		for bits := banned.Bits(); bits >= 0; bits-- {
			until = max(until, bans.until[netip.PrefixFrom(addr, bits).Masked()])
		}
		if until > now {
			return refusal(ruleBan, between(now, until)), true
		}
	}
	return outcome{Decision: Decision{Verdict: Allow}}, isAllowed
}

// recall answers a request from what this process knows, if that is enough.
func (t *Throttle) recall(r *request, now int64, patient bool) (outcome, bool) {
	if o, ok := t.screen(r.plan, r.addr, now); ok {
		return o, true
	}
	return t.memory.decide(r, now, patient)
}
