package main

import (
	"fmt"
	"regexp"
	"strings"
	"testing"
	"time"

	"github.com/sqlthrottle/go/internal/testkit/testdb"
	"github.com/sqlthrottle/go/sqlthrottle"
)

const appSecret = "what the app signs with, 32 bytes or more"

func headlessLoginOf(name, addr string) sqlthrottle.Login {
	login := loginOf(name, addr)
	login.Headless = true
	return login
}

func TestAHeadlessRefusalIsExplainedAndLifted(t *testing.T) {
	testdb.Each(t, func(t *testing.T, db *testdb.DB) {
		app := startApp(t, db, "preset: recommended", sqlthrottle.Config{Secret: []byte(appSecret)})
		for i := range 7 {
			app.fail(1, headlessLoginOf(fmt.Sprint("user", i), "192.0.2.7"))
		}
		api := headlessLoginOf("alice", "192.0.2.7")
		app.wantRule("headless-burst-ip", api)
		app.wantRule("", loginOf("alice", "192.0.2.7"))

		explain := words("explain --user alice --ip 192.0.2.7")
		text := expect(t, exitOK, explain, "can log in with a browser", "a login there is REFUSED until", "REFUSED headless-burst-ip 192.0.2.7 7/7")
		if strings.Contains(text, "not blocked") {
			t.Errorf("the headless route answers 429, but explain says:\n%s", text)
		}
		got := decoded[explainReport](t, append(explain, "--headless")...)
		if got.Verdict != sqlthrottle.Refuse || time.Until(*got.Until).Round(time.Minute) != 10*time.Minute || len(got.HeadlessBlocks) > 0 {
			t.Errorf("with --headless: %+v", got)
		}
		expect(t, exitOK, words("unlock --user alice --ip 198.51.100.1"), "was not locked.")
		expect(t, exitOK, explain, "To lift headless-burst-ip: sqlthrottle unlock --ip 192.0.2.7")
		expect(t, exitOK, words("unlock --ip 192.0.2.7"), "lifting headless-burst-ip.")
		app.wantRule("", api)
		expect(t, exitOK, explain, "is not blocked")
	})
}

func TestAHeadlessRefusalAtOneAddressIsNotTheWholeAccounts(t *testing.T) {
	const policy = "rules: [{name: pair, headless: true, by: account+address, limit: 1, window: 1h}]"
	app := startApp(t, testdb.SQLite(t), policy, sqlthrottle.Config{})
	app.fail(1, headlessLoginOf("alice", "192.0.2.7"))
	expect(t, exitOK, words("explain --user alice"), "a login there is REFUSED in the pairs", `REFUSED pair "alice" from 192.0.2.7`)
}

func TestAnActionIsExplainedAndUnlockedApartFromLogins(t *testing.T) {
	app := startApp(t, testdb.SQLite(t), `
directions: [invitation, api-key]
rules:
  - {name: per-ip, by: address, limit: 2, window: 1h}
  - {name: sign-ups, action: sign-up, by: address, limit: 2, window: 1h}
  - {name: invitations, action: sign-up, by: invitation, limit: 2, window: 1h}
  - {name: keys, headless: true, by: api-key, limit: 1, window: 1h}
`, sqlthrottle.Config{})
	signUp := loginOf("", "192.0.2.7")
	signUp.Action = "sign-up"
	signUp.Values = map[sqlthrottle.Direction]string{"invitation": "party"}
	app.fail(2, signUp)

	expect(t, exitOK, words("explain --ip 192.0.2.7"), "is not blocked", "add --action with sign-up", "were not checked: keys.")
	expect(t, exitOK, words("explain --ip 192.0.2.7 --action sign-up"), "192.0.2.7 (action sign-up) is REFUSED until")
	expect(t, exitUsage, words("explain --ip 192.0.2.7 --action signup"), `no rule for "signup", only for sign-up`)
	expect(t, exitUsage, words("unlock --value invitation=party"), "only with --action sign-up")

	app.fail(2, loginOf("alice", "192.0.2.7"))
	follow(t, words("explain --ip 192.0.2.7 --value invitation=party --action sign-up")...)
	app.wantRule("", signUp)
	app.wantRule("per-ip", loginOf("alice", "192.0.2.7"))

	api := headlessLoginOf("", "198.51.100.1")
	api.Values = map[sqlthrottle.Direction]string{"api-key": "k1"}
	app.fail(1, api)
	expect(t, exitOK, words("unlock --value api-key=k1"), "lifting keys.")
	app.wantRule("", api)
}

func TestStatusSaysWhomASiteWideRuleStops(t *testing.T) {
	app := startApp(t, testdb.SQLite(t), `
rules:
  - {name: site, by: global, limit: 2, window: 1h}
  - {name: puzzle, by: account, limit: 5, window: 1h, challenge: true}
  - {name: mails, action: mail, by: global, limit: 1, window: 1h}
`, sqlthrottle.Config{})
	mail := loginOf("", "192.0.2.7")
	mail.Action = "mail"
	app.fail(1, mail)
	app.fail(2, headlessLoginOf("alice", "192.0.2.7"))
	text := expect(t, exitOK, words("status"), "EVERY attempt at the action mail is refused, by the rule mails",
		"EVERY headless login that is not trusted is refused, by the rule headless-site")
	if strings.Contains(text, "EVERYONE") {
		t.Errorf("browsers can log in, but status says:\n%s", text)
	}
}

func TestRoomIsCountedOnlyWithTheSecret(t *testing.T) {
	const policy = "{devices: {addresses: true, room: true}, rules: [{name: daily, by: address, limit: 2, window: 1d}]}"
	app := startApp(t, testdb.SQLite(t), policy, sqlthrottle.Config{Secret: []byte(appSecret)})
	attempt, err := app.throttle.Begin(t.Context(), loginOf("alice", "192.0.2.7"))
	if err != nil || attempt.Succeed(t.Context()) != nil {
		t.Fatal("alice could not log in:", err)
	}
	app.fail(2, loginOf("bob", "192.0.2.7"))
	if err := app.throttle.Close(); err != nil {
		t.Fatal(err)
	}

	for _, args := range [][]string{words("status"), words("explain --ip 192.0.2.7")} {
		t.Setenv(envSecret, "")
		expect(t, exitOK, args, "2/2", "Room was not counted", envSecret)
		t.Setenv(envSecret, "not "+appSecret)
		if r := execute(t, args...); strings.Count(r.stderr, "no room is counted") != 1 {
			t.Errorf("%q with another secret: %+v", args, r)
		}
		t.Setenv(envSecret, appSecret)
		if text := expect(t, exitOK, args, "2/3"); strings.Contains(text, "Room") || strings.Contains(text, "REFUSED") {
			t.Errorf("%q with the secret:\n%s", args, text)
		}
	}
}

func TestEraseFindsAValueThatOnlyAnActionCounts(t *testing.T) {
	const policy = "{directions: [invitation], rules: [{name: once, action: sign-up, by: invitation, limit: 1, window: 1h}]}"
	app := startApp(t, testdb.SQLite(t), policy, sqlthrottle.Config{})
	signUp := loginOf("alice", "192.0.2.7")
	signUp.Action = "sign-up"
	signUp.Values = map[sqlthrottle.Direction]string{"invitation": "alice@example.com"}
	app.fail(1, signUp)
	app.wantRule("once", signUp)
	expect(t, exitOK, words("erase --user alice --value invitation=alice@example.com"))
	app.wantRule("", signUp)
}

func TestStatusPrintsTheKeyThatUnlockNeeds(t *testing.T) {
	for name, tc := range map[string]struct {
		cfg  sqlthrottle.Config
		flag string
	}{
		"with a history": {sqlthrottle.Config{History: month}, "--account acme/alice"},
		"without":        {sqlthrottle.Config{}, "--key '#"},
		"private":        {sqlthrottle.Config{History: month, PrivacyKey: []byte(appSecret)}, "--key '#"},
	} {
		t.Run(name, func(t *testing.T) {
			t.Setenv(envPrivacyKey, string(tc.cfg.PrivacyKey))
			app := startApp(t, testdb.SQLite(t), onCallPolicy, tc.cfg)
			alice := loginOf("alice", "192.0.2.7")
			alice.Account = "acme/alice"
			app.signIn(alice)
			app.fail(3, alice)
			app.wantRule("per-user", alice)
			app.flush()

			text := expect(t, exitOK, words("status"), "UNLOCK WITH", tc.flag)
			flag := regexp.MustCompile(`--(account|key) .*`).FindString(text)
			expect(t, exitOK, shellWords(t, "sqlthrottle explain "+flag), "is REFUSED until", "sqlthrottle unlock "+flag)
			expect(t, exitOK, shellWords(t, "sqlthrottle unlock "+flag), "lifting per-user.")
			app.wantRule("", alice)
		})
	}
}

func TestANameIsEnoughToExplainUnderAPrivacyKey(t *testing.T) {
	t.Setenv(envPrivacyKey, appSecret)
	app := startApp(t, testdb.SQLite(t), onCallPolicy, sqlthrottle.Config{History: month, PrivacyKey: []byte(appSecret)})
	alice := loginOf("alice", "192.0.2.7")
	alice.Account = "4711"
	app.fail(3, alice)
	app.fail(1, loginOf("bob", "192.0.2.7"))
	app.wantRule("per-ip", alice)
	app.flush()

	expect(t, exitOK, words("explain --user alice"), `"alice" is REFUSED until`, "To lift per-user: sqlthrottle unlock --key", "may be a guesser's")
	follow(t, words("explain --user alice")...)
	app.wantRule("", alice)
}

func TestANameIsEnoughToExplain(t *testing.T) {
	app := startApp(t, testdb.SQLite(t), onCallPolicy, sqlthrottle.Config{History: month})
	alice := loginOf("alice", "192.0.2.7")
	app.signIn(alice)
	for i := range 4 {
		app.fail(1, loginOf(fmt.Sprint("colleague", i%2), "192.0.2.7"))
	}
	app.wantRule("per-ip", alice)
	app.flush()

	expect(t, exitOK, words("explain --user alice"), `"alice" is REFUSED from 192.0.2.7 until`, "1 refuse per-ip 192.0.2.7 has signed in from there")
	follow(t, words("explain --user alice")...)
	app.wantRule("", alice)
	expect(t, exitOK, words("explain --user alice"), `"alice" is not blocked now, but was refused from 192.0.2.7 by per-ip at`)
}
