package main

import (
	"encoding/json"
	"fmt"
	"io"
	"net/http"
	"net/http/httptest"
	"regexp"
	"strings"
	"testing"
	"time"
)

const testWebhookSecret = "whsec_dGhpcyBpcyBvbmx5IGZvciB0aGVzZSB0ZXN0cw=="

// awaitText waits until the log has some text, and returns the log.
func (p *serveProcess) awaitText(text string) string {
	p.t.Helper()
	for deadline := time.Now().Add(time.Minute); ; time.Sleep(5 * time.Millisecond) {
		log, ended := p.state()
		if strings.Contains(log, text) {
			return log
		}
		if ended || time.Now().After(deadline) {
			p.t.Fatalf("serve never logged %q:\n%s", text, log)
		}
	}
}

// serveLogin begins a login over the API and, if it is allowed, settles it. It returns the last answer.
func serveLogin(t *testing.T, api string, login map[string]any, outcome string) string {
	t.Helper()
	body, _ := json.Marshal(login)
	_, answer := serveCall(t, api+"/v1/begin", string(body))
	var begun struct{ Verdict, Handle string }
	if err := json.Unmarshal([]byte(answer), &begun); err != nil || begun.Verdict == "" {
		t.Fatalf("begin gave %s", answer)
	}
	if begun.Handle != "" {
		_, answer = serveCall(t, api+"/v1/settle", fmt.Sprintf(`{"handle": %q, "outcome": %q}`, begun.Handle, outcome))
	}
	return answer
}

func loginAt(name, ip string) map[string]any { return map[string]any{"username": name, "ip": ip} }

// serveReceiver returns the URL of a webhook's receiver, and the bodies that arrive there.
func serveReceiver(t *testing.T) (url string, bodies chan string) {
	t.Setenv(serveWebhookEnv, testWebhookSecret)
	bodies = make(chan string, 100)
	receiver := httptest.NewServer(http.HandlerFunc(func(_ http.ResponseWriter, r *http.Request) {
		body, _ := io.ReadAll(r.Body)
		bodies <- string(body)
	}))
	t.Cleanup(receiver.Close)
	return receiver.URL + "/hunter2", bodies
}

func TestAStolenPasswordIsReportedAfterAReloadAndARestart(t *testing.T) {
	serveAlone(t)
	hook, bodies := serveReceiver(t)
	serveWrite(t, "policy.yaml", "rules: [{by: address, limit: 50, window: 1h}]\ndevices: true\n")
	flags := []string{"--policy=policy.yaml", "--history=30d", "--webhook=" + hook + "-old", "--webhook=" + hook}
	p := serveStart(t, flags...)
	api := p.url("the callout API")
	serveHangUp(t)
	p.await("reloaded the policy")

	for i := range 6 {
		serveLogin(t, api, loginAt(fmt.Sprint("user", i), "192.0.2.1"), "failure")
	}
	serveCall(t, api+"/v1/explain", `{"ip": "192.0.2.1"}`) // which waits until those failures are written
	if answer := serveLogin(t, api, loginAt("alice", "192.0.2.1"), "success"); strings.Contains(answer, "device_token") {
		t.Errorf("the thief is trusted: %s", answer)
	}
	if _, metrics := serveCall(t, api+"/metrics", ""); !strings.Contains(metrics, "sqlthrottle_risky_sign_ins_total 1\n") {
		t.Error("the risky sign-in is not in the metrics")
	}
	p.stop() // which sends the last notices

	log, _ := p.state()
	if !regexp.MustCompile(`"outcome":"success".*"risk":"stuffing-address".*"username":"alice"`).MatchString(log) {
		t.Errorf("the log does not tell of the theft:\n%s", log)
	}
	if strings.Contains(log, "hunter2") || strings.Contains(log, testWebhookSecret) {
		t.Errorf("the log has a secret:\n%s", log)
	}
	if len(bodies) != 1 {
		t.Fatalf("%d webhooks arrived, want 1", len(bodies))
	}
	if body := <-bodies; !strings.Contains(body, "notice.risky_sign_in") || !strings.Contains(body, `"username":"alice"`) {
		t.Errorf("the webhook is %s", body)
	}

	again := serveStart(t, flags...).url("the callout API")
	if _, answer := serveCall(t, again+"/v1/history", `{"only": "risky"}`); !strings.Contains(answer, `"username":"alice"`) {
		t.Errorf("after a restart, the history is %s", answer)
	}
}

func TestAPolicyKeepsItsOwnRiskLimits(t *testing.T) {
	serveAlone(t)
	serveWrite(t, "policy.yaml", "preset: recommended\nrisk: {accounts: 9}\n")
	o := serveOptions{history: time.Hour, policy: policyFlags{file: "policy.yaml"}}
	if policy, err := o.loadPolicy(); err != nil || policy.Risk.Accounts != 9 {
		t.Errorf("got %+v, %v", policy.Risk, err)
	}
}

func TestUnderAPrivacyKeyOnlyTheWebhookHasNames(t *testing.T) {
	serveAlone(t)
	t.Setenv(envPrivacyKey, strings.Repeat("k", 32))
	hook, bodies := serveReceiver(t)
	p := serveStart(t, "--webhook="+hook)
	serveLogin(t, p.url("the callout API"), loginAt("alice", "192.0.2.1"), "success")
	p.stop()

	if log := p.awaitText("sqlthrottle: event"); strings.Contains(log, "alice") || strings.Contains(log, "192.0.2.1") {
		t.Errorf("the log has a name or an address:\n%s", log)
	}
	if len(bodies) != 1 {
		t.Fatalf("%d webhooks arrived, want 1", len(bodies))
	}
	if body := <-bodies; !strings.Contains(body, `"username":"alice","ip":"192.0.2.1"`) {
		t.Errorf("the webhook is %s", body)
	}
}

func TestTheProxyKeepsATokenOutOfTheLog(t *testing.T) {
	serveAlone(t)
	app := httptest.NewServer(http.HandlerFunc(func(http.ResponseWriter, *http.Request) {}))
	defer app.Close()
	p := serveStart(t, "--upstream="+app.URL, "--basic-path=/", "--history=30d", "--log-level=debug")
	for _, credentials := range []string{"hunter2:", "hunter2:x-oauth-basic", "alice:right"} {
		serveCall(t, strings.Replace(p.url("the proxy"), "//", "//"+credentials+"@", 1), "")
	}
	p.stop()
	if log := p.awaitText(`"username":"alice"`); strings.Contains(log, "hunter2") || strings.Count(log, "sqlthrottle: event") != 3 {
		t.Errorf("want three events, and not the token:\n%s", log)
	}
}

func TestLoginsGoOnWhileNobodyReadsTheLog(t *testing.T) {
	serveAlone(t)
	serveWrite(t, "two.yaml", twoGuesses)
	p := serveStart(t, "--policy=two.yaml")
	api := p.url("the callout API")
	func() {
		p.mu.Lock() // every write to standard error hangs
		defer p.mu.Unlock()
		for range 5 { // enough for a lockout, which is logged too
			serveLogin(t, api, loginAt("alice", "192.0.2.1"), "failure")
		}
	}()
	p.stop()
	if log := p.awaitText("sqlthrottle: blocked"); strings.Count(log, "sqlthrottle: event") != 5 {
		t.Errorf("want 5 events once the log is read again:\n%s", log)
	}
}

func TestTheEventLogCanBeTurnedOff(t *testing.T) {
	serveAlone(t)
	p := serveStart(t, "--no-event-log")
	serveLogin(t, p.url("the callout API"), loginAt("alice", "192.0.2.1"), "failure")
	p.stop()
	if log, _ := p.state(); strings.Contains(log, "alice") {
		t.Errorf("the log is:\n%s", log)
	}
}

func TestMistakesInTheSecrets(t *testing.T) {
	for _, env := range []map[string]string{
		{serveReadTokenEnv: "hunter2"},
		{serveReadTokenEnv: "hunter2", serveTokenEnv: "hunter2"},
		{serveWebhookEnv: "hunter2"},
	} {
		serveAlone(t)
		for name, value := range env {
			t.Setenv(name, value)
		}
		got := execute(t, "serve", "--check")
		if got.code != exitFailure || !strings.Contains(got.stderr, "SQLTHROTTLE_") || strings.Contains(got.stderr, "hunter2") {
			t.Errorf("%v: %+v", env, got)
		}
	}
}

func TestServeHasTheMetricsOfTheManualAndTheAlerts(t *testing.T) {
	pages := readPage(t, "metrics.md") + readPage(t, "alerts.yml")
	serveAlone(t)
	hook, _ := serveReceiver(t)
	serveWrite(t, "policy.yaml", "preset: recommended")
	p := serveStart(t, words("--upstream=unix:app.sock --app=django --admin-addr=127.0.0.1:0 --policy=policy.yaml --webhook="+hook)...)
	url := p.url("health") + "/metrics"
	hasMetric := func(text string) {
		t.Helper()
		if _, metrics := serveCall(t, url, ""); !strings.Contains(metrics, "\n"+text) {
			t.Errorf("the metrics lack %s", text)
		}
	}
	for _, name := range regexp.MustCompile(`sqlthrottle_(setup|webhook|log|reload)\w*({.*?})?`).FindAllString(pages, -1) {
		hasMetric(name)
	}

	serveWrite(t, "policy.yaml", "preset: none such")
	serveHangUp(t)
	p.await("cannot reload the policy")
	hasMetric("sqlthrottle_reload_failed 1")
	serveWrite(t, "policy.yaml", "preset: recommended")
	serveHangUp(t)
	p.await("reloaded the policy")
	hasMetric("sqlthrottle_reload_failed 0")
}
