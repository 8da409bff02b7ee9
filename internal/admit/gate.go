// Package admit is the gate that attempts pass through. The gate makes limits
// hold across replicas: it counts, reserves, and counts again (round.go). It also
// batches attempts (queue.go, batch.go), settles them (settle.go, writer.go),
// answers floods from memory (refusals.go) and rides out outages (outage.go).
//
// The gate leaves what a rule means to package judge, and what a row means to
// package ledger. Times are microseconds since 1970.
package admit

import (
	"context"
	"errors"
	"log/slog"
	"net/netip"
	"slices"
	"sync"
	"time"

	"github.com/sqlthrottle/go/internal/judge"
	"github.com/sqlthrottle/go/internal/ledger"
	"github.com/sqlthrottle/go/internal/store"
)

// ErrClosed is returned for an attempt begun after [Gate.Close].
var ErrClosed = errors.New("sqlthrottle: the throttle is closed")

// Config sets up a gate.
type Config struct {
	Keyring *ledger.Keyring

	// These are the fields of sqlthrottle.Config, with their defaults filled in.
	Now           func() time.Time
	Wait, Timeout time.Duration
	MaxQueue      int
	Logger        *slog.Logger

	// Without turns shortcuts off, so that a benchmark can show what each one buys.
	Without Shortcuts
}

// A Gate is one process's way to the log. It is safe for concurrent use.
type Gate struct {
	cfg       Config
	roundTrip roundTrip
	clock     clock
	queue     *queue
	db        *backend
	standIn   *standIn // takes the database's place during an outage
	outage    outage

	proofQueue *proofQueue

	// What the process knows beside the table. forget.go has the lifetime of each.
	refusals refusalCache
	bans     banCache
	trust    *trustCache
	secrets  heldSecrets
	traffic  traffic
	doubts   doubts
	Pacer    Pacer

	stop    context.CancelFunc
	running sync.WaitGroup
}

// A backend is a log, with what the gate keeps for that log.
type backend struct {
	store.Log
	writer    *writer
	isStandIn bool

	// Only the batching goroutine uses these.
	lastTicket int64
	fullness   fullness
}

func (b *backend) medium() ledger.Medium {
	if b.isStandIn {
		return ledger.StandIn
	}
	return ledger.Database
}

func (g *Gate) newBackend(log store.Log) *backend {
	return &backend{
		Log:        log,
		writer:     newWriter(log, g.stampTrustRows, g.afterWrite),
		lastTicket: ledger.NewTicket(),
	}
}

// New reads the time and the bans, and starts a gate. The context bounds only this call.
func New(ctx context.Context, log store.Log, cfg Config) (*Gate, error) {
	g := &Gate{
		cfg:   cfg,
		clock: clock{fake: cfg.Now},
		queue: newQueue(cfg.MaxQueue),
		trust: newTrustCache(cfg.Keyring.TrustFeedKey()),
	}
	g.proofQueue = newProofQueue(g.queue)
	g.db = g.newBackend(log)
	g.standIn = g.newStandIn()
	if _, err := g.Sync(ctx); err != nil {
		return nil, err
	}
	ctx, g.stop = context.WithCancel(context.Background())
	g.running.Go(func() { g.runBatches(ctx) })
	g.running.Go(func() { g.db.writer.runBacklog(ctx) })
	return g, nil
}

// Close stops the gate, and writes what is left to write.
func (g *Gate) Close() error {
	g.stop()
	g.running.Wait()
	return g.db.writer.drain()
}

// Admit decides a request, and reserves its rows if it is allowed.
func (g *Gate) Admit(ctx context.Context, r *Request) (Result, error) {
	if err := ctx.Err(); err != nil {
		return Result{}, err
	}
	if g.queue.closed.Load() {
		return Result{}, ErrClosed
	}

	// A flood ends here. An attempt that should wait in line goes on to the queue.
	r.proofsRead = false
	r.deadline = 0
	if result, answered := g.answerAtOnce(r); answered {
		return result, nil
	}
	result, err := g.await(ctx, r)
	if isBusy(err) {
		return busy(g.clock.now()), nil
	}
	return result, err
}

// answerAtOnce reports whether a request needs neither a count nor a wait, and if so its answer.
func (g *Gate) answerAtOnce(r *Request) (Result, bool) {
	result, decided := g.decideWithoutCount(r, g.clock.now(), r.MaxWait > 0)
	return result, decided && result.Line.Length == 0
}

// decideWithoutCount reports whether a request can be decided with no count, and if so how.
func (g *Gate) decideWithoutCount(r *Request, now int64, mayWait bool) (Result, bool) {
	if g.outage.cause() != nil {
		result, decided := g.DecideFromMemory(r, now, mayWait)
		if !decided {
			result, decided = g.decideInOutage(r, now)
		}
		result.Degraded = true
		return result, decided
	}
	// A count brings the caches up to date. An old trust cache could take an
	// owner for a part of the flood.
	if !g.bans.isFresh(now) || !g.trust.knows(r, now) {
		return Result{}, false
	}
	return g.DecideFromMemory(r, now, mayWait)
}

// DecideFromMemory decides a request by what this process knows, and reports
// whether that was enough. It is enough to stop an attempt, but never to allow
// an attempt that counts.
func (g *Gate) DecideFromMemory(r *Request, now int64, mayWait bool) (Result, bool) {
	if until := g.bans.until(r.Addr); until > now {
		return Refusal(RuleBan, now, until), true
	}
	outcome := g.refusals.decide(&r.Case, g.trust, now, mayWait)
	stopped := outcome.Verdict != judge.Allow
	return Result{Outcome: outcome, Now: now, Remembered: stopped}, stopped || !r.LeavesRows()
}

// looksTrusted reports whether one of a request's trusts may hold, before any count.
func (g *Gate) looksTrusted(r *Request, now int64) bool {
	for i := range r.Trusts {
		if g.trust.mayHold(&r.Trusts[i], now) {
			return true
		}
	}
	return false
}

// Flush writes what this process has put off writing. It does not wait for writes
// that have failed or stalled, which can only add to a count when they land.
func (g *Gate) Flush() { g.db.writer.flush() }

// Now returns the database's time, without asking the database.
func (g *Gate) Now() int64 { return g.clock.now() }

// Sync asks the database for its time and its bans, and returns the time.
func (g *Gate) Sync(ctx context.Context) (int64, error) {
	_, err := g.count(ctx, g.db, store.CountQuery{WantBans: true})
	return g.clock.now(), err
}

// BannedUntil returns when the bans on an address end, as they were last read.
func (g *Gate) BannedUntil(addr netip.Addr) int64 { return g.bans.until(addr) }

// Snapshot counts all that a case needs in the database, for an operator. It
// decides nothing and reserves nothing.
func (g *Gate) Snapshot(ctx context.Context, c *judge.Case) (*judge.Snapshot, error) {
	query := newQuery(g.clock.now(), 0)
	query.WantBans = true
	for check := range c.AllChecks {
		check.AddTo(&query)
	}
	for lookup := range c.AllLookups {
		lookup.AddTo(&query)
	}
	snapshot, _, err := g.snapshot(ctx, g.db, query)
	if err != nil {
		return nil, err
	}
	needed := snapshot.RoomNeeded([]*judge.Case{c})
	for key := range needed {
		needed[key] += roomMargin // so that an operator sees that the key has some to spare
	}
	snapshot.Room, err = CountRoom(ctx, g.db, g.cfg.Keyring, needed, snapshot.Now)
	return snapshot, err
}

// Read measures any number of checks in the database, for an operator.
func (g *Gate) Read(ctx context.Context, checks []judge.Check) ([]judge.Standing, error) {
	var standings []judge.Standing
	for some := range slices.Chunk(checks, maxBatch) {
		snapshot, err := g.Snapshot(ctx, &judge.Case{Checks: some})
		if err != nil {
			return nil, err
		}
		for _, check := range some {
			standings = append(standings, judge.Standing{Check: check, Reading: snapshot.Read(check, 0)})
		}
	}
	return standings, nil
}

// Stats returns how many attempts wait for an answer, whether the database is
// down, and for how long it has been down in all.
func (g *Gate) Stats() (queued int, down bool, downTime time.Duration) {
	return g.queue.len() + g.proofQueue.len(), g.outage.cause() != nil, g.outage.total()
}
