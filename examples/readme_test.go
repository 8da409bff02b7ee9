// Package examples_test checks the README's program.
package examples_test

import (
	"net"
	"net/http"
	"net/url"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strings"
	"testing"
	"time"
)

func TestREADMEProgramWorksInANewModule(t *testing.T) {
	checkout, err := filepath.Abs("..")
	must(t, err)
	read := func(name string) string {
		content, err := os.ReadFile(filepath.Join(checkout, name))
		must(t, err)
		return string(content)
	}
	program := regexp.MustCompile("(?s)```go\n(.*?)```").FindStringSubmatch(read("README.md"))
	if program == nil {
		t.Fatal("the README has no Go program")
	}
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	must(t, err)
	addr := listener.Addr().String()
	must(t, listener.Close())

	// With this module's requirements, the build needs no network.
	dir := t.TempDir()
	for name, content := range map[string]string{
		"main.go": strings.Replace(program[1], "127.0.0.1:8080", addr, 1),
		"go.sum":  read("go.sum"),
		"go.mod": strings.Replace(read("go.mod"), "github.com/sqlthrottle/go", "example.com/app", 1) +
			"\nrequire github.com/sqlthrottle/go v0.0.0\nreplace github.com/sqlthrottle/go => \"" + filepath.ToSlash(checkout) + "\"\n",
	} {
		must(t, os.WriteFile(filepath.Join(dir, name), []byte(content), 0o600))
	}
	build := exec.CommandContext(t.Context(), "go", "build", "-o", "app.exe")
	build.Dir = dir
	if out, err := build.CombinedOutput(); err != nil {
		t.Fatalf("%v\n%s", err, out)
	}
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
	// The program is on the real clock, so a slow machine may outlast a back-off or two.
	wrong := 0
	for wrong < 5 && post("wrong").StatusCode == http.StatusUnauthorized {
		wrong++
	}
	if status := post("wrong").StatusCode; wrong < 2 || status != http.StatusTooManyRequests {
		t.Errorf("%d wrong passwords got 401, and then came %d", wrong, status)
	}
}

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}
