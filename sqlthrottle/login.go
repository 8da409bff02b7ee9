package sqlthrottle

import (
	"errors"
	"fmt"
	"log/slog"
	"net/netip"
)

// A Login is one attempt to prove who one is.
type Login struct {
	// Username is the name as it was typed. Pass unknown names like known ones.
	// An empty name counts against no account.
	Username string
	// Account, when set, is counted and trusted in Username's place. Set it if
	// one account has several names, or if names that differ only in case or
	// accents are different people.
	Account string
	// SecretName says that Username may be a secret, as a token that is sent with
	// no password is. The name is counted, but never stored, logged or put in a
	// notice. PasswordOnly with an empty Password has the same effect.
	SecretName bool
	// Addr is the client's address.
	Addr netip.Addr
	// Password is needed only by [ByPassword] rules and PasswordOnly, and is never stored.
	Password string
	// PasswordOnly says that Password is all that the app checks. The same wrong
	// password, sent again for the same account, can then be one guess: see
	// [Policy.Forgive] and [Policy.ForgiveStale]. Leave it unset if a one-time code or the
	// like is checked too.
	PasswordOnly bool
	// Scope names what checks the password, when one throttle guards several
	// sites or user tables. The same password in another scope is a new guess,
	// never a repeat. Limits and trust are shared by all scopes.
	Scope string
	// Headless says that the login came by a route whose clients cannot answer a
	// challenge, such as an API. The login is then never challenged: it meets the
	// limits of the preset "headless" in place of the policy's challenges, with
	// the same counts and trust as other logins. Set it by the route, and never by
	// anything that a client sends.
	Headless bool
	// Action names what is attempted if that is not a login, such as "sign-up". The
	// attempt then meets the rules with that [Rule.Action], the rules on its Values,
	// and the lists and bans. It is counted apart from logins, and neither uses
	// trust nor earns any.
	Action string
	// Values are counted by the rules on named directions. An empty one is
	// ignored, as is one that no rule counts, so that a policy can drop a rule.
	Values map[Direction]string

	// DeviceToken is what the client last got from [Attempt.DeviceToken] or
	// [Throttle.IssueDeviceToken]. A bad one is ignored.
	DeviceToken string
	// Solution answers an earlier [Attempt.Puzzle]. A bad one is ignored.
	Solution string
	// ChallengePassed says that the client has just passed the app's own CAPTCHA
	// or second factor. The hard limits still hold.
	ChallengePassed bool
}

// String leaves out the password and the other secrets.
func (l Login) String() string { return fmt.Sprintf("%q from %v", l.Username, l.Addr) }

// GoString leaves out the password and the other secrets.
func (l Login) GoString() string { return l.String() }

// LogValue leaves out the password and the other secrets.
func (l Login) LogValue() slog.Value { return slog.StringValue(l.String()) }

// ErrNoAddress is returned for a [Login] with no Addr. Counting all such logins
// together would let one client lock out the rest.
var ErrNoAddress = errors.New("sqlthrottle: the login has no client address")
