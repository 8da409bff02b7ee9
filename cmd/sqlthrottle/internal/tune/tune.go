// Package tune fits a policy's limits to a log of past logins. Every count and
// verdict that it uses comes from replaying the log through the real throttle.
package tune

import (
	"context"
	"errors"
	"fmt"
	"iter"
	"maps"
	"slices"
	"strings"
	"time"

	"github.com/sqlthrottle/go/cmd/sqlthrottle/internal/loginlog"
	"github.com/sqlthrottle/go/cmd/sqlthrottle/internal/replay"
	"github.com/sqlthrottle/go/internal/human"
	"github.com/sqlthrottle/go/internal/rules"
	"github.com/sqlthrottle/go/sqlthrottle"
)

// A log with less than this may have missed the busiest hour of the week, so it
// can show that a limit is too low, but not that one is too high.
const (
	minSpan   = 6 * 24 * time.Hour // from the first day of a week to its last
	minLogins = 100                // in the earlier part
)

// A Log yields attempts in time order, and is walked many times.
type Log = iter.Seq2[loginlog.Entry, error]

// A Result is a fitted policy, and how it did on the part that it was not fitted to.
type Result struct {
	Policy        sqlthrottle.Policy
	Changes       []Change
	Earlier       Part // fitted on
	Later         Part // checked on
	Before, After Score
	Notes         []string
}

// A Change is a limit that moved. That of a back-off is its free tries.
type Change struct {
	Rule     int // its place in the policy
	From, To int
	Why      string
}

// A Part is a stretch of the log.
type Part struct {
	First, Last time.Time
	Attempts    int
}

func (p *Part) add(e loginlog.Entry) {
	if p.Attempts == 0 {
		p.First = e.Time
	}
	p.Last = e.Time
	p.Attempts++
}

// A Score holds a policy's verdicts on each kind of attempt.
type Score struct {
	Guesses, Logins, Guessed replay.Tally

	stoppedBy map[string]int // real logins, by rule
}

// Run fits start to the log up to two thirds of its successes, and checks both
// policies on the rest.
func Run(ctx context.Context, log Log, start sqlthrottle.Policy) (*Result, error) {
	start, err := start.Resolve()
	if err != nil {
		return nil, err
	}
	r := &Result{}
	if start.ReportOnly {
		r.notef("The policy only reports, and still does. It was fitted and checked as if it were enforced.")
	}
	if names := rules.NotReplayed(start); len(names) > 0 {
		r.notef("Every attempt was replayed as a browser's login, so these rules were not fitted: %s.", strings.Join(names, ", "))
	}
	whole, err := takeSurvey(log)
	if err != nil {
		return nil, err
	}
	if whole.successes == 0 {
		return nil, errors.New("the log has no successes, so it cannot show what limits real logins need: tune needs a log with both outcomes")
	}
	if err := r.split(log, whole.successes); err != nil {
		return nil, err
	}

	// The later part has no say in the fit, not even in which logins are real.
	earlier := first(log, r.Earlier.Attempts)
	known, err := takeSurvey(earlier)
	if err != nil {
		return nil, err
	}
	logins := known.realLogins()
	if logins == 0 {
		return nil, errors.New("the log has no successes to fit to: each one in its earlier part came among so many failures that it looks like a guessed password")
	}
	span := whole.span.Last.Sub(whole.span.First)
	short := span < minSpan || logins < minLogins
	if short {
		r.notef("The log is too short to tighten any limit. That takes a week, with %d real logins in the earlier part; this is %s, with %d.",
			minLogins, human.Duration(span.Round(time.Minute)), logins)
	}

	f := fitter{limits: newLimits(start), log: earlier, survey: known, logins: logins}
	if err := f.fit(ctx, !short); err != nil {
		return nil, err
	}
	r.Policy, r.Changes = f.policy(), f.changes()
	if r.Before, err = r.score(ctx, log, whole, start); err != nil {
		return nil, err
	}
	if r.After, err = r.score(ctx, log, whole, r.Policy); err != nil {
		return nil, err
	}
	r.advise(whole, f.limits)
	return r, nil
}

// split goes by successes, since one flood or one stray date would decide a
// split by attempts or by time.
func (r *Result) split(log Log, successes int) error {
	left := successes - successes/3
	for e, err := range log {
		if err != nil {
			return err
		}
		if e.Success {
			left--
		}
		if left >= 0 {
			r.Earlier.add(e)
		} else {
			r.Later.add(e)
		}
	}
	return nil
}

func first(log Log, n int) Log {
	return func(yield func(loginlog.Entry, error) bool) {
		seen := 0
		for e, err := range log {
			if seen++; seen > n || !yield(e, err) {
				return
			}
		}
	}
}

// play replays the log with the policy enforced.
func play(ctx context.Context, log Log, policy sqlthrottle.Policy, visit func(loginlog.Entry, sqlthrottle.Decision)) error {
	policy.ReportOnly = false
	var player *replay.Player
	for e, err := range log {
		if err != nil {
			return err
		}
		if player == nil {
			if player, err = replay.NewPlayer(ctx, policy, e.Time); err != nil {
				return err
			}
			defer player.Close()
		}
		d, err := player.Play(ctx, e)
		if err != nil {
			return err
		}
		visit(e, d)
	}
	return nil
}

// score plays the earlier part too, for the counts and the trust that it leaves.
func (r *Result) score(ctx context.Context, log Log, known *survey, policy sqlthrottle.Policy) (Score, error) {
	s, seen := Score{stoppedBy: map[string]int{}}, 0
	err := play(ctx, log, policy, func(e loginlog.Entry, d sqlthrottle.Decision) {
		if seen++; seen <= r.Earlier.Attempts {
			return
		}
		switch honest := known.honest(e); {
		case honest && e.Success:
			if s.Logins.Add(d.Verdict); d.Verdict != sqlthrottle.Allow {
				s.stoppedBy[d.Rule]++
			}
		case e.Success:
			s.Guessed.Add(d.Verdict)
		case !honest:
			s.Guesses.Add(d.Verdict)
		}
	})
	return s, err
}

// advise notes what the figures leave to the reader's judgement.
func (r *Result) advise(known *survey, l *limits) {
	if n := known.successes - known.realLogins(); n > 0 {
		r.notef("Left out %s that may be guessed: each came among over %d failures a success. Check %s.",
			replay.Plural(n, "success", "successes"), maxFailures, known.suspects(3))
	}
	for _, rule := range slices.Sorted(maps.Keys(r.After.stoppedBy)) {
		r.notef("%s still stops %s%s.", rule, replay.Plural(r.After.stoppedBy[rule], "real login", "real logins"), l.whyNotHigher(rule))
	}
	if b, a := r.Before.Logins, r.After.Logins; a.Refused > b.Refused || a.Stopped() > b.Stopped() {
		r.notef("The tuned policy stops more real logins than before, so the earlier part was not typical. Tune on a longer log.")
	}
	switch guesses := r.After.Guesses; {
	case r.After.Logins.Total() == 0:
		r.notef("The later part has no real logins, so the fit is not checked.")
	case guesses.Total() == 0:
		r.notef("The later part has no guesses, so it does not show what the policy stops.")
	case guesses.Allowed > guesses.Stopped():
		r.notef("Most guesses still get through. Slow ones need longer windows: add such a rule and tune again, or start from --preset recommended.")
	}
}

func (r *Result) notef(format string, args ...any) {
	r.Notes = append(r.Notes, fmt.Sprintf(format, args...))
}
