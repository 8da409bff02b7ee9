package sqlthrottle

import (
	"context"
	"fmt"
	"sync"
	"time"

	"github.com/sqlthrottle/go/internal/store"
)

const probeInterval = 200 * time.Millisecond

// An outageError is the fault that began the current outage.
type outageError struct{ cause error }

func (e *outageError) Error() string {
	return fmt.Sprintf("sqlthrottle: the database is not answering: %v", e.cause)
}
func (e *outageError) Unwrap() error { return e.cause }

// outageLog adds up the time without a database.
type outageLog struct {
	mu    sync.Mutex
	since time.Time // zero outside an outage
	total time.Duration
}

func (o *outageLog) set(down bool) {
	o.mu.Lock()
	defer o.mu.Unlock()
	if down {
		o.since = time.Now()
	} else {
		o.total, o.since = o.total+time.Since(o.since), time.Time{}
	}
}

func (o *outageLog) get() (down bool, total time.Duration) {
	o.mu.Lock()
	defer o.mu.Unlock()
	if o.since.IsZero() {
		return false, o.total
	}
	return true, o.total + time.Since(o.since)
}

// sitOut keeps attempts away from the database until a probe gets through, so
// that only the probe waits out each timeout.
func (t *Throttle) sitOut(ctx context.Context, cause error, waiting []*entry) {
	t.outage.set(true)
	t.turnAway(&outageError{cause}, waiting)
	t.cfg.Logger.WarnContext(ctx, "sqlthrottle: the database is not answering", "on_outage", t.plan.Load().OnOutage, "error", cause)
	for t.probe(ctx) != nil {
		if !sleep(ctx, probeInterval) {
			return
		}
	}
	t.queue.shutWith(nil)
	t.outage.set(false)
	t.cfg.Logger.WarnContext(ctx, "sqlthrottle: the database is answering again")
}

// probe does all that a round does, as a database may read and yet not write.
func (t *Throttle) probe(ctx context.Context) error {
	now, err := t.clock.sync(ctx, t.store)
	if err != nil {
		return err
	}
	if err := t.loadBans(ctx); err != nil {
		return err
	}
	row := store.Row{Realm: t.cfg.Realm, Direction: "probe", State: store.Succeeded, Ticket: newTicket(), At: now, Expires: now}
	if err := t.store.Insert(ctx, []store.Row{row}); err != nil {
		return err
	}
	return t.settler.submit(ctx, changes{removed: []int64{row.Ticket}})
}

// degrade decides an entry during an outage.
func (t *Throttle) degrade(e *entry, fault error) error {
	now := t.clock.now()
	o, known := t.recall(e.request, now, false)
	switch {
	case known:
	case e.plan.OnOutage == OutageAllow:
		o = outcome{Decision: Decision{Verdict: Allow}}
	case e.plan.OnOutage == OutageLocal:
		if o = t.local.decide(e.request, now); o.admitted() {
			e.reservation = &reservation{At: now, Degraded: true}
		}
	default:
		return fault
	}
	e.outcome, e.outcome.Degraded = o, true
	return nil
}
