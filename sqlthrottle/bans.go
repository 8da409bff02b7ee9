package sqlthrottle

import (
	"context"
	"errors"
	"fmt"
	"net/netip"
	"time"

	"github.com/sqlthrottle/go/internal/ledger"
	"github.com/sqlthrottle/go/internal/store"
	"github.com/sqlthrottle/go/ipblock"
)

// A Ban refuses a prefix for a time, on every replica and whatever the policy.
type Ban struct {
	Prefix netip.Prefix
	Until  time.Time
	Reason string
}

// Ban refuses logins from a prefix for the given time, replacing any ban on the
// same prefix. Every replica honours the ban within a second.
func (t *Throttle) Ban(ctx context.Context, prefix netip.Prefix, d time.Duration, reason string) (err error) {
	defer t.reportAct(ctx, banAct(EventBan, prefix, fmt.Sprint(" for ", d), reason), &err)
	prefix = ipblock.CanonicalPrefix(prefix)
	if !prefix.IsValid() {
		return errors.New("sqlthrottle: the prefix to ban is not valid")
	}
	if d < time.Millisecond || d > maxDuration {
		return fmt.Errorf("sqlthrottle: a ban must last from 1ms to 10 years, not %v", d)
	}
	defer t.rereadBans()
	now, err := t.gate.Sync(ctx)
	if err != nil {
		return wrap(err)
	}
	ban := store.Ban{Prefix: prefix.String(), Reason: reason, Expires: now + d.Microseconds()}
	return wrap(t.store.Ban(ctx, t.cfg.Realm, ban))
}

// rereadBans has this replica honour a change at once. An empty Undo names no
// key, so the gate forgets only what it drops after every change by an operator.
func (t *Throttle) rereadBans() { t.gate.Forget(ledger.Undo{}) }

// Unban ends the ban on exactly this prefix, and reports whether there was such a ban.
func (t *Throttle) Unban(ctx context.Context, prefix netip.Prefix) (ended bool, err error) {
	defer t.rereadBans()
	now, err := t.gate.Sync(ctx)
	if err != nil {
		return false, wrap(err)
	}
	ended, err = t.store.Unban(ctx, t.cfg.Realm, ipblock.CanonicalPrefix(prefix).String(), now)
	if ended {
		t.reportAct(ctx, banAct(EventUnban, prefix, "", ""), &err)
	}
	return ended, wrap(err)
}

// Bans returns the bans in force.
func (t *Throttle) Bans(ctx context.Context) ([]Ban, error) {
	now, err := t.gate.Sync(ctx)
	if err != nil {
		return nil, wrap(err)
	}
	rows, err := t.store.Bans(ctx, t.cfg.Realm)
	if err != nil {
		return nil, wrap(err)
	}
	var bans []Ban
	for _, row := range rows {
		prefix, err := ipblock.ParsePrefix(row.Prefix)
		if err != nil || row.Expires <= now {
			continue // mistyped by hand, or over
		}
		bans = append(bans, Ban{Prefix: prefix, Until: timeOf(row.Expires), Reason: row.Reason})
	}
	return bans, nil
}
