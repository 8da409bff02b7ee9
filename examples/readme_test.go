// Package examples_test checks the manual: its programs work outside this module,
// its tables are true, and its links lead somewhere.
package examples_test

import (
	"fmt"
	"io/fs"
	"net"
	"net/http"
	"net/url"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strings"
	"testing"
	"testing/fstest"
	"time"
)

func TestREADMEProgramWorksInANewModule(t *testing.T) {
	program := regexp.MustCompile("(?s)```go\n(.*?)```").FindStringSubmatch(read(t, "README.md"))
	if program == nil {
		t.Fatal("the README has no Go program")
	}
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	must(t, err)
	addr := listener.Addr().String()
	must(t, listener.Close())

	dir := buildElsewhere(t, fstest.MapFS{"main.go": {Data: []byte(strings.Replace(program[1], "127.0.0.1:8080", addr, 1))}})
	app := exec.CommandContext(t.Context(), filepath.Join(dir, "app.exe"))
	app.Dir, app.Stderr, app.Env = dir, t.Output(), append(os.Environ(), "SQLTHROTTLE_SECRET="+strings.Repeat("s", 32))
	must(t, app.Start())
	t.Cleanup(func() { _ = app.Wait() }) // the test's context ends it
	for deadline := time.Now().Add(time.Minute); ; time.Sleep(20 * time.Millisecond) {
		conn, err := net.Dial("tcp", addr)
		if err == nil {
			conn.Close()
			break
		}
		if time.Now().After(deadline) {
			t.Fatal(err)
		}
	}

	post := func(password string) *http.Response {
		response, err := http.PostForm("http://"+addr+"/login", url.Values{"username": {"alice"}, "password": {password}})
		must(t, err)
		response.Body.Close()
		return response
	}
	if response := post("correct horse"); response.StatusCode != http.StatusOK || len(response.Cookies()) == 0 {
		t.Fatalf("the right password got %s and cookies %v", response.Status, response.Cookies())
	}
	// The program is on the real clock, so a slow machine may outlast a back-off, but not a challenge.
	wrong, status := 0, post("wrong").StatusCode
	for status == http.StatusUnauthorized && wrong < 100 {
		wrong++
		status = post(fmt.Sprint("wrong", wrong)).StatusCode
	}
	if wrong < 2 || status != http.StatusTooManyRequests {
		t.Errorf("%d wrong passwords got 401, and then came %d", wrong, status)
	}
}

func TestLoginExampleBuildsInANewModule(t *testing.T) { buildElsewhere(t, os.DirFS("login")) }

func TestTheGoTutorialQuotesItsProgram(t *testing.T) {
	// The page does not indent a function's statements, so spacing is not compared.
	squeeze := func(code string) string { return strings.Join(strings.Fields(code), " ") }
	program := squeeze(read(t, "examples/tutorial/main.go"))
	quotes := regexp.MustCompile("(?s)```(?:go|html)\n(.*?)```").FindAllStringSubmatch(read(t, "docs/tutorial-go.md"), -1)
	if len(quotes) == 0 {
		t.Fatal("the tutorial has no code")
	}
	for _, quote := range quotes {
		if !strings.Contains(program, squeeze(quote[1])) {
			t.Errorf("examples/tutorial/main.go does not have:\n%s", quote[1])
		}
	}
}

func TestTheGoTutorialBuildsInANewModule(t *testing.T) { buildElsewhere(t, os.DirFS("tutorial")) }

// buildElsewhere builds app.exe from files in a module of their own, from which
// nothing internal can be imported, and returns its directory.
func buildElsewhere(t *testing.T, files fs.FS) string {
	t.Helper()
	checkout, err := filepath.Abs("..")
	must(t, err)
	dir := t.TempDir()
	must(t, os.CopyFS(dir, files))
	// With this module's requirements, the build needs no network.
	module := strings.Replace(read(t, "go.mod"), "github.com/sqlthrottle/go", "example.com/app", 1) +
		fmt.Sprintf("\nrequire github.com/sqlthrottle/go v0.0.0\nreplace github.com/sqlthrottle/go => %q\n", filepath.ToSlash(checkout))
	must(t, os.CopyFS(dir, fstest.MapFS{"go.mod": {Data: []byte(module)}, "go.sum": {Data: []byte(read(t, "go.sum"))}}))
	build := exec.CommandContext(t.Context(), "go", "build", "-ldflags=-w", "-o", "app.exe")
	build.Dir = dir
	if out, err := build.CombinedOutput(); err != nil {
		t.Fatalf("%v\n%s", err, out)
	}
	return dir
}

func read(t *testing.T, name string) string {
	t.Helper()
	content, err := os.ReadFile(filepath.Join("..", name))
	must(t, err)
	return string(content)
}

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}
