//go:build slow

package serve

import (
	"testing"

	"github.com/sqlthrottle/go/internal/testkit/testbrowser"
)

func TestUnchangedAppInFirefox(t *testing.T) {
	testUnchangedApp(t, testbrowser.Start(t, testbrowser.Firefox))
}

func TestUnchangedAppInWebKit(t *testing.T) {
	testUnchangedApp(t, testbrowser.Start(t, testbrowser.WebKit))
}
