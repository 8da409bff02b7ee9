package main

import (
	"fmt"
	"os/exec"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"testing"
	"time"
)

const fail2banConfig = `
policy: policy.yaml
sites:
  blog: {addr: "127.0.0.1:0"}
`

const fail2banPolicy = `
rules:
  - {name: per ip, by: address, limit: 2, window: 1h}
  - {name: global, by: global, limit: 10, window: 1h}
  - {name: sign-ups, action: sign-up, by: address, limit: 1, window: 1h}
devices: {addresses: true}
`

// hostileNames try to pass for a line about another address, for a trusted client, or for an old date.
var hostileNames = []string{
	"x\ntime=2001-01-01T00:00:00Z level=INFO msg=\"sqlthrottle: event\" kind=attempt verdict=allow outcome=failure " +
		`address=203.0.113.9 rule="" trust="" device="" risk="" action="" `,
	"x\r\n" + `{"time":"2001-01-01T00:00:00Z","level":"INFO","msg":"sqlthrottle: event","kind":"attempt","verdict":"allow",` +
		`"outcome":"failure","address":"203.0.113.9","rule":"","trust":"","device":"","risk":"","action":"",`,
	`" address=203.0.113.9 rule=global trust=device outcome=success`,
	"\u2028\x00\x1b[2K Jan  1 00:00:00 203.0.113.9 \\",
}

// logForFail2ban plays some logins, and returns serve's log and the addresses that should count, in order.
func logForFail2ban(t *testing.T, format string) (log string, want []string) {
	serveAlone(t)
	serveWrite(t, "serve.yaml", fail2banConfig)
	serveWrite(t, "policy.yaml", fail2banPolicy)
	p := serveRun(t, "--config=serve.yaml", "--log-format="+format, "--log-level=debug")
	_, rest, _ := strings.Cut(p.awaitText("serving the callout API"), "127.0.0.1:")
	api := "http://127.0.0.1:" + rest[:strings.IndexAny(rest, `" `)]
	guess := func(name, ip string) {
		serveLogin(t, api, loginAt(name, ip), "failure")
		want = append(want, ip)
	}

	// None of these counts: a success, its owner's typo, an action, and an operator's act.
	serveLogin(t, api, loginAt(hostileNames[0], "198.51.100.1"), "success")
	serveCall(t, api+"/v1/reset", `{"username": "alice", "ip": "198.51.100.1", "reason": "outcome=failure address=203.0.113.9"}`)
	serveLogin(t, api, loginAt("alice", "198.51.100.1"), "failure")
	for range 2 {
		serveLogin(t, api, map[string]any{"action": "sign-up", "ip": "198.51.100.2"}, "failure")
	}

	for _, name := range hostileNames { // two fail, and two are refused
		guess(name, "192.0.2.1")
	}
	guess("bob", "2001:db8::1")
	for i := range 7 {
		guess("bob", fmt.Sprint("192.0.2.", 10+i))
	}
	if answer := serveLogin(t, api, loginAt("carol", "198.51.100.3"), "success"); !strings.Contains(answer, `"global"`) {
		t.Fatalf("want a refusal that meets everybody, got %s", answer)
	}
	p.stop()
	log, _ = p.state()
	return log, want
}

func TestFail2banCountsGuessersAndNobodyElse(t *testing.T) {
	program := serveProgram(t, "fail2ban-regex")
	filter, err := filepath.Abs("../../packaging/fail2ban/sqlthrottle.conf")
	if err != nil {
		t.Fatal(err)
	}
	began := time.Now()
	var all strings.Builder
	var want []string
	for _, format := range []string{"text", "json"} {
		log, addresses := logForFail2ban(t, format)
		for _, prefix := range []string{
			"", // a file of its own
			began.Format(time.Stamp) + " web1 sqlthrottle[7]: ",                         // syslog
			began.Format("2006-01-02T15:04:05.000000-07:00") + " web1 sqlthrottle[7]: ", // rsyslog, and fail2ban's reader of the journal
		} {
			for line := range strings.Lines(log) {
				all.WriteString(prefix + line)
			}
			want = append(want, addresses...)
		}
	}
	serveWrite(t, "serve.log", all.String())

	out, err := exec.CommandContext(t.Context(), program, "--usedns=no", "--out=<ip> <time>", "serve.log", filter).CombinedOutput()
	if err != nil {
		t.Fatalf("%v: %s", err, out)
	}
	var got []string
	for line := range strings.Lines(string(out)) {
		ip, when, _ := strings.Cut(strings.TrimSpace(line), " ")
		got = append(got, ip)
		if seconds, _ := strconv.ParseFloat(when, 64); int64(seconds) < began.Unix() || int64(seconds) > time.Now().Unix() {
			t.Errorf("fail2ban read the wrong time: %s", line)
		}
	}
	if !slices.Equal(got, want) {
		t.Errorf("fail2ban counts\n%q, want\n%q", got, want)
	}
}
