//go:build slow

package console

import (
	"fmt"
	"net/netip"
	"strings"
	"testing"
	"time"

	"github.com/chromedp/chromedp"

	"github.com/sqlthrottle/go/internal/testkit/night"
	"github.com/sqlthrottle/go/internal/testkit/testbrowser"
	"github.com/sqlthrottle/go/internal/testkit/testdb"
	"github.com/sqlthrottle/go/sqlthrottle"
)

// fits checks that a page needs no sideways scrolling, and saves its pictures if asked to.
func (b *tab) fits(name, link string) {
	b.do(chromedp.Navigate(b.url + link))
	for _, width := range []int64{1240, 360} {
		for _, scheme := range []string{"light", "dark"} {
			testbrowser.Dress(b.browser, b.tb, width, 640, scheme)
			if !testbrowser.Eval[bool](b.browser, b.tb, "document.documentElement.scrollWidth <= innerWidth") {
				b.tb.Errorf("%s is wider than %d pixels", name, width)
			}
			testbrowser.WholeScreenshot(b.browser, b.tb, fmt.Sprintf("%s-%d-%s", name, width, scheme))
		}
	}
}

func TestEveryPageFitsTheScreen(t *testing.T) {
	r := newRig(t, nil, func(cfg *sqlthrottle.Config) {
		cfg.Policy.Rules = append(cfg.Policy.Rules, sqlthrottle.Rule{Name: "trial", By: sqlthrottle.ByAddress, Limit: 5, Window: time.Hour, ReportOnly: true})
	})
	r.must(night.Play(t.Context(), r.throttle, r.clock, night.Morning))
	b := r.open()
	b.fits("now", "")
	b.fits("week", "?span=week")
	b.fits("customer", "?name="+night.Customer)
	b.fits("victim", "?name="+night.Victims[0])
	b.fits("unknown", "?name=mraia")
	b.fits("policy", "?page=policy")

	ctx := sqlthrottle.WithOperator(t.Context(), "sam", "Guessing at admin all morning")
	r.must(r.throttle.Ban(ctx, netip.PrefixFrom(night.Guesser, 32), 24*time.Hour, "Guessing at admin all morning"))
	r.must(r.throttle.RevokeDevices(sqlthrottle.WithOperator(ctx, "kim", "Ticket 4711"), sqlthrottle.Target{Username: night.Victims[1]}))
	b.fits("address", "?address="+night.Guesser.String())
	b.fits("acts", "?page=acts")

	r.stuff(300)
	for i, name := range []string{hostile, strings.Repeat("W", 5000), "z" + strings.Repeat("\u0301\u0316", 20) + "algo", "مريم", "#0123456789abcdef", "maria "} {
		r.lockOut(from(name, fmt.Sprintf("2001:db8:ffff:fff%d::1", i)))
	}
	r.stuff(100)
	b.fits("attack", "?span=hour")
	b.fits("attempts", "?page=attempts&until="+stamp(r.clock.Now().Add(-199*time.Second)))
	b.fits("hostile", subject{Name: hostile}.link())
	b.become("reader")
	b.fits("reader", "?name="+night.Customer)
	b.become("stranger")
	b.fits("stranger", "")
}

func TestPagesThatLackSomethingFitTheScreen(t *testing.T) {
	for name, r := range map[string]*rig{
		"history-off": newRig(t, nil, func(cfg *sqlthrottle.Config) { cfg.History = 0 }),
		"private":     newRig(t, nil, func(cfg *sqlthrottle.Config) { cfg.PrivacyKey = cfg.Secret }),
		"unmigrated":  newRig(t, withoutHistoryTables(t, testdb.SQLite(t))),
	} {
		r.lockOut(from("alice", "192.0.2.7"))
		b := r.open()
		b.fits(name, "")
		b.fits(name+"-person", "?name=alice")
	}
}

func TestInEveryBrowser(t *testing.T) {
	testbrowser.Each(t, func(t *testing.T, browser *testbrowser.Browser) {
		r := newRig(t, nil)
		login := from(hostile, "192.0.2.7")
		r.lockOut(login)
		browser.Open(t, r.serve(func() string { return "admin" }))
		browser.WaitForText(t, "your own zone")
		browser.Run(t, `document.querySelector("#targets a").click()`)
		browser.WaitForText(t, "To let them back in")
		browser.Run(t, `const field = document.querySelector("[name=reason]"); field.value = "she rang"; field.form.requestSubmit();`)
		browser.WaitForText(t, "Unlocked.")
		if got := r.verdict(login); got != sqlthrottle.Allow {
			t.Errorf("after the unlock, she meets %s", got)
		}
	})
}
