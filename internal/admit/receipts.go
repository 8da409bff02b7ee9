package admit

import (
	"cmp"
	"context"
	"slices"

	"github.com/sqlthrottle/go/internal/store"
)

// An attempt that is handed on leaves its secrets here, and the replica that
// settles it writes a receipt. A count of the same secret finds the receipt. But
// most secrets are right passwords, which nobody tries again, and which would be
// held for as long as their rules last. So receipts are also looked for in bulk.

const (
	// receiptInterval is how often receipts are looked for.
	receiptInterval = 10 * second
	// receiptPatience is how long one is looked for. It outlasts a handle.
	receiptPatience = 6 * minute
	// receiptsPerRead is how many one statement looks for.
	receiptsPerRead = 2000
)

// readReceipts releases some of the secrets whose attempts other replicas have settled.
func (g *Gate) readReceipts(ctx context.Context) error {
	if g.outage.cause() != nil {
		return nil
	}
	now := g.clock.now()
	due := g.secrets.takeDue(now)
	if len(due) == 0 {
		return nil
	}
	defer signal(g.queue.wake)

	// A receipt has its attempt's time. One span for all makes a short statement.
	oldest := slices.MinFunc(due, func(a, b heldSecret) int { return cmp.Compare(a.At, b.At) })
	query := newQuery(now, 0)
	for _, secret := range due {
		query.Add(secret.receiptKey, now-oldest.At+1)
	}
	result, err := g.count(ctx, g.db, query)
	for _, secret := range due {
		if secret.hasEnded(result.Hits) {
			g.secrets.release(secret.Row)
		} else if now-secret.At < receiptPatience {
			g.secrets.expectReceipts(secret.Row)
		}
	}
	return err
}

// expectReceipts has the receipts of held rows looked for, after the next interval.
func (h *heldSecrets) expectReceipts(rows ...store.Row) {
	h.mu.Lock()
	defer h.mu.Unlock()
	for _, row := range rows {
		h.handedOn = append(h.handedOn, secretName{row.Key(store.Subject), row.Ticket})
	}
}

// takeDue returns the next secrets whose receipts should be looked for.
func (h *heldSecrets) takeDue(now int64) []heldSecret {
	h.mu.Lock()
	defer h.mu.Unlock()
	sinceLast := now - h.dueAt
	if len(h.due) == 0 && (sinceLast >= receiptInterval || sinceLast < 0) {
		h.due = h.handedOn
		h.handedOn = nil
		h.dueAt = now
	}

	var secrets []heldSecret
	for len(h.due) > 0 && len(secrets) < receiptsPerRead {
		name := h.due[0]
		h.due = h.due[1:]
		if i := h.index(name); i >= 0 {
			secrets = append(secrets, h.byKey[name.key][i])
		}
	}
	return secrets
}
