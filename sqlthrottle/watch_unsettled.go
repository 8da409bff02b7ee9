package sqlthrottle

import (
	"cmp"
	"context"
	"slices"
	"sync"
	"time"

	"github.com/sqlthrottle/go/internal/judge"
)

const (
	// settleTime is how long an allowed attempt may stay unsettled before it is reported as abandoned.
	settleTime = time.Minute
	// maxUnsettled bounds the attempts that are waited for. Any more have an event only if they are settled.
	maxUnsettled = 5000
)

// unsettled has the allowed attempts whose end is not known yet. An attempt that
// nobody settles is a failure, and must not go unseen for that. The zero value is ready.
type unsettled struct {
	mu sync.Mutex
	// here has the attempts that this process should settle, and since when.
	here map[*Attempt]int64
	// handedOn has those that any replica may resume, by the ids of their handles.
	handedOn map[int64]handedOn
}

type handedOn struct {
	attempt *Attempt
	at      int64
}

func (u *unsettled) add(a *Attempt) {
	u.mu.Lock()
	defer u.mu.Unlock()
	u.waitFor(a, a.began)
}

func (u *unsettled) waitFor(a *Attempt, since int64) {
	if u.here == nil {
		u.here = map[*Attempt]int64{}
	}
	if len(u.here) < maxUnsettled {
		u.here[a] = since
	}
}

// remove stops waiting for an attempt, and reports whether it had been given up on.
func (u *unsettled) remove(a *Attempt) (wasGivenUp bool) {
	u.mu.Lock()
	defer u.mu.Unlock()
	delete(u.here, a)
	return a.givenUp
}

func (u *unsettled) handOn(a *Attempt, handleID, now int64) {
	u.mu.Lock()
	defer u.mu.Unlock()
	delete(u.here, a)
	if u.handedOn == nil {
		u.handedOn = map[int64]handedOn{}
	}
	if !a.givenUp && len(u.handedOn) < maxUnsettled {
		u.handedOn[handleID] = handedOn{a, now}
	}
}

func (u *unsettled) resume(a *Attempt, handleID, now int64) {
	u.mu.Lock()
	defer u.mu.Unlock()
	delete(u.handedOn, handleID)
	u.waitFor(a, now)
}

// giveUp returns the attempts that are overdue here, or all of them, and stops waiting for them.
func (u *unsettled) giveUp(now int64, all bool) []*Attempt {
	u.mu.Lock()
	defer u.mu.Unlock()
	var overdue []*Attempt
	for a, since := range u.here {
		if all || between(since, now) >= settleTime {
			a.givenUp = true
			overdue = append(overdue, a)
			delete(u.here, a)
		}
	}
	return overdue
}

// takeExpiredHandles returns the attempts whose handles have just expired, by the handles' ids.
func (u *unsettled) takeExpiredHandles(now int64) map[int64]*Attempt {
	u.mu.Lock()
	defer u.mu.Unlock()
	expired := map[int64]*Attempt{}
	for id, h := range u.handedOn {
		age := between(h.at, now)
		if age < handleLifetime {
			continue
		}
		delete(u.handedOn, id)
		if age < resumedLifetime { // after that, the log cannot say whether it was resumed
			expired[id] = h.attempt
		}
	}
	return expired
}

// reportUnsettled reports the attempts that nobody has settled in time, or with all, by now.
func (w *watch) reportUnsettled(ctx context.Context, all bool) {
	t := w.t
	now := t.gate.Now()
	abandoned := w.unsettled.giveUp(now, all)
	abandoned = append(abandoned, w.neverResumed(ctx, w.unsettled.takeExpiredHandles(now))...)
	slices.SortFunc(abandoned, func(a, b *Attempt) int { return cmp.Compare(a.began, b.began) })
	for _, a := range abandoned {
		e := t.eventOf(a)
		e.Outcome = OutcomeAbandoned
		t.report(ctx, &e, a.request)
	}
}

// neverResumed returns those of the attempts whose handles no replica has used.
// If the database cannot say, it returns none, so that no success is also reported as a failure.
func (w *watch) neverResumed(ctx context.Context, byHandle map[int64]*Attempt) []*Attempt {
	p := w.t.plan.Load()
	resumed := ownRule("", 1, resumedLifetime)
	var checks []judge.Check
	var attempts []*Attempt
	for id, a := range byHandle {
		checks = append(checks, p.check(resumed, p.keys.HandleKey(id)))
		attempts = append(attempts, a)
	}
	standings, _ := w.t.gate.Read(ctx, checks)

	var never []*Attempt
	for i, standing := range standings {
		if standing.Count == 0 {
			never = append(never, attempts[i])
		}
	}
	return never
}
