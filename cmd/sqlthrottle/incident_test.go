package main

import (
	"encoding/json"
	"fmt"
	"maps"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/sqlthrottle/go/internal/dsn"
	"github.com/sqlthrottle/go/internal/testkit/testdb"
)

// The people of the staged incident.
const (
	guesserAddress  = "203.0.113.9"
	thiefAddress    = "198.51.100.66"
	customerAddress = "192.0.2.7"
)

// An incident makes attempts through serve's API, and keeps its own account of them.
type incident struct {
	t   *testing.T
	api string
	// seen counts the attempts by name, address, verdict and outcome.
	seen   map[[4]string]int
	totals totals
}

func (in *incident) post(path string, request map[string]any) (answer struct{ Verdict, Handle string }) {
	in.t.Helper()
	body, err := json.Marshal(request)
	if err != nil {
		in.t.Fatal(err)
	}
	status, text := serveCall(in.t, in.api+path, string(body))
	if err := json.Unmarshal([]byte(text), &answer); err != nil || status != 200 {
		in.t.Fatalf("%s: %d %s", path, status, text)
	}
	return answer
}

// try makes one attempt, which has the outcome if it reaches the password check.
func (in *incident) try(name, address, outcome string, passesChallenges bool) {
	in.t.Helper()
	begun := in.post("/v1/begin", map[string]any{"username": name, "ip": address, "challenge_passed": passesChallenges})
	switch {
	case begun.Verdict == "refuse":
		in.totals.Refusals++
	case begun.Verdict == "challenge":
		in.totals.Challenges++
	case outcome == "success":
		in.totals.Successes++
	default:
		in.totals.Failures++
	}
	if begun.Verdict == "allow" {
		in.post("/v1/settle", map[string]any{"handle": begun.Handle, "outcome": outcome})
	} else {
		outcome = ""
	}
	in.seen[[4]string{name, address, begun.Verdict, outcome}]++
}

// stage makes the 99 attempts.
func (in *incident) stage() {
	in.try("carol", customerAddress, "success", false)
	for i := range 26 {
		in.try(fmt.Sprint("user", i), fmt.Sprintf("10.1.%d.1", i), "success", false)
	}
	for range 60 {
		in.try("admin", guesserAddress, "failure", false)
	}
	for i := range 8 {
		in.try("bob", fmt.Sprintf("198.51.100.%d", 1+i), "failure", true)
	}
	in.try("bob", thiefAddress, "success", true)
	for range 3 {
		in.try("carol", customerAddress, "failure", false)
	}
}

func TestAnIncidentIsToldTrulyAfterARestart(t *testing.T) {
	testdb.Each(t, func(t *testing.T, db *testdb.DB) {
		serveAlone(t)
		t.Setenv(dsn.Env, db.DSN)
		t.Setenv(envSecret, appSecret)
		began := time.Now()
		first := serveStart(t, "--history", "30d")
		in := &incident{t: t, api: first.url("the callout API"), seen: map[[4]string]int{}}
		in.stage()
		first.stop()
		serveStart(t, "--history", "30d").await("serving the callout API")

		want := in.totals
		if want.Successes != 28 || want.Failures+want.Challenges+want.Refusals != 71 || want.Challenges+want.Refusals < 50 {
			t.Fatalf("the incident did not go as staged: %+v", want)
		}
		in.checkRecords()
		in.checkStory(decoded[historyReport](t, "history").story, began)
		logins := fmt.Sprintf("Logins: 28 signed in, %d failed, %d challenged, %d refused", want.Failures, want.Challenges, want.Refusals)
		gist := []string{"Attack: ON the site since", "Attack: from " + guesserAddress + " since", `Attack: on "admin"`, `Risky: "bob" signed in from ` + thiefAddress, logins}
		expect(t, exitOK, words("history"), gist...)
		expect(t, exitOK, words("history"), "From: "+guesserAddress+" (60)", `On: "admin" (60), "bob" (8), "carol" (3)`, `failed 3 "carol"`)
		expect(t, exitOK, words("history --only risky"), `RISKY sign-in 1 "bob" `+thiefAddress+" guessed-account")

		status := decoded[statusReport](t, "status")
		in.checkStory(status.story, began)
		if top := status.TopAddresses; top[0].Name != guesserAddress || top[0].attempts() != 60 || top[1].Name != customerAddress {
			t.Errorf("the top addresses are %+v", top)
		}
		text := expect(t, exitOK, words("status"), append(gist, `60 `+guesserAddress+` 60 203.0.113.0/24 60 "admin"`)...)
		if !strings.HasPrefix(text, "Attack:") {
			t.Errorf("status does not begin with the attack:\n%s", text)
		}
	})
}

// checkRecords compares the CSV with what the clients saw.
func (in *incident) checkRecords() {
	t := in.t
	told := map[[4]string]int{}
	for _, row := range historyRows(t, "history") {
		if row["kind"] != "attempt" {
			continue
		}
		count, _ := strconv.Atoi(row["count"])
		told[[4]string{row["username"], row["ip"], row["verdict"], row["outcome"]}] += count
		if isTheft := row["ip"] == thiefAddress; isTheft != (row["risk"] != "") {
			t.Errorf("the risk is wrong in %v", row)
		}
	}
	if !maps.Equal(told, in.seen) {
		t.Errorf("the history has\n%v\nand the clients saw\n%v", told, in.seen)
	}
}

func (in *incident) checkStory(s story, began time.Time) {
	t, got, want := in.t, s.Totals, in.totals
	if got.Successes != want.Successes || got.Failures != want.Failures || got.Challenges != want.Challenges ||
		got.Refusals != want.Refusals || got.Risky != 1 || got.Dropped != 0 {
		t.Errorf("the totals are %+v, want %+v", got, want)
	}
	if l := s.Loudest; l == nil || l.IP != guesserAddress || l.Attempts != 60 || l.Since.Before(began.Add(-time.Second)) || l.Last.Before(l.Since) {
		t.Errorf("the loudest address is %+v", l)
	}
	if len(s.AccountAttacks) != 1 || s.AccountAttacks[0].Username != "admin" {
		t.Errorf("the accounts under attack are %+v", s.AccountAttacks)
	}
	if len(s.RiskySignIns) != 1 || s.RiskySignIns[0].Username != "bob" || s.RiskySignIns[0].IP != thiefAddress {
		t.Errorf("the risky sign-ins are %+v", s.RiskySignIns)
	}
}
