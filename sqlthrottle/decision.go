package sqlthrottle

import (
	"time"

	"github.com/sqlthrottle/go/internal/admit"
	"github.com/sqlthrottle/go/internal/judge"
)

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
	// at a bound), "repeat" ([Policy.ForgiveStale]), "too-long" (a name, password
	// or value has over 64 KiB) or "always" ([ProofOfWork.Always]).
	Rule string
	// RetryAfter is the wait after a refusal, other traffic aside.
	RetryAfter time.Duration
	// Price is the time that the challenge's proof of work should take.
	Price time.Duration
	// Counts has the count before this attempt for each rule that was counted.
	// A rule with a limit in the thousands is counted only when it is near.
	Counts []Count

	// Reported and ReportedRule are what report-only would have done, if anything.
	Reported     Verdict
	ReportedRule string

	// Trust says how the client was trusted, and is "" for a stranger.
	Trust Trust `json:",omitempty"`
	// Device is the id in the client's token for this account, if it has a good token.
	Device string `json:",omitempty"`

	Trusted    bool // it came from a known device or address
	Repeat     bool // it repeats an earlier attempt, and is no new guess
	Solved     bool // it spent a proof of work
	Degraded   bool // it was decided without the database, by [Policy.OnOutage]
	Remembered bool // it was answered from memory, which knows only the rules that were full
}

// A Trust is a way in which a client is trusted: see [Devices].
type Trust string

// The ways to be trusted.
const (
	TrustDevice  Trust = "device"  // by a token from an earlier sign-in
	TrustAddress Trust = "address" // by an earlier sign-in from the same address
)

var trusts = [...]Trust{judge.KnownAddress: TrustAddress, judge.KnownDevice: TrustDevice}

// A Count is how much of a rule's limit is used. A back-off has no Limit. Once an
// address or block needs its room ([Devices.Room]), Limit includes some of that room.
type Count struct {
	Rule         string
	Count, Limit int
}

// newDecision leaves out the counts, which few callers read.
func newDecision(request *request, r *admit.Result) Decision {
	d := Decision{
		Trust:        trusts[r.TrustLevel()],
		Device:       request.goodDevice(r.RevokedAt),
		Verdict:      Verdict(r.Verdict),
		Rule:         r.Rule,
		Price:        r.Price,
		Reported:     Verdict(r.Reported),
		ReportedRule: r.ReportedRule,
		Trusted:      r.Trust != nil,
		Repeat:       r.Repeat,
		Solved:       r.Solved,
		Degraded:     r.Degraded,
		Remembered:   r.Remembered,
	}
	switch {
	case d.Verdict == Allow:
	case request.ReportOnly:
		d.Reported = d.Verdict
		d.ReportedRule = d.Rule
		d.Verdict = Allow
		d.Rule = ""
		d.Price = 0
	case d.Verdict == Refuse:
		d.RetryAfter = between(r.Now, r.Until)
	}
	return d
}

// between returns the time from one moment to another, each in microseconds.
func between(from, to int64) time.Duration { return time.Duration(to-from) * time.Microsecond }
