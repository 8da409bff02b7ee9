package sqlthrottle

import (
	"errors"
	"net/netip"
	"time"
)

// ErrNoHistory is wrapped in the error of a call that needs the history's
// tables, if the migration that makes them has not run.
var ErrNoHistory = errors.New("sqlthrottle: the history's tables are missing")

// A HistoryQuery picks records. A record must match every field that is set.
type HistoryQuery struct {
	// Username finds the attempts with that name under any spelling, whatever
	// [Login.Account] they had.
	Username string
	Account  string
	Addr     netip.Addr
	// Key is a [Source.Key], or a name or an address that is shown as a digest.
	Key string
	// Since is the earliest time, and Until the first time that is left out.
	Since, Until time.Time
	Only         RecordFilter

	// Limit is the most records on a page. The default is 100, and the most is 1,000.
	Limit int
	// Page is the Next of the page before.
	Page string
}

// A RecordFilter narrows a [HistoryQuery] to some records.
type RecordFilter string

// The filters.
const (
	OnlySignIns      RecordFilter = "sign-ins"     // logins with a right password
	OnlyRisky        RecordFilter = "risky"        // those of them that have risks
	OnlyUnsuccessful RecordFilter = "unsuccessful" // the other attempts, and all those at actions and values
	OnlyActs         RecordFilter = "acts"
	OnlyNotices      RecordFilter = "notices" // of attacks on an account or the site
)

// A HistoryPage is some records, newest first.
type HistoryPage struct {
	Records []Record
	// Next is the Page of the query for older records, and "" on the last page.
	// A page before the last may have fewer records than the limit, or none.
	Next string
}

// A Record is an [Event] or a [Notice] as the history keeps it. In a flood, one
// record stands for several attempts.
type Record struct {
	// Kind is an event's kind, a notice's kind, or [RecordFlood].
	Kind EventKind
	// Time is that of the first attempt, and Last that of the last.
	Time, Last time.Time
	// Count is the number of attempts. It is 1 for an act.
	Count int

	// Username and Account are attackers' text, with what cannot be printed
	// escaped. They and Address are "#" and a digest under [Config.PrivacyKey].
	// So is a name that has not signed in, once login_log has let go of it.
	Username, Account, Address string
	// Action is [Login.Action], or the direction of a value.
	Action string

	// Verdict and Rule are what a report-only rule would have done, if Reported is set.
	Verdict  Verdict
	Rule     string
	Reported bool
	Outcome  Outcome
	Trust    Trust
	Device   string
	Risks    []Risk

	Operator, Reason, Detail string
}

// RecordFlood is the kind of record that sums a minute's attempts from one loud
// address, or at one account, for which a flood left no other record. The same
// attempt can be in the sum for its address and in the sum for its account.
const RecordFlood EventKind = "flood"

// A Summary says what happened to the realm's logins in a span of time.
type Summary struct {
	// Totals covers the whole span, and each of Steps a part, oldest first.
	Totals Totals
	Steps  []Totals
	// Rules has the rules that stopped attempts or would have, busiest first.
	Rules []RuleTotals
	// Attacks has those that reach into the span, oldest first.
	Attacks []Attack
	// TopAddresses and TopAccounts have those with the most unsuccessful
	// attempts. They are empty unless the app keeps a history.
	TopAddresses, TopAccounts []Source

	// History is the app's [Config.History].
	History time.Duration
	// Private says that names and addresses are stored only as digests.
	Private bool
}

// Totals counts the logins from Since up to Until.
type Totals struct {
	Since, Until time.Time
	// Each login is in one of these four, unless it was canceled or the app was unavailable.
	Successes, Failures, Challenges, Refusals int
	// Risky is the successes that had risks at the time.
	Risky int
	// Reported is the logins that a report-only rule would have stopped.
	Reported int
	// Dropped is the attempts that have no record of their own, because of a flood or a fault.
	Dropped int
}

// RuleTotals counts the logins that a rule has stopped, or only reported.
type RuleTotals struct {
	Rule                           string
	Challenges, Refusals, Reported int
}

// An Attack is a time in which strangers failed, or were turned away, far more
// than is usual for the site.
type Attack struct {
	// Since is the attack's first minute, and Last its latest.
	Since, Last time.Time
	// Ongoing stays true until about half an hour after Last.
	Ongoing bool
	// Attempts is strangers' unsuccessful attempts in that time.
	Attempts int
}

// A Client is a device or an address from which an account has signed in.
type Client struct {
	// Kind says which of the two it is.
	Kind Trust
	// ID is a device's id or an address, for [Throttle.RevokeClient].
	ID string
	// Address is where the client last signed in.
	Address             string
	FirstSeen, LastSeen time.Time
	// Trusted is false if the client's trust was revoked, has expired or was never earned.
	Trusted bool
}
