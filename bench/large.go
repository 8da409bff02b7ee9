package main

import (
	"context"
	"errors"
	"fmt"
	"runtime"
	"runtime/metrics"
	"time"

	"github.com/sqlthrottle/go/internal/dsn"
	"github.com/sqlthrottle/go/sqlthrottle"
)

// copies is how many times the large table repeats its first rows, each copy a day older.
const copies = 10

// expiredRows measures logins beside a long history, and then beside its pruning.
func (b *bench) expiredRows(ctx context.Context, work string) error {
	cfg := limited(globalRaised)
	cfg.TablePrefix = "large_"
	if err := b.fillHistory(ctx, cfg); err != nil {
		return err
	}
	large := contender{fmt.Sprintf("%d rows", *history), func(ctx context.Context) (subject, error) { return open(ctx, b.db, cfg, wrong) }}
	s, err := large.setUp(ctx)
	if err != nil {
		return err
	}
	// After a checkpoint, PostgreSQL logs each index page whole the first time it changes.
	cold, err := driveFor(ctx, s, clients, 10**duration)
	if err == nil {
		err = load{clients: clients}.compare(large, b.ours("none", limited(globalRaised), wrong))(ctx, work)
	}
	if err != nil {
		return errors.Join(err, s.close())
	}
	printRow("", large.name+", just loaded", cold, cold, "")

	quiet, err := driveFor(ctx, s, clients, 5**duration)
	if err != nil {
		return errors.Join(err, s.close())
	}
	var pruned sqlthrottle.PruneResult
	var pruneErr error
	var took time.Duration
	done := make(chan struct{})
	go func() {
		defer close(done)
		started := time.Now()
		keep := (copies - copies/5) * 24 * time.Hour
		pruned, pruneErr = sqlthrottle.Prune(ctx, b.db, sqlthrottle.PruneOptions{TablePrefix: cfg.TablePrefix, Keep: keep + 12*time.Hour})
		took = time.Since(started)
	}()
	peak := watchHeap()
	busy, err := drive(ctx, s, clients, done)
	<-done
	printRow("Pruning beside logins", "while pruning", busy, busy, fmt.Sprintf("%d rows in %.0f s; p99 %.2fx; heap at most %.1f MB",
		pruned.Rows, took.Seconds(), float64(busy.p99)/float64(quiet.p99), peak()))
	printRow("", "before", quiet, busy, "")
	return errors.Join(err, pruneErr, s.close(), b.exec(ctx, "TRUNCATE TABLE large_login_log"))
}

// fillHistory copies real rows into the past, so that later logins meet their own keys there.
func (b *bench) fillHistory(ctx context.Context, cfg sqlthrottle.Config) error {
	const columns = "realm, direction, username, address, block, state, global_key, block_key, address_key, subject_key, identity_key"
	if err := b.fill(ctx, limited(raised), uint64(*history/copies)); err != nil {
		return err
	}
	if err := b.emptyTables(ctx, cfg.TablePrefix); err != nil {
		return err
	}
	for age := int64(copies); age > 0; age-- {
		err := b.exec(ctx, fmt.Sprintf("INSERT INTO large_login_log (%s, ticket, at_us, expires_us) "+
			"SELECT %[1]s, %d + id, at_us - %[3]d, expires_us - %[3]d FROM login_log ORDER BY id",
			columns, age<<40, age*(24*time.Hour).Microseconds()))
		if err != nil {
			return err
		}
	}
	if b.postgres {
		return errors.Join(b.analyze(ctx, "large_login_log"), b.exec(ctx, "CHECKPOINT"))
	}
	return b.analyze(ctx, "large_login_log")
}

// heap sends ten million strangers at a throttle, with its database and without.
func (b *bench) heap(ctx context.Context, work string) error {
	const strangers = 10_000_000
	for _, outage := range []bool{false, true} {
		name, cfg := "default limits", limited(defaults)
		if outage {
			// With no global limit, every stranger gets counters until they are full.
			name, cfg = "in an outage, no global limit", limited(sqlthrottle.Limits{Global: -1})
			cfg.Policy.OnOutage = sqlthrottle.OutageLocal
		}
		db, err := dsn.Open(ctx, b.dsn)
		if err != nil {
			return err
		}
		defer db.Close()
		if err := b.emptyTables(ctx, ""); err != nil {
			return err
		}
		s, err := open(ctx, db, cfg, traffic{addresses: 1 << 32, names: 1 << 32})
		if err != nil {
			return err
		}
		if outage {
			db.Close()
		}
		peak := watchHeap()
		r, err := driveCount(ctx, s, clients, strangers)
		printRow(work, name, r, r, fmt.Sprintf("heap at most %.1f MB", peak()))
		if closeErr := s.close(); err != nil || (closeErr != nil && !outage) {
			return errors.Join(err, closeErr)
		}
		work = ""
	}
	return nil
}

// watchHeap samples the heap, garbage included, until its result is called for the peak in MB.
func watchHeap() func() float64 {
	runtime.GC()
	stop, peak := make(chan struct{}), make(chan uint64)
	go func() {
		sample := []metrics.Sample{{Name: "/memory/classes/heap/objects:bytes"}}
		var most uint64
		for ; !closed(stop); time.Sleep(5 * time.Millisecond) {
			metrics.Read(sample)
			most = max(most, sample[0].Value.Uint64())
		}
		peak <- most
	}()
	return func() float64 {
		close(stop)
		return float64(<-peak) / 1e6
	}
}
