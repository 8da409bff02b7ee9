package sqlthrottle

import (
	"context"
	"errors"
	"sync"
	"sync/atomic"
	"time"

	"github.com/sqlthrottle/go/internal/history"
	"github.com/sqlthrottle/go/internal/store"
)

const (
	// tick is how often new entries are written and sign-ins are told of.
	tick = time.Second
	// ticksPerRound is how often the slower work is done: sums, the site's state and
	// notices of attacks. With no history and no OnNotice, it is done half as often.
	ticksPerRound = 5
	// ticksPerSetting is how often a replica that keeps a history makes sure that
	// login_meta says so. A process with none may have started in the realm since.
	ticksPerSetting = 60
	// ticksAfterFault is how long a database that has failed is left alone.
	ticksAfterFault = 10

	// questionTimeout is the least time that a statement of History or Summary is given.
	questionTimeout = 15 * time.Second
	// closeTimeout bounds the writing and the notices that Close waits for.
	closeTimeout = 10 * time.Second
)

// A watch listens to a throttle's events, and makes totals, history and notices
// of them. It stands beside the gate: no verdict depends on it, and an attempt
// only ever leaves something in its memory.
type watch struct {
	t *Throttle
	// db is for reading. The connection of a write is the app's too, and a table that
	// is locked must not hold it for long, so writer has a login's timeout.
	db, writer store.History

	totals    *history.Totals
	journal   *history.Journal // nil without Config.History
	targets   history.Targets
	unsettled unsettled
	site      siteWatch
	news      newsroom

	hasTables atomic.Bool
	problem   atomic.Pointer[string]
	// Each of these is a lock that a context can give up on.
	writing, asking chan struct{}

	stopping  chan struct{}
	abort     context.CancelFunc
	running   sync.WaitGroup
	closeOnce sync.Once
}

func newWatch(t *Throttle) *watch {
	keep := t.cfg.History.Microseconds()
	w := &watch{
		t:        t,
		db:       t.store.History(max(t.cfg.Timeout, questionTimeout)),
		writer:   t.store.History(t.cfg.Timeout),
		totals:   history.NewTotals(t.cfg.Realm, keep),
		news:     newNewsroom(),
		writing:  make(chan struct{}, 1),
		asking:   make(chan struct{}, 1),
		stopping: make(chan struct{}),
	}
	if keep > 0 && !t.cfg.Operator {
		w.journal = history.NewJournal(t.cfg.Realm, keep)
	}
	return w
}

// start publishes the setting, and starts the goroutines. The context bounds only this call.
func (w *watch) start(ctx context.Context) {
	err := w.publishSetting(ctx)
	if err == nil && w.journal != nil {
		err = w.requireTables(ctx)
	}
	_ = w.noteResult(ctx, err) // it has been logged, and logins go on without a history

	ctx, w.abort = context.WithCancel(context.Background())
	w.running.Go(func() { w.everyTick(ctx, w.newRecorder()) })
	// The app's hook may be slow, so it has a goroutine to itself.
	w.running.Go(func() { w.everyTick(ctx, w.sendDueNotices) })
}

// everyTick calls work with the number of each tick, until the watch is closed.
func (w *watch) everyTick(ctx context.Context, work func(context.Context, int)) {
	ticker := time.NewTicker(tick)
	defer ticker.Stop()
	for n := 1; ; n++ {
		select {
		case <-ticker.C:
			work(ctx, n)
		case <-w.stopping:
			return
		}
	}
}

// newRecorder returns the work of the goroutine that writes.
func (w *watch) newRecorder() func(context.Context, int) {
	roundLength := ticksPerRound
	if !w.makesNotices() {
		roundLength *= 2
	}
	resumeAt := 0
	return func(ctx context.Context, n int) {
		isRound := n%roundLength == 0
		if isRound {
			w.reportUnsettled(ctx, false)
		}
		if n < resumeAt || (!isRound && w.journal == nil) {
			return
		}
		err := w.write(ctx, isRound)
		isActive := w.site.isWorthChecking(w.t.gate.Now())
		if err == nil && isRound && isActive {
			err = w.checkSite(ctx)
		}
		if err == nil && n%ticksPerSetting == 0 && isActive && w.journal != nil {
			err = w.publishSetting(ctx)
		}
		if w.noteResult(ctx, err) != nil {
			resumeAt = n + ticksAfterFault
		}
	}
}

// Flush does at once what the throttle otherwise does within seconds: it writes
// the totals and the history so far, reads whether the site is under attack, and
// sends the notices that are due. Close writes and sends too. Flush is for tests
// and replays with their own clock, and for a process that is about to be frozen.
func (t *Throttle) Flush(ctx context.Context) error {
	if t.cfg.Operator {
		return nil
	}
	w := t.watch
	t.gate.Flush()
	w.reportUnsettled(ctx, false)
	err := w.writeAll(ctx)
	if err == nil {
		err = w.checkSite(ctx)
	}
	w.sendAllNotices(ctx)
	return w.noteResult(ctx, err)
}

func (w *watch) close() {
	w.closeOnce.Do(func() {
		if w.abort == nil {
			return // the watch never started
		}
		ctx, cancel := context.WithTimeout(context.Background(), closeTimeout)
		defer cancel()
		context.AfterFunc(ctx, w.abort)
		close(w.stopping)
		w.running.Wait()

		w.reportUnsettled(ctx, true)
		w.sendAllNotices(ctx)
		_, isDown, _ := w.t.gate.Stats()
		if isDown && w.journal == nil {
			return // totals alone are not worth waiting for
		}
		_ = w.noteResult(ctx, w.writeAll(ctx)) // it has been logged, and no count depends on it
	})
}

// lock takes one of the watch's locks, and returns the function that frees it.
func lock(ctx context.Context, l chan struct{}) (unlock func(), _ error) {
	select {
	case l <- struct{}{}:
		return func() { <-l }, nil
	case <-ctx.Done():
		return nil, ctx.Err()
	}
}

// noteResult keeps and logs a fault of the history's. It returns the error, or
// nil if the only trouble is that an app with no history has not migrated.
func (w *watch) noteResult(ctx context.Context, err error) error {
	if err == nil || (errors.Is(err, ErrNoHistory) && w.journal == nil) {
		return nil
	}
	w.problem.Store(new(err.Error()))
	if w.t.gate.Pacer.AllowInRealTime(historyWarningKey, 10*time.Minute, 1) {
		w.t.cfg.Logger.WarnContext(ctx, "sqlthrottle: the history is not being written; logins are not affected", "error", err)
	}
	return err
}

func (w *watch) stats() HistoryStats {
	var s HistoryStats
	reads, _ := w.db.Calls()
	writes, _ := w.writer.Calls()
	s.Statements = reads + writes
	s.Dropped = w.news.dropped.Load()
	if w.journal != nil {
		s.Dropped += w.journal.Dropped()
	}
	if problem := w.problem.Load(); problem != nil {
		s.Problem = *problem
	}
	return s
}
