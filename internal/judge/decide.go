package judge

// Decide gives the verdict on a case. mayWait says whether the attempt still has
// time to wait for attempts in flight.
func Decide(c *Case, evidence Evidence, mayWait bool) Outcome {
	var o Outcome
	o.RevokedAt = evidence.Newest(c.Revocations)
	budgets := o.findTrust(c, evidence)
	full := o.readRules(c, evidence)
	o.report(&full)

	// A solution takes the place of the rules that challenge: only what is
	// wrong with the solution still stands in the way.
	unmet := full.challenges
	if full.challenges.found && c.Work != nil && !full.refusals.lasting {
		price, unpaid := c.Work.weigh(evidence, full.siteChallenges)
		o.Price = price
		if !unpaid.lasting {
			unmet = unpaid
			o.Solved = !unpaid.found
		}
	}

	// Nobody should wait for a place under a limit only to be challenged after it.
	challengeFirst := mayWait && full.refusals.mayClear() && unmet.lasting
	switch {
	case full.refusals.found && !challengeFirst:
		o.refuse(&full.refusals)
		o.offerLine(&full.refusals, mayWait)
	case unmet.found:
		o.Verdict = Challenge
		o.Rule = full.challenges.rule
		o.offerLine(&unmet, mayWait)
	default:
		o.Verdict = Allow
		o.weighRepeat(c.Repeat, evidence, mayWait)
	}
	o.offerLine(&budgets, mayWait)
	return o
}

// findTrust sets o.Trust to the first trust that holds. If none holds, findTrust
// returns the budgets that only attempts in flight have filled: once those
// attempts succeed, the client is trusted again.
func (o *Outcome) findTrust(c *Case, evidence Evidence) obstacles {
	var fullForNow obstacles
	for i := range c.Trusts {
		trust := &c.Trusts[i]
		if trust.Since(evidence) <= o.RevokedAt {
			continue
		}
		var budgets obstacles
		for _, budget := range trust.Budgets {
			budgets.addIfFull(budget, evidence)
		}
		if !budgets.found {
			o.Trust = trust
			return obstacles{}
		}
		if budgets.mayClear() {
			fullForNow = budgets
		}
	}
	return fullForNow
}

// fullRules has the rules that are full, sorted by what they do.
type fullRules struct {
	refusals, challenges        obstacles
	wouldRefuse, wouldChallenge obstacles // these only report
	siteChallenges              bool      // a site-wide count is among the challenges
}

// readRules reads each rule that binds the client.
func (o *Outcome) readRules(c *Case, evidence Evidence) fullRules {
	var full fullRules
	level := o.TrustLevel()
	for _, check := range c.Checks {
		if check.AppliesUpTo < level {
			continue
		}
		reading := evidence.Read(check)
		o.noteReading(c, check, reading)
		if !reading.Full() {
			continue
		}
		switch {
		case check.Challenge && c.ChallengePassed:
			// The client has done what the rule asks.
		case check.Challenge && (check.ReportOnly || c.ReportOnly):
			full.wouldChallenge.add(check, reading)
		case check.ReportOnly:
			full.wouldRefuse.add(check, reading)
		case check.Challenge:
			full.challenges.add(check, reading)
			if check.SiteWide {
				full.siteChallenges = true
			}
		default:
			full.refusals.add(check, reading)
		}
		if reading.StaysFull() && !check.Challenge && !reading.Cached {
			o.Lockouts = append(o.Lockouts, Standing{check, reading})
		}
	}
	return full
}

// noteReading keeps what callers want to know of a reading, besides its effect on the verdict.
func (o *Outcome) noteReading(c *Case, check Check, r Reading) {
	if r.Unknown {
		return
	}
	if r.MayClear {
		o.InFlightMattered = true
	}
	switch check.Kind.(type) {
	case Always:
		return // there is no count to show
	case Pressure:
		o.SiteInFlight = r.InFlight + 1
		if r.Count-r.InFlight >= 2*check.Limit {
			o.SiteAttacked = true
		}
	}
	if o.Counts == nil {
		o.Counts = make([]Count, 0, len(c.Checks))
	}
	o.Counts = append(o.Counts, Count{Rule: check.Rule, Count: r.Count, Room: r.Room})
}

// report notes the strictest verdict of the rules that only report.
func (o *Outcome) report(full *fullRules) {
	switch {
	case full.wouldRefuse.found:
		o.Reported = Refuse
		o.ReportedRule = full.wouldRefuse.rule
	case full.wouldChallenge.found:
		o.Reported = Challenge
		o.ReportedRule = full.wouldChallenge.rule
	}
}

func (o *Outcome) refuse(by *obstacles) {
	o.Verdict = Refuse
	o.Rule = by.rule
	o.Until = by.until
	o.Price = 0
	o.Solved = false
}

// offerLine has an attempt that is stopped wait for obstacles that may clear. Of
// several lines the attempt takes the longest, since any of them could let it in.
func (o *Outcome) offerLine(in *obstacles, mayWait bool) {
	if !in.mayClear() {
		return
	}
	o.InFlightMattered = true
	if mayWait && o.Verdict != Allow && in.line.Length > o.Line.Length {
		o.Line = in.line
	}
}

// weighRepeat decides whether an attempt that the rules allow counts as a repeat.
//
// The rules come first, so that a client whom a rule stops gets the same answer
// for every password. Otherwise a stranger who is locked out could go on testing
// for the owner's typos, at no cost.
func (o *Outcome) weighRepeat(repeat *Repeat, evidence Evidence, mayWait bool) {
	if repeat == nil {
		return
	}
	seen := evidence.Find(repeat.Seen)
	if seen.Count == 0 {
		return
	}
	var full obstacles
	for _, allowance := range repeat.Allowances {
		if allowance.AppliesUpTo >= o.TrustLevel() {
			full.addIfFull(allowance, evidence)
		}
	}
	if !full.found {
		o.Repeat = true
		return
	}

	// A password that has only been seen in flight may be right. It waits for the
	// allowance if that helps, and otherwise counts as a guess.
	hasFailed := seen.Count > seen.Pending
	worthWaiting := mayWait && full.mayClear()
	if repeat.RefuseSurplus && (hasFailed || worthWaiting) {
		o.refuse(&full)
		o.Surplus = true
		if !hasFailed {
			o.offerLine(&full, mayWait)
		}
	}
}
