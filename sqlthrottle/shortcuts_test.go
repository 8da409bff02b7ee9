package sqlthrottle

import (
	"fmt"
	"log/slog"
	"net/netip"
	"slices"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/sqlthrottle/go/internal/admit"
	"github.com/sqlthrottle/go/internal/testkit/testdb"
	"github.com/sqlthrottle/go/queries"
)

func TestMain(m *testing.M) { testdb.Main(m) }

// A workload is logins, by default from many strangers, after some failures that stay in every window.
type workload struct {
	policy   Policy
	failures int
	clients  int
	replicas int // one, if not set
	succeed  bool
	returns  bool // every login is one client's, with its cookie
}

// BenchmarkShortcuts reports, for each of the gate's shortcuts, how many times as
// fast logins run with it as without it, on the work that it is there for.
func BenchmarkShortcuts(b *testing.B) {
	hourly := func(global int) Policy { return Policy{Rules: Limits{Window: time.Hour, Global: global}.Rules()} }
	noSiteLimit := Recommended()
	noSiteLimit.Rules = slices.DeleteFunc(noSiteLimit.Rules, func(r Rule) bool { return r.By == ByGlobal })

	for _, c := range []struct {
		name string
		off  admit.Shortcuts
		work workload
	}{
		{"LargeLimits", admit.Shortcuts{LargeLimits: true}, workload{policy: hourly(1_000_000), failures: 10_000, clients: 64, succeed: true}},
		{"SiteLimits", admit.Shortcuts{SiteLimits: true}, workload{policy: hourly(300), failures: 250, clients: 1, succeed: true}},
		{"PresumedTrust", admit.Shortcuts{PresumedTrust: true}, workload{policy: Recommended(), clients: 1, succeed: true, returns: true}},
		{"Rests", admit.Shortcuts{Rests: true}, workload{policy: noSiteLimit, clients: 64, replicas: 16, succeed: true}},
		{"PutOffWrites", admit.Shortcuts{PutOffWrites: true}, workload{policy: hourly(-1), clients: 1}},
	} {
		for _, dialect := range []queries.Dialect{queries.Postgres, queries.MySQL} {
			b.Run(c.name+"/"+string(dialect), func(b *testing.B) {
				with := c.work.start(b, dialect, admit.Shortcuts{})
				without := c.work.start(b, dialect, c.off)
				var ratios []float64
				for b.Loop() {
					ratios = append(ratios, without().Seconds()/with().Seconds())
				}
				slices.Sort(ratios)
				b.ReportMetric(ratios[len(ratios)/2], "x-without")
			})
		}
	}
}

// start returns a function that times one round of the work on a database of its own.
func (w workload) start(b *testing.B, dialect queries.Dialect, off admit.Shortcuts) func() time.Duration {
	cfg := Config{Policy: w.policy, Secret: []byte(strings.Repeat("s", MinSecretLen)), Timeout: time.Minute, Logger: slog.New(slog.DiscardHandler)}
	db := testdb.New(b, dialect).DB
	var throttles []*Throttle
	for range max(w.replicas, 1) {
		throttle, err := newWithout(b.Context(), db, cfg, off)
		if err != nil {
			b.Fatal(err)
		}
		b.Cleanup(func() { _ = throttle.Close() })
		throttles = append(throttles, throttle)
	}

	var strangers atomic.Uint32
	var cookie string
	logIn := func(succeed bool) error {
		n := strangers.Add(1)
		if w.returns {
			n = 0
		}
		attempt, err := throttles[int(n)%len(throttles)].Begin(b.Context(), Login{
			Username:    fmt.Sprint("user", n),
			Password:    fmt.Sprint("password", n),
			Addr:        netip.AddrFrom4([4]byte{byte(1 + n>>16), byte(n >> 8), byte(n), 1}),
			DeviceToken: cookie,
		})
		switch {
		case err != nil:
			return err
		case !attempt.Allowed():
			return fmt.Errorf("login %d was stopped by %s", n, attempt.Decision().Rule)
		case !succeed:
			return attempt.Fail(b.Context())
		}
		err = attempt.Succeed(b.Context())
		if w.returns {
			cookie = attempt.DeviceToken()
		}
		return err
	}
	run := func(logins int, succeed bool) time.Duration {
		began := time.Now()
		var clients errgroup.Group
		clients.SetLimit(w.clients)
		for range logins {
			clients.Go(func() error { return logIn(succeed) })
		}
		if err := clients.Wait(); err != nil {
			b.Fatal(err)
		}
		return time.Since(began)
	}
	run(w.failures, false)
	return func() time.Duration { return run(max(100, 16*w.clients), w.succeed) }
}
