package examples_test

import (
	"cmp"
	"fmt"
	"log/slog"
	"net/netip"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/sqlthrottle/go/sqlthrottle"
	"github.com/sqlthrottle/go/sqlthrottle/throttletest"
)

// The tests in this file play the manual's stories through a real throttle, and
// require the pages to have the rows that come out.

var (
	home  = netip.MustParseAddr("192.0.2.1")
	hotel = netip.MustParseAddr("198.51.100.1")
)

func TestREADMETellsWhatWrongPasswordsCost(t *testing.T) {
	stranger := mistype(t, newSite(t), sqlthrottle.Login{Username: "alice", Addr: hotel})

	s := newSite(t)
	s.signInAtHome()
	atHome := mistype(t, s, sqlthrottle.Login{Username: "alice", Addr: home})

	s = newSite(t)
	cookie := s.signInAtHome()
	withCookie := mistype(t, s, sqlthrottle.Login{Username: "alice", Addr: hotel, DeviceToken: cookie})

	var rows []string
	for _, row := range []struct {
		label string
		wrong int
	}{{"1st", 1}, {"3rd", 3}, {"5th", 5}, {"10th", 10}, {"15th", 15}} {
		rows = append(rows, tableRow(row.label, stranger[row.wrong], atHome[row.wrong], withCookie[row.wrong]))
	}
	requireRows(t, "README.md", rows)
}

// mistype sends 16 different wrong passwords, each as soon as it is allowed. The
// result says, for each number of wrong passwords, what stood before the next try.
func mistype(t *testing.T, s *site, login sqlthrottle.Login) map[int]string {
	t.Helper()
	costs := map[int]string{}
	for wrong := range 16 {
		login.Password = fmt.Sprint("typo ", wrong)
		var steps []string
		attempt := s.begin(login)
		if attempt.Decision().Verdict == sqlthrottle.Refuse {
			steps = append(steps, "waits "+roughly(attempt.RetryAfter()))
			s.clock.Advance(attempt.RetryAfter())
			attempt = s.begin(login)
		}
		if attempt.Decision().Verdict == sqlthrottle.Challenge {
			steps = append(steps, "puzzle of "+roughly(attempt.Decision().Price))
			attempt = s.solve(login, attempt)
		}
		if !attempt.Allowed() {
			t.Fatalf("after %d wrong passwords, %q did not let her try again", wrong, steps)
		}
		must(t, attempt.Fail(t.Context()))
		costs[wrong] = cmp.Or(strings.Join(steps, ", then "), "nothing")
	}
	return costs
}

func TestHowItWorksTellsOfABotnet(t *testing.T) {
	s := newSite(t)
	cookie := s.signInAtHome()
	moments := map[int]string{4: "4 s", 9: "9 s", 60: "1 min", 300: "5 min", 3600: "1 h"}

	var rows []string
	checked := 0
	for second := 1; second <= 3600; second++ {
		s.clock.Advance(time.Second)
		bot := netip.AddrFrom4([4]byte{10, byte(second / 256), byte(second % 256), 1})
		guess := sqlthrottle.Login{Username: "alice", Addr: bot, Password: fmt.Sprint("guess ", second)}
		attempt := s.begin(guess)
		if attempt.Decision().Verdict == sqlthrottle.Challenge {
			attempt = s.solve(guess, attempt)
		}
		if attempt.Allowed() {
			checked++
			must(t, attempt.Fail(t.Context()))
		}
		if moment, ok := moments[second]; ok {
			rows = append(rows, tableRow(moment, fmt.Sprint(second), fmt.Sprint(checked),
				s.peek(sqlthrottle.Login{Username: "alice", Addr: hotel}),
				s.peek(sqlthrottle.Login{Username: "alice", Addr: home}),
				s.peek(sqlthrottle.Login{Username: "alice", Addr: hotel, DeviceToken: cookie})))
		}
	}
	requireRows(t, "docs/how-it-works.md", rows)
}

// A site is a throttle under the recommended policy, with its clock.
type site struct {
	t        *testing.T
	throttle *sqlthrottle.Throttle
	clock    *throttletest.Clock
}

func newSite(t *testing.T) *site {
	throttle, clock := throttletest.New(t, sqlthrottle.Config{Policy: sqlthrottle.Recommended(), Logger: slog.New(slog.DiscardHandler)})
	return &site{t: t, throttle: throttle, clock: clock}
}

func (s *site) begin(login sqlthrottle.Login) *sqlthrottle.Attempt {
	login.PasswordOnly = true
	attempt, err := s.throttle.Begin(s.t.Context(), login)
	must(s.t, err)
	return attempt
}

// solve repeats a login with the solution of the puzzle that it was given.
func (s *site) solve(login sqlthrottle.Login, challenged *sqlthrottle.Attempt) *sqlthrottle.Attempt {
	login.Solution = throttletest.Solve(s.t, challenged.Puzzle())
	return s.begin(login)
}

// signInAtHome has alice sign in a day before the story, and returns her cookie.
func (s *site) signInAtHome() string {
	attempt := s.begin(sqlthrottle.Login{Username: "alice", Addr: home, Password: "correct horse"})
	must(s.t, attempt.Succeed(s.t.Context()))
	s.clock.Advance(24 * time.Hour)
	return attempt.DeviceToken()
}

// peek says what a login would meet, and leaves the counts as they are.
func (s *site) peek(login sqlthrottle.Login) string {
	attempt := s.begin(login)
	decision := attempt.Decision()
	switch decision.Verdict {
	case sqlthrottle.Refuse:
		return "refused by `" + decision.Rule + "`"
	case sqlthrottle.Challenge:
		return "puzzle of " + roughly(decision.Price)
	default:
		must(s.t, attempt.Cancel(s.t.Context()))
		return "gets in"
	}
}

// roughly writes a wait as the manual does.
func roughly(d time.Duration) string {
	switch {
	case d >= 2*time.Hour:
		return fmt.Sprintf("%.1f h", d.Hours())
	case d >= 2*time.Minute:
		return fmt.Sprintf("%.1f min", d.Minutes())
	default:
		return fmt.Sprintf("%.0f s", d.Seconds())
	}
}

func tableRow(cells ...string) string { return "| " + strings.Join(cells, " | ") + " |" }

func requireRows(t *testing.T, page string, rows []string) {
	t.Helper()
	lines := strings.Split(strings.ReplaceAll(read(t, page), "\r", ""), "\n")
	for _, row := range rows {
		if !slices.Contains(lines, row) {
			t.Errorf("%s lacks the row\n%s", page, row)
		}
	}
}
