package serve

import (
	"io"
	"log/slog"
	"net/http"
	"net/http/httptest"
	"net/netip"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/sqlthrottle/go/internal/testkit/testdb"
	"github.com/sqlthrottle/go/sqlthrottle"
)

func TestMain(m *testing.M) { testdb.Main(m) }

var (
	secret   = []byte("a secret that is only for these tests")
	quiet    = slog.New(slog.DiscardHandler)
	loopback = netip.MustParseAddr("127.0.0.1")
)

func list(entries ...string) []string { return entries }

// withRoutes returns the settings for a routes file that holds text.
func withRoutes(t testing.TB, text string) ProxyConfig {
	t.Helper()
	path := filepath.Join(t.TempDir(), "routes.yaml")
	if err := os.WriteFile(path, []byte(text), 0o600); err != nil {
		t.Fatal(err)
	}
	return ProxyConfig{RoutesFile: path}
}

// perAddress allows limit failures from each address, and has device cookies.
func perAddress(limit int) sqlthrottle.Policy {
	return sqlthrottle.Policy{
		Rules:   []sqlthrottle.Rule{{Name: "per-ip", By: sqlthrottle.ByAddress, Limit: limit, Window: time.Hour}},
		Devices: &sqlthrottle.Devices{},
	}
}

// newThrottle returns a throttle whose clock stands still.
func newThrottle(t testing.TB, db *testdb.DB, policy sqlthrottle.Policy, changes ...func(*sqlthrottle.Config)) *sqlthrottle.Throttle {
	t.Helper()
	cfg := sqlthrottle.Config{
		Policy: policy, Secret: secret, Logger: quiet,
		Now: func() time.Time { return time.Date(2030, 1, 1, 0, 0, 0, 0, time.UTC) },
	}
	for _, change := range changes {
		change(&cfg)
	}
	throttle, err := sqlthrottle.New(t.Context(), db.DB, cfg)
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { throttle.Close() })
	return throttle
}

// rig is a proxy in front of an app.
type rig struct {
	*Proxy
	t          testing.TB
	db         *testdb.DB
	app, front *httptest.Server
}

func newRig(t testing.TB, policy sqlthrottle.Policy, cfg ProxyConfig, app http.HandlerFunc) *rig {
	t.Helper()
	r := &rig{t: t, db: testdb.SQLite(t), app: httptest.NewServer(app)}
	t.Cleanup(r.app.Close)
	if cfg.Upstream = r.app.URL; cfg.RoutesFile == "" && cfg.App == "" {
		cfg.LoginPaths, cfg.Login.MaxBody = list("/login"), 1024
	}
	var err error
	if r.Proxy, err = NewProxy(newThrottle(t, r.db, policy), cfg, secret, quiet); err != nil {
		t.Fatal(err)
	}
	r.front = httptest.NewServer(r.Proxy)
	t.Cleanup(r.front.Close)
	return r
}

type reply struct {
	status int
	header http.Header
	body   string
}

// cookie returns "name=value" if the reply sets that cookie, or else "".
func (r reply) cookie(name string) string {
	for _, line := range r.header.Values("Set-Cookie") {
		if pair, _, _ := strings.Cut(line, ";"); strings.HasPrefix(pair, name+"=") {
			return pair
		}
	}
	return ""
}

// send makes a request such as "POST /login", with headers such as "Accept: */*".
// The target goes out exactly as it is spelt.
func (r *rig) send(line, body string, headers ...string) reply {
	r.t.Helper()
	method, target, _ := strings.Cut(line, " ")
	req, err := http.NewRequestWithContext(r.t.Context(), method, r.front.URL, strings.NewReader(body))
	if err != nil {
		r.t.Fatal(err)
	}
	if req.URL.Opaque = target; strings.HasPrefix(target, "//") {
		req.URL.Opaque, req.URL.Path = "", target
	}
	for _, header := range headers {
		name, value, _ := strings.Cut(header, ": ")
		req.Header.Add(name, value)
	}
	if body != "" && req.Header.Get("Content-Type") == "" {
		req.Header.Set("Content-Type", "application/x-www-form-urlencoded")
	}
	res, err := r.front.Client().Transport.RoundTrip(req)
	if err != nil {
		r.t.Fatal(err)
	}
	defer res.Body.Close()
	text, err := io.ReadAll(res.Body)
	if err != nil {
		r.t.Fatal(err)
	}
	return reply{res.StatusCode, res.Header, string(text)}
}

// failures returns how many failures count against the tests' own address.
func (r *rig) failures() int {
	r.t.Helper()
	standings, err := r.throttle.Inspect(r.t.Context(), sqlthrottle.Target{Addr: loopback})
	if err != nil {
		r.t.Fatal(err)
	}
	for _, s := range standings {
		if s.Rule == "per-ip" {
			return s.Count
		}
	}
	return 0
}

// outcome sends a request, and says what it counted as.
func (r *rig) outcome(line, body string, headers ...string) string {
	r.t.Helper()
	before := r.failures()
	res := r.send(line, body, headers...)
	switch counted, trusted := r.failures()-before, res.cookie("sqlthrottle_device") != ""; {
	case counted == 1 && !trusted:
		return "failure"
	case counted == 0 && trusted:
		return "success"
	case counted == 0:
		return "nothing"
	}
	return "a muddle"
}

// storedPasswords counts the digests of passwords in a database.
func storedPasswords(t *testing.T, db *testdb.DB) (n int) {
	t.Helper()
	if err := db.QueryRowContext(t.Context(), "SELECT COUNT(*) FROM login_log WHERE direction = 'password'").Scan(&n); err != nil {
		t.Fatal(err)
	}
	return n
}
