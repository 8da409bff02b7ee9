package serve

import (
	"context"
	"encoding/json"
	"fmt"
	"maps"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/tidwall/gjson"

	"github.com/sqlthrottle/go/internal/testkit/testdb"
	"github.com/sqlthrottle/go/sqlthrottle"
)

func withHistory(cfg *sqlthrottle.Config) { cfg.History = 30 * 24 * time.Hour }

// watchful trusts devices and addresses, and judges strangers' successes.
func watchful(limit int) sqlthrottle.Policy {
	policy := perAddress(limit)
	policy.Devices.Addresses = true
	policy.Risk = &sqlthrottle.RiskLimits{}
	return policy
}

// login begins an attempt, and settles it if it is allowed.
func (c *caller) login(name, ip, outcome string, more ...object) object {
	c.t.Helper()
	begun := c.post("/v1/begin", object{"username": name, "ip": ip})
	if begun["handle"] == nil {
		return begun
	}
	in := object{"handle": begun["handle"], "outcome": outcome}
	for _, fields := range more {
		maps.Copy(in, fields)
	}
	settled := c.post("/v1/settle", in)
	if err := c.Throttle.Flush(c.t.Context()); err != nil { // an ending is written in the background
		c.t.Fatal(err)
	}
	return settled
}

// stuff has an address fail on enough accounts to make its sign-ins risky.
func (c *caller) stuff(ip string) {
	for i := range 6 {
		c.login(fmt.Sprint("user", i), ip, "failure")
	}
}

func (c *caller) isTrusted(name, ip string, token any) bool {
	c.t.Helper()
	begun := c.post("/v1/begin", object{"username": name, "ip": ip, "device_token": fmt.Sprint(token)})
	c.settle(begun, "cancel")
	return begun["trusted"] == true
}

// at returns the JSON at a gjson path of an answer.
func at(answer object, path string) string {
	text, _ := json.Marshal(answer)
	return gjson.GetBytes(text, path).Raw
}

func hasAt(t *testing.T, answer object, path, want string) {
	t.Helper()
	if got := at(answer, path); got != want {
		t.Errorf("%s is %s, want %s, in %v", path, got, want, answer)
	}
}

func TestASecondStepAcrossReplicas(t *testing.T) {
	testdb.Each(t, func(t *testing.T, db *testdb.DB) {
		a, b := newCaller(t, db, watchful(20)), newCaller(t, db, watchful(20))
		careful := object{"if_risky": "unproven"}

		calm := a.login("bob", "198.51.100.1", "success", careful)
		hasAt(t, calm, "[outcome,risks,handle]", `["success",[]]`)
		if !b.isTrusted("bob", "203.0.113.1", calm["device_token"]) {
			t.Errorf("a calm sign-in earned no trust: %v", calm)
		}

		a.stuff("192.0.2.1")
		begun := a.post("/v1/begin", object{"username": "alice", "ip": "192.0.2.1"})
		risky := b.post("/v1/settle", object{"handle": begun["handle"], "outcome": "success", "if_risky": "unproven"})
		hasAt(t, risky, "[outcome,risks.#.risk,device_token]", `["unproven",["stuffing-address"]]`)

		has(t, a.settle(risky, "success"), "error", "bad_handle") // there is no way round the second step
		has(t, a.post("/v1/confirm", object{"handle": begun["handle"], "username": "alice"}), "error", "bad_handle")
		has(t, a.post("/v1/confirm", object{"handle": risky["handle"], "username": "bob"}), "error", "bad_handle")
		confirmed := a.post("/v1/confirm", object{"handle": risky["handle"], "username": "alice"})
		if !b.isTrusted("alice", "203.0.113.1", confirmed["device_token"]) {
			t.Errorf("a confirmed sign-in earned no trust: %v", confirmed)
		}
		has(t, b.post("/v1/confirm", object{"handle": risky["handle"], "username": "alice"}), "error", "already_settled")
	})
}

func TestWhatARiskySuccessEarns(t *testing.T) {
	c := newCaller(t, testdb.SQLite(t), watchful(20), withHistory)
	c.stuff("192.0.2.1")

	hasAt(t, c.login("alice", "192.0.2.1", "success"), "@this", `{"status":200}`)
	hasAt(t, c.post("/v1/history", object{"only": "risky"}), "records.#.[username,risks.0.risk]", `[["alice","stuffing-address"]]`)
	has(t, c.post("/v1/vouch", object{"username": "alice", "ip": "192.0.2.1"}), "status", 200)
	if c.login("alice", "192.0.2.1", "success")["device_token"] == nil {
		t.Error("a sign-in that was vouched for still earns no token")
	}

	decided := c.login("bob", "192.0.2.1", "success", object{"if_risky": "success"})
	if at(decided, "risks.#") != "1" || decided["device_token"] == nil {
		t.Errorf("an app that has decided gets %v", decided)
	}
	always := c.login("carol", "198.51.100.1", "unproven")
	if at(always, "risks") != "[]" || always["handle"] == nil || always["device_token"] != nil {
		t.Errorf("an app that always has a second step gets %v", always)
	}
}

func TestWhatCannotBeUnprovenOrVouchedFor(t *testing.T) {
	policy := perAddress(5)
	policy.Devices = nil
	c := newCaller(t, testdb.SQLite(t), policy)
	has(t, c.login("", "192.0.2.1", "unproven"), "error", "bad_request")
	has(t, c.post("/v1/vouch", object{"username": "alice", "ip": "192.0.2.1"}), "error", "bad_request")
}

func TestAnIncidentIsToldOverTheAPI(t *testing.T) {
	c := newCaller(t, testdb.SQLite(t), watchful(3), withHistory)
	const hostile = `"}],<b>alice`
	for range 5 {
		c.login("alice", "192.0.2.1", "failure")
	}
	c.login(hostile, "198.51.100.1", "success")

	summary := c.post("/v1/summary", object{"since": "2029-12-31T23:00:00Z", "until": "2030-01-01T01:00:00Z", "step": "1h"})
	hasAt(t, summary, "totals.[successes,failures,refusals]", "[1,3,2]")
	hasAt(t, summary, "steps.#.failures", "[0,3]")
	hasAt(t, summary, "[under_attack,history_seconds,rules.0.rule]", `[false,2592000,"per-ip"]`)
	hasAt(t, summary, "[top_accounts.0.name,top_addresses.0.name,top_addresses.0.refusals]", `["alice","192.0.2.1",2]`)

	why := c.post("/v1/explain", object{"username": "alice"})
	hasAt(t, why, "[verdict,refusals.0.address,refusals.0.count]", `["refuse","192.0.2.1",2]`)
	unlock := object{"operator": "sam", "reason": "she rang"}
	if err := json.Unmarshal([]byte(at(why, "remedies.0.unlock")), &unlock); err != nil {
		t.Fatalf("no remedy in %v", why)
	}
	has(t, c.post("/v1/unlock", unlock), "status", 200)
	has(t, c.post("/v1/explain", object{"username": "alice"}), "verdict", "allow")
	hasAt(t, c.post("/v1/history", object{"only": "acts"}), `records.#(kind=="unlock").[operator,reason]`, `["sam","she rang"]`)

	var got []string
	query := object{"ip": "192.0.2.1", "only": "unsuccessful", "limit": 2}
	for range 10 {
		page := c.post("/v1/history", query)
		for _, verdict := range gjson.Parse(at(page, "records.#.verdict")).Array() {
			got = append(got, verdict.Str)
		}
		query["page"] = page["next"]
		if page["next"] == nil {
			break
		}
	}
	if want := list("refuse", "refuse", "allow", "allow", "allow"); !slices.Equal(got, want) {
		t.Errorf("the pages have %q, want %q", got, want)
	}
	if name := gjson.Parse(at(c.post("/v1/history", object{"only": "sign-ins"}), "records.0.username")).Str; name != hostile {
		t.Errorf("a name came back as %q", name)
	}
}

func TestListingAndRevokingDevices(t *testing.T) {
	c := newCaller(t, testdb.SQLite(t), watchful(5), withHistory)
	const elsewhere = "203.0.113.1"
	phone := c.login("alice", "192.0.2.1", "success")["device_token"]
	laptop := c.login("alice", "198.51.100.1", "success")["device_token"]

	listed := c.post("/v1/clients", object{"username": "alice"})
	hasAt(t, listed, "clients.#.trusted", "[true,true,true,true]")
	phoneID := gjson.Parse(at(listed, `clients.#(kind=="device")#|#(ip=="192.0.2.1").id`)).Str
	has(t, c.post("/v1/revoke", object{"username": "alice", "client": phoneID}), "status", 200)
	if c.isTrusted("alice", elsewhere, phone) || !c.isTrusted("alice", elsewhere, laptop) {
		t.Error("revoking the phone did not revoke just the phone")
	}
	has(t, c.post("/v1/revoke", object{"username": "alice", "all": true}), "status", 200)
	if c.isTrusted("alice", "198.51.100.1", laptop) {
		t.Error("the laptop is trusted after all was revoked")
	}
	hasAt(t, c.post("/v1/history", object{"only": "acts"}), `records.#(kind=="revoke")#.operator`, `["api","api"]`)
}

func TestANameThatMayBeATokenIsKeptSecret(t *testing.T) {
	var names []string
	c := newCaller(t, testdb.SQLite(t), watchful(50), withHistory, func(cfg *sqlthrottle.Config) {
		cfg.OnEvent = func(_ context.Context, e sqlthrottle.Event) { names = append(names, e.Username) }
	})
	for _, in := range []object{
		{"username": "token1", "secret_name": true},
		{"username": "token2", "secret_name": true, "password": "hunter2"},
		{"username": "token3", "password": ""},
		{"username": "token4", "password": "x-oauth-basic"},
		{"username": "alice"},
		{"username": "bob", "password": "hunter2"},
	} {
		in["ip"] = "192.0.2.1"
		c.settle(c.post("/v1/begin", in), "success")
	}
	for _, call := range []object{
		{"login": "token5", "mech": "PLAIN", "no_password": "yes"},
		{"login": "carol", "mech": "PLAIN", "no_password": "no"},
		{"login": "dave", "mech": "CRAM-MD5", "no_password": "yes"},
	} {
		call["remote"] = "192.0.2.1"
		c.post("/v1/dovecot?command=report", call)
	}

	if want := list("", "", "", "", "alice", "bob", "", "carol", "dave"); !slices.Equal(names, want) {
		t.Errorf("the events name %q, want %q", names, want)
	}
	if history := at(c.post("/v1/history", object{}), "records"); strings.Contains(history, "token") || !strings.Contains(history, "alice") {
		t.Errorf("the history is %s", history)
	}
}
