package sqlthrottle

import (
	"context"
	"database/sql"
	"errors"
	"fmt"
	"sync"
	"sync/atomic"
	"time"

	"github.com/sqlthrottle/go/internal/store"
)

// ErrClosed is returned for an attempt begun after [Throttle.Close].
var ErrClosed = errors.New("sqlthrottle: the throttle is closed")

// A Throttle decides attempts. Make one for each process and realm; it is safe
// for concurrent use. Attempts take at most two connections of the pool between
// them, and none while the app checks a password.
type Throttle struct {
	cfg   Config
	store *store.Store
	keys  keyring
	clock clock
	plan  atomic.Pointer[plan]
	bans  atomic.Pointer[banList]

	queue   queue
	settler *settler
	memory  memory
	holds   holds
	outage  outageLog
	local   *tiles // the counts of an outage
	pacing  *tiles // keeps events and peeks from repeating too often

	// The batching goroutine's own.
	ids        idSpan
	horizons   horizons
	room       siteRoom
	lastTicket int64

	stop      context.CancelFunc
	stopped   chan struct{}
	settling  sync.WaitGroup
	setPolicy sync.Mutex
}

// New checks the configuration, the server and the schema, and returns a
// throttle that uses db, which may be PostgreSQL (pgx), MySQL or SQLite. The
// context bounds only this call.
func New(ctx context.Context, db *sql.DB, cfg Config) (*Throttle, error) {
	cfg, err := cfg.resolve()
	if err != nil {
		return nil, err
	}
	if len(cfg.Policy.Rules) > 0 && cfg.Limits != (Limits{}) {
		return nil, fieldError("Limits", "has no effect beside Policy.Rules: put Limits.Rules() among them instead")
	}
	t := &Throttle{
		cfg:        cfg,
		keys:       keyring{realm: cfg.Realm, privacy: cfg.PrivacyKey, signer: newSigner(cfg)},
		clock:      clock{fake: cfg.Now},
		queue:      queue{max: cfg.MaxQueue, wake: make(chan struct{}, 1), byOwner: map[store.Key]int{}},
		memory:     memory{entries: map[check]*remembered{}},
		holds:      holds{byKey: map[store.Key]map[int64]hold{}},
		local:      newTiles(),
		pacing:     newTiles(),
		ids:        idSpan{marks: map[time.Duration][]idMark{}},
		horizons:   horizons{},
		lastTicket: newTicket(),
		stopped:    make(chan struct{}),
	}
	p, err := t.newPlan(cfg.Policy)
	if err != nil {
		return nil, err
	}
	if t.store, err = store.Open(ctx, db, cfg.TablePrefix, cfg.Timeout); err != nil {
		return nil, wrap(err)
	}
	if err := t.connect(ctx, p); err != nil {
		return nil, errors.Join(wrap(err), t.store.Close())
	}
	t.settler = newSettler(t.store)
	background, stop := context.WithCancel(context.Background())
	t.stop = stop
	go t.runBatches(background)
	t.settling.Go(func() { t.settler.run(background) })
	return t, nil
}

func (t *Throttle) connect(ctx context.Context, p *plan) error {
	if _, err := t.clock.sync(ctx, t.store); err != nil {
		return err
	}
	if err := t.loadBans(ctx); err != nil {
		return err
	}
	t.plan.Store(p)
	if t.cfg.Operator {
		return t.adoptPublished(ctx)
	}
	return t.publish(ctx, p)
}

// Close stops the throttle and writes what is left to write. It never closes
// the database. Settle attempts first: one that is never settled is a failure.
func (t *Throttle) Close() error {
	t.stop()
	<-t.stopped
	t.settling.Wait()
	return wrap(errors.Join(t.settler.flush(context.Background()), t.store.Close()))
}

// Begin decides whether the app may check a login's password. An allowed attempt
// counts as a failure until it is settled, and stays one if it never is.
//
// Begin returns an error if ctx ends, if the login has no address, or if the
// database fails and [Policy.OnOutage] says so.
func (t *Throttle) Begin(ctx context.Context, login Login) (*Attempt, error) {
	r, err := t.loginRequest(login)
	if err != nil {
		return nil, err
	}
	return t.begin(ctx, r)
}

// BeginValue is [Throttle.Begin] for one direction alone, such as a one-time
// code or a recovery answer. The direction is one that the app has named in a
// rule, or [ByAddress] with the address as text. An empty value of a named
// direction counts nowhere.
func (t *Throttle) BeginValue(ctx context.Context, by Direction, value string) (*Attempt, error) {
	r, err := t.valueRequest(by, value)
	if err != nil {
		return nil, err
	}
	return t.begin(ctx, r)
}

// Hit counts one hit on a value if its rules allow it, for things that have no
// right answer, such as sending a reset mail. It is [Throttle.BeginValue]
// followed by [Attempt.Fail].
func (t *Throttle) Hit(ctx context.Context, by Direction, value string) (Decision, error) {
	attempt, err := t.BeginValue(ctx, by, value)
	if err != nil {
		return Decision{}, err
	}
	return attempt.Decision(), attempt.Fail(ctx)
}

// peekRule bounds the reads that peeks cause, as no other rule counts them.
var peekRule = &Rule{Name: "peek", Limit: 50, Window: time.Second}

// Peek returns what [Throttle.Begin] would probably decide, and the puzzle if
// that is a challenge, so that a client can solve it before it sends a password.
// It reserves and spends nothing: an Allow from Peek allows nothing.
func (t *Throttle) Peek(ctx context.Context, login Login) (decision Decision, puzzle string, err error) {
	r, err := t.loginRequest(login)
	if err != nil {
		return Decision{}, "", err
	}
	r.peek = true
	e := &entry{request: r}
	if t.pacing.pace(check{rule: peekRule}, uptime()) {
		err = t.admit(ctx, e, 0)
	} else {
		e.outcome, _ = t.recall(r, t.clock.now(), false)
	}
	if err != nil {
		return Decision{}, "", err
	}
	attempt := t.newAttempt(e)
	return attempt.Decision(), attempt.Puzzle(), nil
}

func (t *Throttle) begin(ctx context.Context, r *request) (*Attempt, error) {
	started := uptime()
	e := &entry{request: r}
	wait := t.cfg.Wait
	if r.plan.ReportOnly {
		wait = 0
	}
	if err := t.admit(ctx, e, wait); err != nil {
		t.report(ctx, r, Decision{}, started, err)
		return nil, err
	}
	attempt := t.newAttempt(e)
	t.report(ctx, r, attempt.decision, started, nil)
	t.announce(ctx, r, e.outcome.blocked)
	return attempt, nil
}

// admit gives an entry its outcome: from memory, the database, or the plan for outages.
func (t *Throttle) admit(ctx context.Context, e *entry, wait time.Duration) error {
	if t.cfg.Operator {
		return errors.New("sqlthrottle: a throttle with Config.Operator set begins no attempts")
	}
	if err := ctx.Err(); err != nil {
		return err
	}
	select {
	case <-t.stopped:
		return ErrClosed
	default:
	}
	if now := t.clock.now(); t.bansFresh(now) {
		if o, known := t.recall(e.request, now, wait > 0); known && !o.wait {
			e.outcome = o
			return nil
		}
	}
	queued, err := t.queue.submit(ctx, e, wait)
	if outage, ok := errors.AsType[*outageError](err); ok {
		return t.degrade(e, outage)
	}
	if !queued && err == nil {
		e.outcome = refusal(ruleBusy, time.Second)
	}
	return err
}

// Policy returns the policy in force, with its defaults filled in.
func (t *Throttle) Policy() Policy { return t.plan.Load().clone() }

// SetPolicy replaces the policy for the attempts that begin after it. Hits
// already logged count under the new rules until the old ones would have been
// done with them. After an error, the old policy stays.
func (t *Throttle) SetPolicy(ctx context.Context, policy Policy) error {
	p, err := t.newPlan(policy)
	if err != nil {
		return err
	}
	t.setPolicy.Lock()
	defer t.setPolicy.Unlock()
	t.plan.Store(p)
	if t.cfg.Operator {
		return nil
	}
	// An outage is a likely time to change the policy, so it must not prevent it.
	if err := t.publish(ctx, p); err != nil {
		t.cfg.Logger.WarnContext(ctx, "sqlthrottle: the new policy is in force, but operators' tools will show the old one", "error", err)
	}
	return nil
}

func wrap(err error) error {
	if err == nil {
		return nil
	}
	return fmt.Errorf("sqlthrottle: %w", err)
}

func timeOf(micros int64) time.Time { return time.UnixMicro(micros).UTC() }
