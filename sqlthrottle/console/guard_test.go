package console

import (
	"net/http"
	"net/http/httptest"
	"strings"
	"testing"

	"github.com/sqlthrottle/go/sqlthrottle"
)

var everyPage = []string{"", "?span=hour", "?span=week", "?name=alice", "?address=192.0.2.7", "?page=attempts", "?page=acts", "?page=policy"}

func TestNobodyIsLetInByDefault(t *testing.T) {
	r := newRig(t, nil)
	handler, err := New(r.throttle, Config{})
	r.must(err)
	answer := httptest.NewRecorder()
	handler.ServeHTTP(answer, httptest.NewRequest(http.MethodGet, "http://localhost/", nil))
	if answer.Code != http.StatusForbidden || !strings.Contains(answer.Body.String(), "Config.Authorize") {
		t.Errorf("got %d: %s", answer.Code, textOf(answer))
	}
}

func TestAStrangerLearnsNothingAndCostsNothing(t *testing.T) {
	r := newRig(t, nil)
	r.lockOut(from("alice", "192.0.2.7"))
	for _, link := range append(everyPage, "?q=alice", "?done=unlock") {
		answer := r.send("stranger", link, "")
		body := answer.Body.String()
		if answer.Code != http.StatusForbidden || strings.Contains(body, "alice") || strings.Contains(body, "Example shop") {
			t.Errorf("%s: got %d: %s", link, answer.Code, textOf(answer))
		}
	}
	if !r.status.staleAt.IsZero() {
		t.Error("a stranger made the console read the database")
	}
}

func TestOnlyAnAdminsOwnFormActs(t *testing.T) {
	const unlock = "?do=unlock&on.name=alice"
	r := newRig(t, nil)
	alice := from("alice", "192.0.2.7")
	r.lockOut(alice)
	for name, c := range map[string]struct {
		role, link, form string
		headers          []string
		want             int
	}{
		"a stranger":         {"stranger", unlock, "reason=x", nil, 403},
		"a reader":           {"reader", unlock, "reason=x", nil, 403},
		"a link":             {"admin", unlock + "&reason=x", "", nil, 200},
		"another site":       {"admin", unlock, "reason=x", []string{"Sec-Fetch-Site", "cross-site", "Sec-Fetch-Dest", "document"}, 403},
		"a sibling site":     {"admin", unlock, "reason=x", []string{"Sec-Fetch-Site", "same-site", "Sec-Fetch-Dest", "document"}, 403},
		"another origin":     {"admin", unlock, "reason=x", []string{"Origin", "http://example.com:81"}, 403},
		"a sandboxed page":   {"admin", unlock, "reason=x", []string{"Origin", "null"}, 403},
		"a rebound name":     {"admin", unlock, "reason=x", []string{"Host", "evil.test", "Origin", "http://evil.test"}, 421},
		"no reason":          {"admin", unlock, "reason=+", nil, 400},
		"a long reason":      {"admin", unlock, "reason=" + strings.Repeat("x", longestReason+1), nil, 400},
		"a huge form":        {"admin", unlock, "reason=x&y=" + strings.Repeat("x", maxRequest), nil, 400},
		"an unknown act":     {"admin", "?do=erase&on.name=alice", "reason=x", nil, 400},
		"nobody":             {"admin", "?do=unlock", "reason=x", nil, 400},
		"a bad address":      {"admin", unlock + "&on.address=here", "reason=x", nil, 400},
		"a ban on everyone":  {"admin", "?do=ban&on.address=0.0.0.0/0", "reason=x&for=1d", nil, 400},
		"a ban with no time": {"admin", "?do=ban&on.address=192.0.2.9", "reason=x&for=100y", nil, 400},
	} {
		if answer := r.send(c.role, c.link, c.form, c.headers...); answer.Code != c.want {
			t.Errorf("%s: got %d, want %d: %s", name, answer.Code, c.want, textOf(answer))
		}
		bans, err := r.throttle.Bans(t.Context())
		if r.verdict(alice) != sqlthrottle.Refuse || len(bans) > 0 || err != nil {
			t.Fatalf("%s has acted (bans %v, error %v)", name, bans, err)
		}
	}
	answer := r.send("admin", unlock, "reason=x", "Origin", "http://example.com")
	if answer.Code != http.StatusSeeOther || r.verdict(alice) != sqlthrottle.Allow {
		t.Errorf("the admin could not unlock: %d: %s", answer.Code, textOf(answer))
	}
}

func TestHosts(t *testing.T) {
	r := newRig(t, nil)
	for host, want := range map[string]int{
		"localhost:8080": 200, "app.localhost": 200, "127.0.0.1:1": 200, "[::1]:80": 200, "[::1]": 200, "Example.COM.:443": 200,
		"evil.test": 421, "example.com.evil.test": 421, "127.0.0.1.evil.test": 421, "notlocalhost": 421, "": 421,
	} {
		if got := r.send("admin", "?page=policy", "", "Host", host).Code; got != want {
			t.Errorf("%q: got %d, want %d", host, got, want)
		}
	}
	for _, host := range []string{"https://example.com", "*.example.com", "example.com/admin", ""} {
		if _, err := New(r.throttle, Config{Hosts: []string{host}}); err == nil {
			t.Errorf("the host %q was accepted", host)
		}
	}
}

func TestAnotherSiteMayLinkButNotLoad(t *testing.T) {
	r := newRig(t, nil)
	for destination, want := range map[string]int{"document": 200, "iframe": 403, "image": 403, "empty": 403} {
		if got := r.send("admin", "", "", "Sec-Fetch-Site", "cross-site", "Sec-Fetch-Dest", destination).Code; got != want {
			t.Errorf("%s: got %d, want %d", destination, got, want)
		}
	}
}

func TestBadLinks(t *testing.T) {
	r := newRig(t, nil)
	for link, want := range map[string]int{
		"?page=nothing": 404, "?address=here": 400, "?page=attempts&since=yesterday": 400, "?page=attempts&only=some": 400,
		"?name=" + strings.Repeat("x", maxRequest): 414,
	} {
		if got := r.send("admin", link, "").Code; got != want {
			t.Errorf("%.40s: got %d, want %d", link, got, want)
		}
	}
}

func TestEveryPageIsGuarded(t *testing.T) {
	r := newRig(t, nil)
	for _, link := range everyPage {
		answer := r.send("reader", link, "")
		policy := answer.Header().Get("Content-Security-Policy")
		isStrict := strings.Contains(policy, "default-src 'none'") && strings.Contains(policy, "frame-ancestors 'none'") && !strings.Contains(policy, "unsafe")
		if answer.Code != http.StatusOK || !isStrict || answer.Header().Get("Cache-Control") != "no-store" {
			t.Errorf("%s: got %d with %v: %s", link, answer.Code, answer.Header(), textOf(answer))
		}
		if strings.Contains(answer.Body.String(), `method="post"`) {
			t.Errorf("%s offers a reader an act", link)
		}
	}
}
