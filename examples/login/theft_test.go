package main

import (
	"fmt"
	"net/http"
	"net/http/httptest"
	"net/netip"
	"regexp"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/sqlthrottle/go/sqlthrottle"
)

// latestCode returns the code in the latest mail that has one.
func (d *demo) latestCode() string {
	d.t.Helper()
	for _, m := range d.outbox.list() {
		if match := regexp.MustCompile(`code is (\d{6})`).FindStringSubmatch(m.Text); match != nil {
			return match[1]
		}
	}
	d.t.Fatal("no mail has a code")
	return ""
}

// newGuessedDemo returns an app in which strangers have lately guessed at alice's password.
func newGuessedDemo(t *testing.T) *demo {
	policy := sqlthrottle.Policy{Rules: sqlthrottle.Classic().Rules, Devices: &sqlthrottle.Devices{}}
	d := newDemo(t, policy)
	for i := range 6 {
		attempt, err := d.throttle.Begin(t.Context(), sqlthrottle.Login{Username: "alice", Addr: attacker(i)})
		if err == nil {
			err = attempt.Fail(t.Context())
		}
		if err != nil {
			t.Fatal(err)
		}
		d.advance(time.Minute)
	}
	return d
}

func TestARiskySignInNeedsTheMailedCode(t *testing.T) {
	d := newGuessedDemo(t)
	if to := d.expect(303, "POST", "/login", credentials("bob", right)).Header().Get("Location"); to != "/" {
		t.Errorf("bob, whom nobody attacks, was sent to %s", to)
	}
	first := d.expect(303, "POST", "/login", credentials("alice", right))
	halfway := first.Result().Cookies()
	if first.Header().Get("Location") != "/code" || strings.Contains(d.expect(200, "GET", "/", "", halfway...).Body.String(), "signed in") {
		t.Fatalf("the password alone gave %v", first.Header())
	}

	d.expect(403, "POST", "/code", "code="+d.latestCode()) // from another browser
	d.expect(401, "POST", "/code", "code=wrong", halfway...)
	cookies := d.expect(303, "POST", "/code", "code=+"+d.latestCode(), halfway...).Result().Cookies()
	d.expect(403, "POST", "/code", "code="+d.latestCode(), halfway...)
	if to := d.expect(303, "POST", "/login", credentials("alice", right), cookies...).Header().Get("Location"); to != "/" {
		t.Errorf("her confirmed device was sent to %s", to)
	}
}

func TestAThiefGetsFewCodesAndFewGuesses(t *testing.T) {
	d := newGuessedDemo(t)
	for i := range 10 {
		halfway := d.expect(303, "POST", "/login", credentials("alice", right)).Result().Cookies()
		if i < 5 {
			d.expect(401, "POST", "/code", fmt.Sprint("code=x&username=decoy", i), halfway...)
		} else {
			d.expect(429, "POST", "/code", "code="+d.latestCode(), halfway...)
		}
	}
	d.expect(429, "POST", "/login", credentials("alice", right))
}

func TestOnlyTheOwnerRevokesHerDevices(t *testing.T) {
	d := newDemo(t, sqlthrottle.Recommended())
	alice := d.expect(303, "POST", "/login", credentials("alice", right)).Result().Cookies()
	bob := d.expect(303, "POST", "/login", credentials("bob", right)).Result().Cookies()
	trusted := func() []string {
		d.advance(time.Second)
		var ids []string
		page := d.expect(200, "GET", "/", "", alice...).Body.String()
		for _, match := range regexp.MustCompile(`name="client" value="(.+?)"`).FindAllStringSubmatch(page, -1) {
			ids = append(ids, match[1])
		}
		return ids
	}
	ids := trusted()
	if len(ids) != 2 {
		t.Fatalf("after one sign-in, she has the devices and addresses %q", ids)
	}

	d.expect(403, "POST", "/revoke", "client="+ids[0])
	d.expect(303, "POST", "/revoke", "client="+ids[0]+"&username=alice", bob...)
	if got := trusted(); !slices.Equal(got, ids) {
		t.Errorf("others have left her %q", got)
	}
	d.expect(303, "POST", "/revoke", "client="+ids[0], alice...)
	if got := trusted(); !slices.Equal(got, ids[1:]) {
		t.Errorf("revoking one has left her %q", got)
	}
	d.expect(303, "POST", "/revoke", "", alice...)
	if got := trusted(); len(got) > 0 {
		t.Errorf("revoking all has left her %q", got)
	}
}

var backstagePaths = []string{"/console/", "/mailbox", "/attack"}

func localRequest(method, path string) *http.Request {
	r := httptest.NewRequest(method, "http://127.0.0.1:8080"+path, nil)
	r.RemoteAddr = "127.0.0.1:50000"
	return r
}

func TestWithoutAPasswordBackstageIsForThisMachine(t *testing.T) {
	d := newDemo(t, sqlthrottle.Recommended())
	d.expectOf(403, localRequest("POST", "/attack")) // the app does not listen on loopback

	d.backstage.isLocal = true
	for _, path := range backstagePaths {
		d.expectOf(200, localRequest("GET", path))
		for _, change := range []func(*http.Request){
			func(r *http.Request) { r.RemoteAddr = "192.0.2.1:50000" },
			func(r *http.Request) { r.Host = "rebound.example:8080" },
			func(r *http.Request) { r.Header.Set("X-Forwarded-For", "192.0.2.1") },
		} {
			r := localRequest("GET", path)
			change(r)
			d.expectOf(403, r)
		}
	}
	crossSite := localRequest("POST", "/attack")
	crossSite.Header.Set("Sec-Fetch-Site", "cross-site")
	d.expectOf(403, crossSite)
}

func TestBackstageWithAPassword(t *testing.T) {
	d := newDemo(t, sqlthrottle.Recommended())
	d.backstage = backstage{password: "open sesame", isLocal: true}
	withPassword := func(path, password string) *http.Request {
		r := localRequest("GET", path)
		r.SetBasicAuth("me", password)
		return r
	}
	session := d.expect(303, "POST", "/login", credentials("alice", right)).Result().Cookies()
	for _, path := range backstagePaths {
		r := localRequest("GET", path)
		for _, cookie := range session {
			r.AddCookie(&http.Cookie{Name: backstageCookie, Value: cookie.Value})
		}
		d.expectOf(401, r)

		r = localRequest("GET", path)
		r.AddCookie(d.expectOf(307, withPassword(path, "open sesame")).Result().Cookies()[0])
		d.expectOf(200, r)
	}
	for i := range 10 {
		d.expectOf(401, withPassword("/console/", fmt.Sprint("guess", i)))
	}
	d.expectOf(429, withPassword("/console/", "open sesame"))
}

func TestTheScriptUsesOnlyDocumentationAddresses(t *testing.T) {
	var ranges []netip.Prefix
	for _, text := range []string{"192.0.2.0/24", "198.51.100.0/24", "203.0.113.0/24", "2001:db8::/32"} {
		ranges = append(ranges, netip.MustParsePrefix(text))
	}
	for _, login := range script() {
		addr := netip.MustParseAddr(login.addr)
		if !slices.ContainsFunc(ranges, func(p netip.Prefix) bool { return p.Contains(addr) }) || login.ago <= 0 {
			t.Errorf("the script has %+v", login)
		}
	}
}
