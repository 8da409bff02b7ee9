package main

import (
	"bufio"
	"context"
	"fmt"
	"io"
	"log/slog"
	"net/http"
	"net/http/httptest"
	"net/netip"
	"net/url"
	"os"
	"path/filepath"
	"regexp"
	"runtime"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"golang.org/x/crypto/bcrypt"

	"github.com/sqlthrottle/go/internal/testkit/testdb"
	"github.com/sqlthrottle/go/sqlthrottle"
)

const right = "correct horse"

func TestMain(m *testing.M) {
	hashCost = bcrypt.MinCost
	testdb.Main(m)
}

// demo is the app on a fake clock.
type demo struct {
	*app
	t       *testing.T
	site    http.Handler
	elapsed atomic.Int64
}

func newDemo(t *testing.T, policy sqlthrottle.Policy) *demo {
	t.Helper()
	d := &demo{t: t}
	start := time.Now()
	d.app = &app{
		db: testdb.SQLite(t).DB, secret: []byte(strings.Repeat("s", 32)), outbox: &outbox{path: filepath.Join(t.TempDir(), "outbox.txt")},
		now: func() time.Time { return start.Add(time.Duration(d.elapsed.Load())) },
	}
	err := d.start(t.Context(), sqlthrottle.Config{Policy: policy, Now: d.now, Timeout: time.Minute, Logger: slog.New(slog.DiscardHandler)})
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { d.throttle.Close() })
	if d.site, err = d.handler(); err != nil {
		t.Fatal(err)
	}
	return d
}

func (d *demo) advance(by time.Duration) { d.elapsed.Add(int64(by)) }

func (d *demo) expect(status int, method, path, form string, cookies ...*http.Cookie) *httptest.ResponseRecorder {
	d.t.Helper()
	r := httptest.NewRequest(method, path, strings.NewReader(form))
	r.Header.Set("Content-Type", "application/x-www-form-urlencoded")
	for _, c := range cookies {
		r.AddCookie(c)
	}
	return d.expectOf(status, r)
}

func (d *demo) expectOf(status int, r *http.Request) *httptest.ResponseRecorder {
	d.t.Helper()
	w := httptest.NewRecorder()
	d.site.ServeHTTP(w, r)
	if w.Code != status {
		d.t.Fatalf("%s %s: status %d, want %d: %s", r.Method, r.URL, w.Code, status, w.Body)
	}
	return w
}

// attack fails against alice from many networks, passing every challenge, until her account refuses strangers.
func (d *demo) attack() {
	d.t.Helper()
	for i := range 250 {
		d.advance(3 * time.Second)
		login := sqlthrottle.Login{Username: "alice", Addr: attacker(i), ChallengePassed: true}
		attempt, err := d.throttle.Begin(d.t.Context(), login)
		if err == nil {
			err = attempt.Fail(d.t.Context())
		}
		if err != nil {
			d.t.Fatal(err)
		}
		if attempt.RetryAfter() > 10*time.Minute && attempt.Decision().Verdict == sqlthrottle.Refuse {
			return
		}
	}
	d.t.Fatal("the account was never locked")
}

func attacker(i int) netip.Addr { return netip.AddrFrom4([4]byte{198, 18, byte(i), 1}) }

// links returns the links in the outbox.
func (d *demo) links() []string {
	mail, _ := os.ReadFile(d.outbox.path)
	return regexp.MustCompile(`\S*/link/\S+`).FindAllString(string(mail), -1)
}

func credentials(username, password string) string {
	return url.Values{"username": {username}, "password": {password}}.Encode()
}

func TestLogin(t *testing.T) {
	d := newDemo(t, sqlthrottle.Classic())
	session := d.expect(303, "POST", "/login", credentials("bob", right)).Result().Cookies()
	if body := d.expect(200, "GET", "/", "", session...).Body.String(); !strings.Contains(body, "signed in as <b>bob") {
		t.Errorf("with a session: %s", body)
	}
	session[0].Value = "x" + session[0].Value
	if body := d.expect(200, "GET", "/", "", session...).Body.String(); strings.Contains(body, "signed in") {
		t.Errorf("with a forged session: %s", body)
	}

	if body := d.expect(401, "POST", "/login", credentials(`"><b>`, "hunter2")).Body.String(); strings.Contains(body, `"><b>`) || strings.Contains(body, "hunter2") {
		t.Errorf("input was echoed: %s", body)
	}
	d.expect(401, "POST", "/login", credentials("nobody", right))
	for i := range 23 {
		d.expect(401, "POST", "/login", credentials("alice", fmt.Sprint("wrong", i)))
	}
	d.expect(429, "POST", "/login", credentials("alice", right))
}

func TestLinkLetsTheOwnerIntoALockedAccount(t *testing.T) {
	d := newDemo(t, sqlthrottle.Recommended())
	d.attack()
	d.expect(429, "POST", "/login", credentials("alice", right))

	known := d.expect(200, "POST", "/link", "username=Alice").Body.String()
	if unknown := d.expect(200, "POST", "/link", "username=nobody").Body.String(); known != unknown || len(d.links()) != 1 {
		t.Fatalf("%d links; the answers were\n%s\n%s", len(d.links()), known, unknown)
	}
	if info, _ := os.Stat(d.outbox.path); runtime.GOOS != "windows" && info.Mode().Perm() != 0o600 {
		t.Errorf("the outbox has mode %v", info.Mode())
	}

	link := d.links()[0]
	d.expect(200, "GET", link, "") // a mail scanner does not use it up
	d.expect(403, "POST", link+"x", "")
	cookies := d.expect(303, "POST", link, "").Result().Cookies()
	d.expect(403, "POST", link, "")
	d.expect(303, "POST", "/login", credentials("alice", right), cookies...)

	d.expect(200, "POST", "/link", "username=alice")
	d.expect(200, "POST", "/link", "username=alice")
	d.expect(429, "POST", "/link", "username=alice")
	d.advance(linkLifetime)
	d.expect(403, "POST", d.links()[2], "")
}

func TestOneNetworkCannotSendMuchMail(t *testing.T) {
	d := newDemo(t, sqlthrottle.Recommended())
	for i := range 20 {
		d.expect(200, "POST", "/link", fmt.Sprint("username=user", i))
	}
	if wait := d.expect(429, "POST", "/link", "username=alice").Header().Get("Retry-After"); wait != "900" {
		t.Errorf("Retry-After is %q", wait)
	}
	d.expect(303, "POST", "/login", credentials("alice", right)) // none of that was a failed login
}

func TestRun(t *testing.T) {
	t.Chdir(t.TempDir())
	t.Setenv("SQLTHROTTLE_DSN", "")
	t.Setenv("SQLTHROTTLE_SECRET", "short")
	if err := run(t.Context(), nil, io.Discard); !strings.Contains(fmt.Sprint(err), "SQLTHROTTLE_SECRET") {
		t.Errorf("with a short secret: %v", err)
	}

	t.Setenv("SQLTHROTTLE_SECRET", "")
	ctx, stop := context.WithCancel(t.Context())
	output, stdout := io.Pipe()
	done := make(chan error, 1)
	go func() {
		done <- run(ctx, []string{"--addr", "127.0.0.1:0", "--trust-proxy", "10.0.0.0/8"}, stdout)
		stdout.Close()
	}()
	var addr string
	for lines := bufio.NewScanner(output); addr == "" && lines.Scan(); {
		addr = regexp.MustCompile(`127\.0\.0\.1:\d+`).FindString(lines.Text())
	}
	go func() { _, _ = io.Copy(io.Discard, output) }() // or the app would wait to print its next line
	probe := []string{"--check-health", "--addr", addr}
	if err := run(t.Context(), probe, io.Discard); err != nil {
		t.Errorf("while running: %v", err)
	}
	stop()
	if err := <-done; err != nil {
		t.Fatal(err)
	}
	if run(t.Context(), probe, io.Discard) == nil {
		t.Error("healthy after it stopped")
	}
}
