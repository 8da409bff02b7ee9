package night

import (
	"context"
	"sync/atomic"
	"time"

	"github.com/sqlthrottle/go/sqlthrottle"
)

// A Clock is a time that moves only when it is set.
type Clock struct{ micros atomic.Int64 }

// Now is for [sqlthrottle.Config.Now].
func (c *Clock) Now() time.Time { return time.UnixMicro(c.micros.Load()).UTC() }

// Set moves the clock.
func (c *Clock) Set(t time.Time) { c.micros.Store(t.UnixMicro()) }

// Play puts the story through a throttle that runs on the clock, up to a time.
func Play(ctx context.Context, throttle *sqlthrottle.Throttle, clock *Clock, until time.Time) error {
	tokens := map[string]string{}
	for _, a := range Attempts() {
		if !a.Time.Before(until) {
			break
		}
		// A throttle writes its history by the real clock, which hardly moves here.
		if a.Time.Truncate(time.Minute).After(clock.Now()) {
			if err := throttle.Flush(ctx); err != nil {
				return err
			}
		}
		clock.Set(a.Time)
		if err := play(ctx, throttle, a, tokens); err != nil {
			return err
		}
	}
	clock.Set(until)
	return throttle.Flush(ctx)
}

func play(ctx context.Context, throttle *sqlthrottle.Throttle, a Attempt, tokens map[string]string) error {
	login := sqlthrottle.Login{Username: a.Name, Addr: a.Addr}
	if a.Owner {
		login.DeviceToken = tokens[a.Name]
	}
	attempt, err := throttle.Begin(ctx, login)
	if err == nil && a.Solves && attempt.Decision().Verdict == sqlthrottle.Challenge {
		login.ChallengePassed = true
		attempt, err = throttle.Begin(ctx, login)
	}
	switch {
	case err != nil || attempt.Decision().Verdict != sqlthrottle.Allow:
		return err
	case !a.Right:
		return attempt.Fail(ctx)
	}
	err = attempt.Succeed(ctx)
	if a.Owner {
		tokens[a.Name] = attempt.DeviceToken()
	}
	return err
}
