package ledger

import (
	"time"

	"github.com/sqlthrottle/go/internal/judge"
	"github.com/sqlthrottle/go/internal/store"
)

const (
	minute = int64(time.Minute / time.Microsecond)
	hour   = 60 * minute
	day    = 24 * hour

	// revocationLifetime is as long as browsers keep a cookie, and so as long as any token lasts.
	revocationLifetime = 400 * day
	// knownAddressLifetime is how long an address stays known after its row was renewed.
	knownAddressLifetime = 30 * day
	// knownAddressRenewal is how old that row must be before a success renews it.
	// Renewing it each time would cost every login a write.
	knownAddressRenewal = hour
	// wrongPasswordLifetime outlasts a day, for jobs that run daily.
	wrongPasswordLifetime = 25 * hour

	// TypoTime is how soon a success must follow a failure to forgive it.
	TypoTime = 10 * minute
	// maxForgivenPerDay bounds a guesser behind the owner's address, whose
	// failures her successes would otherwise forgive all day long.
	maxForgivenPerDay = 20
)

// An Attempt is a case for the judge, together with all that is needed to turn
// the case into rows.
type Attempt struct {
	judge.Case
	Client

	// MainRow is the kind of the attempt's main row if the client is a stranger.
	// An attempt that counts only values has no main row.
	MainRow string
	// owner, if set, goes on the one row of a [Keyring.Once].
	owner store.Key
	// KeepFailure is the least time for which a stranger's main row is kept.
	KeepFailure int64
	// GivesRoom says that a success gives room to the client's address and block.
	GivesRoom bool
	// DeviceTypos is the client's [Client.DeviceTypoKey], if the policy forgives.
	DeviceTypos store.Key
	// Typos find the failures that a success of this attempt would forgive.
	Typos []judge.Lookup
	// pairFailures finds the day's failures of the account at this address.
	pairFailures judge.Lookup
}

// LeavesRows reports whether the attempt would leave any row.
func (a *Attempt) LeavesRows() bool { return len(a.Checks) > 0 || a.MainRow != "" }

// AllLookups yields the lookups of the case, and those that [Attempt.Reserve] needs.
func (a *Attempt) AllLookups(yield func(judge.Lookup) bool) {
	for lookup := range a.Case.AllLookups {
		if !yield(lookup) {
			return
		}
	}
	for _, lookup := range a.Typos {
		if !yield(lookup) {
			return
		}
	}
	if !a.pairFailures.Key.IsZero() {
		yield(a.pairFailures)
	}
}

// AddTypos has a success forgive its own account's failures of a key, as far back as span.
func (a *Attempt) AddTypos(key store.Key, span int64) {
	if a.Typos == nil {
		a.Typos = make([]judge.Lookup, 0, 4) // as many as a login usually has
	}
	a.Typos = append(a.Typos, judge.Lookup{Key: key, Span: span, Skips: store.Marks(store.Forgiven, store.Excused)})
}

// AddPairTypos has a success forgive the account's typos at this address, as
// long as the account has had few failures here in the last day.
func (a *Attempt) AddPairTypos() {
	pair := a.Key(store.Pair)
	a.AddTypos(pair, TypoTime)
	a.pairFailures = judge.Lookup{Key: pair, Span: day}
}

// RevocationLookups find when the account's trust was last revoked.
func (c *Client) RevocationLookups() []judge.Lookup {
	return lookups(c.revocationKeys(), judge.Lookup{Span: revocationLifetime})
}

// DeviceRevocationLookup finds when one device of the account was last revoked.
func (c *Client) DeviceRevocationLookup(deviceID string) judge.Lookup {
	return judge.Lookup{Key: c.deviceRevocationKey(deviceID), Span: revocationLifetime}
}

// ClientRevocationLookup finds when any one device or address of the account was last revoked.
func (c *Client) ClientRevocationLookup() judge.Lookup {
	return judge.Lookup{Key: c.clientRevocationKey(), Span: ProbationLifetime}
}

// KnownAddressLookup finds the known address that has the given key.
func KnownAddressLookup(key store.Key) judge.Lookup {
	return judge.Lookup{Key: key, Span: knownAddressLifetime, OfSuccess: true}
}

// KnownAddressLookups find when the account last signed in from the address whose
// [Client.AddressBudgetKey] is given.
func (c *Client) KnownAddressLookups(addressBudget store.Key) []judge.Lookup {
	return lookups(c.knownAddressKeys(addressBudget), KnownAddressLookup(store.Key{}))
}

// WrongPasswordLookup finds an earlier attempt at the account with the same
// password: from the client's address, or from anywhere.
func (c *Client) WrongPasswordLookup(password, scope string, fromAnywhere bool) judge.Lookup {
	return judge.Lookup{Key: c.wrongPasswordKey(password, scope, fromAnywhere), Span: wrongPasswordLifetime}
}

// lookups returns a lookup like the model for each key.
func lookups(keys []store.Key, model judge.Lookup) []judge.Lookup {
	all := make([]judge.Lookup, len(keys))
	for i, key := range keys {
		all[i] = model
		all[i].Key = key
	}
	return all
}

// Once returns an attempt that is allowed only once for its key in a span of
// time, across all replicas. Failing the attempt leaves a row of the given kind.
func (k *Keyring) Once(kind string, key store.Key, span int64) Attempt {
	rule := &judge.Rule{By: kind, Limit: 1, Kind: judge.Window{Limit: 1, Span: span}}
	return Attempt{
		Case:   judge.Case{Checks: []judge.Check{{Rule: rule, Key: key}}},
		Client: Client{Keyring: k},
	}
}

// Own has the row of a [Keyring.Once] deleted when a client's account is revoked or erased.
func (a *Attempt) Own(c *Client) {
	if !c.Account.IsZero() {
		a.owner = c.ownerKeys()[0]
	}
}

// Column returns the column of the main row that holds the keys of a rule's
// direction. It reports false for the other directions, whose values each have a
// row to themselves, with the key in the Subject column.
func Column(direction string) (column store.Column, inMainRow bool) {
	switch direction {
	case "global":
		return store.Global, true
	case "block":
		return store.Block, true
	case "address":
		return store.Address, true
	case "account":
		return store.Subject, true
	case "account+address":
		return store.Pair, true
	}
	return store.Subject, false
}

// RowsOf returns the kinds of row in which a rule finds strangers' keys, given the
// rule's direction and its action, if any.
func RowsOf(direction, action string) []string {
	_, inMainRow := Column(direction)
	switch {
	case !inMainRow:
		return []string{direction}
	case action != "":
		return []string{ActionRow(action)}
	}
	return []string{LoginRow, AddressRow}
}
