//go:build slow

package httpthrottle

import (
	"net/http"
	"testing"

	"github.com/chromedp/cdproto/emulation"
	"github.com/chromedp/chromedp"

	"github.com/sqlthrottle/go/internal/testkit/testbrowser"
	"github.com/sqlthrottle/go/sqlthrottle"
)

func TestScriptInFirefox(t *testing.T) { testScript(t, testbrowser.Start(t, testbrowser.Firefox)) }

func TestScriptInWebKit(t *testing.T) { testScript(t, testbrowser.Start(t, testbrowser.WebKit)) }

func TestBrowserExplainsWhatItCannotDo(t *testing.T) {
	ctx := testbrowser.New(t)
	app := formApp("", "")

	t.Run("a long puzzle shows progress", func(t *testing.T) {
		signIn(ctx, t, plainURL(t, newSite(t, alwaysChallenging(200_000_000), Config{}, app).handler))
		testbrowser.WaitFor(ctx, t, `document.querySelector("progress")?.value > 0.02`)
		testbrowser.Screenshot(ctx, t, "challenge-page")
	})

	t.Run("solutions never arrive", func(t *testing.T) {
		s := newSite(t, alwaysChallenging(1000), Config{Identify: func(_ *http.Request, login *sqlthrottle.Login) error {
			login.Solution = ""
			return nil
		}}, app)
		signIn(ctx, t, plainURL(t, s.handler))
		testbrowser.WaitForText(ctx, t, "could not be completed")
		testbrowser.Screenshot(ctx, t, "challenge-failed")
	})

	t.Run("in the app's own words", func(t *testing.T) {
		s := newSite(t, alwaysChallenging(200_000_000), Config{Words: map[string]string{"working": "<Prüfung>"}}, app)
		signIn(ctx, t, plainURL(t, s.handler))
		testbrowser.WaitForText(ctx, t, "<Prüfung>")
	})

	t.Run("no JavaScript", func(t *testing.T) {
		if _, err := chromedp.Call(ctx, emulation.SetScriptExecutionDisabled, emulation.SetScriptExecutionDisabledParams{Value: true}); err != nil {
			t.Fatal(err)
		}
		signIn(ctx, t, plainURL(t, newSite(t, alwaysChallenging(1000), Config{}, app).handler))
		testbrowser.WaitForText(ctx, t, "needs JavaScript")
		testbrowser.Screenshot(ctx, t, "no-javascript")
	})
}
