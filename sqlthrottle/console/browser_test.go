package console

import (
	"context"
	"fmt"
	"net/http"
	"net/http/httptest"
	"net/netip"
	"slices"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	devtools "github.com/chromedp/cdproto/page"
	"github.com/chromedp/chromedp"
	"github.com/chromedp/chromedp/kb"

	"github.com/sqlthrottle/go/internal/testkit/testbrowser"
	"github.com/sqlthrottle/go/sqlthrottle"
)

// hostile is a name that tries markup, script, a reversal of the line and a look-alike letter.
const hostile = "\u0430l\"><img src=x onerror=alert(1)><script>window.owned=1</script>\u202eecila"

// A tab is a browser that looks at a rig's console, which is mounted below a path.
type tab struct {
	*rig
	browser context.Context
	url     string
	// role is what the app takes the visitor for.
	role atomic.Pointer[string]
}

func (r *rig) open() *tab {
	b := &tab{rig: r, browser: testbrowser.New(r.tb)}
	b.become("admin")
	b.url = r.serve(func() string { return *b.role.Load() })
	return b
}

// serve returns the console's URL. role says what the app takes each visitor for.
func (r *rig) serve(role func() string) string {
	r.cfg.Authorize = func(*http.Request) Access { return roles[role()] }
	mux := http.NewServeMux()
	mux.Handle("/admin/logins/", http.StripPrefix("/admin/logins", r.console))
	server := httptest.NewServer(mux)
	r.tb.Cleanup(server.Close)
	return server.URL + "/admin/logins/"
}

func (b *tab) become(role string) { b.role.Store(&role) }

func (b *tab) do(steps ...chromedp.Action[chromedp.Void]) {
	b.tb.Helper()
	testbrowser.Do(b.browser, b.tb, steps...)
}

func (b *tab) sees(text string) {
	b.tb.Helper()
	testbrowser.WaitForText(b.browser, b.tb, text)
}

func (b *tab) check(condition string) {
	b.tb.Helper()
	if !testbrowser.Eval[bool](b.browser, b.tb, "Boolean("+condition+")") {
		b.tb.Errorf("not so: %s\n%s", condition, testbrowser.Eval[string](b.browser, b.tb, "document.body.innerText"))
	}
}

// choose puts the focus on the first element of a kind that has the text, and presses Enter.
func (b *tab) choose(selector, text string) {
	b.tb.Helper()
	b.check(fmt.Sprintf(`[...document.querySelectorAll(%q)].find((e) => e.innerText.includes(%q) && (e.focus(), e === document.activeElement))`, selector, text))
	b.do(chromedp.KeyEvent(kb.Enter))
}

// act unfolds a form and sends it, all by keyboard.
func (b *tab) act(button, reason, done string) {
	b.tb.Helper()
	b.choose("summary", button)
	b.do(chromedp.KeyEvent(kb.Tab + reason + kb.Enter))
	b.sees(done)
}

func (b *tab) lookUp(text, answer string) {
	b.tb.Helper()
	b.check(`(q.focus(), q.select(), true)`)
	b.do(chromedp.KeyEvent(text + kb.Enter))
	b.sees(answer)
}

// refreshNow has the page refresh as it does when its tab comes back in sight.
func (b *tab) refreshNow() { b.check(`document.dispatchEvent(new Event("visibilitychange"))`) }

func TestInABrowser(t *testing.T) {
	r := newRig(t, nil)
	r.calm()
	home := from(hostile, "192.0.2.50")
	home.DeviceToken = r.try(home, true).DeviceToken()
	away := from(hostile, "198.51.100.7")
	r.lockOut(away)
	b := r.open()
	testbrowser.SetZone(b.browser, t, "Asia/Tokyo")

	// A hostile name is only text, and its link leads to its page.
	b.do(chromedp.Navigate(b.url))
	b.sees("No attack is on")
	b.check(`!window.owned && !document.querySelector("img") && !document.body.innerText.includes("\u202e")`)
	b.check(`getComputedStyle(headline).borderLeftStyle === "solid"`) // the policy has let the style in
	b.check(`at.innerText.includes("Sun 10 Mar 23:54") && zone.innerText.includes("Asia/Tokyo")`)
	b.choose("#targets a", "look-alike")
	b.sees("Refused at some addresses")
	b.check(`!window.owned && !document.querySelector("img")`)

	// The form that is on the screen is of no use to a reader or a stranger.
	for role, refusal := range map[string]string{"reader": "You may look, but not change anything", "stranger": "You may not see this page"} {
		b.become(role)
		b.do(chromedp.SendKeys("#remedies [name=reason]", "x"+kb.Enter))
		b.sees(refusal)
		if r.verdict(away) != sqlthrottle.Refuse {
			t.Fatalf("a %s has unlocked the account", role)
		}
		b.become("admin")
		b.do(chromedp.Navigate(b.url + subject{Name: hostile}.link()))
	}

	b.do(chromedp.SendKeys("#remedies [name=reason]", "<b>she rang</b>"+kb.Enter))
	b.sees("Unlocked.")
	if got := r.verdict(away); got != sqlthrottle.Allow {
		t.Errorf("after the unlock, she meets %s", got)
	}

	if trust := r.trustOf(home); trust != sqlthrottle.TrustDevice {
		t.Errorf("her own device has the trust %q", trust)
	}
	b.check(`[...devices.querySelectorAll("li")].find((li) => li.innerText.includes("Device")).id = "laptop"`)
	b.do(chromedp.Click("#laptop summary"), chromedp.SendKeys("#laptop input", "lost"), chromedp.Click("#laptop button"))
	b.sees("Revoked. It counts")
	noToken := from(hostile, "192.0.2.50")
	if r.trustOf(home) == sqlthrottle.TrustDevice || r.trustOf(noToken) != sqlthrottle.TrustAddress {
		t.Errorf("the revoked device has the trust %q, and its address %q", r.trustOf(home), r.trustOf(noToken))
	}
	b.act("Revoke all devices", "stolen", "Revoked all")
	if trust := r.trustOf(noToken); trust != "" {
		t.Errorf("with all revoked, the client has the trust %q", trust)
	}

	b.lookUp("198.51.100.7", "Ban 198.51.100.0/24")
	b.act("Ban 198.51.100.7", "guessing", "Banned.")
	if r.verdict(from("bob", "198.51.100.7")) != sqlthrottle.Refuse {
		t.Error("the ban does not hold")
	}

	// A refresh brings news, and leaves what is being typed.
	b.choose("nav a", "Now")
	b.sees("Top sources")
	b.choose("#bans summary", "End the ban")
	b.do(chromedp.KeyEvent(kb.Tab+"mistake"), chromedp.SendKeys("#q", "half a na"))
	r.must(r.throttle.Ban(t.Context(), netip.MustParsePrefix("192.0.2.99/32"), time.Hour, "another"))
	r.stuff(200)
	r.try(from("victim", "203.0.113.3"), true)
	b.refreshNow()
	b.sees("An attack is on")
	b.check(`document.activeElement === q && q.value === "half a na" && bans.querySelector("[name=reason]").value === "mistake"`)
	b.become("stranger")
	b.refreshNow()
	b.sees("Could not refresh")
	b.become("admin")
	b.choose("#bans button", "End the ban")
	b.sees("The ban is over")

	// A bar of the chart leads to its attempts.
	b.do(chromedp.Click(".marked a"))
	b.sees("Show all times")
	b.choose("td a", "victim")
	b.sees("Devices and addresses")
	b.act("It was the owner", "by phone", "Vouched")

	b.choose("nav a", "Who did what")
	b.sees("<b>she rang</b>")
	acts := testbrowser.Eval[[]string](b.browser, t, `[...document.querySelectorAll("tbody td:last-child")].map((td) => td.innerText)`)
	if want := []string{"by phone", "mistake", "another", "guessing", "stolen", "lost", "<b>she rang</b>"}; !slices.Equal(acts, want) {
		t.Errorf("the acts' reasons are %q, want %q", acts, want)
	}
	b.choose("nav a", "Policy")
	b.sees("For each address, refuses after 25 failures in 10 seconds")

	b.resistsAnotherSite()
}

// resistsAnotherSite has a page on another port frame the console and send it a form.
func (b *tab) resistsAnotherSite() {
	// On plain http a browser sends no Sec-Fetch headers, so the older guards must do.
	target := strings.Replace(b.url, "127.0.0.1", testbrowser.PlainHost, 1)
	other := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) {
		fmt.Fprintf(w, `<!doctype html><iframe src="%s"></iframe>
			<form method="post" action="%[1]s?do=ban&on.address=192.0.2.123"><input name="reason" value="x"><input name="for" value="1h"><button>Win</button></form>`, target)
	}))
	defer other.Close()
	b.do(chromedp.Navigate(strings.Replace(other.URL, "127.0.0.1", testbrowser.PlainHost, 1)))
	tree, err := chromedp.Call(b.browser, devtools.GetFrameTree, struct{}{})
	b.must(err)
	if frames := tree.FrameTree.ChildFrames; len(frames) != 1 || frames[0].Frame.UnreachableURL == "" {
		b.tb.Error("another origin could frame the console")
	}
	b.choose("button", "Win")
	b.sees("came from another site")
	if b.verdict(from("bob", "192.0.2.123")) != sqlthrottle.Allow {
		b.tb.Error("another origin's form has banned an address")
	}
}

func (r *rig) trustOf(login sqlthrottle.Login) sqlthrottle.Trust {
	decision, _, err := r.throttle.Peek(r.tb.Context(), login)
	r.must(err)
	return decision.Trust
}
