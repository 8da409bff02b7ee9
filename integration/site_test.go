package integration

import (
	"context"
	"fmt"
	"log/slog"
	"net/netip"
	"os"
	"slices"
	"sync/atomic"
	"testing"
	"time"

	"github.com/sqlthrottle/go/internal/store/memory"
	"github.com/sqlthrottle/go/internal/testkit/testdb"
	"github.com/sqlthrottle/go/sqlthrottle"
)

func TestMain(m *testing.M) {
	if job := os.Getenv(replicaEnv); job != "" {
		if err := runReplica(job); err != nil {
			fmt.Fprintln(os.Stderr, "replica:", err)
			os.Exit(1)
		}
		return
	}
	testdb.Main(m)
}

const (
	day = 24 * time.Hour
	// tick is the smallest step that every database's timestamps can tell.
	tick = time.Microsecond
	// never is a Config.Wait that refuses instead of waiting for unsettled attempts.
	never = -1

	home   = "192.0.2.1"
	office = "198.51.100.1"
	cafe   = "203.0.113.1"
)

var (
	epoch  = time.Date(2026, time.March, 1, 12, 0, 0, 0, time.UTC)
	secret = []byte("a secret for tests, 32 bytes long")
)

type (
	rule  = sqlthrottle.Rule
	login = sqlthrottle.Login
)

// clock is a fake clock that starts at epoch.
type clock struct{ elapsed atomic.Int64 }

func (c *clock) now() time.Time          { return epoch.Add(time.Duration(c.elapsed.Load())) }
func (c *clock) advance(d time.Duration) { c.elapsed.Add(int64(d)) }
func (c *clock) set(t time.Time)         { c.elapsed.Store(int64(t.Sub(epoch))) }

// site is one replica of an app, with helpers that fail the test on any fault.
type site struct {
	*sqlthrottle.Throttle
	*clock
	t   *testing.T
	ctx context.Context
	db  *testdb.DB
	cfg sqlthrottle.Config
}

// inMemory stands for the in-memory store among the dialects.
const inMemory = "memory"

// everyDatabase runs test side by side on the three databases, migrated and empty,
// and on the in-memory store.
func everyDatabase(t *testing.T, test func(t *testing.T, db *testdb.DB)) {
	t.Helper()
	for _, dialect := range append(slices.Clip(testdb.Dialects), inMemory) {
		t.Run(string(dialect), func(t *testing.T) {
			if t.Parallel(); dialect == inMemory {
				test(t, &testdb.DB{DB: memory.Open(), Dialect: inMemory})
			} else {
				test(t, testdb.Borrow(t, dialect))
			}
		})
	}
}

// needSQL ends a test on the in-memory store where it starts to look at tables.
func needSQL(t *testing.T, db *testdb.DB) {
	t.Helper()
	if db.Dialect == inMemory {
		t.Skip("the rest needs SQL")
	}
}

func emptyLog(t *testing.T, db *testdb.DB) {
	t.Helper()
	if db.Dialect == inMemory {
		db.DB = memory.Open()
		return
	}
	_, err := db.ExecContext(t.Context(), "DELETE FROM login_log")
	must(t, err)
}

// each runs test once per database, on an empty log.
func each(t *testing.T, cfg sqlthrottle.Config, test func(t *testing.T, s *site)) {
	t.Helper()
	everyDatabase(t, func(t *testing.T, db *testdb.DB) { test(t, open(t, db, new(clock), cfg)) })
}

// forTests fills in what every test wants. The timeout is long because a slow
// test machine is not an outage.
func forTests(cfg sqlthrottle.Config, c *clock) sqlthrottle.Config {
	cfg.Now = c.now
	cfg.Timeout = time.Minute
	if cfg.Secret == nil {
		cfg.Secret = secret
	}
	if cfg.Logger == nil {
		cfg.Logger = slog.New(slog.DiscardHandler)
	}
	return cfg
}

func open(t *testing.T, db *testdb.DB, c *clock, cfg sqlthrottle.Config) *site {
	t.Helper()
	throttle, err := sqlthrottle.New(t.Context(), db.DB, forTests(cfg, c))
	must(t, err)
	t.Cleanup(func() { must(t, throttle.Close()) })
	return &site{Throttle: throttle, clock: c, t: t, ctx: t.Context(), db: db, cfg: cfg}
}

// replica starts another throttle with the same database, clock and settings.
func (s *site) replica() *site { return s.with(s.cfg) }

// with starts another throttle with the same database and clock.
func (s *site) with(cfg sqlthrottle.Config) *site {
	s.t.Helper()
	return open(s.t, s.db, s.clock, cfg)
}

// restart replaces the throttle, so that only what is in the database is known.
func (s *site) restart() {
	s.t.Helper()
	must(s.t, s.Close())
	*s = *s.replica()
}

func rules(rs ...rule) sqlthrottle.Config {
	return sqlthrottle.Config{Policy: sqlthrottle.Policy{Rules: rs}}
}

func preset(t *testing.T, name string) sqlthrottle.Config {
	t.Helper()
	policy, err := sqlthrottle.Preset(name)
	must(t, err)
	return sqlthrottle.Config{Policy: policy}
}

func from(name, addr string) login {
	return login{Username: name, Addr: netip.MustParseAddr(addr)}
}

// stranger is the i-th of many clients, each with a name and a block of its own.
func stranger(i int) login {
	return login{Username: fmt.Sprint("user", i), Addr: netip.AddrFrom4([4]byte{10, byte(i >> 8), byte(i), 1})}
}

// as is l under another name.
func as(name string, l login) login {
	l.Username = name
	return l
}

func withPassword(l login, password string) login {
	l.Password = password
	return l
}

func (s *site) begin(l login) *sqlthrottle.Attempt {
	s.t.Helper()
	attempt, err := s.Begin(s.ctx, l)
	must(s.t, err)
	return attempt
}

// admit begins an attempt that must be allowed, and leaves it unsettled.
func (s *site) admit(l login) *sqlthrottle.Attempt {
	s.t.Helper()
	attempt := s.begin(l)
	if !attempt.Allowed() {
		s.t.Fatalf("%s: got %+v, want it allowed", s.describe(l), attempt.Decision())
	}
	return attempt
}

// fail makes n wrong guesses, all of which must be allowed.
func (s *site) fail(n int, l login) {
	s.t.Helper()
	for range n {
		must(s.t, s.admit(l).Fail(s.ctx))
	}
}

// succeed logs in and returns the device token.
func (s *site) succeed(l login) string {
	s.t.Helper()
	attempt := s.admit(l)
	must(s.t, attempt.Succeed(s.ctx))
	return attempt.DeviceToken()
}

// guess makes one wrong guess, if it may.
func (s *site) guess(l login) sqlthrottle.Decision {
	s.t.Helper()
	attempt := s.begin(l)
	must(s.t, attempt.Fail(s.ctx))
	return attempt.Decision()
}

// wantAllowed checks that l would get in, and leaves nothing counted.
func (s *site) wantAllowed(l login) sqlthrottle.Decision {
	s.t.Helper()
	attempt := s.admit(l)
	must(s.t, attempt.Cancel(s.ctx))
	return attempt.Decision()
}

func (s *site) want(l login, verdict sqlthrottle.Verdict, ruleName string) *sqlthrottle.Attempt {
	s.t.Helper()
	attempt := s.begin(l)
	if d := attempt.Decision(); d.Verdict != verdict || d.Rule != ruleName || attempt.Allowed() {
		s.t.Fatalf("%s: got %+v, want %s by %q", s.describe(l), d, verdict, ruleName)
	}
	return attempt
}

func (s *site) wantRefused(l login, ruleName string, wait time.Duration) {
	s.t.Helper()
	if got := s.want(l, sqlthrottle.Refuse, ruleName).RetryAfter(); got != wait {
		s.t.Fatalf("%s: RetryAfter = %v, want %v", s.describe(l), got, wait)
	}
}

func (s *site) describe(l login) string {
	return fmt.Sprintf("at %v, %.20q from %v", s.now().Sub(epoch), l.Username, l.Addr)
}

func (s *site) unlock(target sqlthrottle.Target) int {
	s.t.Helper()
	forgiven, err := s.Unlock(s.ctx, target)
	must(s.t, err)
	return forgiven
}

func (s *site) prune() {
	s.t.Helper()
	_, err := sqlthrottle.Prune(s.ctx, s.db.DB, sqlthrottle.PruneOptions{Now: s.now, Timeout: time.Minute})
	must(s.t, err)
}

// rows counts the rows of login_log that meet an SQL condition.
func (s *site) rows(where string) int {
	s.t.Helper()
	needSQL(s.t, s.db)
	var n int
	must(s.t, s.db.QueryRowContext(s.ctx, "SELECT COUNT(*) FROM login_log WHERE "+where).Scan(&n))
	return n
}

// statements returns how many database calls the throttle made during f.
func (s *site) statements(f func()) int {
	before := s.Stats().Statements
	f()
	return int(s.Stats().Statements - before)
}

func must(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func equal[T comparable](t testing.TB, what string, got, want T) {
	t.Helper()
	if got != want {
		t.Fatalf("%s = %+v, want %+v", what, got, want)
	}
}

// eventually polls for work that the throttle does in the background.
func eventually(t *testing.T, what string, done func() bool) {
	t.Helper()
	deadline := time.Now().Add(30 * time.Second)
	for !done() {
		if time.Now().After(deadline) {
			t.Fatalf("still waiting until %s", what)
		}
		time.Sleep(5 * time.Millisecond)
	}
}
