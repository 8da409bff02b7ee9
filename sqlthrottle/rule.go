package sqlthrottle

import (
	"maps"
	"math"
	"slices"
	"time"

	"github.com/sqlthrottle/go/internal/store"
	"github.com/sqlthrottle/go/ipblock"
)

// column returns the column of login_log that holds the direction's keys.
func (d Direction) column() store.Column {
	switch d {
	case ByGlobal:
		return store.Global
	case ByBlock:
		return store.Block
	case ByAddress:
		return store.Address
	case ByAccountAddress:
		return store.Pair
	default:
		return store.Subject
	}
}

// shared reports whether the direction's key is on a login's own row. Each of
// the others has a row to itself.
func (d Direction) shared() bool { return d == ByAccount || d.column() != store.Subject }

func (r *Rule) secret() bool { return r.Secret || r.By == ByPassword }

// streak reports whether the rule counts back to the last quiet time, not over a window.
func (r *Rule) streak() bool { return r.Backoff != nil || r.Count == Consecutive }

// resets reports whether a success clears the rule's count.
func (r *Rule) resets() bool {
	return r.streak() && r.Count != Attempts && (r.By == ByAccount || r.By == ByAccountAddress)
}

// restarts reports whether hits from before a penalty can still be in the
// window after it, so that the fresh start has to be written down.
func (r *Rule) restarts() bool { return r.Penalty > 0 && r.Penalty < r.Window }

// period is the time that the rule's count is about.
func (r *Rule) period() time.Duration { return max(r.Window, r.Penalty, r.Quiet) }

// retention is how long a new hit can matter to the rule, in microseconds. A
// streak's hits get a margin, so that few attempts have to extend them.
func (r *Rule) retention() int64 {
	switch {
	case r.streak():
		return (r.Quiet + r.Quiet/24).Microseconds()
	case r.Penalty > 0:
		return (r.Window + r.period()).Microseconds()
	}
	return r.Window.Microseconds()
}

// reach is how far back the rule reads, in microseconds.
func (r *Rule) reach() int64 {
	if r.streak() {
		return min(int64(r.depth())*r.Quiet.Milliseconds(), 5*maxDuration.Milliseconds())*1000 + r.retention()
	}
	return r.retention()
}

// depth is how many of the newest hits can change a decision.
func (r *Rule) depth() int {
	if r.Backoff != nil {
		return r.Backoff.steps()
	}
	return r.Limit
}

// steps returns the number of hits after which the wait no longer grows.
func (b *Backoff) steps() int {
	growth := 0.0
	if b.Factor > 1 {
		growth = math.Ceil(math.Log(float64(b.Cap)/float64(b.Base)) / math.Log(b.Factor))
	}
	return max(b.Free, 0) + 1 + int(min(growth, maxStreak))
}

// wait returns the wait after the given number of hits.
func (b *Backoff) wait(hits int) time.Duration {
	past := hits - max(b.Free, 0)
	if past <= 0 {
		return 0
	}
	return time.Duration(min(float64(b.Base)*math.Pow(b.Factor, float64(past-1)), float64(b.Cap)))
}

// A plan is a resolved Policy, with the rules that device tokens and proof of
// work add to it. It never changes, so an attempt keeps the one it began under.
type plan struct {
	Policy
	allow, deny, priced ipblock.Set
	global              store.Key

	device, accountDevices *Rule // the budgets of trusted devices
	always                 *Rule // trips for everyone
	late                   *Rule // the budget of solutions that took too long
}

// Rules that are the same under every policy.
var (
	revokedRule  = &Rule{By: "revoked", Limit: 1, Window: maxLifetime}
	payerRule    = &Rule{By: "payer", Limit: 64, Window: time.Hour} // read for its count
	solutionRule = &Rule{By: "solution", Count: Attempts, Limit: 1, Window: solutionLifetime(time.Hour)}
)

func (t *Throttle) newPlan(p Policy) (*plan, error) {
	if len(p.Rules) == 0 {
		p.Rules = t.cfg.Limits.Rules()
	}
	p, err := p.Resolve()
	if err != nil {
		return nil, err
	}
	needsSecret := p.Devices != nil || p.ProofOfWork != nil || slices.ContainsFunc(p.Rules, func(r Rule) bool { return r.secret() })
	if needsSecret && len(t.cfg.Secret) == 0 && !t.cfg.Operator {
		return nil, fieldError("Secret", "is missing, and this policy's device tokens, proof of work or password rules need one of at least %d bytes: make one with `openssl rand -hex 32`", MinSecretLen)
	}
	pl := &plan{
		Policy: p,
		allow:  ipblock.NewSet(p.Allow...),
		deny:   ipblock.NewSet(p.Deny...),
		global: t.keys.key(store.Global, "global"),
	}
	if d := p.Devices; d != nil {
		pl.device = &Rule{Name: ruleDevice, By: rowDevice, Limit: d.PerDevice, Window: d.Window}
		pl.accountDevices = &Rule{Name: ruleAccountDevices, By: rowDevice, Limit: d.PerAccount, Window: d.Window}
	}
	if w := p.ProofOfWork; w != nil {
		pl.priced = ipblock.NewSet(slices.Collect(maps.Keys(w.Prices))...)
		if w.Always {
			pl.always = &Rule{Name: ruleAlways, By: ByGlobal, Challenge: true}
		}
		if i := slices.IndexFunc(p.Rules, func(r Rule) bool { return r.pressure() && !r.streak() }); i >= 0 {
			pl.late = &Rule{By: "late", Limit: (p.Rules[i].Limit + 1) / 2, Window: p.Rules[i].Window}
		}
	}
	return pl, nil
}

// pressure reports whether the rule's tripping means that the whole site is under attack.
func (r *Rule) pressure() bool {
	return r.By == ByGlobal && r.Challenge && !r.ReportOnly && r.Name != ruleAlways
}
