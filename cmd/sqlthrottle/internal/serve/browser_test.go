package serve

import (
	"compress/gzip"
	"fmt"
	"io"
	"log/slog"
	"net/http"
	"net/url"
	"strings"
	"sync/atomic"
	"testing"

	"github.com/sqlthrottle/go/internal/testkit/testbrowser"
	"github.com/sqlthrottle/go/sqlthrottle"
)

const navigation = "Sec-Fetch-Dest: document"

func htmlPage(w http.ResponseWriter, _ *http.Request) {
	w.Header().Set("Content-Type", "text/html")
	fmt.Fprint(w, "<!doctype html><p>Hello")
}

func TestPagesGetAScriptThatLoads(t *testing.T) {
	for _, tt := range []struct {
		cfg        ProxyConfig
		page, want string // the script's path, or "" for none
	}{
		{ProxyConfig{}, "/", "/login"},
		{ProxyConfig{}, "/a/b/c?d=/e", "/login"},
		{ProxyConfig{NoScript: true}, "/login", ""},
		{withRoutes(t, "routes: [{path: /app/api/session}]"), "/app/users/7", "/app/api/session"},
		{withRoutes(t, "routes: [{path: /admin/, format: basic}]"), "/admin/", ""},
		{ProxyConfig{App: "wordpress"}, "/blog/wp-login.php", "/blog/wp-login.php"},
		{ProxyConfig{App: "wordpress"}, "/blog/2030/a-post/", ""},
		{ProxyConfig{App: "dokuwiki"}, "/wiki/doku.php", "/wiki/"},
	} {
		r := newRig(t, perAddress(1), tt.cfg, htmlPage)
		_, rest, added := strings.Cut(r.send("GET "+tt.page, "", navigation).body, `<script src="`)
		if added != (tt.want != "") {
			t.Errorf("%s: a tag was added: %v", tt.page, added)
		}
		if !added {
			continue
		}
		src, _, _ := strings.Cut(rest, `"`)
		// A proxy in front may have removed a prefix.
		page, _ := url.Parse("/prefix" + tt.page)
		script, _ := page.Parse(src)
		if script.Path != "/prefix"+tt.want {
			t.Errorf("%s: the script is at %s", page, script)
		}
		if got := r.send("GET "+tt.want+"?"+script.RawQuery, "").header.Get("Content-Type"); !strings.HasPrefix(got, "text/javascript") {
			t.Errorf("%s: the script is %s", tt.page, got)
		}
	}
}

func TestOnlyNavigationsAreChanged(t *testing.T) {
	r := newRig(t, perAddress(1), ProxyConfig{}, func(w http.ResponseWriter, r *http.Request) {
		htmlPage(w, r)
		fmt.Fprint(w, " ", r.Header.Get("Accept-Encoding"))
	})
	const encodings = "Accept-Encoding: gzip, br"
	if got := r.send("GET /", "", encodings, "Sec-Fetch-Dest: empty", "Accept: text/html").body; got != "<!doctype html><p>Hello gzip, br" {
		t.Errorf("a script's request got %s", got)
	}
	if got := r.send("GET /", "", encodings, "Upgrade-Insecure-Requests: 1").body; !strings.HasSuffix(got, "</script><p>Hello gzip") {
		t.Errorf("a navigation got %s", got)
	}
}

func TestTheTagIsNoTextOfTheApps(t *testing.T) {
	r := newRig(t, perAddress(5), withRoutes(t, "routes: [{path: /login, success: {text: Hello}, failure: {text: script}}]"), htmlPage)
	if got := r.outcome("POST /login", "username=alice&password=right", navigation); got != "success" {
		t.Errorf("the login counted as %s", got)
	}
}

func TestTranslatedRefusal(t *testing.T) {
	cfg := withRoutes(t, "routes: [{path: /login, success: {status: 303}}]\ntranslations: {de: {throttled: Bitte warten.}}")
	r := newRig(t, perAddress(1), cfg, htmlPage)
	r.send("POST /login", "username=alice&password=wrong")
	got := r.send("POST /login", "username=alice&password=again", navigation, "Accept: text/html", "Accept-Language: de-AT").body
	if !strings.Contains(got, "Bitte warten.") || strings.Contains(got, "<script") {
		t.Errorf("got %s", got)
	}
}

func TestClearSiteDataDrawsAWarning(t *testing.T) {
	r := newRig(t, perAddress(1), ProxyConfig{}, func(w http.ResponseWriter, r *http.Request) {
		w.Header().Set("Clear-Site-Data", r.Header.Get("Clear"))
	})
	var log strings.Builder
	r.warnings.log = slog.New(slog.NewTextHandler(&log, nil))
	const device = "Cookie: sqlthrottle_device=x"
	r.send("GET /logout", "", device, `Clear: "cache", "storage"`)
	r.send("GET /logout", "", `Clear: "cookies"`)
	if log.Len() > 0 {
		t.Errorf("no device cookie was lost, but: %s", &log)
	}
	if res := r.send("GET /logout", "", device, `Clear: "*"`); res.header.Get("Clear-Site-Data") != `"*"` || !strings.Contains(log.String(), "Clear-Site-Data") {
		t.Errorf("the answer had %v, and the log: %s", res.header, &log)
	}
}

// strictApp compresses its pages, runs only scripts that have its nonce, and reads data from its <head> tag.
func strictApp(checked *atomic.Int64) http.HandlerFunc {
	const form = `<form method=post action=/login><input name=username value=alice><input type=password name=password><button>Go</button></form>`
	const byFetch = `<script nonce=n>
		const send = fetch;
		document.forms[0].onsubmit = async (event) => {
			event.preventDefault();
			const answer = await send("/login", {method: "POST", body: new FormData(event.target)});
			document.body.textContent = answer.ok ? "Welcome" : "Failed";
		};
	</script>`
	return func(w http.ResponseWriter, r *http.Request) {
		body := form
		switch {
		case r.Method == http.MethodPost:
			checked.Add(1)
			body = "Welcome"
		case r.URL.Path == "/app/":
			body += byFetch
		}
		w.Header().Set("Content-Type", "text/html")
		w.Header().Set("Content-Security-Policy", "script-src 'nonce-n' 'strict-dynamic'")
		w.Header().Set("Content-Encoding", "gzip")
		packer := gzip.NewWriter(w)
		defer packer.Close()
		_, _ = io.WriteString(packer, `<!doctype html><html lang=de><head data-token=t><meta charset=utf-8><title>Grüße</title></head><body>`+body)
	}
}

func TestUnchangedAppInChromium(t *testing.T) {
	testUnchangedApp(t, testbrowser.Start(t, testbrowser.Chromium))
}

func testUnchangedApp(t *testing.T, browser *testbrowser.Browser) {
	policy := sqlthrottle.Classic()
	policy.ProofOfWork = &sqlthrottle.ProofOfWork{Always: true, HashRate: 20_000}
	var checked atomic.Int64
	r := newRig(t, policy, ProxyConfig{}, strictApp(&checked))
	// Browsers announce a navigation differently to localhost and over plain http.
	for _, site := range []string{r.front.URL, strings.Replace(r.front.URL, "127.0.0.1", testbrowser.PlainHost, 1)} {
		for _, page := range []string{"/form", "/app/"} {
			browser.Open(t, site+page)
			var seen string
			browser.Eval(t, `[document.compatMode, document.documentElement.lang, document.head.dataset.token, document.title,
				...Array.from(document.head.children, (child) => child.localName)].join(" ")`, &seen)
			if want := "CSS1Compat de t Grüße meta title"; seen != want {
				t.Errorf("%s is not as the app wrote it: %q, want %q", page, seen, want)
			}
			browser.SignIn(t, "right")
			browser.WaitForText(t, "Welcome")
		}
	}
	if checked.Load() != 4 {
		t.Errorf("%d passwords were checked, want 4", checked.Load())
	}
}
