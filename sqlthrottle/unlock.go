package sqlthrottle

import (
	"context"

	"github.com/sqlthrottle/go/internal/ledger"
	"github.com/sqlthrottle/go/internal/store"
)

// Unlock forgets the hits against the target, and returns how many there were.
// A failure is one hit for each part of the target that it counted against.
//
// Each part is lifted by itself, and nothing else is:
//   - An account loses its counts, its pairs with addresses and what its trusted
//     clients have spent. Each address keeps its count.
//   - An address loses its counts, its price and its pairs with every account.
//   - A block includes its addresses, with their prices at every action, and is
//     taken out of every account's count of distinct blocks.
//
// The counts of an action are lifted only if the target names the action. Every
// replica that can reach the database honours an unlock within a second.
func (t *Throttle) Unlock(ctx context.Context, target Target) (total int, err error) {
	defer t.reportAct(ctx, act{kind: EventUnlock, target: target}, &err)
	if target.Key != "" {
		return t.unlockKey(ctx, target)
	}
	r, err := t.targetRequest(target)
	if err != nil {
		return 0, err
	}
	withBlock := target.Block.IsValid()
	total, err = t.undo(ctx, r.PlanUnlock(withBlock, t.gate.Now()))
	if err != nil || !withBlock || target.Action != "" {
		return total, err
	}

	var inBlock ledger.Undo
	if err := t.scan(ctx, r.PlanUnlockInBlock(&inBlock, t.gate.Now())); err != nil {
		return total, err
	}
	more, err := t.undo(ctx, inBlock)
	return total + more, err
}

// undo applies an undo to the database, and returns how many rows it unlocked or
// deleted. This process forgets what it knows even after an error, so that an
// unlock during an outage at least takes effect here.
func (t *Throttle) undo(ctx context.Context, u ledger.Undo) (int, error) {
	defer t.gate.Forget(u)
	t.gate.Flush() // a row that is written later would escape
	now, err := t.gate.Sync(ctx)
	if err != nil {
		return 0, wrap(err)
	}
	if err := t.store.Apply(ctx, store.Changes{Put: u.Put}); err != nil {
		return 0, wrap(err)
	}

	total := 0
	for _, unlocking := range u.Unlocked {
		n, err := t.store.Unlock(ctx, unlocking, now)
		total += int(n)
		if err != nil {
			return total, wrap(err)
		}
	}
	var erased [store.Columns][]int64
	for _, key := range u.Erased {
		erased[key.Column] = append(erased[key.Column], key.Digest)
	}
	for column, digests := range erased {
		n, err := t.store.Erase(ctx, store.Column(column), digests)
		total += int(n)
		if err != nil {
			return total, wrap(err)
		}
	}

	// Other replicas read new trust by its time, and would miss a row that was dated long ago.
	for i := range u.Granted {
		u.Granted[i].At = max(u.Granted[i].At, t.gate.Now())
	}
	return total, wrap(t.store.Apply(ctx, store.Changes{Put: u.Granted}))
}

// scan visits every row of the realm that names a block or has an identity, in the order of their tickets.
func (t *Throttle) scan(ctx context.Context, visit func(*store.Row)) error {
	var after int64 // the rows with negative tickets name nobody, and may be millions
	for {
		page, err := t.store.Scan(ctx, t.cfg.Realm, after)
		if err != nil || len(page) == 0 {
			return wrap(err)
		}
		for i := range page {
			visit(&page[i])
		}
		after = page[len(page)-1].Ticket
	}
}
