package sqlthrottle

import "time"

// A Verdict says what the app may do with an attempt.
type Verdict string

// The verdicts.
const (
	Allow     Verdict = "allow"     // check the password
	Challenge Verdict = "challenge" // begin again once the client has passed a challenge
	Refuse    Verdict = "refuse"    // try again after RetryAfter
)

// A Decision is a verdict and its reasons. Tell the client only the verdict and
// the wait: a rule's name can reveal what other people have typed.
type Decision struct {
	Verdict Verdict
	// Rule is why the attempt was not allowed: of the rules that stopped it, the
	// one that ends last. It can also be "deny", "ban", "busy" (the process is
	// at a bound) or "always" ([ProofOfWork.Always]).
	Rule string
	// RetryAfter is the wait after a refusal, other traffic aside.
	RetryAfter time.Duration
	// Price is the time that the challenge's proof of work should take.
	Price time.Duration
	// Counts has the count before this attempt for each rule that was counted.
	// A rule with a limit in the thousands is counted only when it is near, and
	// a count in the hundreds may stop once it is past the limit.
	Counts []Count

	// Reported and ReportedRule are what report-only would have done, if anything.
	Reported     Verdict
	ReportedRule string

	Trusted    bool // it came from a known device
	Solved     bool // it spent a proof of work
	Degraded   bool // it was decided without the database, by [Policy.OnOutage]
	Remembered bool // it was answered from memory, which knows only the rules that were full
}

// A Count is how much of a rule's limit is used. A back-off has no Limit.
type Count struct {
	Rule         string
	Count, Limit int
}

// A gauge reads a check from the database's history, from memory, or from the
// counters of an outage.
type gauge func(check) reading

// An outcome is a Decision, with what the throttle needs to act on it.
type outcome struct {
	Decision
	// wait says that attempts in flight may yet change the verdict.
	wait bool
	// inFlight says that such attempts had a part in it.
	inFlight bool
	// revoked is when the account's devices were last revoked.
	revoked int64
	// blocked are the rules that firmly refuse it.
	blocked []trip
}

// A trip is a check that was found full.
type trip struct {
	check
	reading
}

// trips collects the full rules of one kind.
type trips struct {
	rule  string // the one that ends last
	until int64
	firm  bool
}

func (t *trips) add(c check, r reading) {
	if r.until > t.until {
		t.rule, t.until = c.rule.Name, r.until
	}
	t.firm = t.firm || r.firm()
}

func (t *trips) any() bool { return t.until != 0 }

// decide is the whole policy: a pure function of a request, its counts and the
// time. A request that is not patient takes the attempts in flight as failures.
func decide(r *request, read gauge, now int64, patient bool) (o outcome) {
	if r.revoked.rule != nil {
		o.revoked = read(r.revoked).newest
	}
	var budget trips
	if r.device != nil && r.device.issued > o.revoked {
		for _, c := range [...]check{r.device.own, r.device.all} {
			if m := read(c); m.full() {
				budget.add(c, m)
			}
		}
		o.Trusted = !budget.any()
		if o.inFlight = budget.any() && !budget.firm; o.inFlight && patient {
			o.wait = true
			return o
		}
	}

	var refusals, challenges, wouldRefuse, wouldChallenge trips
	pressure := false
	for _, c := range r.checks {
		if o.Trusted && c.skippedWhenTrusted() {
			continue
		}
		m := read(c)
		o.count(r, c, m)
		if !m.full() {
			continue
		}
		o.inFlight = o.inFlight || m.unsettled
		switch {
		case c.rule.Challenge && r.passed:
		case c.rule.Challenge && (c.rule.ReportOnly || r.plan.ReportOnly):
			wouldChallenge.add(c, m)
		case c.rule.ReportOnly:
			wouldRefuse.add(c, m)
		case c.rule.Challenge:
			challenges.add(c, m)
			pressure = pressure || c.rule.pressure()
		default:
			refusals.add(c, m)
		}
		if m.firm() && !c.rule.Challenge {
			o.blocked = append(o.blocked, trip{c, m})
		}
	}

	// Report-only delays nobody, and so reports only what is certain.
	if r.plan.ReportOnly && !refusals.firm {
		refusals = trips{}
	}
	if wouldRefuse.firm {
		o.Reported, o.ReportedRule = Refuse, wouldRefuse.rule
	} else if wouldChallenge.firm {
		o.Reported, o.ReportedRule = Challenge, wouldChallenge.rule
	}

	o.Verdict = Allow
	switch {
	case refusals.any():
		o.Verdict, o.Rule, o.RetryAfter = Refuse, refusals.rule, between(now, refusals.until)
		o.wait = patient && !refusals.firm
	case challenges.any():
		var unsettled bool
		if r.work != nil {
			o.Price, o.Solved, unsettled = r.work.judge(r.plan.ProofOfWork, read, pressure)
		}
		if o.inFlight = o.inFlight || unsettled; !o.Solved {
			o.Verdict, o.Rule = Challenge, challenges.rule
			o.wait = patient && (unsettled || !challenges.firm)
		}
	}
	return o
}

func (o *outcome) count(r *request, c check, m reading) {
	if m.unknown || c.rule == r.plan.always {
		return
	}
	if o.Counts == nil {
		o.Counts = make([]Count, 0, len(r.checks))
	}
	o.Counts = append(o.Counts, Count{Rule: c.rule.Name, Count: m.count, Limit: c.rule.Limit})
}

// skippedWhenTrusted reports whether strangers can run the check's count up.
func (c check) skippedWhenTrusted() bool { return c.rule.By.shared() || c.rule.By == ByPassword }

func (o *outcome) admitted() bool { return o.Verdict == Allow && !o.wait }

func refusal(rule string, retryAfter time.Duration) outcome {
	return outcome{Decision: Decision{Verdict: Refuse, Rule: rule, RetryAfter: retryAfter}}
}

func between(from, to int64) time.Duration { return time.Duration(to-from) * time.Microsecond }
