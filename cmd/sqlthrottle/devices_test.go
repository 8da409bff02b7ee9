package main

import (
	"fmt"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/sqlthrottle/go/internal/testkit/testdb"
	"github.com/sqlthrottle/go/sqlthrottle"
)

const trustingPolicy = "{preset: classic, devices: {addresses: true}, risk: {}}"

func startTrustingApp(t *testing.T) *runningApp {
	t.Helper()
	t.Setenv(envSecret, appSecret)
	app := startApp(t, testdb.SQLite(t), trustingPolicy, sqlthrottle.Config{Secret: []byte(appSecret), History: month})
	app.skipped.Store(int64(-time.Minute)) // so that the commands' acts come after the sign-ins
	return app
}

// wantTrust checks how a login is trusted two seconds from now.
func (a *runningApp) wantTrust(want sqlthrottle.Trust, login sqlthrottle.Login) {
	a.t.Helper()
	a.skipped.Store(max(a.skipped.Load(), 0) + int64(2*time.Second))
	attempt, err := a.throttle.Begin(a.t.Context(), login)
	if err != nil {
		a.t.Fatal(err)
	}
	if got := attempt.Decision().Trust; got != want {
		a.t.Errorf("%s from %s has the trust %q, want %q", login.Username, login.Addr, got, want)
	}
	if err := attempt.Cancel(a.t.Context()); err != nil {
		a.t.Fatal(err)
	}
}

func TestDevicesAreListedAndRevoked(t *testing.T) {
	app := startTrustingApp(t)
	// The app has its own account keys, and the operator knows only the name.
	alice := func(address, token string) sqlthrottle.Login {
		login := loginOf("alice", address)
		login.Account = "acme/alice"
		login.DeviceToken = token
		return login
	}
	const home, cafe, elsewhere = "192.0.2.7", "198.51.100.1", "203.0.113.1"
	laptop := app.signIn(alice(home, ""))
	phone := app.signIn(alice(cafe, ""))
	app.flush()

	clients := decoded[devicesReport](t, words("devices --user alice")...).Clients
	i := slices.IndexFunc(clients, func(c listedClient) bool { return c.Kind == sqlthrottle.TrustDevice && c.Address == cafe })
	if len(clients) != 4 || i < 0 {
		t.Fatalf("want two devices and two addresses, got %+v", clients)
	}
	expect(t, exitOK, []string{"revoke", "--user", "alice", "--client", clients[i].ID}, `of "alice" (account "acme/alice")`)
	expect(t, exitOK, words("revoke --user alice --client "+cafe))
	expect(t, exitOK, words("devices --user alice"), "device "+clients[i].ID+" not trusted", "address "+home+" trusted")
	app.wantTrust("", alice(cafe, phone))
	app.wantTrust(sqlthrottle.TrustDevice, alice(elsewhere, laptop))
	app.wantTrust(sqlthrottle.TrustAddress, alice(home, ""))

	expect(t, exitOK, words("revoke --user alice"), "Revoked every device and address")
	app.wantTrust("", alice(home, laptop))
}

func TestRevokeAsksWhichOfSeveralAccounts(t *testing.T) {
	app := startTrustingApp(t)
	for _, tenant := range []string{"acme", "zenith"} {
		login := loginOf("alice", "192.0.2.7")
		login.Account = tenant + "/alice"
		app.signIn(login)
	}
	app.flush()
	expect(t, exitUsage, words("revoke --user alice"), `("acme/alice", "zenith/alice"): name one with --account`)
}

func TestVouchingEarnsTheTrustThatARiskWithheld(t *testing.T) {
	app := startTrustingApp(t)
	for i := range 6 {
		app.fail(1, loginOf("alice", fmt.Sprintf("203.0.113.%d", i)))
	}
	alice := loginOf("alice", "192.0.2.7")
	app.signIn(alice)
	app.wantTrust("", alice)
	app.flush()
	app.skipped.Store(0)
	expect(t, exitOK, words("vouch --user alice --ip 192.0.2.7"), `Vouched for "alice" from 192.0.2.7.`)
	app.skipped.Store(int64(5 * time.Second))
	app.wantTrust(sqlthrottle.TrustAddress, alice)
}

func TestActsSayWhoAndWhy(t *testing.T) {
	app := startTrustingApp(t)
	app.signIn(loginOf("alice", "192.0.2.7"))
	app.flush()
	t.Setenv("SUDO_USER", "dana")
	var want []string
	for _, line := range []string{
		"unlock --user alice", "unlock --key 1f2e3d4c5b6a7988", "ban 198.51.100.0/24", "unban 198.51.100.0/24",
		"vouch --user alice --ip 192.0.2.7", "revoke --user alice", "erase --user bob",
	} {
		expect(t, exitOK, append(words(line), "--reason", "ticket 12"))
		want = append(want, words(line)[0]+" by dana for ticket 12")
	}
	expect(t, exitOK, words("unlock --ip 192.0.2.7 --operator erin"))
	want = append(want, "unlock by erin for ")

	slices.Reverse(want)
	got := mapSlice(historyRows(t, words("history --only acts")...), func(row map[string]string) string {
		return row["kind"] + " by " + row["operator"] + " for " + row["reason"]
	})
	if !slices.Equal(got, want) {
		t.Errorf("the acts are\n%s\nwant\n%s", strings.Join(got, "\n"), strings.Join(want, "\n"))
	}
}
