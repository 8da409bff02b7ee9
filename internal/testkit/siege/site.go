package siege

import (
	"context"
	"crypto/rand"
	"errors"
	"log/slog"
	mathrand "math/rand/v2"
	"time"

	"github.com/sqlthrottle/go/internal/store/memory"
	"github.com/sqlthrottle/go/sqlthrottle"
)

// refreshEvery is how often a running throttle reads the site's state.
const refreshEvery = 10 * time.Second

// A siteKind says what sort of site to simulate.
type siteKind struct {
	accounts  int
	noCookies bool // no client keeps a device token, as on a mail server or in a log
}

// A site is an app under the recommended policy that asks for the risks of each
// right password. A risky sign-in gets a second step, which only the owner passes.
type site struct {
	*world
	siteKind
	users     []user
	refreshed time.Duration // when the throttle last read the site's state
	words     int           // wrong passwords made so far, so that each is different

	// watched is the span in which honest sign-ins are counted.
	watchedFrom, watchedUntil time.Duration
	honest, known             tally // all of them, and those of trusted clients
	stolen                    tally
}

// A tally counts sign-ins, and those of them that had risks.
type tally struct{ all, flagged int }

func (t *tally) add(flagged bool) {
	t.all++
	if flagged {
		t.flagged++
	}
}

func (t tally) percent() float64 { return 100 * float64(t.flagged) / float64(max(t.all, 1)) }

// playSite opens a site, has plan say what is to happen there, and lets that happen.
func playSite(ctx context.Context, kind siteKind, seed uint64, plan func(*site)) (*site, error) {
	policy := simulated(sqlthrottle.Recommended())
	policy.Risk = &sqlthrottle.RiskLimits{}
	s := &site{siteKind: kind, world: &world{ctx: ctx, policy: policy, random: mathrand.New(mathrand.NewPCG(seed, 0))}}

	// Risks are judged beside the gate, and weeks of logins take half as long without it.
	db := memory.OpenSerial()
	defer db.Close()
	var err error
	s.throttle, err = sqlthrottle.New(ctx, db, sqlthrottle.Config{
		Policy: policy, Secret: []byte(rand.Text() + rand.Text()),
		Now: s.clock, Wait: -1, Timeout: time.Minute, Logger: slog.New(slog.DiscardHandler),
	})
	if err != nil {
		return nil, err
	}
	plan(s)
	return s, errors.Join(s.run(), s.throttle.Close())
}

// begin returns an allowed attempt, or else nil and the wait. Everybody passes a challenge.
func (s *site) begin(l sqlthrottle.Login) (*sqlthrottle.Attempt, time.Duration) {
	l.PasswordOnly = true
	l.ChallengePassed = true
	attempt, err := s.throttle.Begin(s.ctx, l)
	if err != nil {
		s.check(err)
		return nil, day
	}
	if !attempt.Allowed() {
		return nil, attempt.RetryAfter()
	}
	return attempt, 0
}

// fail sends a wrong password, and returns the wait if it was refused.
func (s *site) fail(l sqlthrottle.Login) (wait time.Duration) {
	attempt, wait := s.begin(l)
	if attempt != nil {
		s.check(attempt.Fail(s.ctx))
	}
	return wait
}

// refresh does for a stranger's attempt what the throttle's own timer does in real time.
func (s *site) refresh(attempt *sqlthrottle.Attempt) {
	if !attempt.Decision().Trusted && s.now()-s.refreshed >= refreshEvery {
		s.refreshed = s.now()
		s.check(s.throttle.Flush(s.ctx))
	}
}

func (s *site) isRisky(attempt *sqlthrottle.Attempt) bool {
	s.refresh(attempt)
	risks, err := attempt.Risks(s.ctx)
	s.check(err)
	return len(risks) > 0
}

// signIn is the owner with her right password. It returns her new cookie, or the wait.
func (s *site) signIn(l sqlthrottle.Login) (cookie string, wait time.Duration) {
	attempt, wait := s.begin(l)
	if attempt == nil {
		return "", wait
	}
	risky := s.isRisky(attempt)
	if s.now() >= s.watchedFrom && s.now() < s.watchedUntil {
		s.honest.add(risky)
		if attempt.Decision().Trusted {
			s.known.add(risky)
		}
	}
	if !risky {
		s.check(attempt.Succeed(s.ctx))
		return attempt.DeviceToken(), 0
	}
	handle, err := attempt.Unproven(s.ctx)
	s.check(err)
	cookie, err = s.throttle.Confirm(s.ctx, handle, l)
	s.check(err)
	return cookie, 0
}

// steal is a thief with the right password. It returns the wait if he was refused.
func (s *site) steal(l sqlthrottle.Login) (wait time.Duration) {
	attempt, wait := s.begin(l)
	if attempt == nil {
		return wait
	}
	risky := s.isRisky(attempt)
	s.stolen.add(risky)
	if risky {
		_, err := attempt.Unproven(s.ctx)
		s.check(err)
	} else {
		s.check(attempt.Succeed(s.ctx))
	}
	return 0
}

func (w *world) chance(p float64) bool { return w.random.Float64() < p }

func (w *world) upTo(most time.Duration) time.Duration {
	return time.Duration(w.random.Int64N(int64(most)))
}

// atRandom calls f at random times from now until end, on average once in each interval.
func (w *world) atRandom(interval, end time.Duration, f func()) {
	pause := time.Duration(w.random.ExpFloat64() * float64(interval))
	if w.now()+pause < end {
		w.after(pause, func() {
			f()
			w.atRandom(interval, end, f)
		})
	}
}
