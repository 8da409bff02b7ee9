package sqlthrottle

import (
	"cmp"
	"context"
	"maps"
	"net/netip"
	"slices"
	"strings"

	"github.com/sqlthrottle/go/internal/history"
	"github.com/sqlthrottle/go/internal/store"
	"github.com/sqlthrottle/go/ipblock"
)

// An act is something that an operator, or the app in an operator's role, has done.
type act struct {
	kind           EventKind
	target         Target
	detail, reason string
}

// banAct describes a ban or its end. A ban on one address is found in that address's history.
func banAct(kind EventKind, prefix netip.Prefix, howLong, reason string) act {
	prefix = ipblock.CanonicalPrefix(prefix)
	a := act{kind: kind, detail: prefix.String() + howLong, reason: reason}
	if prefix.IsSingleIP() {
		a.target.Addr = prefix.Addr()
	}
	return a
}

// reportAct tells of an act, unless *err is set. Defer it with the address of the act's result.
func (t *Throttle) reportAct(ctx context.Context, a act, err *error) {
	if *err != nil {
		return
	}
	ctx = context.WithoutCancel(ctx)
	p := t.plan.Load()
	r := p.newRequest(p.browsers, a.target.Username, a.target.Account, a.target.Addr)
	by, _ := ctx.Value(operatorKey{}).(operator)
	now := t.gate.Now()

	e := r.event(now, 0)
	e.Kind = a.kind
	e.Action = a.target.Action
	e.Operator = by.name
	e.Reason = cmp.Or(by.reason, a.reason)
	e.Detail = cmp.Or(a.detail, p.detailOf(a.target))
	t.tellApp(ctx, &e, &r.Client)

	entry := store.Entry{
		Category: store.Acts,
		Kind:     string(e.Kind),
		Who:      r.HistoryKeys(),
		Action:   e.Action,
		Actor:    store.Readable(e.Operator),
		Reason:   store.Readable(e.Reason),
		Detail:   store.Readable(e.Detail),
		At:       now,
	}
	namedClient{&r.Client}.Label(&entry.Who)
	if err := t.recordAct(ctx, entry); err != nil {
		t.cfg.Logger.WarnContext(ctx, "sqlthrottle: the act is done, but is not in the history", "act", e.Kind, "error", err)
	}
}

// detailOf names the parts of a target that an event has no field for. It gives
// only the directions of values, which may be secret.
func (p *plan) detailOf(target Target) string {
	var parts []string
	if target.Key != "" {
		parts = append(parts, "key "+target.Key)
	}
	if target.Block.IsValid() {
		block := p.keys.NewClient("", "")
		block.SetBlock(ipblock.CanonicalPrefix(target.Block))
		parts = append(parts, block.Labels().Block)
	}
	for _, by := range slices.Sorted(maps.Keys(target.Values)) {
		parts = append(parts, "a value of "+string(by))
	}
	return strings.Join(parts, ", ")
}

// recordAct puts an act in the history, if the app keeps one. An operator's
// throttle has no goroutine that writes, so it writes at once.
func (t *Throttle) recordAct(ctx context.Context, entry store.Entry) error {
	w := t.watch
	if !t.cfg.Operator {
		if w.journal != nil {
			w.journal.Add(entry)
		}
		return nil
	}
	setting, err := w.readSetting(ctx)
	if err != nil || setting.Keep == 0 {
		return err
	}
	if err := w.requireTables(ctx); err != nil {
		return err
	}
	journal := history.NewJournal(t.cfg.Realm, setting.Keep)
	journal.Add(entry)
	return journal.Write(ctx, w.db, false)
}
