package sqlthrottle

import (
	"cmp"
	"context"
	"database/sql"
	"encoding/json"
	"errors"
	"fmt"
	"math"
	"time"

	"github.com/sqlthrottle/go/internal/admit"
	"github.com/sqlthrottle/go/internal/store"
)

// PruneOptions sets up one pass of [Prune]. The zero value is ready to use.
type PruneOptions struct {
	// TablePrefix must be the one that the migrations ran with.
	TablePrefix string
	// Keep leaves rows for this long after the rules are done with them. It does
	// not lengthen the history.
	Keep time.Duration
	// DryRun counts the rows and deletes nothing.
	DryRun bool
	// BatchSize is the most rows in one DELETE. The default is 500, and more
	// than 999 is taken as 999.
	BatchSize int
	// Pause is the rest between batches. The default is as long as the batch
	// took, which leaves the database half its time; a negative Pause is none.
	Pause time.Duration
	// Timeout bounds each database call. The default is 30 seconds.
	Timeout time.Duration
	// Now replaces the database's clock, for tests and replays.
	Now func() time.Time
}

// PruneResult is what a pass deleted, or in a dry run would have.
type PruneResult struct {
	Rows    int64
	Batches int
	// HistoryRows is the rows of the history and its totals, which Rows leaves out.
	HistoryRows int64
}

// PrunerStatus says whether pruning keeps up.
type PrunerStatus struct {
	// LastPass is when the last complete pass began. It is zero if there was none.
	LastPass time.Time
	// Keep is that pass's [PruneOptions.Keep].
	Keep time.Duration
	// Backlog is the rows that such a pass would delete now, and Lag is how long
	// the oldest of those rows has been due.
	Backlog int64
	Lag     time.Duration
}

const (
	defaultPruneBatch   = 500
	defaultPruneTimeout = 30 * time.Second

	// prunerEntry is the name in login_meta of the record of the last pass.
	prunerEntry = "pruner"
)

// A lastPass is the pruner's entry in login_meta, in microseconds.
type lastPass struct {
	At   int64 `json:"at_us"`
	Keep int64 `json:"keep_us"`
}

// Prune deletes the rows and bans, of every realm, that no rule needs any more,
// and the history that has expired. Each row says when that is, so Prune needs no policy and changes no decision.
// Prune is safe beside logins and other passes. If ctx ends, the result says what
// had been deleted by then.
func Prune(ctx context.Context, db *sql.DB, opts PruneOptions) (PruneResult, error) {
	switch {
	case opts.Keep < 0:
		return PruneResult{}, fieldError("Keep", "must not be negative")
	case opts.BatchSize < 0:
		return PruneResult{}, fieldError("BatchSize", "must not be negative")
	case opts.Timeout < 0:
		return PruneResult{}, fieldError("Timeout", "must not be negative")
	}
	s, err := store.Open(ctx, db, opts.TablePrefix, cmp.Or(opts.Timeout, defaultPruneTimeout))
	if err != nil {
		return PruneResult{}, wrap(err)
	}
	result, err := prunePass(ctx, s, opts)
	return result, wrap(errors.Join(err, s.Close()))
}

// prunePass makes one pass over all the tables.
func prunePass(ctx context.Context, s store.Store, opts PruneOptions) (PruneResult, error) {
	// A count of no keys reads the database's clock.
	counted, err := s.Count(ctx, store.CountQuery{})
	if err != nil {
		return PruneResult{}, err
	}
	now := counted.Clock
	if opts.Now != nil {
		now = opts.Now().UnixMicro()
	}
	// The log comes first, so that a missing grant on the history does not let it grow.
	result, err := pruneLog(ctx, s, now, opts)
	if err != nil {
		return result, err
	}
	result.HistoryRows, err = pruneHistory(ctx, s.History(cmp.Or(opts.Timeout, defaultPruneTimeout)), now, opts)
	return result, err
}

// pruneHistory returns the number of rows that it has deleted, or in a dry run would.
func pruneHistory(ctx context.Context, h store.History, now int64, opts PruneOptions) (int64, error) {
	if ready, err := h.Ready(ctx); !ready {
		return 0, err
	}
	var total int64
	for _, table := range []store.Table{store.HistoryTable, store.TotalsTable} {
		var result PruneResult
		var err error
		if opts.DryRun {
			result.Rows, err = h.CountExpired(ctx, table, now)
		} else {
			result, err = pruneRows(ctx, now, opts, func(ctx context.Context, from, cutoff, limit int64) (int64, int64, error) {
				return h.Prune(ctx, table, from, cutoff, limit)
			})
		}
		total += result.Rows
		if err != nil {
			return total, fmt.Errorf("the log is pruned, but %s is not: %w", table, err)
		}
	}
	return total, nil
}

// pruneLog prunes login_log and the bans, and records the pass in login_meta.
func pruneLog(ctx context.Context, s store.Store, now int64, opts PruneOptions) (PruneResult, error) {
	cutoff := now - opts.Keep.Microseconds()
	if opts.DryRun {
		rows, _, err := s.CountExpired(ctx, cutoff)
		return PruneResult{Rows: rows}, err
	}

	result, err := pruneRows(ctx, cutoff, opts, s.Prune)
	if err != nil {
		return result, err
	}
	pass, err := json.Marshal(lastPass{At: now, Keep: opts.Keep.Microseconds()})
	if err != nil {
		return result, err
	}
	return result, s.SetMeta(ctx, prunerEntry, string(pass))
}

// A pruneBatch deletes one batch of a table's rows, as [store.Store.Prune] does.
type pruneBatch func(ctx context.Context, from, cutoff, limit int64) (deleted, next int64, err error)

// pruneRows deletes, in batches, the rows that had expired by cutoff.
func pruneRows(ctx context.Context, cutoff int64, opts PruneOptions, prune pruneBatch) (PruneResult, error) {
	size := min(cmp.Or(opts.BatchSize, defaultPruneBatch), store.MaxList)
	var result PruneResult
	from := int64(-math.MaxInt64)
	for {
		started := time.Now()
		deleted, next, err := prune(ctx, from, cutoff, int64(size))
		result.Rows += deleted
		if deleted > 0 {
			result.Batches++
		}
		if err != nil || next > cutoff {
			return result, err
		}
		// The next batch starts where this batch ended, so that the database
		// does not search through the rows that were just deleted.
		from = next

		pause := cmp.Or(opts.Pause, time.Since(started))
		if !admit.Sleep(ctx, pause) {
			return result, ctx.Err()
		}
	}
}

// prunerStatus reads the record of the last pass, and counts the rows that are due.
func prunerStatus(ctx context.Context, s store.Store, now int64) (PrunerStatus, error) {
	text, err := s.Meta(ctx, prunerEntry)
	if err != nil {
		return PrunerStatus{}, err
	}
	var status PrunerStatus
	var pass lastPass
	if text != "" {
		if err := json.Unmarshal([]byte(text), &pass); err != nil {
			return PrunerStatus{}, fmt.Errorf("reading the pruner's entry in login_meta: %w", err)
		}
		status.LastPass = timeOf(pass.At)
		status.Keep = between(0, pass.Keep)
	}

	cutoff := now - pass.Keep
	backlog, oldest, err := s.CountExpired(ctx, cutoff)
	if err != nil {
		return status, err
	}
	status.Backlog = backlog
	if backlog > 0 {
		status.Lag = between(oldest, cutoff)
	}
	return status, nil
}
