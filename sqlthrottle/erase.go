package sqlthrottle

import (
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/sqlthrottle/go/internal/ledger"
	"github.com/sqlthrottle/go/internal/store"
)

// ErrPartlyErased is wrapped in the error of a [Throttle.Erase] that deleted all
// that it could find, but could not look everywhere.
var ErrPartlyErased = errors.New("sqlthrottle: some rows may remain")

// Erase deletes every row of the target's account under any spelling, its known
// addresses and its history included, and the rows of the target's Values. It returns how many
// there were. It leaves only a revocation, so that no old token comes back to life.
// Give both Username and Account if the app uses both. It reads every stored attempt.
//
// Known addresses and wrong passwords can be found only with the secret that
// they were stored under. If the throttle lacks a secret that the app has used
// in the last month, the error wraps [ErrPartlyErased] and says when they expire.
func (t *Throttle) Erase(ctx context.Context, target Target) (int, error) {
	fromLog, err := t.eraseFromLog(ctx, target)
	if err != nil && !errors.Is(err, ErrPartlyErased) {
		return fromLog, err
	}
	fromHistory, historyErr := t.eraseFromHistory(ctx, target)
	t.reportAct(ctx, act{kind: EventErase}, &historyErr)
	return fromLog + fromHistory, errors.Join(err, historyErr)
}

func (t *Throttle) eraseFromLog(ctx context.Context, target Target) (int, error) {
	// A value is the person's even if only an action or a headless login counts it.
	p := t.plan.Load()
	everyRule := &door{rules: p.rules}
	r, err := t.targetRequestAt(p, everyRule, Target{Username: target.Username, Account: target.Account, Values: target.Values})
	if err != nil {
		return 0, err
	}
	erasure := ledger.NewErasure(&r.Attempt, r.plan.rules, r.plan.actions())
	if r.Account.IsZero() {
		return t.undo(ctx, erasure.Undo)
	}
	if t.lacksSecret && (r.plan.Forgive || r.plan.knowsAddresses()) {
		return 0, fieldError("Secret", "must be the app's, to find an account's known addresses")
	}

	revoked, err := t.revoke(ctx, &r.Client)
	if err != nil {
		return 0, err
	}
	if err := t.scan(ctx, erasure.Visit); err != nil {
		return revoked, err
	}
	if err := t.store.Apply(ctx, store.Changes{Removed: erasure.Tickets}); err != nil {
		return revoked, wrap(err)
	}
	byKey, err := t.undo(ctx, erasure.Undo)
	total := revoked + len(erasure.Tickets) + byKey
	if err != nil {
		return total, err
	}
	return total, t.checkAllSecretsSearched(ctx)
}

// checkAllSecretsSearched returns an error if rows may be stored under a secret that this throttle lacks.
func (t *Throttle) checkAllSecretsSearched(ctx context.Context) error {
	used, err := t.usedSecrets(ctx)
	if err != nil {
		return wrap(err)
	}
	now := t.gate.Now()
	keys := t.plan.Load().keys
	for _, secret := range used {
		if secret.isOneOf(keys) || secret.rowsExpired(now) {
			continue
		}
		const hidden = "known addresses and wrong passwords that were stored under"
		if secret.ReplacedAt == 0 {
			return fmt.Errorf("%w: %s the app's secret cannot be found without it", ErrPartlyErased, hidden)
		}
		return fmt.Errorf("%w: %s an earlier secret cannot be found without it; give it as an old secret, or wait until they expire on %s",
			ErrPartlyErased, hidden, timeOf(secret.rowsExpireAt()).Format(time.DateOnly))
	}
	if len(used) > 0 || len(t.cfg.Secret) > 0 {
		return nil
	}

	// No replica has noted its secret, as those of older releases do not.
	known, err := t.store.Follow(ctx, keys.TrustFeedKey(), 0, 1)
	if len(known) > 0 {
		return fmt.Errorf("%w: the table has known addresses, which cannot be searched without the app's secret", ErrPartlyErased)
	}
	return wrap(err)
}
