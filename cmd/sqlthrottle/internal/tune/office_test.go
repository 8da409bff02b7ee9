package tune

import (
	"flag"
	"fmt"
	"slices"
	"testing"
	"time"

	"github.com/sqlthrottle/go/cmd/sqlthrottle/internal/loginlog"
	"github.com/sqlthrottle/go/cmd/sqlthrottle/internal/replay"
	"github.com/sqlthrottle/go/internal/rules"
	"github.com/sqlthrottle/go/sqlthrottle"
)

var seeds = flag.Uint64("seeds", 0, "try every shape of TestBusyOffice with this many seeds, not just the first with one")

// shapes are fortnights in which classic refuses about a tenth of the real logins.
var shapes = []struct {
	name  string
	stops float64 // the least percentage of guesses to refuse
	extra []sqlthrottle.Rule
	fill  func(*traffic)
}{
	// The office's own mistakes fill per-ip. Scripts of any speed come at any hour.
	{"shift", 75, nil, func(t *traffic) {
		t.office(14, 1500, 36*time.Second)
		for range 28 {
			t.attack(t.between(0, 14*day), t.between(10*time.Second, time.Minute), t.rate(0.5, 200), t.stranger(), 1500)
		}
	}},
	// The office is calm, but a botnet fills global as it arrives. Many bots are
	// slower than the office, so only a limit that refuses people would stop them.
	{"botnet", 40, nil, func(t *traffic) {
		t.office(14, 600, 2*time.Minute)
		for d := range 14 {
			at := time.Duration(d)*day + 9*time.Hour + t.between(-2*time.Minute, time.Minute)
			for range 20 + t.IntN(40) {
				t.attack(at, time.Minute, t.rate(0.5, 10), t.stranger(), 600)
			}
		}
	}},
	// No ten-second limit can tell these scripts from the office, but an hourly one can.
	{"patient", 75, []sqlthrottle.Rule{{Name: "hourly", By: sqlthrottle.ByAddress, Limit: 100_000, Window: time.Hour}}, func(t *traffic) {
		t.office(14, 1500, 36*time.Second)
		for range 10 {
			t.attack(t.between(0, 14*day), t.between(10*time.Minute, time.Hour), t.rate(0.5, 5), t.stranger(), 1500)
		}
	}},
}

// truth scores a policy by who really made each attempt, not by the survey.
func truth(t *testing.T, log Log, policy sqlthrottle.Policy) (logins, guesses replay.Tally) {
	t.Helper()
	err := play(t.Context(), log, policy, func(e loginlog.Entry, d sqlthrottle.Decision) {
		if e.Line == byGuesser {
			guesses.Add(d.Verdict)
		} else if e.Success {
			logins.Add(d.Verdict)
		}
	})
	if err != nil {
		t.Fatal(err)
	}
	return logins, guesses
}

func refused(t replay.Tally) float64 { return 100 * float64(t.Refused) / float64(t.Total()) }

func TestBusyOffice(t *testing.T) {
	t.Parallel()
	for i, shape := range shapes {
		if i > 0 && *seeds == 0 {
			break
		}
		for seed := range max(*seeds, 1) {
			t.Run(fmt.Sprint(shape.name, "/", seed), func(t *testing.T) {
				past, next := newTraffic(2*seed), newTraffic(2*seed+1)
				shape.fill(past)
				shape.fill(next)
				start := sqlthrottle.Policy{Rules: append(sqlthrottle.Classic().Rules, shape.extra...)}
				r := tuned(t, past, start)
				wasLogins, wasGuesses := truth(t, next.log(), start)
				logins, guesses := truth(t, next.log(), r.Policy)
				t.Logf("refused of %d real logins: %.1f%% -> %.3f%%; of %d guesses: %.1f%% -> %.1f%%; %v",
					logins.Total(), refused(wasLogins), refused(logins), guesses.Total(), refused(wasGuesses), refused(guesses), limitsOf(r.Policy))
				if was := refused(wasLogins); was < 5 || was > 20 {
					t.Error("classic should refuse about a tenth of the real logins")
				}
				if refused(logins) > 0.1 || refused(guesses) < shape.stops {
					t.Errorf("want at most 0.1%% of real logins refused, and at least %v%% of guesses", shape.stops)
				}
			})
		}
	}
}

func TestAnOfficeIsNotToldToRaiseWhatRoomCovers(t *testing.T) {
	t.Parallel()
	for _, preset := range []string{"recommended", "headless"} {
		log := newTraffic(1)
		log.office(2, 1500, 20*time.Minute)
		// Somebody who mistypes five times at home has no room, and does move a limit.
		log.entries = slices.DeleteFunc(log.entries, func(e loginlog.Entry) bool { return e.Addr != nat })
		r := tuned(t, log, parse(t, "preset: "+preset))
		for _, c := range r.Changes {
			if rule := r.Policy.Rules[c.Rule]; rules.EarnsRoom(r.Policy, rule) {
				t.Errorf("%s: %s went from %d to %d: %s", preset, rule.Name, c.From, c.To, c.Why)
			}
		}
	}
}
