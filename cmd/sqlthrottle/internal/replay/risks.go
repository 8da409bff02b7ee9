package replay

import (
	"context"
	"errors"
	"fmt"
	"math"
	"net/netip"
	"slices"
	"strings"
	"time"

	"github.com/sqlthrottle/go/cmd/sqlthrottle/internal/loginlog"
	"github.com/sqlthrottle/go/internal/store/memory"
	"github.com/sqlthrottle/go/sqlthrottle"
)

const (
	// hindsight is how long after a sign-in its address is looked at again.
	hindsight = 24 * time.Hour
	// siteRefresh is how old the site's state may be when a sign-in is judged.
	siteRefresh = time.Minute
	// totalsRefresh is how long totals may stay unwritten. A throttle has space for only so many.
	totalsRefresh = 24 * time.Hour
	// strangerMark, added to a name, gives a spelling that has never signed in.
	strangerMark = "\x00stranger"
)

// A signIn is a success by a client that was not trusted.
type signIn struct {
	index    int // among the log's attempts
	time     time.Time
	username string
	addr     netip.Addr
	risks    []sqlthrottle.Risk
}

// A riskJudge finds the risks of a log's sign-ins. It has a throttle of its own
// that stops nobody, because every attempt in the log did reach the password
// check, whatever a policy would have done to it.
type riskJudge struct {
	player *Player
	// counter is a second replica, which adds to the site's totals and keeps no
	// failure for long. It gets the addresses that are near no success, so that
	// most of a flood costs no memory.
	counter       *Player
	isNearSuccess func(netip.Addr) bool

	refreshed time.Time // when the site's state was last read
	waiting   []signIn  // for hindsight, oldest first
	judged    chan<- signIn
}

// riskPolicy trusts known addresses as the recommended policy does, and takes
// its thresholds from the first of the policies that has any.
func riskPolicy(policies []Policy) sqlthrottle.Policy {
	policy := sqlthrottle.Recommended()
	policy.ProofOfWork = nil
	// A policy with no rules would get the default ones.
	policy.Rules = []sqlthrottle.Rule{{By: sqlthrottle.ByAddress, Limit: math.MaxInt32, Window: time.Second}}
	policy.Risk = &sqlthrottle.RiskLimits{}
	for _, p := range policies {
		if p.Risk != nil {
			policy.Risk = p.Risk
			break
		}
	}
	return policy
}

func newRiskJudge(ctx context.Context, log *loginlog.Log, policy sqlthrottle.Policy) (*riskJudge, error) {
	near, err := addressesNearSuccess(ctx, log, policy.Prefixes)
	if err != nil {
		return nil, err
	}
	db := memory.OpenSerial()
	unmarked := func(name string) string {
		return sqlthrottle.NormalizeUsername(strings.TrimSuffix(name, strangerMark))
	}
	player, err := newPlayer(ctx, db, sqlthrottle.Config{Policy: policy, Normalize: unmarked}, log.First)
	if err != nil {
		return nil, err
	}
	brief := sqlthrottle.Policy{Rules: policy.Rules, Prefixes: policy.Prefixes}
	counter, err := newPlayer(ctx, db, sqlthrottle.Config{Policy: brief}, log.First)
	if err != nil {
		player.Close()
		return nil, err
	}
	isNear := func(addr netip.Addr) bool { return near.mayHave(policy.Prefixes.Address(addr)) }
	return &riskJudge{player: player, counter: counter, isNearSuccess: isNear}, nil
}

// judgeRisks sends each stranger's sign-in with its risks, in the log's order.
func judgeRisks(ctx context.Context, log *loginlog.Log, policies []Policy, judged chan<- signIn) error {
	j, err := newRiskJudge(ctx, log, riskPolicy(policies))
	if err != nil {
		return err
	}
	defer j.player.Close()
	defer j.counter.Close()

	j.judged = judged
	index := 0
	for e, err := range log.All(ctx) {
		if err != nil {
			return err
		}
		if err := j.lookBack(ctx, e.Time.Add(-hindsight), log.Last); err != nil {
			return err
		}
		if err := j.play(ctx, index, e); err != nil {
			return fmt.Errorf("line %d: %w", e.Line, err)
		}
		index++
	}
	return j.lookBack(ctx, log.Last, log.Last)
}

func (j *riskJudge) play(ctx context.Context, index int, e loginlog.Entry) error {
	j.player.setClock(e.Time)
	j.counter.setClock(e.Time)
	if err := j.refresh(ctx, e.Time, totalsRefresh); err != nil {
		return err
	}
	replica := j.player
	if !j.isNearSuccess(e.Addr) {
		replica = j.counter
	}
	attempt, err := replica.throttle.Begin(ctx, loginOf(e))
	switch {
	case err != nil:
		return err
	case !e.Success:
		return attempt.Fail(ctx)
	case attempt.Decision().Trusted:
		return attempt.Succeed(ctx)
	}

	if err := j.refresh(ctx, e.Time, siteRefresh); err != nil {
		return err
	}
	risks, err := attempt.Risks(ctx)
	if err != nil {
		return err
	}
	j.waiting = append(j.waiting, signIn{index, e.Time, e.Username, e.Addr, risks})
	if len(risks) > 0 {
		// A success would make the thief's address known, and hide his next sign-ins.
		_, err = attempt.Unproven(ctx)
		return err
	}
	return attempt.Succeed(ctx)
}

// refresh writes the totals and reads the site's state, if that has reached an age.
func (j *riskJudge) refresh(ctx context.Context, now time.Time, age time.Duration) error {
	if now.Sub(j.refreshed) < age {
		return nil
	}
	j.refreshed = now
	return errors.Join(j.counter.throttle.Flush(ctx), j.player.throttle.Flush(ctx))
}

// lookBack finishes and sends the sign-ins up to a time. Each is looked at again
// a day after it was made, or at the end of the log if that comes first.
func (j *riskJudge) lookBack(ctx context.Context, upTo, end time.Time) error {
	for len(j.waiting) > 0 && !j.waiting[0].time.After(upTo) {
		s := j.waiting[0]
		j.waiting = j.waiting[1:]
		if !slices.Contains(s.risks, sqlthrottle.RiskAddress) {
			j.player.setClock(s.time.Add(min(hindsight, end.Sub(s.time))))
			stuffing, err := j.isStuffing(ctx, s)
			if err != nil {
				return err
			}
			if stuffing {
				s.risks = append(s.risks, sqlthrottle.RiskHindsight)
			}
		}
		select {
		case j.judged <- s:
		case <-ctx.Done():
			return ctx.Err()
		}
	}
	return nil
}

// isStuffing reports whether the sign-in's address would make it risky now. The
// sign-in has made that address known for its exact name, and a trusted client
// has no risks, so the question is asked under another spelling.
func (j *riskJudge) isStuffing(ctx context.Context, s signIn) (bool, error) {
	attempt, err := j.player.throttle.Begin(ctx, sqlthrottle.Login{Username: s.username + strangerMark, Addr: s.addr})
	if err != nil {
		return false, err
	}
	risks, err := attempt.Risks(ctx)
	return slices.Contains(risks, sqlthrottle.RiskAddress), errors.Join(err, attempt.Cancel(ctx))
}

// A riskReader runs a judge on a goroutine, at least a day of the log ahead of
// the players, and hands out its findings attempt by attempt.
type riskReader struct {
	judged chan signIn
	stop   context.CancelFunc
	err    error // the judge's, set before judged is closed
	next   signIn
}

func newRiskReader(ctx context.Context, log *loginlog.Log, policies []Policy) *riskReader {
	ctx, stop := context.WithCancel(ctx)
	r := &riskReader{judged: make(chan signIn, batchSize), stop: stop, next: signIn{index: -1}}
	go func() {
		defer close(r.judged)
		r.err = judgeRisks(ctx, log, policies, r.judged)
	}()
	return r
}

// risksOf returns the risks of the log's attempt with the index. It must be asked
// about every attempt, in order.
func (r *riskReader) risksOf(index int, e loginlog.Entry) ([]sqlthrottle.Risk, error) {
	if !e.Success {
		return nil, nil // the judge may still be behind, and need not be waited for
	}
	if r.next.index < index {
		next, open := <-r.judged
		if !open {
			return nil, r.err
		}
		r.next = next
	}
	if r.next.index == index {
		return r.next.risks, nil
	}
	return nil, nil
}

// close returns when the judge has let go of the log.
func (r *riskReader) close() {
	r.stop()
	for range r.judged { // ends when the judge does
	}
}
