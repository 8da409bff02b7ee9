package siege

import (
	"fmt"
	"net/netip"
	"time"

	"github.com/sqlthrottle/go/sqlthrottle"
)

const (
	// Of the pairs in a leak, these shares have an account here, and have its password.
	leakedNameShare  = 0.2
	leakedRightShare = 0.02

	leastFlagged = 90 // percent of thefts
)

// A theft is an attack that gets some passwords right.
type theft struct {
	name   string
	length time.Duration
	// attack starts now. It is strength times as strong as the name says.
	attack func(s *site, strength int, end time.Duration)

	early     bool // it comes before the site has a baseline
	smallOnly bool // it is left out on the largest site, to save time
}

func thefts() []theft {
	const hour = time.Hour
	return []theft{
		{name: "Stuffing from 40 addresses, one attempt a second, 1 h", length: hour, attack: stuffing(time.Second, 40)},
		{name: "A new address each time, one a second, 1 h", length: hour, attack: stuffing(time.Second, 0)},
		{name: "A new address each time, one in 15 s, 12 h", length: 12 * hour, attack: stuffing(15*time.Second, 0)},
		{name: "A password guessed at last, from many addresses", length: 12 * hour, attack: guessing(false, 17)},
		{name: "A password guessed at last, from one address", length: 12 * hour, attack: guessing(true, 17)},
		{name: "The same, from one address that keeps at it for 6 days", length: 6 * day, attack: guessing(true, 40), smallOnly: true},
		{name: "A new address each time, one in 15 s, 7 days", length: 7 * day, attack: stuffing(15*time.Second, 0), smallOnly: true},
		{name: "A new address each time, one a second, in the site's second hour", early: true, length: hour, attack: stuffing(time.Second, 0), smallOnly: true},
	}
}

// play has the theft happen on a site, and counts the honest sign-ins meanwhile.
func (t theft) play(s *site) {
	start := t.startAt(s.accounts)
	end := start + t.length
	s.watchedFrom = start
	s.watchedUntil = end
	s.live(end)
	s.after(start, func() { t.attack(s, strengthAt(s.accounts), end) })
}

// startAt returns when the theft begins on a site, which opens on a Thursday.
func (t theft) startAt(accounts int) time.Duration {
	switch {
	case t.early:
		return time.Hour
	case strengthAt(accounts) > 1:
		return day + 9*time.Hour // each of its days takes seconds to simulate
	}
	return 5*day + 9*time.Hour
}

// strengthAt says how many times as strong the attacks on a site are.
func strengthAt(accounts int) int { return max(accounts/4000, 1) }

// stuffing tries leaked pairs, once each, from some addresses in turn. Given no
// addresses, it has a new one for each attempt.
func stuffing(interval time.Duration, addresses int) func(*site, int, time.Duration) {
	return func(s *site, strength int, end time.Duration) {
		pool := make([]netip.Addr, addresses*strength)
		for i := range pool {
			pool[i] = s.anywhere()
		}
		sent := 0
		s.atRandom(interval/time.Duration(strength), end, func() {
			sent++
			l := s.wrong(sqlthrottle.Login{Username: fmt.Sprint("leaked", sent), Addr: s.anywhere()})
			if len(pool) > 0 {
				l.Addr = pool[sent%len(pool)]
			}
			draw := s.random.Float64()
			if draw < leakedNameShare {
				l.Username = s.users[s.random.IntN(len(s.users))].name
			}
			if draw < leakedRightShare {
				s.steal(l)
			} else {
				s.fail(l)
			}
		})
	}
}

// guessing picks 20 accounts, and works on each from a moment in the attack's
// first half. From 10 to mostWrong guesses are wrong. Back-off leaves one address
// about 17 in the first six hours.
func guessing(oneAddress bool, mostWrong int) func(*site, int, time.Duration) {
	return func(s *site, strength int, end time.Duration) {
		for _, victim := range s.random.Perm(len(s.users))[:20*strength] {
			l := sqlthrottle.Login{Username: s.users[victim].name, Addr: s.anywhere()}
			wrongLeft := 10 + s.random.IntN(mostWrong-9)
			var guess func()
			guess = func() {
				if !oneAddress {
					l.Addr = s.anywhere()
				}
				send := s.fail
				if wrongLeft == 0 {
					send = s.steal
				}
				wait := send(s.wrong(l))
				if wait == 0 {
					wrongLeft--
				}
				if wrongLeft >= 0 && s.now()+wait < end {
					s.after(wait+s.upTo(20*time.Minute), guess)
				}
			}
			s.after(s.upTo((end-s.now())/2), guess)
		}
	}
}
