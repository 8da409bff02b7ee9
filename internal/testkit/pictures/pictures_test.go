//go:build pictures

package pictures

import (
	"bytes"
	"context"
	"flag"
	"fmt"
	"log/slog"
	"net/http"
	"net/http/httptest"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/chromedp/chromedp"

	"github.com/sqlthrottle/go/internal/store/memory"
	"github.com/sqlthrottle/go/internal/testkit/night"
	"github.com/sqlthrottle/go/internal/testkit/testbrowser"
	"github.com/sqlthrottle/go/sqlthrottle"
	"github.com/sqlthrottle/go/sqlthrottle/console"
)

const (
	root  = "../../.."
	width = 1240
)

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// open shows a handler's page in a browser.
func open(t *testing.T, handler http.Handler, text string) context.Context {
	server := httptest.NewServer(handler)
	t.Cleanup(server.Close)
	browser := testbrowser.New(t)
	testbrowser.SetZone(browser, t, "UTC")
	testbrowser.Dress(browser, t, width, 800, "light")
	testbrowser.Do(browser, t, chromedp.Navigate(server.URL))
	testbrowser.WaitForText(browser, t, text)
	return browser
}

// save takes the page down to the end of the element that a selector finds.
func save(browser context.Context, t *testing.T, selector, name string) {
	const margin = 14
	bottom := testbrowser.Eval[int64](browser, t, fmt.Sprintf("Math.round(document.querySelector(%q).getBoundingClientRect().bottom)", selector))
	testbrowser.Dress(browser, t, width, bottom+margin, "light")
	image, err := chromedp.Run(browser, chromedp.CaptureScreenshot())
	must(t, err)
	must(t, os.WriteFile(filepath.Join(root, "docs/images", name), image, 0o644))
}

func TestConsole(t *testing.T) {
	clock := new(night.Clock)
	clock.Set(night.Start)
	policy := sqlthrottle.Recommended()
	policy.Risk = &sqlthrottle.RiskLimits{}
	db := memory.Open()
	throttle, err := sqlthrottle.New(t.Context(), db, sqlthrottle.Config{
		Policy:  policy,
		Secret:  []byte(strings.Repeat("s", sqlthrottle.MinSecretLen)),
		History: 30 * 24 * time.Hour,
		Now:     clock.Now,
		Logger:  slog.New(slog.DiscardHandler),
	})
	must(t, err)
	defer throttle.Close()
	must(t, night.Play(t.Context(), throttle, clock, night.Morning))
	_, err = sqlthrottle.Prune(t.Context(), db, sqlthrottle.PruneOptions{Now: clock.Now})
	must(t, err)

	pages, err := console.New(throttle, console.Config{
		Title:     "A simulated night, with invented names",
		Authorize: func(*http.Request) console.Access { return console.Access{Name: "support", Act: true} },
	})
	must(t, err)
	save(open(t, pages, "may have used a stolen password"), t, "#risky", "console.png")
}

// TestReport replays the simulated night, or else the test's arguments, which are those of "sqlthrottle replay".
func TestReport(t *testing.T) {
	dir := t.TempDir()
	args := flag.Args()
	if len(args) == 0 {
		var log bytes.Buffer
		must(t, night.WriteLog(&log))
		args = []string{filepath.Join(dir, "simulated-night.csv")}
		must(t, os.WriteFile(args[0], log.Bytes(), 0o600))
	}
	command := []string{"run", "./cmd/sqlthrottle", "replay", "--preset=classic", "--preset=recommended", "--html", filepath.Join(dir, "index.html")}
	replay := exec.CommandContext(t.Context(), "go", slices.Concat(command, args)...)
	replay.Dir = root
	if output, err := replay.CombinedOutput(); err != nil {
		t.Fatalf("replay: %v\n%s", err, output)
	}
	save(open(t, http.FileServer(http.Dir(dir)), "Rules that fired"), t, "article:last-of-type", "report.png")
}
