package ledger

import (
	"net/netip"

	"github.com/sqlthrottle/go/internal/names"
	"github.com/sqlthrottle/go/internal/store"
	"github.com/sqlthrottle/go/internal/token"
)

// A Keyring makes the keys that rows are found by. Every key is made in this
// file. Changing how a key is made forgets all that is stored under that key.
type Keyring struct {
	*token.Ring
	realm     string
	normalize func(string) string
	private   bool // names and addresses are stored only as digests
}

// NewKeyring returns the keyring of a realm. normalize gives the form of a name
// that is counted. The privacy key and the secrets may be empty.
func NewKeyring(realm string, normalize func(string) string, privacyKey, secret []byte, oldSecrets ...[]byte) *Keyring {
	return &Keyring{
		Ring:      token.NewRing(realm, privacyKey, secret, oldSecrets...),
		realm:     realm,
		normalize: normalize,
		private:   len(privacyKey) > 0,
	}
}

// Realm returns the realm whose keys the keyring makes.
func (k *Keyring) Realm() string { return k.realm }

// IsPrivate reports whether names and addresses are stored only as digests.
func (k *Keyring) IsPrivate() bool { return k.private }

// key returns a key that anybody can compute, short of the privacy key.
func (k *Keyring) key(column store.Column, fields ...string) store.Key {
	return store.Key{Column: column, Digest: k.Digest(fields...)}
}

// keyAbout returns a key for some fact about another key.
func (k *Keyring) keyAbout(column store.Column, other store.Key, fact, detail string) store.Key {
	return k.key(column, fact, token.Field(other.Digest), detail)
}

// keyOfPrefix returns a key for some fact about an address or a block.
func (k *Keyring) keyOfPrefix(column store.Column, fact string, p netip.Prefix) store.Key {
	var text [17]byte
	*(*[16]byte)(text[:]) = p.Addr().As16()
	text[16] = byte(p.Bits())
	return k.key(column, fact, string(text[:]))
}

// secretKeys returns a key under each of the app's secrets, the current secret first.
func (k *Keyring) secretKeys(column store.Column, purpose string, fields ...string) []store.Key {
	digests := k.Keyed(purpose, fields...)
	keys := make([]store.Key, len(digests))
	for i, digest := range digests {
		keys[i] = store.Key{Column: column, Digest: digest}
	}
	return keys
}

// The keys of a stranger's main row. A [Client] hands out those of accounts and addresses.

// SiteKey counts every stranger's failure in the realm.
func (k *Keyring) SiteKey() store.Key { return k.key(store.Global, "global") }

// HeadlessSiteKey takes SiteKey's place for logins that cannot be challenged, where others can.
func (k *Keyring) HeadlessSiteKey() store.Key { return k.key(store.Global, "global", "headless") }

// ActionKey returns the key under which an action counts what a login would count
// under the given key. The zero Key stays zero, and the action "" is a login.
func (k *Keyring) ActionKey(key store.Key, action string) store.Key {
	if key.IsZero() || action == "" {
		return key
	}
	return k.keyAbout(key.Column, key, "action", action)
}

func (k *Keyring) blockKey(block netip.Prefix) store.Key {
	return k.keyOfPrefix(store.Block, "block", block)
}

func (k *Keyring) addressKey(address netip.Prefix) store.Key {
	return k.keyOfPrefix(store.Address, "address", address)
}

func (k *Keyring) accountKey(a Account) store.Key {
	return k.key(store.Subject, "account", a.Kind, a.Normal)
}

func (k *Keyring) pairKey(account, address store.Key) store.Key {
	return k.keyAbout(store.Pair, account, "pair", token.Field(address.Digest))
}

func (k *Keyring) identity(a Account) int64 { return k.Digest("identity", a.Kind, a.Exact) }

// The keys of a trusted client's main row.

// A TrustKind is a way to be trusted. Each kind has its own budgets, so that a
// guesser at the owner's address cannot spend the budget of her devices.
type TrustKind string

// The kinds of trust, as their keys spell them.
const (
	ByDevice  TrustKind = "devices"
	ByAddress TrustKind = "addresses"
)

var trustKinds = [...]TrustKind{ByDevice, ByAddress}

// AccountBudgetKey counts the exact account's failures under one kind of trust.
func (c *Client) AccountBudgetKey(kind TrustKind) store.Key {
	return c.Keyring.key(store.Subject, string(kind), c.Account.Kind, c.Account.Exact)
}

// SpellingsBudgetKey is like AccountBudgetKey, for all the spellings of the account's name.
func (c *Client) SpellingsBudgetKey(kind TrustKind) store.Key {
	return c.Keyring.key(store.Global, string(kind), "all", c.Account.Kind, c.Account.Normal)
}

// DeviceBudgetKey counts one device's failures, within its account's budget.
func (c *Client) DeviceBudgetKey(accountBudget store.Key, deviceID string) store.Key {
	return c.Keyring.keyAbout(store.Pair, accountBudget, "device", deviceID)
}

// DeviceTypoKey finds one device's failures at the client's address. No rule
// counts the key. A success forgives only the typos that were made at its own
// address, and not those of a thief with the same token elsewhere.
func (c *Client) DeviceTypoKey(accountBudget store.Key, deviceID string) store.Key {
	address := token.Field(c.keys[store.Address])
	return c.Keyring.keyAbout(store.Address, accountBudget, "typo", address+deviceID)
}

// AddressBudgetKey counts the failures of all the accounts that are known at the
// client's address. An IPv6 client moves about in its /64, so the /64 is the
// known address, whatever the policy counts as one address.
func (c *Client) AddressBudgetKey() store.Key {
	known := netip.PrefixFrom(c.Addr, min(c.Addr.BitLen(), 64)).Masked()
	return c.Keyring.keyOfPrefix(store.Block, "place", known)
}

// PairBudgetKey counts the failures of one account at one known address.
func (c *Client) PairBudgetKey(accountBudget, addressBudget store.Key) store.Key {
	return c.Keyring.keyAbout(store.Pair, addressBudget, "known", token.Field(accountBudget.Digest))
}

// TrustedAddressKey counts the failures at the client's address of accounts that
// are known there, for the few rules by address that bind them.
func (c *Client) TrustedAddressKey() store.Key {
	return store.Key{Column: store.Address, Digest: ^c.keys[store.Address]}
}

// The keys that give trust and end it.

// knownAddressKeys find the row that says the exact account has signed in from the address.
func (c *Client) knownAddressKeys(addressBudget store.Key) []store.Key {
	return c.Keyring.secretKeys(store.Subject, "known", c.Account.Kind, c.Account.Exact, token.Field(addressBudget.Digest))
}

// TrustFeedKey is the key that all known-address rows share, so that a replica can read the new ones.
func (k *Keyring) TrustFeedKey() store.Key { return k.key(store.Global, "known") }

// ownerKeys find the account's rows that name nobody: its known addresses and its wrong passwords.
func (c *Client) ownerKeys() []store.Key {
	return c.Keyring.secretKeys(store.Pair, "owner", c.Account.Kind, c.Account.Normal)
}

// revocationKeys find the account's revocations. A name that an earlier release
// gave another normal form has a key for that form too.
func (c *Client) revocationKeys() []store.Key {
	a := c.Account
	keys := []store.Key{c.Keyring.key(store.Subject, "revoked", a.Kind, a.Normal)}
	if a.Kind != accountByName {
		return keys
	}
	for _, form := range names.Earlier(a.Exact) {
		if form != a.Normal {
			keys = append(keys, c.Keyring.key(store.Subject, "revoked", a.Kind, form))
		}
	}
	return keys
}

// deviceRevocationKey finds the revocations of one of the account's devices.
func (c *Client) deviceRevocationKey(deviceID string) store.Key {
	return c.Keyring.key(store.Subject, "revoked device", c.Account.Kind, c.Account.Normal, deviceID)
}

// clientRevocationKey finds when any one device or address of the account was last revoked.
func (c *Client) clientRevocationKey() store.Key {
	return c.Keyring.key(store.Subject, "revoked client", c.Account.Kind, c.Account.Normal)
}

// ProbationKey finds the row that dates the exact account's first risky sign-in from the client's block.
func (c *Client) ProbationKey() store.Key {
	return c.Keyring.secretKeys(store.Subject, "probation", c.Account.Kind, c.Account.Exact, token.Field(c.labelKeys.block.Digest))[0]
}

// The keys of a room row. All are made with the app's secret, so that the table
// alone does not show where anybody has signed in.

// roomKeys count the accounts that have signed in from the address or block with the given key.
func (k *Keyring) roomKeys(of store.Key) []store.Key {
	return k.secretKeys(of.Column, "room", token.Field(of.Digest))
}

// accountInBlockKey gives the ticket of the account's one room row in the client's block.
func (c *Client) accountInBlockKey() store.Key {
	return c.Keyring.secretKeys(store.Subject, "room ticket", c.Account.Kind, c.Account.Normal, token.Field(c.labelKeys.block.Digest))[0]
}

// roomOwnerKeys find the account's room rows, to erase them.
func (c *Client) roomOwnerKeys() []store.Key {
	return c.Keyring.secretKeys(store.Pair, "room owner", c.Account.Kind, c.Account.Normal)
}

// The keys of values, which each have a row to themselves.

// ValueKey counts a password, or a value of a direction that the app has named.
// The key of a secret value has only 32 bits, and cannot be made without the app's secret.
func (k *Keyring) ValueKey(direction, value string, secret bool) store.Key {
	if secret {
		return store.Key{Column: store.Subject, Digest: k.Short("value", direction, value)}
	}
	return k.key(store.Subject, "value", direction, value)
}

// unlockNoteKey finds the rows that say a secret value was unlocked. The value
// may be right, so the key is made from only 8 bits of the value's own key.
func (k *Keyring) unlockNoteKey(direction string, value store.Key) store.Key {
	return k.key(store.Subject, "unlocked", direction, token.Field(value.Digest&0xff))
}

// The keys of repeats.

// wrongPasswordKey finds the row that says a password was wrong for the exact
// account in a scope: from the client's address, or from anywhere.
func (c *Client) wrongPasswordKey(password, scope string, fromAnywhere bool) store.Key {
	// The password goes in as 32 bits, so the key reveals no more than a password rule's does.
	shortPassword := token.Field(c.Keyring.Short("wrong", c.Account.Exact, password))
	address := token.Field(c.keys[store.Address])
	if fromAnywhere {
		address = ""
	}
	fields := []string{c.Account.Kind, c.Account.Exact, address, shortPassword}
	if scope != "" {
		fields = append(fields, scope)
	}
	return c.Keyring.secretKeys(store.Subject, "wrong", fields...)[0]
}

// AddressRepeatsKey counts the repeats from the client's address.
func (c *Client) AddressRepeatsKey() store.Key {
	return c.Keyring.keyOfPrefix(store.Address, "repeats", c.AddressPrefix)
}

// SiteRepeatsKey counts the repeats on the whole site.
func (k *Keyring) SiteRepeatsKey() store.Key { return k.key(store.Global, "repeats") }

// The keys of a solution's row.

// SolutionKey says that the solution of the puzzle with this tag is spent.
func (k *Keyring) SolutionKey(tag string) store.Key { return k.key(store.Subject, "solution", tag) }

// PaidFailuresKey counts the failures that the client's address has solved puzzles for.
func (c *Client) PaidFailuresKey() store.Key {
	return c.Keyring.ActionKey(c.Keyring.keyOfPrefix(store.Address, "payer", c.AddressPrefix), c.action)
}

// LateSolutionsKey counts the site's solutions that took long to arrive.
func (k *Keyring) LateSolutionsKey() store.Key { return k.key(store.Block, "late") }

// The keys of the throttle's own notes.

// RestartKey finds when a key last served the penalty of the named rule.
func (k *Keyring) RestartKey(key store.Key, rule string) store.Key {
	return k.keyAbout(store.Subject, key, "restart", rule)
}

// NoticeKey says that the app has been told that the named rule blocks a key.
func (k *Keyring) NoticeKey(key store.Key, rule string) store.Key {
	return k.keyAbout(store.Subject, key, "notice", rule)
}

// NewsKey says that the app has been given a notice of some kind, about the things with these digests.
func (k *Keyring) NewsKey(kind string, first, second int64) store.Key {
	return k.key(store.Subject, "news", kind, token.Field(first), token.Field(second))
}

// HandleKey says that the handle with this id has been resumed.
func (k *Keyring) HandleKey(id int64) store.Key {
	return k.keyAbout(store.Subject, store.Key{Digest: id}, "handle", "")
}

// newReceiptKey returns a random key, which will say that one handle's attempt has been settled.
func newReceiptKey() store.Key { return store.Key{Column: store.Subject, Digest: NewTicket()} }

// The digests in login_meta, by which a tool knows whether it has the app's keys.

// PrivacyCheck returns a number that differs under another privacy key, or none.
func (k *Keyring) PrivacyCheck() int64 { return k.Digest("key check") }

// SecretChecks returns a number for each of the secrets, the current secret first.
func (k *Keyring) SecretChecks() []int64 { return k.ShortUnderEach("secret check") }
