// Package throttletest gives an app's own tests a real [sqlthrottle.Throttle]
// that needs no database, and a clock to move.
//
//	throttle, clock := throttletest.New(t, sqlthrottle.Config{Policy: sqlthrottle.Recommended()})
//	handler := newLoginHandler(throttle)
//	// ... send wrong passwords until one is refused ...
//	clock.Advance(time.Minute)
//
// The throttle runs the code that runs in production, and keeps its rows in memory.
package throttletest

import (
	"log/slog"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/sqlthrottle/go/internal/store/memory"
	"github.com/sqlthrottle/go/sqlthrottle"
	"github.com/sqlthrottle/go/sqlthrottle/pow"
)

// quickHashRate makes a puzzle that is priced in minutes take milliseconds.
const quickHashRate = 1000

// New returns a throttle with no counts, and its clock, which stands still until
// it is moved. The throttle is closed when the test ends. A bad cfg ends the test.
//
// New fills in what a test should not have to: a Secret, a Logger that writes to
// the test's output, and a [sqlthrottle.ProofOfWork.HashRate] so low that puzzles are
// solved at once. The clock starts at the time that cfg.Now gives, or else at noon UTC
// on 1 January 2030.
func New(t testing.TB, cfg sqlthrottle.Config) (*sqlthrottle.Throttle, *Clock) {
	t.Helper()
	clock := &Clock{t: t, now: time.Date(2030, time.January, 1, 12, 0, 0, 0, time.UTC)}
	if cfg.Now != nil {
		clock.now = cfg.Now()
	}
	cfg.Now = clock.Now
	if len(cfg.Secret) == 0 {
		cfg.Secret = []byte(strings.Repeat("t", sqlthrottle.MinSecretLen))
	}
	if cfg.Logger == nil {
		cfg.Logger = slog.New(slog.NewTextHandler(t.Output(), nil))
	}
	if cfg.Timeout == 0 {
		cfg.Timeout = time.Hour // neither a busy machine nor a breakpoint is an outage
	}
	if work := cfg.Policy.ProofOfWork; work != nil && work.HashRate == 0 {
		quick := *work // the caller's policy stays as it is
		quick.HashRate = quickHashRate
		cfg.Policy.ProofOfWork = &quick
	}

	db := memory.Open()
	t.Cleanup(func() { _ = db.Close() })
	throttle, err := sqlthrottle.New(t.Context(), db, cfg)
	if err != nil {
		t.Fatalf("throttletest: %v", err)
	}
	t.Cleanup(func() {
		if err := throttle.Close(); err != nil {
			t.Errorf("throttletest: %v", err)
		}
	})
	clock.throttle = throttle
	return throttle, clock
}

// A Clock is the time of one throttle from [New]. It is safe for concurrent use.
type Clock struct {
	t        testing.TB
	throttle *sqlthrottle.Throttle

	mu  sync.Mutex
	now time.Time
}

// Now returns the clock's time. Give it to the app too, if its sessions or codes expire.
func (c *Clock) Now() time.Time {
	c.mu.Lock()
	defer c.mu.Unlock()
	return c.now
}

// Advance moves the clock on. By the time it returns, the history is written and
// [sqlthrottle.Config.OnNotice] has had every notice that is due. Advance(0) does only that.
func (c *Clock) Advance(d time.Duration) {
	c.t.Helper()
	c.flush() // what has happened so far is judged at its own time
	c.mu.Lock()
	c.now = c.now.Add(d)
	c.mu.Unlock()
	c.flush()
}

func (c *Clock) flush() {
	c.t.Helper()
	if err := c.throttle.Flush(c.t.Context()); err != nil {
		c.t.Errorf("throttletest: %v", err)
	}
}

// Solve returns the solution of a challenge's puzzle, for [sqlthrottle.Login.Solution]
// or the middleware's Sqlthrottle-Solution header. Text that is no puzzle ends the test.
func Solve(t testing.TB, puzzle string) string {
	t.Helper()
	if puzzle == "" {
		t.Fatal("throttletest: there is no puzzle: the attempt was not challenged, or the policy has no ProofOfWork")
	}
	solution, err := pow.Solve(t.Context(), puzzle)
	if err != nil {
		t.Fatalf("throttletest: %v", err)
	}
	return solution
}
