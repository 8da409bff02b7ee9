package sqlthrottle

import (
	"context"
	"database/sql"
	"errors"
	"fmt"
	"sync"
	"sync/atomic"
	"time"

	"github.com/sqlthrottle/go/internal/admit"
	"github.com/sqlthrottle/go/internal/ledger"
	"github.com/sqlthrottle/go/internal/serial"
	"github.com/sqlthrottle/go/internal/store"
	"github.com/sqlthrottle/go/internal/store/memory"
)

// ErrClosed is returned for an attempt begun after [Throttle.Close].
var ErrClosed = admit.ErrClosed

// endlessRetry is the wait given with a refusal that no waiting will end.
const endlessRetry = day

// A Throttle decides attempts. Make one for each process and realm; it is safe
// for concurrent use. Attempts take two connections of the pool between them,
// four while writes are stuck, and none while the app checks a password. The
// history takes one more to write, and one to answer questions.
type Throttle struct {
	cfg     Config
	store   store.Store
	gate    *admit.Gate
	decider decider
	watch   *watch

	plan      atomic.Pointer[plan]
	setPolicy sync.Mutex // keeps the published policy in step with the plan

	// lacksSecret says that this is an operator's throttle without the app's Secret.
	lacksSecret bool
}

// A decider lets attempts in and settles them. It is the gate, except in a replay.
type decider interface {
	Admit(context.Context, *admit.Request) (admit.Result, error)
	Settle(*admit.Permit, ledger.Ending) error
}

// New checks the configuration, the server and the schema, and returns a
// throttle that uses db, which may be PostgreSQL (pgx), MySQL or SQLite. The
// context bounds only this call.
func New(ctx context.Context, db *sql.DB, cfg Config) (*Throttle, error) {
	return newWithout(ctx, db, cfg, admit.Shortcuts{})
}

// newWithout is New with some of the gate's shortcuts turned off, for benchmarks.
func newWithout(ctx context.Context, db *sql.DB, cfg Config, off admit.Shortcuts) (*Throttle, error) {
	cfg, err := cfg.resolve()
	if err != nil {
		return nil, err
	}
	keys := ledger.NewKeyring(cfg.Realm, cfg.Normalize, cfg.PrivacyKey, cfg.Secret, cfg.OldSecrets...)
	p, err := newPlan(&cfg, keys, cfg.Policy)
	if err != nil {
		return nil, err
	}
	t := &Throttle{cfg: cfg}
	t.plan.Store(p)

	t.store, err = store.Open(ctx, db, cfg.TablePrefix, cfg.Timeout)
	if err != nil {
		return nil, wrap(err)
	}
	t.gate, err = admit.New(ctx, t.store, admit.Config{
		Keyring:  keys,
		Now:      cfg.Now,
		Wait:     cfg.Wait,
		Timeout:  cfg.Timeout,
		MaxQueue: cfg.MaxQueue,
		Logger:   cfg.Logger,
		Without:  off,
	})
	if err != nil {
		return nil, wrap(errors.Join(err, t.store.Close()))
	}
	t.decider = t.gate
	replay, inMemory := t.store.(*memory.Store)
	isReplay := inMemory && replay.Serial()
	if isReplay {
		t.decider = serial.New(replay, t.gate.Now)
	}
	t.watch = newWatch(t)

	if cfg.Operator {
		err = t.adoptPublished(ctx)
	} else {
		err = t.publishAtStart(ctx)
	}
	if err != nil {
		return nil, errors.Join(wrap(err), t.Close())
	}
	if !cfg.Operator && !isReplay {
		t.watch.start(ctx)
	}
	return t, nil
}

// Close stops the throttle and writes what is left to write. It never closes
// the database. Settle attempts first: one that is never settled is a failure.
func (t *Throttle) Close() error {
	t.watch.close() // first, because notices need the gate
	return wrap(errors.Join(t.gate.Close(), t.store.Close()))
}

// Begin decides whether the app may check a login's password. An allowed attempt
// counts as a failure until it is settled, and stays one if it never is.
//
// Begin returns an error if ctx ends, if the login has no address, or if the
// database fails and [Policy.OnOutage] says so. However slow the database is, Begin
// returns within [Config.Wait] and three times [Config.Timeout]. An attempt that
// is undecided by then is refused by the rule "busy".
func (t *Throttle) Begin(ctx context.Context, login Login) (*Attempt, error) {
	r, err := t.plan.Load().loginRequest(login, t.gate.Now())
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
	r, err := t.plan.Load().valueRequest(by, value)
	if err != nil {
		return nil, err
	}
	r.by = by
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

// Peek returns what [Throttle.Begin] would probably decide, and the puzzle if
// that is a challenge, so that a client can solve it before it sends a password.
// It reserves and spends nothing: an Allow from Peek allows nothing.
func (t *Throttle) Peek(ctx context.Context, login Login) (decision Decision, puzzle string, err error) {
	r, err := t.plan.Load().loginRequest(login, t.gate.Now())
	if err != nil {
		return Decision{}, "", err
	}
	r.Peek = true
	// No rule counts peeks, so the pacer bounds the reads that they cause.
	var result admit.Result
	if r.needsNoCount() || t.gate.Pacer.AllowInRealTime(peeksKey, peekInterval, peekBurst) {
		result, err = t.decide(ctx, r)
		if err != nil {
			return Decision{}, "", err
		}
	} else {
		result, _ = t.gate.DecideFromMemory(&r.Request, t.gate.Now(), false)
	}
	attempt := t.newAttempt(r, &result)
	return attempt.Decision(), attempt.Puzzle(), nil
}

// Peeks may cause one count in every peekInterval, or peekBurst at once after a rest.
const (
	peekInterval = 20 * time.Millisecond
	peekBurst    = 50
)

func (t *Throttle) begin(ctx context.Context, r *request) (*Attempt, error) {
	var started time.Time
	if t.cfg.OnDecision != nil || t.cfg.OnEvent != nil {
		started = time.Now()
	}
	if !r.ReportOnly { // a policy that only reports must delay nobody
		r.MaxWait = t.cfg.Wait
	}
	result, err := t.decide(ctx, r)
	var took time.Duration
	if !started.IsZero() {
		took = time.Since(started)
	}
	if err != nil {
		t.reportError(ctx, r, took, err)
		return nil, err
	}
	attempt := t.newAttempt(r, &result)
	attempt.took = took
	t.reportDecision(ctx, attempt)
	if len(result.Lockouts) > 0 {
		// Finding out which replica tells the app takes a round of its own.
		inTime, cancel := context.WithTimeout(ctx, r.TimeLeft())
		defer cancel()
		t.announceLockouts(inTime, r, result.Lockouts)
	}
	t.warnIfOutgrown(ctx, r, result.Rule)
	return attempt, nil
}

var errOperator = errors.New("sqlthrottle: a throttle with Config.Operator set begins no attempts")

// needsNoCount reports whether [Throttle.decide] answers the request by itself.
func (r *request) needsNoCount() bool { return r.tooLong || r.plan.listed(r.Addr) != "" }

// decide answers the requests that need no count, and leaves the rest to the decider.
func (t *Throttle) decide(ctx context.Context, r *request) (admit.Result, error) {
	if t.cfg.Operator {
		return admit.Result{}, errOperator
	}
	refuseForEver := func(rule string) (admit.Result, error) {
		now := t.gate.Now()
		return admit.Refusal(rule, now, now+endlessRetry.Microseconds()), ctx.Err()
	}
	listed := r.plan.listed(r.Addr)
	switch {
	case listed == ruleDeny:
		return refuseForEver(ruleDeny)
	case r.tooLong:
		return refuseForEver(ruleTooLong)
	case listed == ruleAllow:
		// Only a ban can stop a request that has no checks.
		unchecked := &admit.Request{OnOutage: admit.OutageAllow}
		unchecked.Addr = r.Addr
		return t.decider.Admit(ctx, unchecked)
	}
	return t.decider.Admit(ctx, &r.Request)
}

// once reports whether this is the first call, on any replica, with an attempt from
// [ledger.Keyring.Once]. In an outage, once reports whether the call is the first
// in this process.
func (t *Throttle) once(ctx context.Context, only ledger.Attempt) (bool, error) {
	if t.cfg.Operator {
		return false, errOperator
	}
	p := t.plan.Load()
	r := &admit.Request{
		Attempt:  only,
		OnOutage: admit.OutageLocal,
		MaxWait:  max(t.cfg.Wait, time.Second),
		Internal: true,
	}
	if p.OnOutage == OutageError {
		r.OnOutage = admit.OutageError
	}
	result, err := t.decider.Admit(ctx, r)
	switch {
	case err != nil:
		return false, err
	case result.Rule == ruleBusy:
		return false, errors.New("sqlthrottle: too many attempts are waiting; try again")
	case result.Permit == nil:
		return false, nil
	}
	return true, t.decider.Settle(result.Permit, ledger.Fail)
}

// Policy returns the policy in force, with its defaults filled in.
func (t *Throttle) Policy() Policy { return t.plan.Load().clone() }

// SetPolicy replaces the policy for the attempts that begin after it. Hits
// already logged count under the new rules until the old ones would have been
// done with them. After an error, the old policy stays.
func (t *Throttle) SetPolicy(ctx context.Context, policy Policy) (err error) {
	p, err := newPlan(&t.cfg, t.plan.Load().keys, policy)
	if err != nil {
		return err
	}
	defer t.reportAct(ctx, act{kind: EventPolicy}, &err)
	t.setPolicy.Lock()
	defer t.setPolicy.Unlock()
	t.plan.Store(p)
	t.gate.Forget(ledger.Undo{})
	if t.cfg.Operator {
		return nil
	}
	// An outage is a likely time to change the policy, so it must not prevent it.
	if _, err := t.publish(ctx, p); err != nil {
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
