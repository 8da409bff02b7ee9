package sqlthrottle

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"

	"github.com/sqlthrottle/go/internal/store"
)

// write writes the totals, the new entries and, withSums, the entries that have grown.
func (w *watch) write(ctx context.Context, withSums bool) error {
	unlock, err := lock(ctx, w.writing)
	if err != nil {
		return err
	}
	defer unlock()
	now := w.t.gate.Now()
	hasEntries := w.journal != nil && w.journal.HasUnwritten(now)
	hasTotals := len(w.totals.Unwritten()) > 0
	if !hasEntries && !hasTotals {
		return nil
	}

	err = w.requireTables(ctx)
	if errors.Is(err, ErrNoHistory) {
		w.discard()
	}
	if err != nil {
		return err
	}
	if hasTotals {
		w.site.noteActivity(now)
		if err := w.totals.Write(ctx, w.writer, now); err != nil {
			return wrap(err)
		}
	}
	if hasEntries {
		if err := w.journal.Write(ctx, w.writer, withSums); err != nil {
			return wrap(err)
		}
	}
	w.problem.Store(nil)
	return nil
}

// discard drops what waits for tables that are missing. The caller holds the lock of writing.
func (w *watch) discard() {
	w.totals.Discard()
	if w.journal != nil {
		w.journal.Discard()
	}
}

// writeAll writes everything, even a flood's sums for a minute that is not over.
func (w *watch) writeAll(ctx context.Context) error {
	if w.journal != nil {
		w.journal.EndFloodSums()
	}
	return w.write(ctx, true)
}

// requireTables returns [ErrNoHistory] until the migration has run, which it may
// do while the throttle runs.
func (w *watch) requireTables(ctx context.Context) error {
	if w.hasTables.Load() {
		return nil
	}
	ready, err := w.writer.Ready(ctx)
	if err != nil {
		return wrap(err)
	}
	if ready {
		w.hasTables.Store(true)
		return nil
	}
	return fmt.Errorf("%w: %s", ErrNoHistory, store.MigrationAdvice(w.t.cfg.TablePrefix))
}

// A historySetting is how the app leaves its Config.History in login_meta, for
// operators' tools. It is not in the publication, which an older release would
// write again without it.
type historySetting struct {
	Keep int64 `json:"keep_us"`
	// wasEverOn says that there is such an entry, and so that there may be records.
	wasEverOn bool
}

func (w *watch) settingEntry() string { return "history:" + w.t.cfg.Realm }

func (w *watch) readSetting(ctx context.Context) (historySetting, error) {
	text, err := w.writer.Meta(ctx, w.settingEntry())
	if err != nil || text == "" {
		return historySetting{}, wrap(err)
	}
	setting := historySetting{wasEverOn: true}
	if err := json.Unmarshal([]byte(text), &setting); err != nil {
		return historySetting{}, fmt.Errorf("sqlthrottle: reading %q in login_meta: %w", w.settingEntry(), err)
	}
	return setting, nil
}

func (w *watch) publishSetting(ctx context.Context) error {
	mine := historySetting{Keep: w.t.cfg.History.Microseconds()}
	published, err := w.readSetting(ctx)
	if err == nil && published.Keep == mine.Keep {
		return nil
	}
	text, err := json.Marshal(mine)
	if err != nil {
		return err
	}
	return wrap(w.writer.SetMeta(ctx, w.settingEntry(), string(text)))
}

// eraseFromHistory deletes the records of the target's name and account key.
func (t *Throttle) eraseFromHistory(ctx context.Context, target Target) (int, error) {
	w := t.watch
	client := t.plan.Load().keys.NewClient(target.Username, target.Account)
	keys := client.HistoryKeys()
	w.targets.Forget(keys.NameKey)
	w.targets.Forget(keys.AccountKey)

	// An app that has never kept a history needs no grant on its table.
	setting, err := w.readSetting(ctx)
	if err != nil || (!setting.wasEverOn && w.journal == nil) {
		return 0, err
	}
	if ready, err := w.db.Ready(ctx); !ready {
		return 0, wrap(err)
	}
	// An entry that is written later would escape.
	if err := w.writeAll(ctx); err != nil {
		return 0, err
	}
	erased, err := w.db.Erase(ctx, keys.NameKey, keys.AccountKey)
	return int(erased), wrap(err)
}
