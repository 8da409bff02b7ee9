package main

import (
	"encoding/json"
	"fmt"
	"log/slog"
	"maps"
	"net/netip"
	"os/exec"
	"slices"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/sqlthrottle/go/internal/dsn"
	"github.com/sqlthrottle/go/internal/safetext"
	"github.com/sqlthrottle/go/internal/testkit/testdb"
	"github.com/sqlthrottle/go/sqlthrottle"
	"github.com/sqlthrottle/go/sqlthrottle/policyfile"
)

const onCallPolicy = `
directions: [otp]
rules:
  - {name: per-user, by: account, limit: 3, window: 1h}
  - {name: per-ip, by: address, limit: 4, window: 2h}
  - {name: per-block, by: block, limit: 6, window: 1h}
  - {name: trial, by: address, limit: 1, window: 1h, report_only: true}
  - {name: codes, by: otp, limit: 1, window: 1h}
allow: [203.0.113.0/24]
deny: [203.0.113.66]
prefixes: {address_v6: 64, block_v6: 48}
`

// runningApp is the app whose tables the commands look into. Its clock runs
// with the database's, plus what a test skips.
type runningApp struct {
	t        *testing.T
	throttle *sqlthrottle.Throttle
	skipped  atomic.Int64
}

func startApp(t *testing.T, db *testdb.DB, policy string, cfg sqlthrottle.Config) *runningApp {
	t.Helper()
	t.Setenv(dsn.Env, db.DSN)
	app := &runningApp{t: t}
	var err error
	if cfg.Policy, err = policyfile.Parse([]byte(policy)); err != nil {
		t.Fatal(err)
	}
	cfg.Now = func() time.Time { return time.Now().Add(time.Duration(app.skipped.Load())) }
	cfg.Logger = slog.New(slog.DiscardHandler)
	if app.throttle, err = sqlthrottle.New(t.Context(), db.DB, cfg); err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { _ = app.throttle.Close() })
	return app
}

func loginOf(name, addr string) sqlthrottle.Login {
	return sqlthrottle.Login{Username: name, Addr: netip.MustParseAddr(addr)}
}

func (a *runningApp) fail(times int, login sqlthrottle.Login) {
	a.t.Helper()
	for range times {
		attempt, err := a.throttle.Begin(a.t.Context(), login)
		if err != nil || !attempt.Allowed() {
			a.t.Fatalf("%v: %+v, %v", login, attempt, err)
		}
		if err := attempt.Fail(a.t.Context()); err != nil {
			a.t.Fatal(err)
		}
	}
}

// wantRule checks which rule, if any, stops a login one second from now.
func (a *runningApp) wantRule(rule string, login sqlthrottle.Login) {
	a.t.Helper()
	a.skipped.Add(int64(time.Second))
	attempt, err := a.throttle.Begin(a.t.Context(), login)
	if err != nil {
		a.t.Fatal(err)
	}
	if got := attempt.Decision(); got.Rule != rule {
		a.t.Errorf("%v: %+v, want the rule %q", login, got, rule)
	}
	if err := attempt.Cancel(a.t.Context()); err != nil {
		a.t.Fatal(err)
	}
}

// shellWords returns the arguments that a shell would pass for a printed command.
func shellWords(t *testing.T, command string) []string {
	t.Helper()
	if _, err := exec.LookPath("bash"); err != nil {
		t.Skip("there is no bash to read the printed command")
	}
	cmd := exec.CommandContext(t.Context(), "bash", "-c", `sqlthrottle() { printf '%s\0' "$@"; }; `+command)
	cmd.Dir = t.TempDir()
	out, err := cmd.Output()
	if err != nil {
		t.Fatalf("%s: %v", command, err)
	}
	return strings.Split(strings.TrimSuffix(string(out), "\x00"), "\x00")
}

// follow runs the commands that explain ends with.
func follow(t *testing.T, explain ...string) {
	t.Helper()
	for line := range strings.Lines(expect(t, exitOK, explain)) {
		if strings.HasPrefix(line, "  sqlthrottle ") {
			expect(t, exitOK, shellWords(t, line))
		}
	}
}

func TestALockoutIsShownExplainedAndLifted(t *testing.T) {
	testdb.Each(t, func(t *testing.T, db *testdb.DB) {
		app := startApp(t, db, onCallPolicy, sqlthrottle.Config{})
		expect(t, exitOK, words("status"), "Blocked: 0 refused, 0 challenged, 0 bans", "has never run", "per-user 0/3")

		alice := loginOf("alice", "192.0.2.7")
		app.fail(3, alice)
		app.fail(1, loginOf("bob", "192.0.2.7"))
		app.wantRule("per-ip", alice)

		expect(t, exitOK, words("status"), "2 refused", "per-block 4/6 [######....] 192.0.2.0/24 ok",
			`REFUSED per-user "alice" 3/3`, "UTC (in ", "would refuse trial 192.0.2.7", `4 192.0.2.7 4 192.0.2.0/24 3 "alice"`)
		why := decoded[explainReport](t, words("explain --user ALICE --ip ::ffff:192.0.2.7")...)
		if why.Verdict != sqlthrottle.Refuse || time.Until(*why.Until).Round(time.Hour) != 2*time.Hour {
			t.Errorf("explain: %+v", why)
		}
		text := expect(t, exitOK, words("explain --user alice --ip 192.0.2.7"), `"alice" from 192.0.2.7 is REFUSED until`)
		if !strings.HasSuffix(text, "To lift per-user:\n  sqlthrottle unlock --user alice\n\nTo lift per-ip:\n  sqlthrottle unlock --ip 192.0.2.7\n") {
			t.Errorf("explain does not end with the commands:\n%s", text)
		}

		expect(t, exitOK, words("unlock --user alice"), `Unlocked "alice", lifting per-user. Forgave 3 failures.`)
		app.wantRule("per-ip", alice)
		app.wantRule("", loginOf("alice", "198.51.100.1"))
		if got := decoded[unlockReport](t, words("unlock --ip 192.0.2.7")...); !got.WasLocked || got.Forgiven != 4 || len(got.StillBlocked) > 0 {
			t.Errorf("unlock: %+v", got)
		}
		app.wantRule("", alice)
		expect(t, exitOK, words("unlock --user alice"), `"alice" was not locked.`)
		expect(t, exitOK, words("explain --user alice"), `"alice" is not blocked`, "add --ip", "were not checked: codes")

		if got, want := expect(t, exitOK, words("policy print")), expect(t, exitOK, []string{"policy", "print", tempFile(t, onCallPolicy)}); got != want {
			t.Errorf("the running policy is\n%s\nwant\n%s", got, want)
		}
	})
}

func TestExplainsCommandsLiftEveryBlock(t *testing.T) {
	testdb.Each(t, func(t *testing.T, db *testdb.DB) {
		key := strings.Repeat("k", sqlthrottle.MinSecretLen)
		app := startApp(t, db, onCallPolicy, sqlthrottle.Config{Realm: "shop", PrivacyKey: []byte(key)})
		expect(t, exitFailure, words("unlock --user bob --realm shop"), envPrivacyKey)
		t.Setenv(envPrivacyKey, key)
		if r := execute(t, words("unlock --user bob --realm shpo")...); !strings.Contains(r.stderr, "no app has started in this realm, so its policy is not known; check --realm") {
			t.Errorf("a mistyped realm: %+v", r)
		}

		bob := loginOf("bob@example.com", "2001:db8:0:1::5")
		bob.Account = "4711"
		app.fail(2, bob)
		app.fail(3, loginOf("", "2001:db8:0:2::5"))
		bob.Values = map[sqlthrottle.Direction]string{"otp": "bob's phone"}
		app.fail(1, bob)
		expect(t, exitOK, words("ban 2001:db8::/32 --realm shop"))
		expect(t, exitOK, words("ban 2001:db8:0:1::/64 --realm shop"))
		app.wantRule("ban", bob)

		expect(t, exitOK, words("explain --user bob@example.com --realm shop"), "use --account")
		follow(t, append(words("explain --account 4711 --ip 2001:db8:0:1::/64 --realm shop"), "--value", "otp=Bob's Phone", "--dsn", db.DSN)...)
		app.wantRule("", bob)
	})
}

func TestBan(t *testing.T) {
	testdb.Each(t, func(t *testing.T, db *testdb.DB) {
		app := startApp(t, db, onCallPolicy, sqlthrottle.Config{})
		visitor := loginOf("carol", "198.51.100.9")
		app.wantRule("", visitor)
		expect(t, exitOK, words("ban 198.51.100.77/24 --for 7d --reason stuffing"), "Banned 198.51.100.0/24 for 7d")
		app.wantRule("ban", visitor)
		expect(t, exitOK, words("status"), "1 ban", "(in 7d) stuffing")
		expect(t, exitOK, words("unlock --ip 198.51.100.9"), "Still blocked", "sqlthrottle unban 198.51.100.0/24")
		expect(t, exitOK, words("unban 198.51.100.9"), "no ban on 198.51.100.9/32", "198.51.100.0/24 overlaps it")
		expect(t, exitOK, words("unban 198.51.100.0/24"), "Unbanned")
		app.wantRule("", visitor)

		expect(t, exitOK, words("explain --ip 203.0.113.1"), "is not blocked", "on the allow list")
		expect(t, exitOK, words("explain --ip 203.0.113.66"), "is REFUSED.", "off the policy's deny list")
		expect(t, exitOK, words("ban 192.0.0.0/2 --force --for 1h"), "overrides the allow list's 203.0.113.0/24")
		app.wantRule("ban", visitor)
		app.skipped.Add(int64(time.Hour))
		app.wantRule("", visitor)
	})
}

func TestAttackersNamesStayText(t *testing.T) {
	names := []string{"a\x1b[2J\u009b\u202eb\nREFUSED", `'; echo $(id) "x" \' --`, "-x `id` ~ !! 山田", strings.Repeat("long", 100) + "\xff"}
	testdb.Each(t, func(t *testing.T, db *testdb.DB) {
		app := startApp(t, db, onCallPolicy, sqlthrottle.Config{})
		expect(t, exitOK, []string{"ban", "198.51.100.1", "--reason", names[0]})
		logins := make([]sqlthrottle.Login, len(names))
		for i, name := range names {
			logins[i] = loginOf(name, fmt.Sprintf("10.0.%d.1", i))
			app.fail(3, logins[i])
		}
		for _, args := range [][]string{{"status"}, {"explain", "--user", names[0]}, {"unban", "198.51.100.0/24"}} {
			for _, format := range words("text json") {
				for line := range strings.SplitSeq(expect(t, exitOK, append(args, "--format", format), "[2J"), "\n") {
					if safetext.Terminal(line) != line || strings.HasPrefix(line, "REFUSED") {
						t.Errorf("%q wrote %q", args, line)
					}
				}
			}
		}
		for _, login := range logins {
			app.wantRule("per-user", login)
			follow(t, "explain", "--user", login.Username)
			app.wantRule("", login)
		}
	})
}

func TestSiteWideAndPartialBlocks(t *testing.T) {
	app := startApp(t, testdb.SQLite(t), `
rules:
  - {name: slow, by: account+address, backoff: {free: 0, base: 1h}}
  - {name: site, by: global, limit: 25, window: 1h, challenge: true}
  - {name: watch, by: global, limit: 1, window: 1h, report_only: true}
`, sqlthrottle.Config{})
	for i := range 25 {
		app.fail(1, loginOf("alice", fmt.Sprintf("192.0.2.%d", i)))
	}
	expect(t, exitOK, words("status"), "EVERYONE without a trusted device is challenged, by the rule site", "25 refused, 1 challenged", "and 7 more")
	expect(t, exitOK, words("status --all"), "would refuse watch everyone")
	expect(t, exitOK, words("explain --user bob --ip 192.0.2.1"), "must pass a challenge until", "ban the top sources")
	expect(t, exitOK, words("explain --user alice"), "is REFUSED in the pairs", `"alice" from 192.0.2.24`)
	expect(t, exitOK, words("unlock --user alice"), "lifting slow, headless-per-account, headless-daily-account.", "Still blocked: STATE RULE WHO COUNT UNTIL challenged site everyone")
}

func TestTargetMistakes(t *testing.T) {
	startApp(t, testdb.SQLite(t), onCallPolicy, sqlthrottle.Config{})
	for line, want := range map[string]string{
		"unlock --ip example.com":         "not an IP address",
		"unlock --ip 192.0.2.0/24":        "an address or a /32",
		"unlock --block 192.0.0.0/16":     "an address or a /24",
		"unlock --value otp":              "direction=value",
		"unlock --value opt=a":            `called "opt"`,
		"unlock --value account=a":        `called "account"`,
		"unlock --value password=hunter2": "do not belong on a command line",
	} {
		if said := expect(t, exitUsage, words(line), want); strings.Contains(said, "hunter2") {
			t.Errorf("%s: %s", line, said)
		}
	}
	expect(t, exitOK, words("unlock --block 192.0.2.9"), "192.0.2.0/24 was not locked")
}

func TestStatusWatchesThePruner(t *testing.T) {
	db := testdb.SQLite(t)
	prune := func(ago time.Duration) {
		if _, err := sqlthrottle.Prune(t.Context(), db.DB, sqlthrottle.PruneOptions{Now: func() time.Time { return time.Now().Add(-ago) }}); err != nil {
			t.Fatal(err)
		}
	}
	app := startApp(t, db, "preset: classic", sqlthrottle.Config{})
	app.skipped.Store(int64(-3 * time.Hour))
	app.fail(2, loginOf("alice", "192.0.2.1"))
	prune(4 * time.Hour)
	expect(t, exitOK, words("status"), "BEHIND; last ran 4h ago; 2 rows due, for up to 3h")
	prune(0)
	if got := decoded[statusReport](t, "status").Pruner; got.State != prunerOK || got.Backlog != 0 {
		t.Errorf("after a pass: %+v", got)
	}
}

// Scripts depend on these keys, and on lists never being null.
func TestJSONKeysAreStable(t *testing.T) {
	app := startApp(t, testdb.SQLite(t), onCallPolicy, sqlthrottle.Config{})
	app.fail(3, loginOf("alice", "192.0.2.7"))
	page := readPage(t, "cli.md")
	const standingKeys = " rule by username address block key count limit verdict until report_only"
	for _, tc := range [][2]string{
		{"ban 198.51.100.0/24", "prefix until reason warnings"},
		{"unban 198.51.100.1", "prefix was_banned overlapping until reason"},
		{"status", "now realm pressure blocked bans prefix reason top_addresses top_blocks top_accounts name failures " +
			"pruner state last_pass keep_seconds backlog lag_seconds notes account attacks account_attacks risky_sign_ins loudest totals " +
			"successes challenges refusals risky reported dropped rules" + standingKeys},
		{"history", "since until history_seconds private attacks account_attacks risky_sign_ins loudest totals " +
			"successes failures challenges refusals risky reported dropped rules top_addresses top_accounts notes records next"},
		{"devices --user alice", "target clients notes"},
		{"revoke --user bob", "target client"},
		{"explain --user alice", "target answer refusals known_address partly standings headless_blocks notes remedies rules command advice" + standingKeys},
		{"unlock --user alice", "target was_locked forgiven lifted still_blocked remedies" + standingKeys},
		{"erase --user alice", "target rows"},
		{"migrate status", "previous_version version latest_version pending"},
		{"migrate sql", "dialect sql"},
		{"policy check --preset classic", "policy valid line problem rules name by summary headless_rules notes warnings"},
	} {
		keys := map[string]bool{}
		var walk func(v any)
		walk = func(v any) {
			switch v := v.(type) {
			case []any:
				for _, item := range v {
					walk(item)
				}
			case map[string]any:
				for key, value := range v {
					keys[key] = true
					if value == nil && key != "until" && key != "last_pass" && key != "loudest" {
						t.Errorf("%s: %s is null", tc[0], key)
					}
					if !strings.Contains(page, "`"+key+"`") {
						t.Errorf("cli.md lacks the key %s", key)
					}
					walk(value)
				}
			}
		}
		walk(decoded[any](t, words(tc[0])...))
		if got, want := slices.Sorted(maps.Keys(keys)), slices.Sorted(slices.Values(words(tc[1]))); !slices.Equal(got, want) {
			t.Errorf("%s has the keys %v, want %v", tc[0], got, want)
		}
	}
}

func TestJSONKeepsWhatItEscapes(t *testing.T) {
	const want = "a\u009b\u202e\U000e0041\x7f<é>"
	var out strings.Builder
	var got string
	if err := writeJSON(&out, want); err != nil {
		t.Fatal(err)
	}
	if err := json.Unmarshal([]byte(out.String()), &got); err != nil || got != want || out.String() != `"a\u009b\u202e\udb40\udc41\u007f<é>"`+"\n" {
		t.Errorf("%q was written %q and read %q, %v", want, out.String(), got, err)
	}
}

func TestExplainAndEraseAKnownAddress(t *testing.T) {
	const secret = "the app's secret, which is long enough"
	app := startApp(t, testdb.SQLite(t), "preset: headless", sqlthrottle.Config{Secret: []byte(secret)})
	attempt, err := app.throttle.Begin(t.Context(), loginOf("alice", "192.0.2.7"))
	if err != nil || attempt.Succeed(t.Context()) != nil {
		t.Fatal("alice could not log in:", err)
	}
	for i := range 12 {
		app.skipped.Add(int64(time.Minute))
		app.fail(1, loginOf("Alice", fmt.Sprintf("10.0.%d.1", i)))
	}
	if err := app.throttle.Close(); err != nil {
		t.Fatal(err)
	}
	home, away := []string{"explain", "--user", "alice", "--ip", "192.0.2.7"}, []string{"explain", "--user", "alice", "--ip", "192.0.2.8"}
	erase := []string{"erase", "--user", "ALICE"}
	expect(t, 0, home, "was not checked", envSecret)
	expect(t, 1, erase, envSecret)
	t.Setenv(envSecret, "another secret, which is long enough")
	expect(t, 1, erase, envSecret)

	t.Setenv(envSecret, secret)
	expect(t, 0, home, "is not blocked", "is known at this address")
	expect(t, 0, away, "REFUSED", "is not known at this address")
	expect(t, 0, erase, "Erased 14 rows")
	expect(t, 0, home, "is not blocked", "is not known at this address")
}

func TestEraseSaysWhatMayRemain(t *testing.T) {
	const (
		oldSecret = "the first secret that the app ran with"
		secret    = "the secret that the app runs with today"
	)
	db := testdb.SQLite(t)
	for _, each := range []string{oldSecret, secret} {
		app := startApp(t, db, "preset: headless", sqlthrottle.Config{Secret: []byte(each)})
		login := loginOf("alice", "192.0.2.7")
		login.Password = "123456"
		login.PasswordOnly = true
		app.fail(1, login)
		if err := app.throttle.Close(); err != nil {
			t.Fatal(err)
		}
	}
	erase := []string{"erase", "--user", "alice"}
	t.Setenv(envSecret, secret)
	got := execute(t, erase...)
	if got.code != exitFailure || !strings.Contains(got.stdout, "Erased 3 rows") ||
		!strings.Contains(got.stderr, "some rows may remain") || !strings.Contains(got.stderr, envOldSecrets) {
		t.Errorf("without the old secret: %+v", got)
	}
	t.Setenv(envOldSecrets, oldSecret)
	expect(t, 0, erase, "Erased 1 row")
}

func TestExplainTellsARuleFromTheBudgetOfItsName(t *testing.T) {
	app := startApp(t, testdb.SQLite(t), `
rules:
  - {name: known-address, by: address, limit: 5, window: 1h}
  - {name: address-accounts, by: account, limit: 1, window: 1h}
`, sqlthrottle.Config{})
	app.fail(1, loginOf("alice", "192.0.2.7"))
	got := execute(t, words("explain --user alice --ip 192.0.2.7")...)
	if !strings.Contains(got.stdout, "unlock --user alice") || strings.Contains(got.stdout, "is known") || strings.Contains(got.stdout, "are known") {
		t.Errorf("explain: %+v", got)
	}
}
