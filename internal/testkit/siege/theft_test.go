package siege

import (
	"fmt"
	"testing"
	"time"

	"github.com/sqlthrottle/go/sqlthrottle"
)

const mostFlaggedInPeace = 0.5 // percent of sign-ins

func mustPlaySite(t *testing.T, kind siteKind, plan func(*site)) *site {
	t.Helper()
	s, err := playSite(t.Context(), kind, *seed, plan)
	if err != nil {
		t.Fatal(err)
	}
	return s
}

func TestPeaceHasFewRisks(t *testing.T) {
	sizes := siteSizes[:1]
	if *whole {
		sizes = siteSizes
	}
	table := [][]string{sizesHeader("Sign-ins flagged in peace"), {"Browsers"}, {"No client keeps a cookie"}}
	t.Run("sites", func(t *testing.T) { // returns when its parallel tests have ended
		for i, noCookies := range []bool{false, true} {
			table[1+i] = append(table[1+i], make([]string, len(sizes))...)
			row := table[1+i]
			for j, accounts := range sizes {
				t.Run(fmt.Sprint(row[0], " ", accounts), func(t *testing.T) {
					t.Parallel()
					row[1+j] = playPeace(t, siteKind{accounts, noCookies})
				})
			}
		}
	})
	if *whole {
		fmt.Print("\n", markdown(table, 1))
	}
}

// playPeace watches a site from its first Thursday to the end of Monday, and returns its cell of the table.
func playPeace(t *testing.T, kind siteKind) string {
	s := mustPlaySite(t, kind, func(s *site) {
		s.watchedUntil = 5 * day
		s.live(s.watchedUntil)
	})
	cell := fmt.Sprintf("%d of %d, %.2f%%", s.honest.flagged, s.honest.all, s.honest.percent())
	if s.honest.percent() > mostFlaggedInPeace {
		t.Errorf("flagged %s, want at most %v%%", cell, mostFlaggedInPeace)
	}
	if s.known.flagged > 0 || s.known.all == 0 {
		t.Errorf("flagged %d of %d sign-ins from a known device or address", s.known.flagged, s.known.all)
	}
	return cell
}

func TestTheftsAreFlaggedOnASmallSite(t *testing.T) {
	slow := theft{length: 12 * time.Hour, attack: stuffing(15*time.Second, 0)}
	s := mustPlaySite(t, siteKind{accounts: 400}, slow.play)
	if s.stolen.percent() < leastFlagged || s.known.flagged > 0 || s.known.all == 0 {
		t.Errorf("thefts %+v, known clients %+v", s.stolen, s.known)
	}
}

func TestASlowTheftMissesTheTarget(t *testing.T) {
	slow := theft{early: true, length: 2 * day, attack: stuffing(3*time.Minute, 0)}
	result, err := playTheft(t.Context(), Options{Seed: 1}, slow, 400)
	if err != nil || result.stolen.all == 0 || result.isNoticed() {
		t.Errorf("got %v (%v)", result, err)
	}
}

// The app cannot ask here, as behind serve, so the owner has no second step to pass.
func TestPeaceGivesTrustInTheEnd(t *testing.T) {
	const moved = 2 * day
	var trustedAfter time.Duration
	mustPlaySite(t, siteKind{}, func(s *site) {
		l := owner(1)
		l.ChallengePassed = true
		s.atRandom(day/12, 10*day, func() { s.fail(s.wrong(sqlthrottle.Login{Username: l.Username, Addr: s.anywhere()})) })
		for at := moved; at < 10*day; at += 6 * time.Hour {
			s.after(at, func() {
				if s.submit(l, true).Trusted && trustedAfter == 0 {
					trustedAfter = at - moved
				}
			})
		}
	})
	if trustedAfter < day || trustedAfter > 4*day {
		t.Errorf("trusted after %v, want a wait of one to four days", trustedAfter)
	}
	if *whole {
		fmt.Printf("\nAn owner at a new address, whose account gets 12 guesses a day, is trusted after %v h.\n", trustedAfter.Hours())
	}
}

// Risks, second steps and the history all treat an account that has signed in
// apart from a name that has none. A guesser must see nothing of that.
func TestAGuesserCannotTellWhetherAnAccountExists(t *testing.T) {
	answers := func(exists bool) (seen []string) {
		s := mustPlaySite(t, siteKind{}, func(s *site) {
			if exists {
				s.signIn(owner(1))
				s.after(3*time.Minute, func() { s.signIn(owner(2)) })
				s.after(4*time.Minute, func() { s.steal(owner(3)) })
			}
			for i := range 600 {
				s.after(time.Duration(i)*10*time.Second, func() {
					guess := bot(i % 40)
					a := s.submit(s.wrong(guess), false)
					guess.ChallengePassed = true
					b := s.submit(s.wrong(guess), false)
					seen = append(seen, fmt.Sprintf("%+v %q, then %+v %q", a.Decision, a.cookie, b.Decision, b.cookie))
				})
			}
		})
		if exists && s.stolen.flagged != 1 {
			t.Fatalf("the theft was not flagged: %+v", s.stolen)
		}
		return seen
	}
	with, without := answers(true), answers(false)
	for i := range with {
		if with[i] != without[i] {
			t.Fatalf("guess %d:\nwith an account %s\n   without one %s", i, with[i], without[i])
		}
	}
}
