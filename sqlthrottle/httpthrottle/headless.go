package httpthrottle

import (
	"context"
	"slices"

	"github.com/sqlthrottle/go/sqlthrottle"
)

// noteBasicLogin is called for each Basic login that is not headless. It warns if the
// policy challenges, as most clients that send Basic auth cannot solve a puzzle.
func (m *middleware) noteBasicLogin(ctx context.Context, verdict sqlthrottle.Verdict) {
	// The policy is read only once, as that copies it. A later policy shows itself by a challenge.
	first := !m.sawBasic.Swap(true)
	if verdict == sqlthrottle.Challenge || first && m.Action == "" && challenges(m.throttle.Policy()) {
		m.warnOnce(ctx, "sqlthrottle: Basic auth meets a policy that challenges, which git, curl and API clients cannot pass; "+
			"set Config.Headless for their routes", "problem", "challenged_basic")
	}
}

// challenges reports whether a policy may ask a login for a challenge.
func challenges(policy sqlthrottle.Policy) bool {
	always := policy.ProofOfWork != nil && policy.ProofOfWork.Always
	return !policy.ReportOnly && (always || slices.ContainsFunc(policy.Rules, func(rule sqlthrottle.Rule) bool {
		return rule.Challenge && !rule.ReportOnly && rule.Action == ""
	}))
}
