package testbrowser

import (
	"context"
	"os"
	"testing"

	"github.com/chromedp/cdproto/emulation"
	"github.com/chromedp/chromedp"
)

// Dress gives the browser's window a size, and the colour scheme "light" or "dark".
func Dress(ctx context.Context, t testing.TB, width, height int64, scheme string) {
	t.Helper()
	Do(ctx, t, chromedp.EmulateViewport(width, height))
	media := emulation.SetEmulatedMediaParams{Features: []*emulation.MediaFeature{{Name: "prefers-color-scheme", Value: scheme}}}
	if _, err := chromedp.Call(ctx, emulation.SetEmulatedMedia, media); err != nil {
		t.Fatalf("browser: %v", err)
	}
}

// SetZone puts the browser in a time zone, such as "Europe/Berlin".
func SetZone(ctx context.Context, t testing.TB, zone string) {
	t.Helper()
	if _, err := chromedp.Call(ctx, emulation.SetTimezoneOverride, emulation.SetTimezoneOverrideParams{TimezoneID: zone}); err != nil {
		t.Fatalf("browser: %v", err)
	}
}

// WholeScreenshot is [Screenshot] for the page's whole length, as the browser is dressed.
func WholeScreenshot(ctx context.Context, t testing.TB, name string) {
	t.Helper()
	if os.Getenv(screenshotsVariable) == "" {
		return
	}
	const asPNG = 100
	image, err := chromedp.Run(ctx, chromedp.FullScreenshot(asPNG))
	if err != nil {
		t.Fatalf("screenshot %s: %v", name, err)
	}
	saveImage(t, name+".png", image)
}
