package sqlthrottle

import (
	"os/exec"
	"strings"
	"testing"
)

func TestCoreLinksOnlyTextAndTheStandardLibrary(t *testing.T) {
	out, err := exec.CommandContext(t.Context(), "go", "list", "-deps", "-f", "{{if not .Standard}}{{.Module.Path}}{{end}}", ".").Output()
	if err != nil {
		t.Fatal(err)
	}
	modules := strings.Fields(string(out))
	if len(modules) == 0 {
		t.Fatal("go list printed no module")
	}
	for _, module := range modules {
		if module != "github.com/sqlthrottle/go" && module != "golang.org/x/text" {
			t.Errorf("importing the core links %s", module)
		}
	}
}
