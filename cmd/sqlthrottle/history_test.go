package main

import (
	"encoding/csv"
	"fmt"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/sqlthrottle/go/internal/safetext"
	"github.com/sqlthrottle/go/internal/testkit/testdb"
	"github.com/sqlthrottle/go/sqlthrottle"
)

const month = 30 * 24 * time.Hour

// historyOutput is the whole JSON of history.
type historyOutput struct {
	historyReport
	Records []record `json:"records"`
	Next    string   `json:"next"`
}

// historyRows returns a command's CSV, with each cell under its column's name.
func historyRows(t *testing.T, args ...string) []map[string]string {
	t.Helper()
	lines, err := csv.NewReader(strings.NewReader(expect(t, exitOK, append(args, "--format", "csv")))).ReadAll()
	if err != nil {
		t.Fatal(err)
	}
	return mapSlice(lines[1:], func(cells []string) map[string]string {
		row := map[string]string{}
		for i, cell := range cells {
			row[lines[0][i]] = cell
		}
		return row
	})
}

// signIn returns the device token.
func (a *runningApp) signIn(login sqlthrottle.Login) string {
	a.t.Helper()
	attempt, err := a.throttle.Begin(a.t.Context(), login)
	if err != nil || !attempt.Allowed() {
		a.t.Fatalf("%v: %+v, %v", login, attempt, err)
	}
	if err := attempt.Succeed(a.t.Context()); err != nil {
		a.t.Fatal(err)
	}
	return attempt.DeviceToken()
}

func (a *runningApp) flush() {
	a.t.Helper()
	if err := a.throttle.Flush(a.t.Context()); err != nil {
		a.t.Fatal(err)
	}
}

func TestHistoryPicksRecords(t *testing.T) {
	app := startApp(t, testdb.SQLite(t), onCallPolicy, sqlthrottle.Config{History: month})
	app.skipped.Store(int64(-50 * time.Hour))
	app.signIn(loginOf("alice", "192.0.2.7"))
	app.skipped.Store(int64(-2 * time.Hour))
	app.fail(1, loginOf("Alice", "198.51.100.1"))
	app.skipped.Store(int64(-time.Minute))
	bob := loginOf("bob", "192.0.2.7")
	bob.Account = "4711"
	app.signIn(bob)
	app.flush()

	threeHoursAgo := time.Now().Add(-3 * time.Hour)
	for flags, want := range map[string]string{
		"":                            "bob alice",
		"--since 30d":                 "bob alice alice",
		"--since 1h":                  "bob",
		"--until 2d":                  "alice",
		"--since 3h --until 1h":       "alice",
		"--since 30d --user ALICE":    "alice alice",
		"--account 4711":              "bob",
		"--since 30d --ip 192.0.2.7":  "bob alice",
		"--user alice --ip 192.0.2.7": "",
		"--only unsuccessful":         "alice",
		"--only sign-ins":             "bob",
		"--since " + threeHoursAgo.In(time.FixedZone("", 5*3600)).Format(time.RFC3339): "bob alice",
	} {
		names := mapSlice(historyRows(t, words("history "+flags)...), func(row map[string]string) string { return row["username"] })
		if got := strings.ToLower(strings.Join(names, " ")); got != want {
			t.Errorf("history %s lists %q, want %q", flags, got, want)
		}
	}
	expect(t, exitOK, []string{"history", "--until", formatTime(threeHoursAgo)}, "Attack: none seen", "There are no records in this span")
	expect(t, exitOK, words("history --since 90d"), "Records are kept for 30d", `signed in 1 "bob" (account "4711") 192.0.2.7`)
}

func TestHistoryPages(t *testing.T) {
	const signIns = historyPageSize + 50
	app := startApp(t, testdb.SQLite(t), "{allow: [192.0.2.7], preset: classic}", sqlthrottle.Config{History: month})
	for i := range signIns {
		app.skipped.Store(int64(time.Duration(i-signIns) * time.Second))
		app.signIn(loginOf(fmt.Sprint("user", i), "192.0.2.7"))
		if i%100 == 0 {
			app.flush()
		}
	}
	app.flush()

	all := decoded[historyOutput](t, "history")
	if len(all.Records) != signIns || all.Next != "" || len(historyRows(t, "history")) != signIns {
		t.Fatalf("JSON has %d records and the next page %q, and both it and CSV should have %d", len(all.Records), all.Next, signIns)
	}
	first := decoded[historyOutput](t, words("history --limit 1010")...)
	rest := decoded[historyOutput](t, "history", "--page", first.Next)
	name := func(r record) string { return r.Username }
	if len(first.Records) != 1010 || !slices.Equal(mapSlice(append(first.Records, rest.Records...), name), mapSlice(all.Records, name)) {
		t.Errorf("pages of %d and %d records do not add up to the whole", len(first.Records), len(rest.Records))
	}
	if text := expect(t, exitOK, words("history"), "--page"); strings.Count(text, `"user`) != historyTextRows {
		t.Errorf("the text is not cut at %d records:\n%s", historyTextRows, text)
	}
	if got := execute(t, words("history --limit 2 --format csv")...); strings.Count(got.stdout, "\n") != 3 || !strings.Contains(got.stderr, "--page") {
		t.Errorf("a CSV that is cut short: %+v", got)
	}
	expect(t, exitFailure, words("history --page nonsense"), "is not the Next of an earlier page")
}

func TestHistoryKeepsNamesAsText(t *testing.T) {
	names := []string{"a\x1b[2J\u009b\u202eb\nAttack: none", `=HYPERLINK("x")`, "x;@SUM(1)", "\u3164,\"\xff"}
	app := startApp(t, testdb.SQLite(t), onCallPolicy, sqlthrottle.Config{History: month})
	for i, name := range names {
		login := loginOf(name, fmt.Sprintf("10.0.%d.1", i))
		login.Account = name
		app.signIn(login)
		app.fail(3, login)
		app.wantRule("per-user", login)
		expect(t, exitOK, []string{"ban", "198.51.100.1", "--reason", name, "--operator", name})
	}
	app.flush()
	for _, args := range [][]string{
		words("history"), words("history --format json"), words("history --format csv"), words("status"),
		{"explain", "--user", names[0]}, {"devices", "--account", names[0]}, {"revoke", "--account", names[0]},
	} {
		for line := range strings.SplitSeq(expect(t, exitOK, args, "[2J"), "\n") {
			if safetext.Terminal(line) != line || line == "Attack: none" {
				t.Errorf("%q wrote %q", args, line)
			}
		}
	}
	for _, row := range historyRows(t, "history") {
		for column, cell := range row {
			if strings.HasPrefix(cell, "=") || strings.Contains(cell, ";@") {
				t.Errorf("a spreadsheet would evaluate %s: %q", column, cell)
			}
		}
	}
}

func TestHistorySaysWhatIsMissing(t *testing.T) {
	t.Run("off", func(t *testing.T) {
		app := startApp(t, testdb.SQLite(t), onCallPolicy, sqlthrottle.Config{})
		app.fail(3, loginOf("alice", "192.0.2.7"))
		app.wantRule("per-user", loginOf("alice", "192.0.2.7"))
		app.flush()
		for _, line := range []string{"history", "status"} {
			expect(t, exitOK, words(line), "3 failed, 0 challenged, 1 refused", "per-user stopped 1", "--history 30d")
		}
		expect(t, exitOK, words("devices --user alice"), "keeps no history")
		expect(t, exitOK, words("explain --user alice"), "keeps no history")
		if got := execute(t, words("history --format csv")...); strings.Count(got.stdout, "\n") != 1 || !strings.Contains(got.stderr, "keeps no history") {
			t.Errorf("CSV: %+v", got)
		}
	})
	t.Run("not migrated", func(t *testing.T) {
		db := testdb.SQLite(t)
		expect(t, exitOK, []string{"migrate", "down", "--yes", "--dsn", db.DSN})
		app := startApp(t, db, onCallPolicy, sqlthrottle.Config{})
		app.fail(3, loginOf("alice", "192.0.2.7"))
		expect(t, exitFailure, words("history"), "sqlthrottle migrate up")
		expect(t, exitFailure, words("devices --user alice"), "sqlthrottle migrate up")
		expect(t, exitOK, words("status"), "Attack: not known", `REFUSED per-user "alice"`)
		expect(t, exitOK, words("revoke --user alice"), "Revoked every device")
		expect(t, exitOK, words("unlock --user alice"), "lifting per-user")
	})
	t.Run("private", func(t *testing.T) {
		t.Setenv(envPrivacyKey, appSecret)
		app := startApp(t, testdb.SQLite(t), onCallPolicy, sqlthrottle.Config{History: month, PrivacyKey: []byte(appSecret)})
		app.signIn(loginOf("alice", "192.0.2.7"))
		app.signIn(loginOf("bob", "192.0.2.8"))
		app.flush()
		if text := expect(t, exitOK, words("history"), "show as digests"); strings.Contains(text, "alice") || strings.Contains(text, "192.0.2") {
			t.Errorf("the history names somebody:\n%s", text)
		}
		found := historyRows(t, words("history --user alice")...)
		if len(found) != 1 || len(historyRows(t, "history", "--key", found[0]["ip"])) != 1 {
			t.Errorf("alice's records are %v, and her address's digest should find the same one", found)
		}
	})
}

func TestHistoryFindsStuffingInHindsight(t *testing.T) {
	const policy = "{preset: classic, risk: {}}"
	app := startApp(t, testdb.SQLite(t), policy, sqlthrottle.Config{History: month})
	app.skipped.Store(int64(-time.Hour))
	app.signIn(loginOf("alice", thiefAddress))
	app.signIn(loginOf("carol", customerAddress))
	for i := range 6 {
		app.skipped.Add(int64(time.Minute))
		app.fail(1, loginOf(fmt.Sprint("user", i), thiefAddress))
	}
	app.signIn(loginOf("bob", thiefAddress))
	app.flush()

	got := mapSlice(historyRows(t, words("history --only risky")...), func(row map[string]string) string { return row["username"] + " " + row["risk"] })
	if want := []string{"bob stuffing-address", "alice later-stuffing"}; !slices.Equal(got, want) {
		t.Errorf("the risky sign-ins are %q, want %q", got, want)
	}
}

func TestAttacksAreDescribedLatestFirst(t *testing.T) {
	now := time.Date(2026, 12, 21, 7, 0, 0, 0, time.UTC)
	s := story{now: now, Totals: &totals{}, Attacks: []attack{
		{Since: now.Add(-5 * time.Hour), Last: now.Add(-4 * time.Hour), Attempts: 900},
		{Since: now.Add(-20 * time.Minute), Last: now.Add(-5 * time.Minute), Attempts: 300, Ongoing: true},
	}}
	want := []string{
		"ON the site since 2026-12-21 06:40:00 UTC (20m ago), quiet for 4m: 300 unsuccessful attempts by strangers",
		"on the site from 2026-12-21 02:00:00 UTC to 2026-12-21 03:01:00 UTC (3h59m ago), and over: 900 unsuccessful attempts by strangers",
	}
	if got := s.describeAttacks(); !slices.Equal(got, want) {
		t.Errorf("got %q", got)
	}
}

func TestMistakesInAskingForHistory(t *testing.T) {
	startApp(t, testdb.SQLite(t), onCallPolicy, sqlthrottle.Config{})
	for line, want := range map[string]string{
		"history --since yesterday":     "such as 12h or 30d",
		"history --since 0001-01-01":    "before 1970",
		"history --since 1h --until 2h": "must be before --until",
		"history --limit 0":             "at least 1",
		"history --only failed":         "use one of sign-ins",
		"history --user=":               "--user is empty",
		"history --ip 192.0.2.0/24":     "an address or a /32",
		"history --key alice":           "takes a digest",
		"unlock --key 1 --user a":       "none of the others",
		"revoke":                        "at least one of the flags",
		"revoke --user=":                "name the account",
		"revoke --user a --client=":     "--client is empty",
		"vouch --user a":                `"ip" not set`,
	} {
		expect(t, exitUsage, words(line), want)
	}
}
