package main

import (
	"context"
	"encoding/json"
	"io"
	"net/http"
	"os"
	"path/filepath"
	"strings"
	"sync"
	"syscall"
	"testing"
	"time"

	"github.com/sqlthrottle/go/internal/dsn"
	"github.com/sqlthrottle/go/internal/testkit/testdb"
	"github.com/sqlthrottle/go/queries"
)

// serveProcess is a running "sqlthrottle serve" and its log.
type serveProcess struct {
	t    *testing.T
	stop func() // waits for a clean exit

	mu    sync.Mutex
	log   strings.Builder
	ended bool
}

func (p *serveProcess) Write(line []byte) (int, error) {
	p.mu.Lock()
	defer p.mu.Unlock()
	return p.log.Write(line)
}

func (p *serveProcess) state() (log string, ended bool) {
	p.mu.Lock()
	defer p.mu.Unlock()
	return p.log.String(), p.ended
}

// serveAlone gives the test an empty directory to work in, and no settings from the environment.
func serveAlone(t *testing.T) {
	t.Chdir(t.TempDir())
	for _, name := range []string{dsn.Env, envSecret, envOldSecrets, envPrivacyKey, serveTokenEnv, serveReadTokenEnv, serveWebhookEnv, "NOTIFY_SOCKET"} {
		t.Setenv(name, "")
		t.Setenv(name+"_FILE", "")
	}
}

// serveStart runs serve on any free port.
func serveStart(t *testing.T, args ...string) *serveProcess {
	t.Helper()
	return serveRun(t, append([]string{"--addr=127.0.0.1:0", "--log-format=json"}, args...)...)
}

// serveRun runs serve with just these flags, which must make it log JSON.
func serveRun(t *testing.T, args ...string) *serveProcess {
	t.Helper()
	ctx, cancel := context.WithCancel(context.Background())
	p, exit := &serveProcess{t: t}, make(chan int, 1)
	go func() {
		exit <- run(ctx, append([]string{"serve"}, args...), strings.NewReader(""), io.Discard, p)
		p.mu.Lock()
		defer p.mu.Unlock()
		p.ended = true
	}()
	p.stop = sync.OnceFunc(func() {
		http.DefaultClient.CloseIdleConnections()
		cancel()
		if code := <-exit; code != 0 {
			log, _ := p.state()
			t.Errorf("serve exited with %d:\n%s", code, log)
		}
	})
	t.Cleanup(p.stop)
	return p
}

// await returns the first log entry whose message starts with message.
func (p *serveProcess) await(message string) (entry map[string]any) {
	p.t.Helper()
	for deadline := time.Now().Add(time.Minute); ; time.Sleep(5 * time.Millisecond) {
		log, ended := p.state()
		for line := range strings.Lines(log) {
			if strings.Contains(line, `"msg":"`+message) && json.Unmarshal([]byte(line), &entry) == nil {
				return entry
			}
		}
		if ended || time.Now().After(deadline) {
			p.t.Fatalf("serve never logged %q:\n%s", message, log)
		}
	}
}

// url returns the address of "the proxy", "the callout API" or "health".
func (p *serveProcess) url(port string) string {
	p.t.Helper()
	return "http://" + p.await("serving " + port)["addr"].(string)
}

// serveCall posts body or, if it is empty, gets url.
func serveCall(t *testing.T, url, body string) (status int, answer string) {
	t.Helper()
	req, err := http.NewRequestWithContext(t.Context(), http.MethodPost, url, strings.NewReader(body))
	if err != nil {
		t.Fatal(err)
	}
	if body == "" {
		req.Method = http.MethodGet
	}
	res, err := http.DefaultClient.Do(req)
	if err != nil {
		t.Fatal(err)
	}
	defer res.Body.Close()
	text, _ := io.ReadAll(res.Body)
	return res.StatusCode, string(text)
}

func serveWrite(t *testing.T, path, text string) {
	t.Helper()
	if err := os.MkdirAll(filepath.Dir(path), 0o700); err != nil {
		t.Fatal(err)
	}
	if err := os.WriteFile(path, []byte(text), 0o600); err != nil {
		t.Fatal(err)
	}
}

func TestServeStartsWithARepeatedFieldFlag(t *testing.T) {
	serveAlone(t)
	p := serveStart(t, "--upstream=http://127.0.0.1:1", "--login-path=/login", "--password-field=old", "--password-field=new")
	if dropped := p.await("a flag is given twice")["dropped"]; dropped != "--password-field=old" {
		t.Errorf("the warning names %v", dropped)
	}
	if counting := p.await("serving the proxy")["counting"].(string); !strings.Contains(counting, "/login (new)") {
		t.Errorf("the last value is not in use: %s", counting)
	}
}

func TestServeKeepsItsOwnDatabaseAndSecret(t *testing.T) {
	serveAlone(t)
	first := serveStart(t)
	var begun struct{ Handle string }
	_, answer := serveCall(t, first.url("the callout API")+"/v1/begin", `{"username": "alice", "password": "hunter2", "ip": "192.0.2.1"}`)
	if err := json.Unmarshal([]byte(answer), &begun); err != nil {
		t.Fatal(err)
	}
	first.stop()

	info, err := os.Stat("sqlthrottle.db.secret")
	if err != nil || info.Mode().Perm() != 0o600 {
		t.Fatalf("the secret's file: %v, %v", info, err)
	}
	secret, _ := readSecretFile("sqlthrottle.db.secret")
	if log, _ := first.state(); strings.Contains(log, string(secret)) || strings.Contains(log, "hunter2") {
		t.Errorf("the log holds a secret:\n%s", log)
	}
	_, answer = serveCall(t, serveStart(t).url("the callout API")+"/v1/settle", `{"outcome": "success", "handle": "`+begun.Handle+`"}`)
	if !strings.Contains(answer, "device_token") {
		t.Errorf("settling after a restart: %s", answer)
	}
}

func TestServeMigratesAServerOnlyWhenAsked(t *testing.T) {
	db := testdb.Empty(t, queries.Postgres)
	serveAlone(t)
	fails := func(want string, args ...string) {
		t.Helper()
		if got := execute(t, append(args, "--addr=127.0.0.1:0", "--dsn", db.DSN)...); got.code != 1 || !strings.Contains(got.stderr, want) {
			t.Errorf("%q: want an error about %s, got %+v", args, want, got)
		}
	}
	fails(envSecret, "serve")
	t.Setenv(envSecret, "short")
	fails(envSecret, "serve")
	t.Setenv(envSecret, strings.Repeat("s", 32))
	fails("migrate", "serve")
	if status, _ := serveCall(t, serveStart(t, "--dsn", db.DSN, "--migrate").url("the callout API")+"/callout?ip=192.0.2.1", ""); status != 200 {
		t.Errorf("after --migrate: status %d", status)
	}
}

func TestServeReloadsOnHangup(t *testing.T) {
	serveAlone(t)
	serveWrite(t, "policy.yaml", "preset: classic\ndeny: [192.0.2.1]\n")
	p := serveStart(t, "--policy=policy.yaml")
	callout := p.url("the callout API") + "/callout?ip=192.0.2.1"
	for _, step := range []struct{ policy, logged, want string }{
		{"preset: classic\ndeni: []\n", "cannot reload the policy", "action:block"},
		{"preset: classic\n", "reloaded the policy", "action:allow"},
	} {
		serveWrite(t, "policy.yaml", step.policy)
		serveHangUp(t)
		p.await(step.logged)
		if _, got := serveCall(t, callout, ""); got != step.want {
			t.Errorf("after reloading %q: got %s, want %s", step.policy, got, step.want)
		}
	}
}

func TestServeRejectsChallengesThatNobodyCanPass(t *testing.T) {
	serveAlone(t)
	const unpassable = "rules: [{name: step-up, by: account, limit: 3, window: 1h, challenge: true}]\n"
	args := []string{"--policy=policy.yaml", "--upstream", serveFormApp(t).URL, "--basic-path=/"}
	serveWrite(t, "policy.yaml", unpassable)
	// No database can be made there, so a serve that took the policy would not run on.
	expect(t, exitFailure, append([]string{"serve", "--addr=127.0.0.1:0", "--dsn=sqlite:policy.yaml/db"}, args...), `"step-up"`, "proof_of_work")

	api := serveStart(t, "--policy=policy.yaml") // its callers have challenges of their own
	api.url("the callout API")
	api.stop()

	serveWrite(t, "policy.yaml", unpassable+"proof_of_work: true\n")
	p := serveStart(t, args...)
	p.url("the proxy")
	p.await("Basic auth meets a policy that challenges")
	serveWrite(t, "policy.yaml", unpassable)
	serveHangUp(t)
	if cause := p.await("cannot reload the policy")["error"].(string); !strings.Contains(cause, `"step-up"`) {
		t.Errorf("the reload failed with: %s", cause)
	}
}

func TestServeTakesAndReloadsAPrintedRoutesFile(t *testing.T) {
	serveAlone(t)
	const bad = "routes:\n  - path: /login\n    formt: json\n"
	args := []string{"--upstream", serveFormApp(t).URL, "--routes=routes.yaml"}
	serveWrite(t, "routes.yaml", bad)
	expect(t, exitFailure, append([]string{"serve", "--addr=127.0.0.1:0"}, args...), "routes.yaml: line 3", `"format"`)

	serveWrite(t, "routes.yaml", execute(t, "serve", "--app=jupyter", "--print-routes").stdout)
	p := serveStart(t, args...)
	if counting := p.await("serving the proxy")["counting"].(string); !strings.Contains(counting, "username-*") {
		t.Errorf("the start-up line says: %s", counting)
	}
	for text, logged := range map[string]string{bad: "cannot reload the routes", "routes: [{path: /login}]": "reloaded the routes"} {
		serveWrite(t, "routes.yaml", text)
		serveHangUp(t)
		p.await(logged)
	}
}

func serveHangUp(t *testing.T) {
	self, _ := os.FindProcess(os.Getpid())
	if err := self.Signal(syscall.SIGHUP); err != nil {
		t.Skip("this system has no SIGHUP:", err)
	}
}

func TestServePrunes(t *testing.T) {
	serveAlone(t)
	serveWrite(t, "policy.yaml", "rules: [{by: address, limit: 5, window: 1s}]\n")
	p := serveStart(t, "--policy=policy.yaml", "--prune-every=50ms", "--log-level=debug")
	serveCall(t, p.url("the callout API")+"/callout?ip=192.0.2.1", "")
	p.await(`pruned","rows":1`)
}

func TestServeKeepsItsRoutesOffTheProxyPort(t *testing.T) {
	serveAlone(t)
	t.Setenv(serveTokenEnv, "token")
	app := serveFormApp(t)
	p := serveStart(t, "--upstream", app.URL, "--login-path=/login", "--api-addr=127.0.0.1:0", "--admin-addr=127.0.0.1:0")
	if counting := p.await("serving the proxy")["counting"].(string); !strings.Contains(counting, "401 or 403 is a failure and other answers count for nothing") {
		t.Errorf("the start-up line says: %s", counting)
	}
	for port, want := range map[string][3]int{"the proxy": {404, 404, 404}, "the callout API": {200, 401, 401}, "health": {200, 200, 404}} {
		for i, path := range []string{"/readyz", "/metrics", "/callout?ip=192.0.2.1"} {
			if got, _ := serveCall(t, p.url(port)+path, ""); got != want[i] {
				t.Errorf("%s on the port of %s: got %d, want %d", path, port, got, want[i])
			}
		}
	}
}

func TestServeMistakes(t *testing.T) {
	serveAlone(t)
	const proxy = "--upstream=http://127.0.0.1:1 --login-path=/login "
	for args, want := range map[string]string{
		"--addr=:0":                               serveTokenEnv,
		"--addr=0.0.0.0:0":                        serveTokenEnv,
		proxy + "--api-addr=[::]:0":               serveTokenEnv,
		"--addr=8080":                             "--addr",
		"--api-addr=127.0.0.1:0":                  "needs --upstream",
		"--login-path=/login":                     "--login-path needs --upstream",
		"--proxy-header=a,b":                      "--proxy-header",
		proxy + "--proxy-header=a:b":              "--proxy-header",
		"--trust-proxy=10.0.0.0/33":               "--trust-proxy",
		"--upstream=127.0.0.1:1 --login-path=/":   "must be a URL",
		"--upstream=http://u:hunter2@127.0.0.1:1": "must not have a user",
		"--upstream=http://127.0.0.1:1":           "needs --login-path",
		proxy + "--login-path=login":              `"login" is not a plain path`,
		proxy + "--login-path=/?do=login":         "no query",
		proxy + "--routes=a --routes=b":           "given twice",
		proxy + "--headless=git":                  `takes "basic"`,
		proxy + "--max-login-body=0":              "must be positive",
		"--app=drupal":                            "django, dokuwiki, jupyter",
		"--print-routes":                          "needs --app",
		"--app=django":                            "--app needs --upstream",
		"--upstream=http://127.0.0.1:1 --app=django --username-field=email": "edit its file",
		proxy + "--login-method=":                           "--login-method",
		proxy + "--username-field=password":                 "--username-field",
		proxy + "--success-status=ok":                       "--success-status",
		proxy + "--failure-redirect=login":                  "--failure-redirect",
		proxy + "--success-cookie=sid=1":                    "--success-cookie",
		proxy + "--success-text=":                           "--success-text: is empty",
		proxy + "--success-status=200 --failure-status=200": "the same answer",
		proxy + "--basic-path=/ --ignore-basic":             "contradict",
	} {
		got := execute(t, append([]string{"serve", "--addr=127.0.0.1:0"}, strings.Fields(args)...)...)
		if got.code != 2 || !strings.Contains(got.stderr, want) || strings.Contains(got.stderr, "hunter2") {
			t.Errorf("%s: want a usage error about %s, got %+v", args, want, got)
		}
	}
	if left, _ := os.ReadDir("."); len(left) > 0 {
		t.Errorf("a mistake left %v behind", left)
	}
}
