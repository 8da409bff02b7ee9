package admit

import (
	"time"

	"github.com/sqlthrottle/go/internal/judge"
	"github.com/sqlthrottle/go/internal/ledger"
)

// The names that an outcome carries when the gate itself refuses.
const (
	RuleBan  = "ban"
	RuleBusy = "busy"
)

// An OutageMode says how a request is decided while the database does not answer.
type OutageMode int

// The modes.
const (
	OutageError OutageMode = iota // the request gets the database's error
	OutageAllow                   // the request is allowed, and counts nowhere
	OutageLocal                   // the request is counted in this process's memory
)

// A Request is an attempt that asks to be let in.
type Request struct {
	ledger.Attempt

	OnOutage OutageMode
	// MaxWait is how long the request may wait for attempts in flight.
	MaxWait time.Duration
	// Peek asks for a verdict, and reserves nothing.
	Peek bool
	// Internal marks the throttle's own requests, which go ahead of strangers.
	Internal bool

	// proofsRead says that the log has just been asked for the request's proofs,
	// so that the trust cache has those that exist.
	proofsRead bool
	// deadline is the uptime by which the request is answered, if it has had to wait.
	deadline int64
}

// A Result is the answer to a request.
type Result struct {
	judge.Outcome
	// Now is when the request was decided.
	Now int64
	// Degraded says that it was decided without the database.
	Degraded bool
	// Remembered says that it was stopped from memory, with no count.
	Remembered bool
	// Permit is set if the request was allowed and counts for something.
	Permit *Permit
	// Fills has the rules that are left full if the attempt fails.
	Fills []judge.Standing
}

// A Permit is an allowed attempt's reservation, until [Gate.Settle] ends it.
type Permit struct {
	*ledger.Reservation
	request *Request
	group   *duplicateGroup // set if the attempt has duplicates, or may get some
}

// NewPermit returns the permit for a reservation that the gate did not make.
func NewPermit(r *Request, reservation *ledger.Reservation) *Permit {
	return &Permit{Reservation: reservation, request: r}
}

// Refusal returns a refusal that none of the policy's rules made.
func Refusal(rule string, now, until int64) Result {
	return Result{Outcome: judge.Outcome{Verdict: judge.Refuse, Rule: rule, Until: until}, Now: now}
}

// busy refuses a request because the process is at one of its bounds.
func busy(now int64) Result { return Refusal(RuleBusy, now, now+second) }
