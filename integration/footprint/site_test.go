package footprint

import (
	"database/sql"
	"fmt"
	"log/slog"
	"net/netip"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/sqlthrottle/go/internal/testkit/testdb"
	"github.com/sqlthrottle/go/migrations"
	"github.com/sqlthrottle/go/sqlthrottle"
)

func must(b *testing.B, err error) {
	b.Helper()
	if err != nil {
		b.Fatal(err)
	}
}

// A site is an app under the preset "recommended", with a fake clock and a server of its own.
type site struct {
	*sqlthrottle.Throttle
	db      *sql.DB
	server  *testdb.Server
	kind    testdb.Kind
	elapsed atomic.Int64
}

func openSite(b *testing.B, kind testdb.Kind, history time.Duration) *site {
	server, err := testdb.Start(b.Context(), kind, testdb.Options{HostNetwork: true, Args: sizers[kind].args})
	testdb.Need(b, err)
	b.Cleanup(func() { must(b, server.Close()) })
	s := &site{db: testdb.Open(b, server.DSN), server: server, kind: kind}
	must(b, migrations.Up(b.Context(), s.db))
	s.Throttle, err = sqlthrottle.New(b.Context(), s.db, sqlthrottle.Config{
		Policy:  sqlthrottle.Recommended(),
		Secret:  []byte(strings.Repeat("s", sqlthrottle.MinSecretLen)),
		History: history,
		Now:     s.now,
		Timeout: time.Minute,
		Wait:    time.Minute,
		Logger:  slog.New(slog.DiscardHandler),
	})
	must(b, err)
	b.Cleanup(func() { must(b, s.Close()) })
	return s
}

func (s *site) now() time.Time {
	return time.Date(2026, 1, 1, 0, 0, 0, 0, time.UTC).Add(time.Duration(s.elapsed.Load()))
}

func (s *site) advance(d time.Duration) { s.elapsed.Add(int64(d)) }

// awaitQuiet returns when the throttle has sent nothing for longer than it puts any write off.
func (s *site) awaitQuiet() {
	const longestDelay = 1200 * time.Millisecond
	sent := s.Stats().Statements
	for lastSent := time.Now(); time.Since(lastSent) < longestDelay; {
		time.Sleep(50 * time.Millisecond)
		if now := s.Stats().Statements; now != sent {
			sent = now
			lastSent = time.Now()
		}
	}
}

// member returns the login of the nth account, from the account's address in one
// of several places. The names have 24 characters, and the addresses are scattered.
func member(n, place int) sqlthrottle.Login {
	a := uint32(place<<24+n) * 2654435761
	return sqlthrottle.Login{
		Username:     fmt.Sprintf("user%08d@example.com", n),
		Password:     fmt.Sprint("password ", n, place),
		PasswordOnly: true,
		Addr:         netip.AddrFrom4([4]byte{byte(a >> 24), byte(a >> 16), byte(a >> 8), byte(a)}),
	}
}

// try makes a login that must be allowed, and returns the device token of a right one.
func (s *site) try(b *testing.B, login sqlthrottle.Login, right bool) (token string, err error) {
	attempt, err := s.Begin(b.Context(), login)
	switch {
	case err != nil:
		return "", err
	case !attempt.Allowed():
		return "", fmt.Errorf("%s was stopped: %+v", login.Username, attempt.Decision())
	case !right:
		return "", attempt.Fail(b.Context())
	}
	err = attempt.Succeed(b.Context())
	return attempt.DeviceToken(), err
}
