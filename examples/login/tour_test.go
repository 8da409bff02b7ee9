//go:build slow

package main

import (
	"net/http/httptest"
	"net/netip"
	"strings"
	"testing"
	"time"

	"github.com/chromedp/chromedp"

	"github.com/sqlthrottle/go/internal/testkit/testbrowser"
	"github.com/sqlthrottle/go/sqlthrottle"
)

// TestNewcomersTourInChromium plays the attack, and checks what its page then promises.
func TestNewcomersTourInChromium(t *testing.T) {
	ctx := testbrowser.New(t)
	policy := sqlthrottle.Recommended()
	policy.ProofOfWork.HashRate = 1000
	d := newDemo(t, policy)
	d.backstage.isLocal = true
	server := httptest.NewServer(d.site)
	defer server.Close()

	open := func(path string) { testbrowser.Do(ctx, t, chromedp.Navigate(server.URL+path)) }
	click := func(selector string) { testbrowser.Do(ctx, t, chromedp.Click(chromedp.CSS(selector))) }
	enter := func(field, text string) {
		testbrowser.Do(ctx, t, chromedp.SendKeys(chromedp.CSS("[name="+field+"]"), text))
	}
	see := func(screenshot string, texts ...string) {
		t.Helper()
		testbrowser.WaitForText(ctx, t, texts[0])
		testbrowser.Screenshot(ctx, t, "tour-"+screenshot)
		page := testbrowser.Eval[string](ctx, t, "document.body.innerText")
		for _, text := range texts[1:] {
			if !strings.Contains(page, text) {
				t.Errorf("the page lacks %q:\n%s", text, page)
			}
		}
	}

	open("/attack")
	see("1-attack", "This is a simulation")
	click("button")
	see("2-played", "What to look at", "This is a simulation", "1 had a right password that looked stolen")
	open("/console/")
	see("3-console", "sqlthrottle demo", "An attack is on", "alice", "bob", "203.0.113.")

	carol := sqlthrottle.Login{Username: "simulated-carol", Addr: netip.MustParseAddr("192.0.2.200")}
	if decision, _, err := d.throttle.Peek(t.Context(), carol); err != nil || decision.RetryAfter < 20*time.Minute {
		t.Errorf("carol is not locked out for long enough to be looked at: %+v, %v", decision, err)
	}
	enter("q", "simulated-carol\r")
	see("4-carol", "Unlock", "192.0.2.200")

	open("/login")
	enter("username", "alice")
	enter("password", right+"\r")
	see("5-code", "we have mailed you a code")
	enter("code", d.latestCode()+"\r")
	see("6-devices", "You are signed in as alice", "Address 127.0.0.1", "Device ")
	if testbrowser.Eval[int](ctx, t, `document.querySelectorAll("button[name=client]").length`) != 2 {
		t.Error("her device and her address are not both trusted")
	}
	open("/mailbox")
	see("7-mailbox", "No real mail is sent", "Your sign-in code", "Your account is under attack", "The site is under attack", "To bob@")

	d.advance(time.Second)
	open("/")
	click("button[name=client]")
	see("8-revoked", "Not trusted")
}
