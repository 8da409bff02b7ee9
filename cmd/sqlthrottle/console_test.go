package main

import (
	"context"
	"io"
	"net/http"
	"regexp"
	"strings"
	"testing"
	"time"

	"github.com/sqlthrottle/go/internal/testkit/testdb"
	"github.com/sqlthrottle/go/sqlthrottle"
)

const (
	consoleActToken  = "a-token-that-may-act"
	consoleLookToken = "a-token-that-may-look"
	consoleBan       = "?do=ban&on.address=198.51.100.7"
)

func consoleSetTokens(t *testing.T) {
	serveAlone(t)
	t.Setenv(serveTokenEnv, consoleActToken)
	t.Setenv(serveReadTokenEnv, consoleLookToken)
}

// consoleVisit signs in as sam, and checks the answer. It posts the form, if there is one.
func consoleVisit(t *testing.T, url, host, token, form string, want int) string {
	t.Helper()
	req, err := http.NewRequestWithContext(t.Context(), http.MethodPost, url, strings.NewReader(form))
	if err != nil {
		t.Fatal(err)
	}
	if form == "" {
		req.Method = http.MethodGet
	}
	req.Host = host
	req.Header.Set("Content-Type", "application/x-www-form-urlencoded")
	req.SetBasicAuth("sam", token)
	res, err := http.DefaultClient.Do(req)
	if err != nil {
		t.Fatal(err)
	}
	defer res.Body.Close()
	body, _ := io.ReadAll(res.Body)
	_, main, _ := strings.Cut(string(body), "<main")
	if res.StatusCode != want {
		t.Fatalf("%s with the token %q: got %d, want %d: %.500s", url, token, res.StatusCode, want, main)
	}
	return main
}

// consoleCheckTokens checks who may look and act at a console that has the host logins.example.com.
func consoleCheckTokens(t *testing.T, url string) {
	t.Helper()
	const form = "reason=stuffing&for=1d"
	consoleVisit(t, url, "", "", "", http.StatusUnauthorized)
	consoleVisit(t, url+consoleBan, "", "wrong", form, http.StatusUnauthorized)
	consoleVisit(t, url+consoleBan, "", consoleLookToken, form, http.StatusForbidden)
	consoleVisit(t, url+consoleBan, "evil.example.com", consoleActToken, form, http.StatusMisdirectedRequest)
	if strings.Contains(consoleVisit(t, url, "logins.example.com", consoleLookToken, "", http.StatusOK), "198.51.100.7") {
		t.Error("somebody who may not act has banned")
	}
	consoleVisit(t, url+consoleBan, "", consoleActToken, form, http.StatusOK)
	acts := consoleVisit(t, url+"?page=acts", "", consoleLookToken, "", http.StatusOK)
	if !regexp.MustCompile(`(?s)Banned.*198\.51\.100\.7.*sam.*stuffing`).MatchString(acts) {
		t.Errorf("the ban is not among the acts: %s", acts)
	}
}

func TestConsoleCommandNeedsACredential(t *testing.T) {
	serveAlone(t)
	expect(t, exitFailure, []string{"console"}, "needs a credential", serveTokenEnv)
	t.Setenv(serveTokenEnv, "short")
	expect(t, exitFailure, []string{"console"}, "at least 16 bytes")
	expect(t, exitUsage, []string{"console", "--host=https://example.com"}, "--host")
	expect(t, exitUsage, []string{"serve", "--admin-host=*"}, "--admin-host")
}

func TestConsoleCommand(t *testing.T) {
	consoleSetTokens(t)
	usual := consoleRenewal
	consoleRenewal = 50 * time.Millisecond
	t.Cleanup(func() { consoleRenewal = usual })
	db := testdb.SQLite(t)
	app, err := sqlthrottle.New(t.Context(), db.DB, sqlthrottle.Config{History: time.Hour})
	if err != nil {
		t.Fatal(err)
	}
	defer app.Close()

	ctx, stop := context.WithCancel(t.Context())
	output := &serveProcess{t: t}
	exit := make(chan int, 1)
	go func() {
		exit <- run(ctx, []string{"console", "--dsn", db.DSN, "--addr=127.0.0.1:0", "--host=logins.example.com"}, nil, output, output)
	}()
	defer func() {
		stop()
		if code := <-exit; code != exitOK {
			log, _ := output.state()
			t.Errorf("the command exited with %d: %s", code, log)
		}
	}()
	await := func(what string, isSo func() bool) {
		for deadline := time.Now().Add(time.Minute); !isSo(); time.Sleep(10 * time.Millisecond) {
			if time.Now().After(deadline) || len(exit) > 0 {
				t.Fatalf("gave up waiting for %s", what)
			}
		}
	}
	var url string
	await("the address", func() bool {
		log, _ := output.state()
		url = regexp.MustCompile(`http://\S+`).FindString(log)
		return url != ""
	})
	consoleCheckTokens(t, url)

	policy := sqlthrottle.Policy{Rules: []sqlthrottle.Rule{{Name: "a-new-rule", By: sqlthrottle.ByAddress, Limit: 3, Window: time.Hour}}}
	if err := app.SetPolicy(t.Context(), policy); err != nil {
		t.Fatal(err)
	}
	await("the app's new policy", func() bool {
		return strings.Contains(consoleVisit(t, url+"?page=policy", "", consoleLookToken, "", http.StatusOK), "a-new-rule")
	})
}

func TestServeHasAConsoleForEachSite(t *testing.T) {
	consoleSetTokens(t)
	serveWrite(t, "serve.yaml", `
log-format: json
admin-addr: 127.0.0.1:0
admin-host: logins.example.com
addr: 127.0.0.1:0
history: 1d
upstream: http://127.0.0.1:9
login-path: /login
sites:
  blog: {host: blog.example.com}
  shop: {host: shop.example.com}
`)
	admin := serveRun(t, "--config=serve.yaml").url("the console")
	consoleVisit(t, admin+"/healthz", "", "", "", http.StatusOK)
	consoleVisit(t, admin+"/console/", "", "", "", http.StatusUnauthorized)
	consoleVisit(t, admin+"/console/wiki", "", consoleActToken, "", http.StatusNotFound)
	if list := consoleVisit(t, admin+"/console", "", consoleLookToken, "", http.StatusOK); !strings.Contains(list, `href="./shop"`) {
		t.Errorf("the list lacks the shop: %s", list)
	}
	// The second check would find the first site's ban, if they shared a console.
	consoleCheckTokens(t, admin+"/console/blog")
	consoleCheckTokens(t, admin+"/console/shop")
}

func TestServeHasNoConsoleWithoutAToken(t *testing.T) {
	serveAlone(t)
	p := serveStart(t, "--admin-addr=127.0.0.1:0")
	consoleVisit(t, p.url("health")+"/console/", "", "", "", http.StatusNotFound)
	if reason, _ := p.await("the console is off")["reason"].(string); !strings.Contains(reason, serveTokenEnv) {
		t.Errorf("the log gives the reason %q", reason)
	}
}
