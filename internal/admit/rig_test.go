package admit

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"maps"
	"net/netip"
	"slices"
	"strings"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"github.com/sqlthrottle/go/internal/judge"
	"github.com/sqlthrottle/go/internal/ledger"
	"github.com/sqlthrottle/go/internal/store"
	"github.com/sqlthrottle/go/internal/store/memory"
	"github.com/sqlthrottle/go/ipblock"
)

// The tests of this package run in a synctest bubble. Time there is fake, and
// moves only when every goroutine is blocked, so no test waits in real time.

// pass moves the bubble's clock on, and lets all that became due finish.
func pass(d time.Duration) {
	time.Sleep(d)
	synctest.Wait()
}

func micros(n int64) time.Duration { return time.Duration(n) * time.Microsecond }

func expect[T comparable](t *testing.T, what string, got, want T) {
	t.Helper()
	if got != want {
		t.Fatalf("%s: got %v, want %v", what, got, want)
	}
}

// A call is a function that runs on a goroutine of its own.
type call[T any] struct {
	done   chan struct{}
	result T
}

// start runs f until it returns or blocks.
func start[T any](f func() T) *call[T] {
	c := &call[T]{done: make(chan struct{})}
	go func() {
		defer close(c.done)
		c.result = f()
	}()
	synctest.Wait()
	return c
}

func (c *call[T]) returned() bool {
	synctest.Wait()
	select {
	case <-c.done:
		return true
	default:
		return false
	}
}

func (c *call[T]) wait() T {
	<-c.done
	return c.result
}

var errDown = errors.New("connection refused")

// A fakeLog is a database that a test can watch, hold up and break.
type fakeLog struct {
	memory.Store

	mu      sync.Mutex
	down    bool
	queries []store.CountQuery
	hooks   logHooks
}

// logHooks run before the calls that they are named for. A hook may block.
type logHooks struct {
	count  func()
	follow func()
	insert func()
	apply  func(store.Changes) error
}

func (l *fakeLog) setDown(down bool) {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.down = down
}

func (l *fakeLog) setHooks(hooks logHooks) {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.hooks = hooks
}

func (l *fakeLog) begin() (logHooks, error) {
	l.mu.Lock()
	defer l.mu.Unlock()
	if l.down {
		return l.hooks, errDown
	}
	return l.hooks, nil
}

// takeQueries returns the counts that were asked for since the last call.
func (l *fakeLog) takeQueries() []store.CountQuery {
	l.mu.Lock()
	defer l.mu.Unlock()
	queries := l.queries
	l.queries = nil
	return queries
}

func (l *fakeLog) Count(ctx context.Context, q store.CountQuery) (store.CountResult, error) {
	hooks, err := l.begin()
	if err != nil {
		return store.CountResult{}, err
	}
	if hooks.count != nil {
		hooks.count()
	}
	l.mu.Lock()
	q.Since = maps.Clone(q.Since) // the gate may add to it for another count
	l.queries = append(l.queries, q)
	l.mu.Unlock()
	return l.Store.Count(ctx, q)
}

func (l *fakeLog) Insert(ctx context.Context, rows []store.Row) error {
	hooks, err := l.begin()
	if err != nil {
		return err
	}
	if hooks.insert != nil {
		hooks.insert()
	}
	return l.Store.Insert(ctx, rows)
}

func (l *fakeLog) Apply(ctx context.Context, c store.Changes) error {
	hooks, err := l.begin()
	if err == nil && hooks.apply != nil {
		err = hooks.apply(c)
	}
	if err != nil {
		return err
	}
	return l.Store.Apply(ctx, c)
}

func (l *fakeLog) Follow(ctx context.Context, key store.Key, from, limit int64) ([]store.Row, error) {
	hooks, err := l.begin()
	if err != nil {
		return nil, err
	}
	if hooks.follow != nil {
		hooks.follow()
	}
	return l.Store.Follow(ctx, key, from, limit)
}

// A rig is a gate on a fake log, with the rules that its logins are checked by.
type rig struct {
	*Gate
	t     *testing.T
	log   *fakeLog
	rules []*judge.Rule
}

// withRig runs a test in a bubble, on a new gate and an empty log.
func withRig(t *testing.T, rules []*judge.Rule, test func(t *testing.T, r *rig)) {
	t.Helper()
	synctest.Test(t, func(t *testing.T) { test(t, newRig(t, new(fakeLog), rules)) })
}

func newRig(t *testing.T, log *fakeLog, rules []*judge.Rule) *rig {
	secret := []byte(strings.Repeat("s", 32))
	g, err := New(t.Context(), log, Config{
		Keyring:  ledger.NewKeyring("", strings.ToLower, nil, secret),
		Wait:     5 * time.Second,
		Timeout:  2 * time.Second,
		MaxQueue: 4096,
		Logger:   slog.New(slog.DiscardHandler),
	})
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { _ = g.Close() }) // some tests end with the log down
	return &rig{Gate: g, t: t, log: log, rules: rules}
}

// replica returns another process's gate on the same log.
func (r *rig) replica() *rig { return newRig(r.t, r.log, r.rules) }

// limitBy returns a rule that lets some failures through in a span of time.
func limitBy(by string, limit int, span int64) *judge.Rule {
	return &judge.Rule{
		Name:     by,
		By:       by,
		Kind:     judge.Window{Limit: limit, Span: span},
		Limit:    limit,
		Period:   span,
		SiteWide: by == "global",
		Secret:   by == "password",
	}
}

func rulesOf(rules ...*judge.Rule) []*judge.Rule { return rules }

// inBlock returns an address in the nth block.
func inBlock(n int) netip.Addr { return netip.AddrFrom4([4]byte{10, byte(n >> 8), byte(n), 1}) }

// login returns a stranger's request from the nth block, which does not wait.
// The rules that are not about a login's main row count the password.
func (r *rig) login(name string, block int, password string) *Request {
	keys := r.cfg.Keyring
	req := &Request{OnOutage: OutageLocal}
	req.Client = keys.NewClient(name, "")
	req.SetAddr(inBlock(block), ipblock.Lengths{})
	req.SetKey(keys.SiteKey())
	req.Block = req.Key(store.Block).Digest
	req.MainRow = ledger.LoginRow
	for _, rule := range r.rules {
		key := keys.ValueKey(rule.By, password, rule.Secret)
		if column, inMainRow := ledger.Column(rule.By); inMainRow {
			key = req.Key(column)
		}
		req.Checks = append(req.Checks, judge.Check{Rule: rule, Key: key})
	}
	return req
}

// from returns alice's login from the nth block.
func (r *rig) from(block int) *Request { return r.login("alice", block, "guess") }

// patient lets a request wait for attempts in flight.
func patient(req *Request) *Request {
	req.MaxWait = 5 * time.Second
	return req
}

// knowingAddresses lets a request be trusted at an address that its account has signed in from.
func knowingAddresses(req *Request) *Request {
	address := req.AddressBudgetKey()
	req.Trusts = []judge.Trust{{
		Level:   judge.KnownAddress,
		Proofs:  req.KnownAddressLookups(address),
		Budgets: []judge.Check{{Rule: limitBy("budget", 10, day), Key: address}},
	}}
	req.Revocations = req.RevocationLookups()
	return req
}

func (r *rig) admit(req *Request) Result {
	r.t.Helper()
	result, err := r.Admit(r.t.Context(), req)
	if err != nil {
		r.t.Errorf("Admit: %v", err)
	}
	synctest.Wait()
	return result
}

// begin is admit for a request that may have to wait.
func (r *rig) begin(req *Request) *call[Result] {
	return start(func() Result {
		result, err := r.Admit(r.t.Context(), req)
		if err != nil {
			r.t.Errorf("Admit: %v", err)
		}
		return result
	})
}

func (r *rig) gets(want judge.Verdict, req *Request) Result {
	r.t.Helper()
	result := r.admit(req)
	if result.Verdict != want {
		r.t.Fatalf("%s from %s: got %s by the rule %q, want %s", req.Username, req.Addr, result.Verdict, result.Rule, want)
	}
	return result
}

func (r *rig) allows(req *Request) *Permit {
	r.t.Helper()
	return r.gets(judge.Allow, req).Permit
}

func (r *rig) refuses(req *Request) Result {
	r.t.Helper()
	return r.gets(judge.Refuse, req)
}

// end settles an attempt, and writes what the gate would put off.
func (r *rig) end(permit *Permit, ending ledger.Ending) {
	r.t.Helper()
	if err := r.Settle(permit, ending); err != nil {
		r.t.Fatalf("Settle: %v", err)
	}
	r.Flush()
	synctest.Wait()
}

func (r *rig) fails(req *Request) {
	r.t.Helper()
	r.end(r.allows(req), ledger.Fail)
}

// stored describes a key's unexpired rows in the log, such as "[failed pending]".
func (r *rig) stored(key store.Key) string {
	query := store.CountQuery{Since: map[store.Key]int64{key: 0}, Now: r.Now()}
	result, _ := r.log.Store.Count(r.t.Context(), query)
	var states []string
	for _, hit := range result.Hits[key] {
		states = append(states, hit.State)
	}
	slices.Sort(states)
	return fmt.Sprint(states)
}

// statementsDuring returns how many calls reach the log while f runs.
func (r *rig) statementsDuring(f func()) int {
	before, _ := r.log.Calls()
	f()
	synctest.Wait()
	after, _ := r.log.Calls()
	return int(after - before)
}

// undo makes an operator's changes in the log, and does not tell the gate.
func (r *rig) undo(u ledger.Undo) {
	ctx := r.t.Context()
	_ = r.log.Store.Apply(ctx, store.Changes{Put: u.Put})
	for _, unlocking := range u.Unlocked {
		_, _ = r.log.Unlock(ctx, unlocking, r.Now())
	}
	for _, key := range u.Erased {
		_, _ = r.log.Erase(ctx, key.Column, []int64{key.Digest})
	}
}

// endOutageNow brings the log back, and waits until the gate has noticed.
func (r *rig) endOutageNow() {
	r.t.Helper()
	r.log.setDown(false)
	pass(probeInterval)
	_, down, _ := r.Stats()
	expect(r.t, "down after a probe", down, false)
}
