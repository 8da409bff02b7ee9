package sqlthrottle

import (
	"net/netip"
	"time"

	"github.com/sqlthrottle/go/ipblock"
)

// A Policy says which attempts get through. Its JSON form is stored in the
// database for operators' tools; package policyfile reads one from YAML.
type Policy struct {
	// Rules all apply, and the strictest verdict wins. With none, the policy
	// has those of [Config.Limits].
	Rules []Rule `json:"rules,omitempty"`
	// Allow lists addresses that skip every rule and count nowhere; Deny lists
	// those always refused. The longest prefix wins, and Deny wins a tie.
	// [ipblock.Private] is a ready set.
	Allow []netip.Prefix `json:"allow,omitempty"`
	Deny  []netip.Prefix `json:"deny,omitempty"`
	// Prefixes says what counts as one address and as one block.
	Prefixes ipblock.Lengths `json:"prefixes,omitzero"`
	// Devices, when set, lets a device that has logged in before skip the rules.
	Devices *Devices `json:"devices,omitempty"`
	// ProofOfWork, when set, lets a client pass a challenge by solving a puzzle.
	ProofOfWork *ProofOfWork `json:"proof_of_work,omitempty"`
	// Risk, when set, has every stranger's success judged as by [Attempt.Risks].
	// If the app has not asked, a risky success earns no trust. Strangers'
	// failures are then kept for at least a day.
	Risk *RiskLimits `json:"risk,omitempty"`
	// Forgive keeps honest mistakes from looking like an attack. A failure that a
	// success follows within ten minutes, for the same account from the same
	// address, counts towards no challenge, price or single device's budget. A
	// repeated wrong password is one guess ([Login.PasswordOnly]). A [ByGlobal]
	// challenge discounts the attempts in flight that recent successes explain.
	// And a solution is good from another address than its puzzle went to.
	Forgive bool `json:"forgive,omitempty"`
	// ForgiveStale widens Forgive for clients that keep sending an old password.
	// A wrong password is then one guess for its account, from however many
	// addresses. Repeats that come too fast are refused for a few seconds, and do
	// not count as guesses.
	ForgiveStale bool `json:"forgive_stale,omitempty"`
	// LoginsPerSecond is the site's peak. It multiplies the limits of the
	// [ByGlobal] rules by a twentieth of itself, and never lowers them.
	LoginsPerSecond int `json:"logins_per_second,omitempty"`
	// ReportOnly allows every attempt, and puts the verdict that it would have
	// had in [Decision.Reported].
	ReportOnly bool `json:"report_only,omitempty"`
	// OnOutage is what happens while the database does not answer. The default
	// is [OutageError].
	OnOutage Outage `json:"on_outage,omitempty"`
}

// A Rule watches one direction. It is a sliding window (Limit, Window and
// perhaps Penalty), a back-off (Backoff), or a cap on [Consecutive] failures
// (Limit).
type Rule struct {
	// Name appears in decisions, logs and metrics. The default is made from the
	// other fields.
	Name string `json:"name,omitempty"`
	// By is what the rule keeps a separate count for.
	By Direction `json:"by"`
	// Count is what it counts. The default is [Failures].
	Count Counting `json:"count,omitempty"`

	// Limit hits get through, and the next is refused.
	Limit int `json:"limit,omitempty"`
	// Window is how long a hit counts.
	Window time.Duration `json:"window,omitempty"`
	// Penalty, when set, refuses the key for this long after the hit that
	// reached Limit. The key then starts again from zero.
	Penalty time.Duration `json:"penalty,omitempty"`

	// Backoff makes a key wait longer after each hit. A success resets it for
	// its own account, and for its account at its address; never for an
	// address alone.
	Backoff *Backoff `json:"backoff,omitempty"`
	// Quiet is the time without a hit after which a back-off (default 24 hours)
	// or a consecutive count (default 30 days) is forgotten.
	Quiet time.Duration `json:"quiet,omitempty"`

	// Challenge asks for a challenge instead of refusing.
	Challenge bool `json:"challenge,omitempty"`
	// ReportOnly has the rule set [Decision.Reported] and stop nobody.
	ReportOnly bool `json:"report_only,omitempty"`
	// Forgive has the rule skip a failure that a success follows within ten
	// minutes: for the same account from the same address or, in a named
	// direction, for the same value. There a success also ends a back-off.
	Forgive bool `json:"forgive,omitempty"`
	// Secret protects the values of a named direction as [ByPassword] does.
	Secret bool `json:"secret,omitempty"`

	// Headless has the rule apply only to logins with [Login.Headless].
	Headless bool `json:"headless,omitempty"`
	// Action, such as "sign-up", has the rule apply to the attempts with that
	// [Login.Action], and not to logins.
	Action string `json:"action,omitempty"`
}

// A Direction is something that attempts are counted by. Besides the constants,
// an app can name its own, such as "reset-mail", and pass their values to
// [Throttle.Hit], [Throttle.BeginValue] or [Login.Values]. Those values are
// compared without regard to case, accents or spacing, and stored as digests.
type Direction string

// The built-in directions.
const (
	ByAddress        Direction = "address"
	ByBlock          Direction = "block"
	ByAccount        Direction = "account"
	ByAccountAddress Direction = "account+address"
	ByGlobal         Direction = "global" // one count for the whole realm

	// ByPassword counts one password across accounts. A short keyed digest is
	// written only after a failure; until then the attempt is held in memory,
	// so a parallel burst is bounded by the limit times the replicas.
	ByPassword Direction = "password"
)

// Counting is what a rule counts.
type Counting string

// The ways to count.
const (
	Failures    Counting = "failures"
	Attempts    Counting = "attempts"    // successes too
	Blocks      Counting = "blocks"      // distinct blocks with a failure against an account
	Consecutive Counting = "consecutive" // an account's failures since its last success
)

// Backoff is a wait of Base after the first hit past the free ones, multiplied
// by Factor with each further hit, up to Cap.
type Backoff struct {
	Free   int           `json:"free,omitempty"`   // hits with no wait after them; default 1, negative for none
	Base   time.Duration `json:"base,omitempty"`   // default 2 seconds
	Factor float64       `json:"factor,omitempty"` // default 2
	Cap    time.Duration `json:"cap,omitempty"`    // default 16,384 seconds
}

// Devices gives each success a token for its exact account. An attempt with
// that token skips the rules on built-in directions, and its failures count
// only against the budgets here. Past either budget it is like any other.
type Devices struct {
	Lifetime   time.Duration `json:"lifetime,omitempty"`    // of a token; default 180 days, at most 400
	Window     time.Duration `json:"window,omitempty"`      // of both budgets; default 24 hours
	PerDevice  int           `json:"per_device,omitempty"`  // failures; default 10
	PerAccount int           `json:"per_account,omitempty"` // failures of all its devices; default 50

	// Addresses also trusts an address (a /64 for IPv6) from which the exact
	// account has succeeded in the last 30 days, with no token. Limits by address
	// of ten seconds or less still bind it. It has PerDevice failures, and never
	// more than half of PerAccount, forgiven or not. An account's addresses share
	// a PerAccount of their own, as do all the accounts at one address.
	Addresses bool `json:"addresses,omitempty"`
	// Room lets an address or a block have one more failure for each account that
	// has signed in from it in the last 30 days. That holds for its limits, its
	// price and its budget, except limits of ten seconds or less. Counts by
	// account or password never get room. Within a block, an account counts for
	// one address, where it signed in lately. Room has no effect without Addresses.
	Room bool `json:"room,omitempty"`
}

// ProofOfWork prices challenges in a browser's time. The price doubles with each
// failure that the client's address has paid for in the last hour.
type ProofOfWork struct {
	// Price is where the doubling starts. The default is 1 second.
	Price time.Duration `json:"price,omitempty"`
	// PressurePrice is the least that anyone pays while a [ByGlobal] rule asks
	// for a challenge. The default is 8 seconds, or MaxPrice if that is less.
	PressurePrice time.Duration `json:"pressure_price,omitempty"`
	// MaxPrice ends the doubling. The default is 2 minutes.
	MaxPrice time.Duration `json:"max_price,omitempty"`
	// Prices replaces Price for some addresses. The longest prefix wins.
	Prices map[netip.Prefix]time.Duration `json:"prices,omitempty"`
	// Always challenges every login that is not trusted.
	Always bool `json:"always,omitempty"`
	// HashRate is the hashes in one second of price. The default is 4,000,000.
	// Every kind of puzzle is sized to take a browser about as long as those hashes.
	HashRate int `json:"hash_rate,omitempty"`
	// Kinds lists the kinds of puzzle to issue, and each challenge takes one at
	// random. A client can ask again until it gets the kind that suits it, so
	// list [PuzzleEquihash] alone to make everyone use memory. An empty list
	// means [PuzzleSHA256].
	Kinds []PuzzleKind `json:"kinds,omitempty"`
}

// Outage is a way to decide while the database does not answer.
type Outage string

// The choices for [Policy.OnOutage].
const (
	// OutageError returns the database's error.
	OutageError Outage = "error"
	// OutageAllow allows every attempt that is not denied or banned.
	OutageAllow Outage = "allow"
	// OutageLocal applies every rule in each process's memory, from zero.
	// Revocations lapse.
	OutageLocal Outage = "local"
)
