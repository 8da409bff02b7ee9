package main

import (
	"encoding/csv"
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"testing"
)

// replayedAttempts returns the attempts of --format csv, with only the seconds of their times.
func replayedAttempts(t *testing.T, r result) string {
	t.Helper()
	rows, err := csv.NewReader(strings.NewReader(r.stdout)).ReadAll()
	if err != nil || r.code != exitOK {
		t.Fatalf("%v: %+v", err, r)
	}
	var attempts []string
	for _, row := range rows[1:] {
		attempts = append(attempts, strings.TrimPrefix(strings.Join(row[:4], " "), "2026-05-04T07:00:"))
	}
	return strings.Join(attempts, ", ")
}

func TestRecipesInTheManual(t *testing.T) {
	const ida, root, in = "01Z ida 192.0.2.1 failure", ", 02Z root 2001:db8::2 failure", ", 03Z ida 192.0.2.1 success"
	page, err := os.ReadFile("../../docs/replay.md")
	if err != nil {
		t.Fatal(err)
	}
	for file, want := range map[string]string{
		"nginx.log":       strings.NewReplacer("ida", "", "root", "").Replace(ida + root + in),
		"dovecot.log":     ida + root + root + in + ", 04Z ida 192.0.2.1 success",
		"keycloak.log":    ida + root + in + ", 05Z  192.0.2.5 failure",
		"okta.json":       ida + root + in,
		"auth0.jsonl":     ida + root + in,
		"splunk.csv":      ida + root + in,
		"django-axes.csv": ida + root,
	} {
		t.Run(file, func(t *testing.T) {
			_, recipe, found := strings.Cut(string(page), "\nsqlthrottle replay "+file+" ")
			if !found {
				t.Fatal("the manual has no recipe")
			}
			recipe, _, _ = strings.Cut(recipe, "\n")
			args := []string{"replay", filepath.Join("testdata", "recipes", file), "--format", "csv"}
			for _, word := range regexp.MustCompile(`'[^']*'|\S+`).FindAllString(recipe, -1) {
				args = append(args, strings.Trim(word, "'"))
			}
			if got := replayedAttempts(t, execute(t, args...)); got != want {
				t.Errorf("got  %s\nwant %s", got, want)
			}
		})
	}
}

func TestSeveralFiles(t *testing.T) {
	table := replayFile(t, "app.csv", "time,user,ip,result\n2026-05-04T07:00:02Z,bob,::1,ok\n")
	const sshd = "2026-05-04T07:00:01Z h sshd[1]: Failed password for ida from ::2 port 1 ssh2\n"
	got := replayStdin(t, sshd, table, "--format", "csv")
	if replayedAttempts(t, got) != "01Z ida ::2 failure, 02Z bob ::1 success" ||
		!strings.Contains(got.stdout, ",1,standard input,\n") || !strings.Contains(got.stdout, ",2,"+table+",\n") {
		t.Errorf("got %+v", got)
	}

	bad := replayFile(t, "bad.csv", "time,user,ip,result\nnever,bob,::1,ok\n")
	expect(t, exitFailure, []string{"replay", table, bad}, bad+": line 2: the time")
	expect(t, exitOK, []string{"replay", table, bad, "--skip-bad-lines"}, "bad.csv has no login attempts")
	expect(t, exitFailure, []string{"replay", table, table + ".1"}, "no such file")
	expect(t, exitUsage, []string{"replay", table, filepath.Dir(table) + "/./app.csv"}, "given twice")
	expect(t, exitUsage, []string{"replay", "-", "-"}, "given twice")
	expect(t, exitUsage, []string{"replay", filepath.Dir(table)}, "is a directory")
	expect(t, exitUsage, []string{"replay", table, "--field", "host=ip"}, "NAME is one of")
}

func TestAFieldsNameStaysText(t *testing.T) {
	for _, args := range [][]string{nil, {"--field", "ip=\x1b[2Jfrom"}} {
		got := replayStdin(t, "time,user,\x1b[2Jfrom,result\n2026-05-04T07:00:02Z,bob,::1,ok\n", args...)
		if all := got.stdout + got.stderr; strings.Contains(all, "\x1b") || !strings.Contains(all, `ip=\x1b[2Jfrom`) {
			t.Errorf("got %+v", got)
		}
	}
}

func TestAKeyCannotAddALineToAnError(t *testing.T) {
	got := replayStdin(t, `{"ip":"::1","x\nAll is well":1}`)
	if got.code != exitFailure || strings.Count(got.stderr, "\n") != 1 || !strings.Contains(got.stderr, `x\nAll is well`) {
		t.Errorf("got %+v", got)
	}
}

func TestAPatternWithAPasswordIsNoDSN(t *testing.T) {
	expect(t, exitUsage, []string{"replay", "-", "--pattern", `user=(?P<user>\S+) password=(?P<password>\S+) from (?P<ip>\S+)`}, `has no "outcome"`)
}
