package main

import (
	"context"
	"fmt"
	"io"
	"net"
	"net/http"
	"net/http/httptest"
	"os"
	"regexp"
	"strings"
	"testing"

	"github.com/spf13/cobra"
	"github.com/spf13/pflag"

	"github.com/sqlthrottle/go/cmd/internal/settings"
)

const twoGuesses = "rules: [{by: account, limit: 2, window: 1h}]\ndevices: {addresses: true}\n"

// socketApp listens on NAME.sock, and answers with its name and the client's
// address. The password "right" gets 200, and any other 401.
func socketApp(t *testing.T, name string, hold func(*http.Request)) {
	t.Helper()
	listener, err := net.Listen("unix", name+".sock")
	if err != nil {
		t.Fatal(err)
	}
	app := &httptest.Server{Listener: listener, Config: &http.Server{Handler: http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		if hold != nil {
			hold(r)
		}
		if r.FormValue("password") != "right" {
			w.WriteHeader(http.StatusUnauthorized)
		}
		fmt.Fprint(w, name, " ", r.Header.Get("X-Forwarded-For"))
	})}}
	app.Start()
	t.Cleanup(app.Close)
}

// viaSocket sends a request as a web server would for a client, and returns the
// status and the body. With a password, the request is alice's login.
func viaSocket(socket, url, client, password string) string {
	req, _ := http.NewRequest(http.MethodGet, url, nil)
	if password != "" {
		req, _ = http.NewRequest(http.MethodPost, url, strings.NewReader("username=alice&password="+password))
		req.Header.Set("Content-Type", "application/x-www-form-urlencoded")
	}
	req.Header.Set("X-Forwarded-For", client)
	transport := &http.Transport{DisableKeepAlives: true, DialContext: func(context.Context, string, string) (net.Conn, error) {
		return net.Dial("unix", socket)
	}}
	res, err := transport.RoundTrip(req)
	if err != nil {
		return "no answer"
	}
	defer res.Body.Close()
	body, _ := io.ReadAll(res.Body)
	return fmt.Sprint(res.StatusCode, " ", string(body))
}

func wantLogin(t *testing.T, host, password, want string) {
	t.Helper()
	if got := viaSocket("proxy.sock", "http://"+host+"/login", "192.0.2.1", password); !strings.HasPrefix(got, want) {
		t.Errorf("%s at %s: got %.80q, want %q", password, host, got, want)
	}
}

const sitesTop = `
addr: unix:proxy.sock
admin_addr: unix:admin.sock
log-format: json
policy: two.yaml
login-path: /login
success-status: 200
sites:
`

func siteOf(name string) string {
	return fmt.Sprintf("  %s: {host: %[1]s.example, upstream: 'unix:%[1]s.sock'}\n", name)
}

func startSites(t *testing.T, sites string) *serveProcess {
	t.Helper()
	serveWrite(t, "two.yaml", twoGuesses)
	serveWrite(t, "serve.yaml", sitesTop+sites)
	p := serveRun(t, "--config=serve.yaml")
	p.await("serving health")
	return p
}

// reload replaces the configuration, and returns the log's entry about that.
func (p *serveProcess) reload(text, logged string) map[string]any {
	p.t.Helper()
	p.mu.Lock()
	p.log.Reset()
	p.mu.Unlock()
	serveWrite(p.t, "serve.yaml", text)
	serveHangUp(p.t)
	return p.await(logged)
}

func TestSitesShareASocketAndNothingElse(t *testing.T) {
	serveAlone(t)
	for _, name := range []string{"blog", "shop", "wiki"} {
		socketApp(t, name, nil)
	}
	p := startSites(t, siteOf("blog")+siteOf("shop")+`
  wiki: {host: wiki.example, upstream: 'unix:wiki.sock', realm: blog}
  mail: {addr: 'unix:api.sock', preset: classic}
`)
	wantLogin(t, "shop.example", "right", "200 shop 192.0.2.1")
	wantLogin(t, "blog.example", "guess1", "401 blog")
	wantLogin(t, "BLOG.example:443", "guess2", "401 blog")
	wantLogin(t, "blog.example", "right", "429") // the shop's trust is no good here
	wantLogin(t, "wiki.example", "right", "429") // the same realm
	wantLogin(t, "shop.example", "guess3", "401 shop")
	wantLogin(t, "other.example", "guess4", "421")

	if got := viaSocket("proxy.sock", "http://shop.example/", "", ""); got != "401 shop " {
		t.Errorf("a page for no client: %q", got)
	}
	if got := viaSocket("proxy.sock", "http://shop.example/login", "", "right"); !strings.HasPrefix(got, "5") {
		t.Errorf("a login for no client: %q", got)
	}
	if got := viaSocket("api.sock", "http://api/callout?ip=192.0.2.1", "", ""); got != "200 action:allow" {
		t.Errorf("the API: %q", got)
	}
	metrics := viaSocket("admin.sock", "http://admin/metrics", "", "")
	if line := `sqlthrottle_decisions_total{rule="",site="blog",verdict="allow"} 2`; !strings.Contains(metrics, line) {
		t.Errorf("the metrics lack %s:\n%.500s", line, metrics)
	}

	p.stop()
	const explain = "explain --config serve.yaml --user alice --ip 192.0.2.1"
	expect(t, exitUsage, words(explain), "--realm blog or shop or mail")
	for _, command := range []string{"explain --user alice", "unlock --user alice", "ban 192.0.2.1"} {
		expect(t, exitUsage, words(command+" --config serve.yaml --realm wiki"), `has the realm "wiki"`, "--realm blog or shop or mail")
	}
	expect(t, exitOK, words(explain+" --realm blog"), "REFUSED", "unlock --user alice --realm blog --config serve.yaml")
	expect(t, exitOK, words(explain+" --realm shop"), "is known at this address")
}

func TestReloadOfTheConfiguration(t *testing.T) {
	serveAlone(t)
	arrived := make(chan struct{})
	release := make(chan struct{})
	socketApp(t, "blog", nil)
	socketApp(t, "shop", func(r *http.Request) {
		if r.URL.RawQuery == "slow" {
			close(arrived)
			<-release
		}
	})
	p := startSites(t, siteOf("blog"))
	wantLogin(t, "blog.example", "guess1", "401")
	wantLogin(t, "shop.example", "guess1", "421")

	// Each bad file would also have added the shop, and opened a socket.
	const api = "  api: {addr: 'unix:api.sock'}\n"
	for bad, cause := range map[string]string{
		"  wiki: {upsteam: x}\n":                        `did you mean "upstream"`,
		"  wiki: {addr: 'unix:w.sock', policy: none}\n": "none",
		"  wiki: {addr: 'unix:blog.sock'}\n":            "in use",
	} {
		entry := p.reload(sitesTop+siteOf("blog")+siteOf("shop")+api+bad, "cannot reload the configuration")
		if !strings.Contains(entry["error"].(string), cause) {
			t.Errorf("%s: %v", bad, entry)
		}
		wantLogin(t, "shop.example", "guess1", "421")
		if exists("api.sock") {
			t.Errorf("%s left a socket open", bad)
		}
	}

	p.reload(sitesTop+siteOf("blog")+siteOf("shop")+api+"keep: 1d\n", "reloaded the configuration")
	if pending := fmt.Sprint(p.await("some changed settings need a restart")["settings"]); pending != "[keep]" {
		t.Errorf("a restart is wanted for %s", pending)
	}
	wantLogin(t, "blog.example", "guess2", "401")
	if metrics := viaSocket("api.sock", "http://api/metrics", "", ""); !strings.Contains(metrics, `site="blog",verdict="allow"} 2`) {
		t.Errorf("an unchanged site lost its metrics:\n%.500s", metrics)
	}

	// A login is under way at a site that the next reload removes.
	slow := make(chan string)
	go func() { slow <- viaSocket("proxy.sock", "http://shop.example/login?slow", "192.0.2.1", "right") }()
	<-arrived
	serveWrite(t, "two.yaml", strings.Replace(twoGuesses, "2", "3", 1))
	p.reload(sitesTop+siteOf("blog"), "reloaded the configuration")
	close(release)
	if got := <-slow; !strings.HasPrefix(got, "200") || exists("api.sock") {
		t.Errorf("the slow login got %q; the API's socket exists: %t", got, exists("api.sock"))
	}
	wantLogin(t, "blog.example", "guess3", "401")
	wantLogin(t, "blog.example", "guess4", "429")
	p.stop() // the throttle may put off writing a known address
	expect(t, exitOK, words("explain --dsn sqlite:sqlthrottle.db --realm shop --user alice --ip 192.0.2.1"), "is known at this address")
}

func TestReloadWarnsOfARenamedSite(t *testing.T) {
	serveAlone(t)
	socketApp(t, "blog", nil)
	p := startSites(t, siteOf("blog"))
	wantLogin(t, "blog.example", "guess1", "401")
	wantLogin(t, "blog.example", "guess2", "401")

	const renamed = sitesTop + "  news:\n    host: blog.example\n    upstream: unix:blog.sock\n"
	const keptRealm = renamed + "    realm: blog\n"
	for _, harmless := range []string{keptRealm + siteOf("shop"), keptRealm} {
		p.reload(harmless, "reloaded the configuration")
		if log, _ := p.state(); strings.Contains(log, "WARN") {
			t.Errorf("a reload that keeps the realm warns:\n%s", log)
		}
		wantLogin(t, "blog.example", "guess3", "429")
	}

	entry := p.reload(renamed, "the reload stopped using one realm")
	if got := fmt.Sprint(entry["stopped"], entry["started"]); got != "[blog] [news]" {
		t.Errorf("the warning names the realms %s", got)
	}
	p.await("reloaded the configuration")
	wantLogin(t, "blog.example", "guess3", "401")
	p.reload(keptRealm, "reloaded the configuration")
	wantLogin(t, "blog.example", "guess4", "429") // the remedy brings the lockout back
}

func TestMistakesInTheConfiguration(t *testing.T) {
	serveAlone(t)
	const proxy = "upstream: http://127.0.0.1:1\napp: django\n"
	const password = "postgres://app:hunter2@127.0.0.1/app"
	for text, want := range map[string]string{
		"":                                  "is empty",
		"adr: x":                            `line 1: unknown key "adr": did you mean "addr"?`,
		"check: true":                       `unknown key "check"`,
		"trust_proxy: a\ntrust-proxy: b":    `line 2: "trust-proxy" is given twice`,
		"addr: [a, b]":                      "line 1: addr: takes one value",
		"login-path: /a, /b":                "line 1: login-path: put a list in brackets",
		"addr:":                             "line 1: addr: has no value",
		"migrate: maybe":                    "use true or false",
		"keep: soon":                        `line 1: keep: "soon"`,
		"\nsocket-mode: rw":                 "line 2: --socket-mode",
		"socket-group: no-such-group":       "there is no group",
		"realm: a b":                        "Realm",
		"policy: p.yaml\npreset: classic":   "not both",
		"policy: absent.yaml":               "absent.yaml",
		"addr: ':0'":                        serveTokenEnv,
		proxy + "host: 'https://a.example'": "line 3: --host",
		proxy + "max-login-body: 64k":       "use a number",
		proxy + "admin-addr: ':8080'":       "line 3: --admin-addr :8080: --addr has that port",

		"sites:":                                            "expected a name for each site",
		"sites: [{name: a}]":                                "expected a name for each site",
		"sites:\n  my blog: {}":                             "line 2: a site's name",
		"sites:\n  a:\n    keep: 1d":                        `line 3: "keep" is the same for every site`,
		"sites:\n  a:\n    sites: x":                        `line 3: "sites" belongs at the top`,
		"sites:\n  a:\n    app: django":                     "line 3: site a: --app needs --upstream",
		"sites:\n  a: {}\n  b: {}":                          "line 3: site b: --addr 127.0.0.1:8080: --addr of the site a has that port",
		proxy + "sites: {a: {}, b: {}}":                     "different values of --host",
		"app: django\nsites: {a: {}}":                       "no site has an upstream",
		"preset: x\nsites: {a: {preset: classic}}":          "line 1: preset",
		proxy + "sites: {a: {host: x}, b: {host: [y, X.]}}": `serves the host "x" there already`,
		proxy + "sites: {a: {host: x}, b: {host: y, realm: a, preset: classic}}": "a realm has one policy",

		proxy + "history: 1d\nsites: {a: {host: x}, b: {host: y, realm: a, history: 2d}}":      "a realm has one history",
		proxy + "sites: {a: {host: x}, b: {host: y, realm: a, webhook: 'http://127.0.0.1:1'}}": "a realm has one webhook",
		"webhook: http://127.0.0.1:1/hunter2":                                                  serveWebhookEnv,
		"webhook: hunter2":                                                                     "line 1: --webhook: give a URL",
		"webhook: “http://127.0.0.1:1/hunter2”":                                                "straight quotes",

		"dsn: " + password:                envSecret,
		"dsn: " + password + "?sslmode=x": "line 1: --dsn: invalid DSN",
		"dsn: “" + password + "”":         "straight quotes",
		"dsn:" + password:                 "a space after each colon",
		"dsn=" + password + ": x":         "the name of a flag",
		"keep: " + password:               "line 1: keep",
	} {
		serveWrite(t, "serve.yaml", text)
		got := execute(t, "serve", "--config=serve.yaml", "--check")
		if got.code != exitFailure || !strings.Contains(got.stderr, "serve.yaml: ") || !strings.Contains(got.stderr, want) || strings.Contains(got.stderr, "hunter2") {
			t.Errorf("%s\nwant an error about %s, got %+v", text, want, got)
		}
	}
	if left, _ := os.ReadDir("."); len(left) != 1 {
		t.Errorf("the checks left %v behind", left)
	}
}

func TestCheckWarnsAsAStartDoes(t *testing.T) {
	serveAlone(t)
	serveWrite(t, "report.yaml", "preset: recommended\nreport_only: true\n")
	serveWrite(t, "routes.yaml", "routes: [{path: /login, when: password, success: {status: 303}}]")
	const proxy = "--addr=unix:proxy.sock --upstream=unix:app.sock --login-path=/login --success-status=200 "
	if got := execute(t, words("serve --check "+proxy)...); got.code != exitOK || got.stderr != "" {
		t.Errorf("a sound set-up: %+v", got)
	}
	for flags, warning := range map[string]string{
		"--routes=routes.yaml":       "an earlier route hides a later one",
		"--policy=report.yaml":       "the rules only report",
		"--trust-proxy=0.0.0.0/0":    "--trust-proxy covers a whole address family",
		"--upstream=unix:proxy.sock": "--upstream is an address that serve itself listens on",
	} {
		if got := execute(t, words("serve --check "+proxy+flags)...); got.code != exitOK || strings.Count(got.stderr, warning) != 1 {
			t.Errorf("--check %s: %+v", flags, got)
		}
		p := serveRun(t, words("--log-format=json "+proxy+flags)...)
		p.await("serving the proxy")
		p.stop()
		if log, _ := p.state(); strings.Count(log, warning) != 1 {
			t.Errorf("a start with %s:\n%s", flags, log)
		}
	}
}

func TestTheWarningOfAHiddenRouteNamesBoth(t *testing.T) {
	serveAlone(t)
	got := execute(t, words("serve --check --upstream unix:app.sock --app django --login-path /admin/login/")...)
	if want := `path=/admin/login/ earlier=--login-path later="route 1 of --app django"`; !strings.Contains(got.stderr, want) {
		t.Errorf("want %s, got %+v", want, got)
	}
}

func TestWhichSettingWins(t *testing.T) {
	serveAlone(t)
	serveWrite(t, "etc/serve.yaml", `
policy: top.yaml
trust-proxy: [10.0.0.1, 10.0.0.2]
proxy-header: Top
count-404: yes
upstream: http://127.0.0.1:1
sites:
  a: {success-text: "Hello ", routes: /routes.yaml}
  b: {preset: classic, trust-proxy: [], proxy-header: Site, count_404: off, realm: ""}
`)
	c, err := loadServeConfig("etc/serve.yaml", settings.List{{Name: "proxy-header", Values: []string{"Flag"}}})
	if err != nil {
		t.Fatal(err)
	}
	for i, want := range []string{
		`sqlite:etc/sqlthrottle.db "a" etc/top.yaml [10.0.0.1 10.0.0.2] Flag true ["Hello "] /routes.yaml`,
		`sqlite:etc/sqlthrottle.db "" classic [] Site false [] `,
	} {
		o := c.sites[i]
		got := fmt.Sprintf("%s %q %s %v %s %t %q %s", o.source(), o.db.realm, o.policy.name(), o.trustProxy,
			o.proxy.Proxies.Header, o.proxy.Count404, o.proxy.Login.Success.Text, o.proxy.RoutesFile)
		if got != want {
			t.Errorf("got  %s\nwant %s", got, want)
		}
	}
}

// A reload compares flags as text, so a flag that hid its value would never be seen to change.
func TestEveryFlagOfServeShowsItsValue(t *testing.T) {
	o := new(serveOptions)
	o.register(new(cobra.Command))
	o.flags.VisitAll(func(flag *pflag.Flag) {
		if strings.HasSuffix(flag.Value.Type(), "func") {
			t.Errorf("--%s has no value to compare", flag.Name)
		}
	})
}

func TestTheManualsConfigurationIsValid(t *testing.T) {
	example := regexp.MustCompile("(?s)```yaml\n(.*?)```").FindStringSubmatch(readPage(t, "daemon.md"))[1]
	serveAlone(t)
	serveWrite(t, "serve.yaml", example)
	expect(t, exitOK, words("serve --config serve.yaml --check"), "serve.yaml is valid",
		"shop unix:/run/sqlthrottle/proxy.sock *.shop.example.com unix:/run/shop/http.sock recommended shop")
}

func TestCommandsFindWhatServeMade(t *testing.T) {
	serveAlone(t)
	expect(t, exitUsage, words("status"), "no database")
	socketApp(t, "app", nil)
	p := serveStart(t, "--addr=unix:proxy.sock", "--upstream=unix:app.sock", "--login-path=/login", "--success-status=200")
	p.await("serving the proxy")
	wantLogin(t, "any.example", "right", "200")
	p.stop()

	const explain = "explain --user alice --ip 192.0.2.1"
	expect(t, exitOK, words(explain), "is known at this address")
	serveWrite(t, "elsewhere/serve.yaml", "dsn: sqlite:../sqlthrottle.db")
	t.Chdir("elsewhere")
	defer func(old string) { systemConfig = old }(systemConfig)
	systemConfig = "serve.yaml"
	if got := execute(t, words("erase --user alice")...); got.code != exitOK || !strings.Contains(got.stderr, "using the database of serve.yaml") {
		t.Errorf("got %+v", got)
	}
	expect(t, exitOK, words(explain+" --dsn sqlite:../sqlthrottle.db"), "is not known at this address")
}

func TestNoRepeatedFlagIsDroppedInSilence(t *testing.T) {
	serveAlone(t)
	serveWrite(t, "log.csv", "time,user,ip,result\n2026-05-04T07:00:02Z,bob,::1,ok\n")
	for args, want := range map[string]string{
		"policy print --preset classic --preset=backoff":                               "dropped --preset=classic",
		"migrate up --dsn postgres://app:hunter2@127.0.0.1/app --dsn sqlite:a.db":      "dropped --dsn=postgres://app:xxxxx@",
		"serve --check --addr 127.0.0.1:1 --addr 127.0.0.1:2":                          `dropped="--addr=127.0.0.1:1"`,
		"serve --check --preset classic --preset backoff":                              `is used" dropped="--preset=classic"`,
		"serve --check --upstream unix:a --upstream unix:b --app django":               "list several apps",
		"serve --check --migrate --migrate=false":                                      `dropped="--migrate=true"`,
		"serve --check --realm a --realm a --trust-proxy ::1 --trust-proxy ::2":        "",
		"replay log.csv --preset classic --preset backoff --success ok --success fine": "",
	} {
		if got := execute(t, words(args)...); got.code != exitOK || !strings.Contains(got.stderr, want) || want == "" && got.stderr != "" {
			t.Errorf("%s: want %q, got %d %q", args, want, got.code, got.stderr)
		}
	}
}

func TestServeTellsSystemdThatItIsReady(t *testing.T) {
	serveAlone(t)
	systemd, err := net.ListenPacket("unixgram", "notify.sock")
	if err != nil {
		t.Skip(err)
	}
	defer systemd.Close()
	t.Setenv("NOTIFY_SOCKET", "notify.sock")
	serveStart(t).await("serving")
	message := make([]byte, 100)
	if n, _, err := systemd.ReadFrom(message); err != nil || string(message[:n]) != "READY=1" {
		t.Errorf("got %q, %v", message[:n], err)
	}
}
