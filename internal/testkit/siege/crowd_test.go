package siege

import (
	"errors"
	"fmt"
	"math"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/sqlthrottle/go/sqlthrottle"
)

const (
	// giveUpAfter ends a wait that would go on for ever.
	giveUpAfter = 3 * day
	// usualWrongTries is the most that one person can make and not look like a
	// guesser. Longer runs are among the hard situations, but come up in crowds by
	// chance. The table then shows the wait, and the test does not fail.
	usualWrongTries = 5
)

// A crowd is honest people who keep trying until they are let through. They obey
// Retry-After, and solve every puzzle.
type crowd struct {
	*world
	entrance
	typos   int // made so far, so that each is different
	longest delays
}

// An entrance is a policy and the kind of client that meets it.
type entrance struct {
	name     string
	preset   string
	cookies  bool // browsers keep device tokens, and mail or API clients do not
	headless bool // the route sets Login.Headless
}

var entrances = []entrance{
	{name: "recommended", preset: recommended, cookies: true},
	{name: "its headless door", preset: recommended, headless: true},
	{name: "headless", preset: headless},
}

// A delay is all the time that one person spent on refusals and puzzles.
type delay struct {
	length     time.Duration
	rule       string // the last that held the person up
	wrongTries int    // of the person's own
}

// delays are the longest in one run.
type delays struct {
	ofAnybody delay
	ofMost    delay // leaves out the people with more than usualWrongTries
}

func longer(a, b delay) delay {
	if b.length > a.length {
		return b
	}
	return a
}

// rounded rounds the length up, to seconds or to hours.
func (d delay) rounded() string {
	if d.length > 2*time.Hour {
		return fmt.Sprint(math.Ceil(d.length.Hours()), " h")
	}
	return fmt.Sprint(math.Ceil(d.length.Seconds()), " s")
}

func (d delay) String() string {
	return fmt.Sprintf("%s (%d wrong tries, `%s`)", d.rounded(), d.wrongTries, d.rule)
}

// mistyped returns the login with a wrong password that nobody has sent before.
func (c *crowd) mistyped(l sqlthrottle.Login) sqlthrottle.Login {
	c.typos++
	l.Password = fmt.Sprint("typo ", c.typos)
	return l
}

// misnamed returns the login with a name that has no account.
func (c *crowd) misnamed(l sqlthrottle.Login) sqlthrottle.Login {
	l.Username += "@example.org"
	l.Password = "not for this name: " + l.Password
	return l
}

// stale returns the login with the password that its account had before.
func stale(l sqlthrottle.Login) sqlthrottle.Login {
	l.Password = "old " + l.Password
	return l
}

// fumbles returns a person's tries, of which the last is right. Each try has the
// given chance of a typo, and the first has a third of that chance of a wrong name.
func (c *crowd) fumbles(l sqlthrottle.Login, typoRate float64) []sqlthrottle.Login {
	var tries []sqlthrottle.Login
	if c.chance(typoRate / 3) {
		tries = append(tries, c.misnamed(l))
	}
	for c.chance(typoRate) {
		tries = append(tries, c.mistyped(l))
	}
	return append(tries, l)
}

// send makes one attempt. The right passwords are those of [person].
func (c *crowd) send(l sqlthrottle.Login) answer {
	l.Headless = l.Headless || c.headless
	if !c.cookies {
		l.DeviceToken = ""
	}
	a := c.submit(l, strings.HasPrefix(l.Password, "passphrase"))
	synctest.Wait() // for the writes that no login waits for
	return a
}

// come has a person make some tries in turn, starting after a while.
func (c *crowd) come(after time.Duration, tries ...sqlthrottle.Login) {
	c.after(after, func() { c.persist(delay{wrongTries: len(tries) - 1}, slices.Clone(tries)) })
}

// persist sends the first of a person's tries until it is let through, and then the rest.
func (c *crowd) persist(waited delay, tries []sqlthrottle.Login) {
	c.longest.ofAnybody = longer(c.longest.ofAnybody, waited)
	if waited.wrongTries <= usualWrongTries {
		c.longest.ofMost = longer(c.longest.ofMost, waited)
	}
	if len(tries) == 0 || waited.length >= giveUpAfter {
		return
	}
	a := c.send(tries[0])
	var pause time.Duration
	switch a.Verdict {
	case sqlthrottle.Allow:
		retyping := 3*time.Second + c.upTo(7*time.Second)
		c.after(retyping, func() { c.persist(waited, tries[1:]) })
		return
	case sqlthrottle.Challenge:
		tries[0].Solution, pause = c.solve(a)
	case sqlthrottle.Refuse:
		tries[0].Solution = ""
		pause = a.RetryAfter + c.upTo(time.Second)
	}
	waited.length += pause
	waited.rule = a.Rule
	c.after(pause, func() { c.persist(waited, tries) })
}

// poll is a device that nobody watches, and that takes no notice of Retry-After.
func (c *crowd) poll(interval, length time.Duration, next func() sqlthrottle.Login) {
	end := c.now() + length
	var tick func()
	tick = func() {
		if c.now() < end {
			c.send(next())
			c.after(interval, tick)
		}
	}
	c.after(c.upTo(interval), tick)
}

// cameYesterday has people sign in on the day before the situation, and returns
// them with their cookies. It must be called before anything is planned.
func (c *crowd) cameYesterday(people ...sqlthrottle.Login) []sqlthrottle.Login {
	c.elapsed.Store(int64(-day))
	for i := range people {
		c.elapsed.Add(int64(10 * time.Second))
		people[i].DeviceToken = c.send(people[i]).cookie
	}
	c.elapsed.Store(0)
	return people
}

// reset ends a password reset as an app does, and returns the login with its new cookie.
func (c *crowd) reset(l sqlthrottle.Login) sqlthrottle.Login {
	var err error
	l.DeviceToken, err = c.throttle.Reset(c.ctx, l)
	c.check(err)
	return l
}

// revoke is what an app does when a password is changed or withdrawn.
func (c *crowd) revoke(l sqlthrottle.Login) {
	c.check(c.throttle.RevokeDevices(c.ctx, sqlthrottle.Target{Username: l.Username}))
}

// playOnce returns the longest delays in one run of a situation.
func playOnce(t *testing.T, s situation, e entrance, seed uint64) (longest delays) {
	synctest.Test(t, func(t *testing.T) {
		w := &world{ctx: t.Context(), policy: mustPresets(t, e.preset)[0].policy, random: rand.New(rand.NewPCG(seed, 0)), passwordOnly: true}
		dismiss, err := w.defend(nil)
		if err != nil {
			t.Fatal(err)
		}
		c := &crowd{world: w, entrance: e}
		s.play(c)
		if err := errors.Join(w.run(), dismiss()); err != nil {
			t.Fatal(err)
		}
		longest = c.longest
	})
	return longest
}

// playSeeds returns the longest delays under each seed.
func playSeeds(t *testing.T, s situation, e entrance, seeds int) []delays {
	runs := make([]delays, seeds)
	t.Run(e.name, func(t *testing.T) { // returns when its parallel tests have ended
		for i := range runs {
			runSeed := *seed + uint64(i)
			t.Run(fmt.Sprint("seed ", runSeed), func(t *testing.T) {
				t.Parallel()
				runs[i] = playOnce(t, s, e, runSeed)
				t.Logf("longest waits: %+v", runs[i])
			})
		}
	})
	return runs
}

// playAll has check judge each situation at each entrance, and return its cell
// of the table. The table is printed if -whole is set.
func playAll(t *testing.T, situations []situation, seeds int, check func(*testing.T, situation, entrance, []delays) string) {
	table := [][]string{{"Longest wait"}}
	for _, e := range entrances {
		table[0] = append(table[0], e.name)
	}
	for _, s := range situations {
		if s.large && !*whole {
			continue
		}
		t.Run(s.name, func(t *testing.T) {
			row := []string{s.name}
			for _, e := range entrances {
				row = append(row, check(t, s, e, playSeeds(t, s, e, seeds)))
			}
			table = append(table, row)
		})
	}
	if *whole {
		fmt.Print("\n", markdown(table, 1))
	}
}

func TestPeaceInCrowds(t *testing.T) {
	n := 1
	if *whole {
		n = max(*seeds, 1)
	}
	playAll(t, ordinarySituations(), n, func(t *testing.T, _ situation, e entrance, runs []delays) string {
		var ofAnybody, ofMost delay
		runsOverAMinute := 0
		for _, run := range runs {
			ofAnybody = longer(ofAnybody, run.ofAnybody)
			ofMost = longer(ofMost, run.ofMost)
			if run.ofAnybody.length > patience {
				runsOverAMinute++
			}
		}
		if ofMost.length > patience {
			t.Errorf("%s: somebody waited %v", e.name, ofMost)
		}
		if runsOverAMinute == 0 {
			return ofAnybody.rounded()
		}
		return fmt.Sprintf("%v, over a minute in %d of %d seeds; %s with up to %d wrong tries",
			ofAnybody, runsOverAMinute, len(runs), ofMost.rounded(), usualWrongTries)
	})
}

// The docs give these waits, so none may grow unnoticed.
func TestPeaceHasLimits(t *testing.T) {
	playAll(t, hardSituations(), 1, func(t *testing.T, s situation, e entrance, runs []delays) string {
		longest := runs[0].ofAnybody
		bound := s.headlessBound
		if e.cookies {
			bound = s.browserBound
		}
		if longest.length > bound {
			t.Errorf("%s: waited %v, want at most %v", e.name, longest, bound)
		}
		return longest.rounded()
	})
}
