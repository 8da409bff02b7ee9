package siege

import (
	"fmt"
	"net/netip"
	"time"

	"github.com/sqlthrottle/go/sqlthrottle"
)

// What a site's users do. These rates are assumed, not measured.
const (
	officeShare     = 0.4  // of users, who sit in offices of 20 to 200 behind one address
	phoneShare      = 0.3  // of visits, each from any address of a carrier
	travelShare     = 0.03 // of visits, each from an address that nobody has used
	newBrowserShare = 0.03 // of visits
	cookielessShare = 0.15 // of users
	newHomeShare    = 0.03 // of visits, before which the home's address has changed
	typoShare       = 0.08 // of tries
	wrongNameShare  = 0.02 // of visits
	forgottenShare  = 0.01 // of visits; five times that with no cookie, and twice again on Mondays
	stalePhoneShare = 0.2  // of resets, after which a phone sends the old password for six hours

	weekendShare = 0.4 // of a weekday's visits
	mondayRush   = 4   // times the usual visits, from 8 to 10

	scannersPerDay = 30  // addresses that each try 5 to 200 passwords on common names
	probesPerDay   = 200 // addresses that each try one
)

// visitsByHour is the percentage of a day's visits that begin in each hour.
var visitsByHour = [24]float64{0.5, 0.5, 0.5, 0.5, 0.5, 1, 2, 4, 9, 11, 8, 7, 6, 7, 7, 6, 5, 4, 4, 5, 4.5, 3.5, 2.5, 1}

// commonNames are those that scanners try. The first has an account.
var commonNames = []string{"admin", "root", "test", "user", "guest", "info", "support", "demo", "office", "webmaster"}

// A user has an account, and visits it once a weekday on average.
type user struct {
	name          string
	home, office  netip.Addr // the office may be missing
	cookieless    bool
	laptop, phone string // their cookies
}

// anywhere returns an address that nobody is likely to have used.
func (s *site) anywhere() netip.Addr {
	n := s.random.Uint32()
	return netip.AddrFrom4([4]byte{byte(11 + n>>24%80), byte(n >> 16), byte(n >> 8), byte(n)})
}

// carrier returns one of the 4,096 addresses that phones share.
func (s *site) carrier() netip.Addr {
	return netip.AddrFrom4([4]byte{100, 64, byte(s.random.IntN(16)), byte(s.random.IntN(256))})
}

// wrong returns the login with a wrong password that nobody has sent before.
func (s *site) wrong(l sqlthrottle.Login) sqlthrottle.Login {
	s.words++
	l.Password = fmt.Sprint("wrong ", s.words)
	return l
}

// live has users and scanners come until end. At first the throttle knows nobody.
func (s *site) live(end time.Duration) {
	s.users = make([]user, s.accounts)
	var office netip.Addr
	desks := 0
	for i := range s.users {
		u := &s.users[i]
		*u = user{name: fmt.Sprint("user", i), home: s.anywhere(), cookieless: s.noCookies || s.chance(cookielessShare)}
		if s.chance(officeShare) {
			if desks == 0 {
				office = s.anywhere()
				desks = 20 + s.random.IntN(181)
			}
			u.office = office
			desks--
		}
	}
	s.users[len(s.users)/3].name = commonNames[0] // a user who comes about as often as the mean

	for hour := time.Duration(0); hour < end; hour += time.Hour {
		interval := time.Duration(float64(time.Hour) / s.visitsInHour(epoch.Add(hour)))
		s.after(hour, func() { s.atRandom(interval, min(hour+time.Hour, end), s.visit) })
	}
	s.atRandom(day/scannersPerDay, end, func() { s.scan(s.anywhere(), 5+s.random.IntN(196)) })
	s.atRandom(day/probesPerDay, end, func() { s.scan(s.anywhere(), 1) })
}

func isWeekend(t time.Time) bool { return t.Weekday() == time.Saturday || t.Weekday() == time.Sunday }

func (s *site) visitsInHour(t time.Time) float64 {
	visits := float64(s.accounts) * visitsByHour[t.Hour()] / 100
	switch {
	case isWeekend(t):
		return visits * weekendShare
	case t.Weekday() == time.Monday && t.Hour() >= 8 && t.Hour() < 10:
		return visits * mondayRush
	}
	return visits
}

// scan tries some passwords on common names, and takes no notice of refusals.
func (s *site) scan(addr netip.Addr, tries int) {
	s.fail(s.wrong(sqlthrottle.Login{Username: commonNames[s.random.IntN(len(commonNames))], Addr: addr}))
	if tries > 1 {
		s.after(s.upTo(4*time.Second), func() { s.scan(addr, tries-1) })
	}
}

// A stay is one user's effort to sign in.
type stay struct {
	login  sqlthrottle.Login
	wrong  []sqlthrottle.Login // what she has yet to send before the right password
	resets bool                // she gives up after those, and resets the password
	keep   func(cookie string)
}

// visit has somebody come. A few users come often, and many seldom.
func (s *site) visit() {
	u := &s.users[int(s.random.Float64()*s.random.Float64()*float64(len(s.users)))]
	addr, jar := s.whereIs(u)
	if s.chance(newBrowserShare) {
		*jar = ""
	}
	st := &stay{
		login: sqlthrottle.Login{Username: u.name, Password: "passphrase of " + u.name, Addr: addr, DeviceToken: *jar},
		keep: func(cookie string) {
			if !u.cookieless {
				*jar = cookie
			}
		},
	}
	s.planMistakes(st)
	s.carryOn(st)
}

// whereIs returns the user's address, and where the device in her hand keeps its cookie.
func (s *site) whereIs(u *user) (addr netip.Addr, jar *string) {
	if s.chance(newHomeShare) {
		u.home = s.anywhere()
	}
	now := s.clock()
	switch {
	case s.chance(phoneShare):
		return s.carrier(), &u.phone
	case s.chance(travelShare):
		return s.anywhere(), &u.laptop
	case u.office.IsValid() && !isWeekend(now) && now.Hour() >= 8 && now.Hour() < 18:
		return u.office, &u.laptop
	}
	return u.home, &u.laptop
}

func (s *site) planMistakes(st *stay) {
	if s.chance(wrongNameShare) {
		misnamed := s.wrong(st.login)
		misnamed.Username += "@example.org"
		st.wrong = append(st.wrong, misnamed)
	}
	forgotten := forgottenShare
	if st.login.DeviceToken == "" && !s.noCookies {
		forgotten *= 5
	}
	if s.clock().Weekday() == time.Monday {
		forgotten *= 2
	}
	if s.chance(forgotten) {
		for range 2 + s.random.IntN(6) {
			st.wrong = append(st.wrong, s.wrong(st.login))
		}
		st.resets = s.chance(0.5)
	}
	for s.chance(typoShare) {
		st.wrong = append(st.wrong, s.wrong(st.login))
	}
}

// carryOn takes the next step of a stay. People obey Retry-After, up to an hour.
func (s *site) carryOn(st *stay) {
	var wait time.Duration
	switch {
	case len(st.wrong) > 0:
		wait = s.fail(st.wrong[0])
		if wait == 0 {
			st.wrong = st.wrong[1:]
		}
	case st.resets:
		s.resetPassword(st)
	default:
		var cookie string
		cookie, wait = s.signIn(st.login)
		if wait == 0 {
			st.keep(cookie)
			return
		}
	}
	if wait <= time.Hour {
		s.after(wait+3*time.Second+s.upTo(7*time.Second), func() { s.carryOn(st) })
	}
}

func (s *site) resetPassword(st *stay) {
	cookie, err := s.throttle.Reset(s.ctx, st.login)
	s.check(err)
	st.resets = false
	if !s.noCookies {
		st.login.DeviceToken = cookie
	}
	if s.chance(stalePhoneShare) {
		stale := s.wrong(sqlthrottle.Login{Username: st.login.Username, Addr: s.carrier()})
		s.atRandom(15*time.Minute, s.now()+6*time.Hour, func() { s.fail(stale) })
	}
}
