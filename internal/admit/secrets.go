package admit

import (
	"slices"
	"sync"

	"github.com/sqlthrottle/go/internal/ledger"
	"github.com/sqlthrottle/go/internal/store"
)

// sweepInterval is how often expired secrets are looked for.
const sweepInterval = minute

// heldSecrets are the rows that this process counts and the log does not have.
// A row that is derived from a password may be written only once the password
// has proved wrong, so until then the row is held here.
// The zero value is ready, and it is safe for concurrent use.
type heldSecrets struct {
	mu      sync.Mutex
	byKey   map[store.Key][]heldSecret
	sweptAt int64

	// These have the secrets whose receipts are looked for (receipts.go).
	handedOn, due []secretName
	dueAt         int64
}

// A secretName finds a held secret.
type secretName struct {
	key    store.Key
	ticket int64
}

// index returns where a secret is among those of its key, or -1. The caller holds the lock.
func (h *heldSecrets) index(name secretName) int {
	return slices.IndexFunc(h.byKey[name.key], func(s heldSecret) bool { return s.Ticket == name.ticket })
}

type heldSecret struct {
	ledger.HeldRow
	// receiptKey, if set, gets a row when another process has settled the attempt.
	receiptKey store.Key
	// group, if set, is the one that the attempt's duplicates join.
	group *duplicateGroup
}

// hasEnded reports whether the hits of a count say to stop holding the secret.
func (s *heldSecret) hasEnded(hits map[store.Key][]store.Hit) bool {
	unlockedSince := slices.ContainsFunc(hits[s.UnlockKey], func(unlock store.Hit) bool { return unlock.At > s.At })
	return unlockedSince || len(hits[s.receiptKey]) > 0
}

// holdSecrets starts to count the secrets of a permit, which may be nil. It
// reports false, and holds nothing, for a duplicate whose original has just
// ended. Such an attempt has no row that counts for it, and must be decided again.
func (g *Gate) holdSecrets(permit *Permit) bool {
	if permit == nil || len(permit.Secrets) == 0 {
		return true
	}
	return g.secrets.hold(permit, g.cfg.Keyring.HeldRows(permit.Reservation))
}

func (h *heldSecrets) hold(permit *Permit, rows []ledger.HeldRow) bool {
	h.mu.Lock()
	defer h.mu.Unlock()
	if permit.IsDuplicate && !h.joinOriginal(permit) {
		return false
	}
	h.sweep(permit.At)
	for _, row := range rows {
		secret := heldSecret{HeldRow: row}
		if row.Key() == permit.Fingerprint {
			permit.group = newDuplicateGroup(permit)
			secret.group = permit.group
		}
		h.byKey[row.Key()] = append(h.byKey[row.Key()], secret)
	}
	return true
}

func (h *heldSecrets) joinOriginal(duplicate *Permit) bool {
	for _, secret := range h.byKey[duplicate.Fingerprint] {
		if secret.group != nil && secret.group.join(duplicate) {
			return true
		}
	}
	return false
}

// sweep now and then drops the expired secrets, of attempts that were abandoned or never settled.
func (h *heldSecrets) sweep(now int64) {
	sinceLast := now - h.sweptAt
	if h.byKey != nil && sinceLast >= 0 && sinceLast < sweepInterval {
		return
	}
	// A map never shrinks, so the secrets that are kept move to a new one.
	kept := map[store.Key][]heldSecret{}
	for key, secrets := range h.byKey {
		secrets = slices.DeleteFunc(secrets, func(s heldSecret) bool { return s.Expires <= now })
		if len(secrets) > 0 {
			kept[key] = secrets
		}
	}
	h.byKey = kept
	h.sweptAt = now
}

// find returns the secrets that are held for a query's keys, and has the query
// read the keys that could end them.
func (h *heldSecrets) find(query *store.CountQuery) []heldSecret {
	h.mu.Lock()
	defer h.mu.Unlock()
	if len(h.byKey) == 0 {
		return nil
	}
	var found []heldSecret
	for key := range query.Since {
		for _, secret := range h.byKey[key] {
			if secret.Expires > query.Now {
				found = append(found, secret)
			}
		}
	}
	for _, secret := range found {
		sinceHeld := query.Now - secret.At + 1
		query.Add(secret.receiptKey, sinceHeld)
		query.Add(secret.UnlockKey, sinceHeld)
	}
	return found
}

// update calls the function keep with the held secret of each row, and releases
// the secrets for which that returns false.
func (h *heldSecrets) update(rows []store.Row, keep func(*heldSecret) bool) {
	if len(rows) == 0 {
		return
	}
	h.mu.Lock()
	defer h.mu.Unlock()
	for _, row := range rows {
		key := row.Key(store.Subject)
		secrets := h.byKey[key]
		i := h.index(secretName{key, row.Ticket})
		switch {
		case i < 0 || keep(&secrets[i]):
		case len(secrets) == 1:
			delete(h.byKey, key)
		default:
			h.byKey[key] = slices.Delete(secrets, i, i+1)
		}
	}
}

// release stops holding rows.
func (h *heldSecrets) release(rows ...store.Row) {
	h.update(rows, func(*heldSecret) bool { return false })
}

// markFailed goes on holding rows, as failures that nobody need wait for.
func (h *heldSecrets) markFailed(rows []store.Row) {
	h.update(rows, func(s *heldSecret) bool {
		s.State = store.Failed
		return true
	})
}

// forget releases the secrets that have a key which is unlocked or erased.
func (h *heldSecrets) forget(undo *ledger.Undo, _ int64) {
	undone := map[store.Key]bool{}
	for key := range undo.Keys {
		undone[key] = true
	}
	if len(undone) == 0 {
		return
	}
	isUndone := func(s heldSecret) bool {
		for key := range s.AllKeys {
			if undone[key] {
				return true
			}
		}
		return false
	}
	h.mu.Lock()
	defer h.mu.Unlock()
	for key, secrets := range h.byKey {
		h.byKey[key] = slices.DeleteFunc(secrets, isUndone) // the next sweep drops empty entries
	}
}
