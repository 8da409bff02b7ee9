package httpthrottle

import (
	"context"
	"fmt"
	"net/http"
	"net/http/httptest"
	"strings"
	"sync/atomic"
	"testing"

	"github.com/chromedp/cdproto/fetch"
	"github.com/chromedp/chromedp"

	"github.com/sqlthrottle/go/internal/testkit/testbrowser"
	"github.com/sqlthrottle/go/sqlthrottle"
)

const scriptTag = `<script nonce="n" src="/login?sqlthrottle.js" defer></script>`

// formApp is an app that knows nothing of challenges. Its fields hide the
// form's own action and submit properties, as real ones do.
func formApp(policy, head string) http.HandlerFunc {
	return func(w http.ResponseWriter, r *http.Request) {
		w.Header().Set("Content-Type", "text/html")
		w.Header().Set("Content-Security-Policy", policy)
		if r.FormValue("password") != right {
			fmt.Fprint(w, head, `<form method=post action=/login><input name=username value=alice><input type=hidden name=action>
				<input type=password name=password><button name=submit value=pressed>Go</button></form>`)
			return
		}
		_ = Succeed(r)
		fmt.Fprint(w, "Welcome, button ", r.FormValue("submit"))
	}
}

// alwaysChallenging makes every login cost about this many hashes.
func alwaysChallenging(hashes int) sqlthrottle.Policy {
	policy := sqlthrottle.Classic()
	policy.ProofOfWork = &sqlthrottle.ProofOfWork{Always: true, HashRate: hashes}
	return policy
}

var plainHosts atomic.Int64

// plainURL serves handler at an http address that is not a secure context.
// Each has a host of its own, so that no test meets another's cookies.
func plainURL(t testing.TB, handler http.Handler) string {
	t.Helper()
	server := httptest.NewServer(handler)
	t.Cleanup(server.Close)
	host := fmt.Sprintf("site%d.%s", plainHosts.Add(1), testbrowser.PlainHost)
	return strings.Replace(server.URL, "127.0.0.1", host, 1) + "/login"
}

// The other engines are among the slow tests.
func TestScriptInChromium(t *testing.T) { testScript(t, testbrowser.Start(t, testbrowser.Chromium)) }

// testScript shares one browser among its parts, as a browser takes longer to start than they do to run.
func testScript(t *testing.T, browser *testbrowser.Browser) {
	for _, part := range []struct {
		name string
		test func(*testing.T, *testbrowser.Browser)
	}{
		{"the solver agrees with Go's", testSolversAgree},
		{"the Equihash solver agrees with Go's", testEquihashSolversAgree},
		{"a login with an Equihash puzzle", testEquihashLogin},
		{"a form with the script", testFormWithScript},
		{"a form that is not challenged", testUnchallengedForm},
		{"a form without the script", testFormWithoutScript},
		{"a proxy hides cookies", testHiddenCookies},
		{"another site's form", testOtherSitesForm},
		{"another site's frame", testOtherSitesFrame},
		{"logins sent by script", testScriptedLogins},
		{"a refusal of a script's login", testScriptedRefusal},
		{"other requests", testOtherRequests},
	} {
		t.Run(part.name, func(t *testing.T) { part.test(t, browser) })
	}
}

func signIn(ctx context.Context, t *testing.T, url string) {
	t.Helper()
	testbrowser.Do(ctx, t, chromedp.Navigate(url), chromedp.SendKeys(chromedp.CSS("[type=password]"), right+"\r"))
}

func TestBrowserSolvesForBasicAuth(t *testing.T) {
	ctx := testbrowser.New(t)
	s := newSite(t, alwaysChallenging(100_000), Config{From: BasicAuth}, func(w http.ResponseWriter, r *http.Request) {
		if _, password, _ := r.BasicAuth(); password != right {
			w.Header().Set("WWW-Authenticate", `Basic realm="test"`)
			w.WriteHeader(http.StatusUnauthorized)
			return
		}
		_ = Succeed(r)
		fmt.Fprint(w, `<html><link rel="icon" href="data:,">Welcome`)
	})

	// Stand in for the user at the browser's password prompt.
	var prompts atomic.Int64
	paused, asked := chromedp.Events(ctx, fetch.RequestPaused), chromedp.Events(ctx, fetch.AuthRequired)
	go func() {
		for event, err := range paused {
			if err != nil {
				return
			}
			_, _ = chromedp.Call(ctx, fetch.ContinueRequest, fetch.ContinueRequestParams{RequestID: event.RequestID})
		}
	}()
	go func() {
		for event, err := range asked {
			if err != nil {
				return
			}
			prompts.Add(1)
			_, _ = chromedp.Call(ctx, fetch.ContinueWithAuth, fetch.ContinueWithAuthParams{RequestID: event.RequestID,
				AuthChallengeResponse: &fetch.AuthChallengeResponse{Response: "ProvideCredentials", Username: "alice", Password: right}})
		}
	}()
	if _, err := chromedp.Call(ctx, fetch.Enable, fetch.EnableParams{HandleAuthRequests: new(true)}); err != nil {
		t.Fatal(err)
	}

	testbrowser.Eval[string](ctx, t, fmt.Sprintf("location.href = %q", plainURL(t, s.handler)))
	testbrowser.WaitForText(ctx, t, "Welcome")
	if prompts.Load() != 1 || s.reached.Load() != 1 {
		t.Errorf("%d prompts, %d attempts", prompts.Load(), s.reached.Load())
	}
}
