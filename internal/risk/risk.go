// Package risk tells from a few counts whether a right password may be stolen
// (risk.go), what is usual for a site (usual.go), and when the site was under
// attack (attacks.go).
//
// The package does no I/O and has no clock. Times are microseconds since 1970.
package risk

import (
	"time"

	"github.com/sqlthrottle/go/internal/store"
)

const (
	minute = int64(time.Minute / time.Microsecond)
	hour   = 60 * minute
	day    = 24 * hour

	// Lately is how far back the failures of an address or an account matter.
	Lately = day
	// Sitting is how long a person keeps trying for her password. A guesser whom
	// back-off holds to a few tries a day must not pass for her.
	Sitting = hour
	// Window is the time over which the site's failures are compared with the usual.
	Window = 15 * minute
)

// Limits are the fields of sqlthrottle.RiskLimits, with their defaults filled
// in. A negative count turns its risk off.
type Limits struct {
	Accounts, Guesses, SiteFailures int
	SiteFactor                      float64
}

// Defaults are the limits of a policy that sets none.
var Defaults = Limits{Accounts: 4, Guesses: 5, SiteFailures: 20, SiteFactor: 3}

// Facts are what is known at a stranger's success.
type Facts struct {
	// OtherAccounts is how many other accounts the address has lately failed on,
	// and not then signed in to. People is how many accounts sign in from the address.
	OtherAccounts, People int
	// OwnTries are the account's failures of late that may be the client's typos:
	// those from its address in this [Sitting], or that a sign-in followed.
	// OtherTries are the account's other failures of late.
	OwnTries, OtherTries int
	// AccountAttacked says that strangers have tried the account very often,
	// even if the limits let few of their guesses through.
	AccountAttacked bool
	// Site has the site's counts in the last [Window].
	Site  store.Counts
	Usual Usual
}

// A Verdict has the risks that hold.
type Verdict struct{ Address, Account, Site bool }

// Judge returns the risks of a stranger's success.
func (l Limits) Judge(f Facts) Verdict {
	// Nobody can tell a few guesses from the client's own address from typos.
	guesses := f.OtherTries + max(f.OwnTries-l.Guesses, 0)
	return Verdict{
		Address: l.IsStuffing(f.OtherAccounts, f.People),
		Account: l.Guesses >= 0 && (guesses >= l.Guesses || f.AccountAttacked),
		Site:    l.SiteFailures >= 0 && l.guessesSurge(f.Site, f.Usual),
	}
}

// IsStuffing reports whether an address has failed on more accounts than the
// people who sign in from there explain, by mistyped names and forgotten passwords.
func (l Limits) IsStuffing(failedAccounts, people int) bool {
	return l.Accounts >= 0 && failedAccounts >= l.Accounts+people/2
}
