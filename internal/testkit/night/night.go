// Package night makes up two days of a small site's logins, with attacks in the
// second night, for the console's tests and the manual's pictures. Every name is
// invented, and every address is from a range that is set aside for documents or tests.
package night

import (
	"encoding/csv"
	"fmt"
	"io"
	"math/rand/v2"
	"net/netip"
	"slices"
	"time"
)

// The story's people and times.
var (
	// Morning is when the story ends, and somebody opens the console.
	Morning = time.Date(2030, time.March, 12, 8, 50, 0, 0, time.UTC)
	// Start is when it begins.
	Start = Morning.Add(-48 * time.Hour)
	// AttackStart is when a botnet starts to try stolen passwords.
	AttackStart = time.Date(2030, time.March, 12, 2, 10, 0, 0, time.UTC)

	// Customer has forgotten her password, and is locked out at CustomerAddr by Morning.
	Customer     = "maria"
	CustomerAddr = netip.MustParseAddr("192.0.2.77")
	// Victims are the accounts whose stolen passwords are right.
	Victims = []string{"lena.k", "omar.b", "tom.w"}
	// Guesser tries one password after another at the name "admin".
	Guesser = netip.MustParseAddr("203.0.113.66")
)

// An Attempt is one try at the login form.
type Attempt struct {
	Time  time.Time
	Name  string
	Addr  netip.Addr
	Right bool
	// Owner says that it comes from the account's own browser, which keeps its device token.
	Owner bool
	// Solves says that the client answers a challenge.
	Solves bool
}

// Attempts returns the story in the order of time. It is the same at every call.
func Attempts() []Attempt {
	s := story{random: rand.New(rand.NewPCG(1, 1))}
	s.addCustomers()
	s.addScanners()
	s.addStuffing()
	s.addGuesser()
	s.addLockout()
	slices.SortStableFunc(s.attempts, func(a, b Attempt) int { return a.Time.Compare(b.Time) })
	return s.attempts
}

type story struct {
	random   *rand.Rand
	attempts []Attempt
}

func (s *story) add(a Attempt) {
	if a.Time.Before(Morning) {
		s.attempts = append(s.attempts, a)
	}
}

func (s *story) within(d time.Duration) time.Duration {
	return time.Duration(s.random.Int64N(int64(d/time.Second))) * time.Second
}

func accounts() []string {
	var names []string
	for _, first := range []string{"ada", "ben", "chen", "dara", "eva", "femi", "gus", "hana", "ivan", "jo", "kiran", "lena", "mo", "nils", "omar", "pia", "tom"} {
		for _, last := range "abcdefghjklmnprstw" {
			names = append(names, fmt.Sprintf("%s.%c", first, last))
		}
	}
	return names
}

// busyness is how many of ten visits happen at each hour of the day.
var busyness = [24]int{2, 1, 1, 1, 1, 1, 3, 6, 9, 10, 9, 8, 7, 8, 8, 7, 7, 6, 6, 6, 6, 5, 4, 3}

func (s *story) addCustomers() {
	const visits = 26
	for i, name := range accounts() {
		home := netip.AddrFrom4([4]byte{198, 18, byte(i % 200), byte(10 + i/200)})
		for range visits {
			at := Start.Add(s.within(Morning.Sub(Start)))
			if s.random.IntN(10) >= busyness[at.Hour()] {
				continue
			}
			visit := Attempt{Time: at, Name: name, Addr: home, Owner: true, Solves: true}
			if s.random.IntN(12) == 0 { // a typo
				s.add(visit)
				visit.Time = at.Add(8 * time.Second)
			}
			visit.Right = true
			s.add(visit)
		}
	}
}

func (s *story) addScanners() {
	names := []string{"root", "test", "info", "guest"}
	for range 120 {
		from := netip.AddrFrom4([4]byte{203, 0, 113, byte(200 + s.random.IntN(12))})
		s.add(Attempt{Time: Start.Add(s.within(Morning.Sub(Start))), Name: names[s.random.IntN(len(names))], Addr: from})
	}
}

func (s *story) addStuffing() {
	const bots = 40
	const length = 100 * time.Minute
	bot := func() netip.Addr {
		n := s.random.IntN(bots)
		return netip.AddrFrom4([4]byte{198, 19, byte(3 * n), byte(20 + 5*n)})
	}
	for i := range 1100 {
		s.add(Attempt{Time: AttackStart.Add(s.within(length)), Name: fmt.Sprintf("user%d", 1000+i), Addr: bot()})
	}
	for i, victim := range Victims {
		at := AttackStart.Add(time.Duration(14+9*i) * time.Minute)
		s.add(Attempt{Time: at, Name: victim, Addr: bot(), Right: true, Solves: true})
	}
}

func (s *story) addGuesser() {
	first := AttackStart.Add(3*time.Hour + 20*time.Minute)
	for i := range 240 {
		s.add(Attempt{Time: first.Add(time.Duration(i) * 11 * time.Second), Name: "admin", Addr: Guesser, Solves: true})
	}
}

// addLockout has the customer try again whenever her back-off ends, and once too soon.
func (s *story) addLockout() {
	s.add(Attempt{Time: Start.Add(3 * time.Hour), Name: Customer, Addr: netip.MustParseAddr("192.0.2.140"), Right: true, Owner: true})
	at := Morning.Add(-25 * time.Minute)
	for i := range 11 {
		at = at.Add(10*time.Second + time.Second<<i>>1)
		s.add(Attempt{Time: at, Name: Customer, Addr: CustomerAddr, Solves: true})
	}
	s.add(Attempt{Time: Morning.Add(-time.Minute), Name: Customer, Addr: CustomerAddr, Solves: true})
}

// WriteLog writes the story as a CSV log that "sqlthrottle replay" reads.
func WriteLog(w io.Writer) error {
	records := [][]string{{"time", "ip", "username", "outcome"}}
	for _, a := range Attempts() {
		outcome := "failure"
		if a.Right {
			outcome = "success"
		}
		records = append(records, []string{a.Time.Format(time.RFC3339), a.Addr.String(), a.Name, outcome})
	}
	return csv.NewWriter(w).WriteAll(records)
}
