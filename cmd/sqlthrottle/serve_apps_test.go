//go:build apps

package main

import (
	"cmp"
	"encoding/json"
	"fmt"
	"maps"
	"net"
	"net/http"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/chromedp/chromedp"

	"github.com/sqlthrottle/go/cmd/sqlthrottle/internal/routes"
	"github.com/sqlthrottle/go/internal/dsn"
	"github.com/sqlthrottle/go/internal/testkit/testbrowser"
)

// appPassword is alice's and bob's, in scripts/apps.sh.
const appPassword = "right-horse-battery"

// appSite is a running app.
type appSite struct {
	realApp
	name, dir, url string
	learned        string // the path of a routes file that stands in for --app, or ""
}

func freePort(t *testing.T) string {
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		t.Fatal(err)
	}
	defer listener.Close()
	return fmt.Sprint(listener.Addr().(*net.TCPAddr).Port)
}

func appStart(t *testing.T, name string) *appSite {
	dir, err := os.MkdirTemp("", name) // short enough for a socket
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { os.RemoveAll(dir) })
	log, err := os.Create(filepath.Join(t.TempDir(), "log"))
	if err != nil {
		t.Fatal(err)
	}
	defer log.Close()
	port := freePort(t)
	server := exec.Command("../../scripts/apps.sh", "run", name, dir, port, freePort(t))
	server.Stdout, server.Stderr, server.SysProcAttr = log, log, &syscall.SysProcAttr{Setpgid: true}
	if err := server.Start(); err != nil {
		t.Fatal(err)
	}
	ended := make(chan struct{})
	go func() {
		_ = server.Wait()
		close(ended)
	}()
	t.Cleanup(func() {
		_ = syscall.Kill(-server.Process.Pid, syscall.SIGKILL)
		<-ended
		if text, _ := os.ReadFile(log.Name()); t.Failed() {
			t.Logf("the end of %s's log:\n%s", name, text[max(0, len(text)-2000):])
		}
	})
	for deadline := time.After(3 * time.Minute); ; {
		select {
		case <-ended:
			t.Fatal(name, `did not start; "make apps" installs it`)
		case <-deadline:
			t.Fatal(name, "did not start in time")
		case <-time.After(100 * time.Millisecond):
		}
		if conn, err := net.Dial("tcp", "127.0.0.1:"+port); err == nil {
			conn.Close()
			return &appSite{realApp: realApps[name], name: name, dir: dir, url: "http://127.0.0.1:" + port}
		}
	}
}

// protect starts a new serve, with --app or the learned routes unless other flags are given.
func (s *appSite) protect(t *testing.T, flags ...string) *serveProcess {
	serveAlone(t)
	switch {
	case flags != nil:
	case s.learned != "":
		flags = []string{"--routes", s.learned}
	default:
		flags = []string{"--app", s.name}
	}
	p := serveStart(t, append(flags, "--upstream", s.url, "--log-level=debug")...)
	t.Cleanup(func() {
		log, _ := p.state()
		if strings.Contains(log, appPassword) {
			t.Error("the log holds the password")
		}
		if t.Failed() {
			t.Log(log[max(0, len(log)-2000):])
		}
	})
	return p
}

// judged returns how many logins have had an outcome, or any if it is "".
func (p *serveProcess) judged(outcome string) int {
	log, _ := p.state()
	n := 0
	for line := range strings.Lines(log) {
		// An event's line has an outcome too, but tells of the same login.
		if strings.Contains(line, `"outcome":"`+outcome) && !strings.Contains(line, `"msg":"sqlthrottle: event"`) {
			n++
		}
	}
	return n
}

// appWanted reports whether $APPS names the app, or is empty.
func appWanted(name string) bool { return strings.Contains(cmp.Or(os.Getenv("APPS"), name), name) }

// expectNoWarning checks that serve has found no problem with a set-up that is correct.
func (p *serveProcess) expectNoWarning() {
	p.t.Helper()
	log, _ := p.state()
	for line := range strings.Lines(log) {
		if strings.Contains(line, `"problem":`) {
			p.t.Errorf("a correct set-up drew a warning: %s", line)
		}
	}
}

// TestApps tries the apps that have presets.
func TestApps(t *testing.T) {
	for _, name := range routes.Apps() {
		if !appWanted(name) {
			continue
		}
		t.Run(name, func(t *testing.T) {
			s := appStart(t, name)
			ways := map[string]appWay{"form": {try: s.signIn}}
			maps.Copy(ways, s.otherWays)
			for _, route := range slices.Sorted(maps.Keys(ways)) {
				t.Run("passwords by "+route, func(t *testing.T) { s.testPasswords(t, ways[route]) })
			}
			t.Run("spellings of a name", s.testSpellings)
			t.Run("signing in again", s.testSigningInAgain)
			t.Run("a stale token", s.testStaleToken)
			t.Run("ordinary use", s.testOrdinaryUse)
			t.Run("no token for another", func(t *testing.T) { s.testNoTokenForAnother(t) })
			if s.flags != nil {
				t.Run("no token for another, by flags", func(t *testing.T) { s.testNoTokenForAnother(t, s.flags...) })
			}
			t.Run("learned", s.testLearned)
			if name == "wordpress" {
				t.Run("a challenge in Chromium", s.testChallenge)
			}
		})
	}
}

func (s *appSite) testPasswords(t *testing.T, way appWay) {
	p := s.protect(t)
	defer p.expectNoWarning()
	var owner *visitor
	for range 12 { // more than an address may get wrong
		owner = s.visit(t, p)
		if in := way.try(owner, "alice", appPassword); !in || owner.trusted == way.noCookie {
			t.Fatalf("the right password: in %v, device cookie %v; %s", in, owner.trusted, owner.last)
		}
	}

	// Back-off may let up on a slow machine, but a fifth guess is challenged.
	checked := 0
	for i := range 12 {
		guesser := s.visit(t, p).fromElsewhere()
		if way.try(guesser, "alice", fmt.Sprint("guess", i)) || guesser.trusted {
			t.Fatalf("a wrong password got in, or earned a cookie; %s", guesser.last)
		}
		if !guesser.refused {
			checked++
		}
	}
	if failures := p.judged("failure"); checked == 0 || checked > 4 || failures != checked {
		t.Errorf("%d of 12 guesses reached the app, and %d counted; want from 1 to 4, all counted", checked, failures)
	}

	if returning := s.visit(t, p).fromElsewhere(); !way.noCookie {
		returning.keep(owner.cookie("sqlthrottle_device"))
		if !way.try(returning, "alice", appPassword) {
			t.Errorf("the owner is kept out by the guesses; %s", returning.last)
		}
	}
}

// testSpellings locks alice, and tries names that an app might clean to hers.
func (s *appSite) testSpellings(t *testing.T) {
	policy := filepath.Join(t.TempDir(), "policy.yaml")
	serveWrite(t, policy, "rules: [{by: account, limit: 1, window: 1h}]")
	p := s.protect(t, "--app", s.name, "--policy", policy)
	s.signIn(s.visit(t, p), "alice", "guess")
	for _, name := range []string{
		"alice", "ALICE", " alice ", "alice\t", "alice\x00x", "álice", "ａlice", "al\u00adice", "al\u200eice", "al\u200dice", "alice\u00a0", "alice\u3000",
		"al<x>ice", "al%41ice", "al&amp;ice", "&#97;lice", "al\\ice", "_alice_", "alice.", "alice-", "alice!", "alice'", ":alice", "User:alice", "alice#x",
	} {
		if s.signIn(s.visit(t, p), name, appPassword) {
			t.Errorf("%+q gets past alice's lock", name)
		}
	}
}

// testSigningInAgain sends the form from a second tab, or as an app asks before a sensitive change.
func (s *appSite) testSigningInAgain(t *testing.T) {
	p := s.protect(t)
	v := s.visit(t, p)
	form := v.hidden(s.page)
	s.signIn(v, "alice", appPassword)
	maps.Copy(form, v.hidden(cmp.Or(s.pageAgain, s.page)))
	v.post(s.post, with(form, s.username, "alice", s.password, appPassword))
	if n := p.judged("failure"); n != 0 || p.judged("") != 2 {
		t.Errorf("%d of %d logins counted as failures; %s", n, p.judged(""), v.last)
	}
}

// testStaleToken sends the right password from a page whose session has ended, and then a wrong one.
func (s *appSite) testStaleToken(t *testing.T) {
	p := s.protect(t)
	stale := s.visit(t, p).hidden(s.page)
	v := s.visit(t, p)
	v.get(s.page)
	v.post(s.post, with(stale, s.username, "alice", s.password, appPassword))
	if n := storedPasswords(t); n != 0 {
		t.Errorf("the right password left %d digests; %s", n, v.last)
	}
	guesser := s.visit(t, p)
	s.signIn(guesser, "bob", "guess")
	if n := storedPasswords(t); n != 1 {
		t.Errorf("a wrong password left %d digests, want 1; %s", n, guesser.last)
	}
}

// storedPasswords counts the digests of passwords in the running serve's database.
func storedPasswords(t *testing.T) (n int) {
	db, err := dsn.Open(t.Context(), serveDefaultDSN)
	if err != nil {
		t.Fatal(err)
	}
	defer db.Close()
	if err := db.QueryRowContext(t.Context(), "SELECT COUNT(*) FROM login_log WHERE direction = 'password'").Scan(&n); err != nil {
		t.Fatal(err)
	}
	return n
}

func (s *appSite) testOrdinaryUse(t *testing.T) {
	p := s.protect(t)
	defer p.expectNoWarning()
	v := s.visit(t, p)
	if !s.signIn(v, "alice", appPassword) {
		t.Fatal(v.last)
	}
	act := s.action(v)
	for i := range 50 {
		if !act(fmt.Sprintf("Note %d: u=1&p=2&password=3;pwd=4", i)) {
			t.Fatalf("action %d failed; %s", i, v.last)
		}
	}
	if !s.large(v, strings.Repeat("A line of a long text with &p=1 and password=2.\n", 1<<20/48)) {
		t.Errorf("1 MB did not go through; %s", v.last)
	}
	if n := p.judged(""); n != 1 {
		t.Errorf("%d requests were taken for logins, want only the first", n)
	}
}

// testNoTokenForAnother has bob name alice in ways that the app may overlook, and so renew his session.
func (s *appSite) testNoTokenForAnother(t *testing.T, flags ...string) {
	name, password := s.username+"=alice", s.password+"=guess"
	object, _ := json.Marshal(map[string]string{s.username: "alice", s.password: "guess"})
	for about, c := range map[string]struct{ query, contentType, body string }{
		"name in the query":  {name, formType, ""},
		"both in the query":  {name + "&" + password, formType, ""},
		"no password":        {"", formType, name},
		"a wrong password":   {"", formType, name + "&" + password},
		"name in upper case": {"", formType, strings.ToUpper(s.username) + "=alice&" + password},
		"too many fields":    {"", formType, strings.Repeat("a=1&", 1100) + name + "&" + password},
		"plain text":         {"", "text/plain", name + "&" + password},
		"JSON":               {"", "application/json", string(object)},
	} {
		t.Run(about, func(t *testing.T) {
			p := s.protect(t, flags...)
			v := s.visit(t, p)
			hidden := v.hidden(s.page)
			if !s.signIn(v, "bob", appPassword) || !v.trusted {
				t.Fatalf("bob's own login; %s", v.last)
			}
			maps.Copy(hidden, v.hidden(s.page))
			if v.trusted = false; c.contentType == formType {
				c.body = hidden.Encode() + "&" + c.body
			}
			v.send(http.MethodPost, s.post+"?"+c.query, c.contentType, c.body)
			if v.trusted || v.refused || p.judged("success") != 1 {
				t.Errorf("device cookie %v, %d successes; %s", v.trusted, p.judged("success"), v.last)
			}
		})
	}
}

func (s *appSite) testChallenge(t *testing.T) {
	p := s.protect(t, "--app", s.name, "--admin-addr=127.0.0.1:0")
	for i := range 10 { // fills the address's limit
		s.signIn(s.visit(t, p), fmt.Sprint("user", i), fmt.Sprint("guess", i))
	}
	browser := testbrowser.New(t)
	testbrowser.Do(browser, t, chromedp.Navigate(p.url("the proxy")+s.page))
	testbrowser.Eval[bool](browser, t, fmt.Sprintf(`{ const f = document.forms[0]; f.%s.value = "alice"; f.%s.value = %q;
		setTimeout(() => f.requestSubmit()); true }`, s.username, s.password, appPassword))
	testbrowser.WaitForText(browser, t, "Howdy, alice")
	if _, metrics := serveCall(t, p.url("health")+"/metrics", ""); !strings.Contains(metrics, "sqlthrottle_challenges_solved_total 1\n") {
		t.Error("no challenge was solved")
	}
}

func (s *appSite) signIn(v *visitor, name, password string) bool {
	form := v.hidden(s.page)
	form.Set(s.username, name)
	form.Set(s.password, password)
	v.post(s.post, form)
	return strings.Contains(v.get(s.home), s.signedIn)
}
