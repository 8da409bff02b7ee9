package main

import (
	"context"
	"encoding/json"
	"io"
	"os"
	"path/filepath"
	"strings"
	"testing"
)

// replayLog is newest first.
const replayLog = `time,username,ip,outcome
2026-01-01T00:00:40Z,alice,192.0.2.1,success
2026-01-01T00:00:20Z,root,192.0.2.1,failure
2026-01-01T00:00:00Z,root,192.0.2.1,failure
`

func replayStdin(t *testing.T, log string, args ...string) result {
	t.Helper()
	var stdout, stderr strings.Builder
	code := run(t.Context(), append([]string{"replay", "-"}, args...), strings.NewReader(log), &stdout, &stderr)
	return result{code, stdout.String(), stderr.String()}
}

func replayFile(t *testing.T, name, text string) string {
	t.Helper()
	path := filepath.Join(t.TempDir(), name)
	if err := os.WriteFile(path, []byte(text), 0o600); err != nil {
		t.Fatal(err)
	}
	return path
}

func TestReplayCSV(t *testing.T) {
	got := replayStdin(t, replayLog, "--window", "1m", "--per-ip", "2", "--global", "-1", "--format", "csv")
	want := result{stdout: `time,username,ip,outcome,verdict,rule,wait_seconds,reported_verdict,reported_rule,line,risk
2026-01-01T00:00:00Z,root,192.0.2.1,failure,allow,,0,,,4,
2026-01-01T00:00:20Z,root,192.0.2.1,failure,allow,,0,,,3,
2026-01-01T00:00:40Z,alice,192.0.2.1,success,refuse,per-ip,20,,,2,
`}
	if got != want {
		t.Errorf("got %+v", got)
	}
}

func TestReplayNamesTheRulesThatNoLoginOfALogMeets(t *testing.T) {
	policy := replayFile(t, "doors.yaml", `
rules:
  - {action: sign-up, by: address, limit: 1, window: 1h}
  - {name: api, headless: true, by: address, limit: 1, window: 1h}
`)
	got := replayStdin(t, replayLog, "--policy", policy, "--format", "csv")
	if got.code != exitOK || strings.Contains(got.stdout, "refuse") ||
		!strings.Contains(got.stderr, "rules of doors.yaml count nothing: sign-up-address-1-failures-1h0m0s, api") {
		t.Errorf("got %+v", got)
	}
}

func TestReplayComparesPoliciesInTheOrderGiven(t *testing.T) {
	policy := replayFile(t, "strict.yaml", "rules:\n  - {name: once, by: address, limit: 1, window: 1h}\n")
	page := filepath.Join(t.TempDir(), "report.html")
	got := execute(t, "replay", replayFile(t, "logins.csv", replayLog), "--policy", policy, "--preset", "classic", "--format", "json", "--html", page)
	var report struct {
		Log      struct{ Attempts int }
		Policies []struct {
			Name    string
			Refused int
		}
	}
	if err := json.Unmarshal([]byte(got.stdout), &report); err != nil || got.code != exitOK {
		t.Fatalf("%v: %+v", err, got)
	}
	p := report.Policies
	if report.Log.Attempts != 3 || len(p) != 2 || p[0].Name != "strict.yaml" || p[0].Refused != 2 || p[1].Name != "classic" || p[1].Refused != 0 {
		t.Errorf("got %+v", report)
	}
	if html, err := os.ReadFile(page); err != nil || !strings.Contains(string(html), "1 real login refused") {
		t.Errorf("the page: %v\n%s", err, html)
	}
}

func TestReplaySkipsBadLinesOnlyWhenAsked(t *testing.T) {
	log := replayLog + "2026-01-01T00:00:00Z,root,\x1b[2J,failure\n"
	const cause = `line 5: the ip "\x1b[2J" is not an IP address`
	if got := replayStdin(t, log, "--format", "csv"); got.code != exitFailure || got.stdout != "" ||
		!strings.Contains(got.stderr, cause) || !strings.Contains(got.stderr, "--skip-bad-lines") {
		t.Errorf("got %+v", got)
	}
	if got := replayStdin(t, log, "--skip-bad-lines"); got.code != exitOK || !strings.Contains(got.stderr, "skipped "+cause) ||
		!strings.Contains(got.stdout, "3 attempts") || !strings.Contains(got.stdout, "Skipped 1 unreadable line.") {
		t.Errorf("got %+v", got)
	}
}

func TestReplayReadingFlags(t *testing.T) {
	got := replayStdin(t, "time;user;ip;result\n01/02/2024 12:00:00;\xe9lodie;::1;ok\nMar 3 12:00:00;bob;::1;ok\n",
		"--date-order", "dmy", "--year", "2024", "--time-zone", "Europe/Paris", "--encoding", "windows-1252", "--format", "csv")
	if !strings.Contains(got.stdout, "2024-02-01T11:00:00Z,élodie,") || !strings.Contains(got.stdout, "2024-03-03T11:00:00Z,bob,") || got.stderr != "" {
		t.Errorf("got %+v", got)
	}
}

func TestReplayMistakes(t *testing.T) {
	log := replayFile(t, "logins.csv", replayLog)
	for want, args := range map[string][]string{
		"given twice":                    {log},
		"recommended":                    {"--preset", "nope"},
		"nope.yaml":                      {"--policy", "nope.yaml"},
		"--per-ip must be at least 1":    {"--per-ip", "0"},
		"--window must be longer":        {"--window", "0s"},
		"--global has nothing to change": {"--preset", "backoff", "--global", "5"},
		"with every limit off":           {"--per-ip=-1", "--per-block=-1", "--blocks-per-user=-1", "--global=-1"},
		"unknown --time-zone":            {"--time-zone", "Mars"},
		"unknown --encoding":             {"--encoding", "morse"},
		"--year is 17":                   {"--year", "17"},
		"would overwrite the log":        {"--html", log},
		"--html: ":                       {"--html", filepath.Join(t.TempDir(), "missing", "report.html")},
	} {
		got := execute(t, append([]string{"replay", log}, args...)...)
		if got.code == exitOK || got.stdout != "" || !strings.Contains(got.stderr, want) {
			t.Errorf("%q: got %+v, want %q", args, got, want)
		}
	}
}

func TestReplayStopsWhileWaitingForInput(t *testing.T) {
	ctx, cancel := context.WithCancel(t.Context())
	stdin, feed := io.Pipe()
	defer feed.Close()
	go func() {
		_, _ = io.WriteString(feed, replayLog)
		cancel()
	}()
	var stderr strings.Builder
	if code := run(ctx, []string{"replay", "-"}, stdin, io.Discard, &stderr); code != exitFailure || !strings.Contains(stderr.String(), "interrupted") {
		t.Errorf("exit %d: %s", code, &stderr)
	}
}
