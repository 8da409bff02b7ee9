package ledger

import (
	"cmp"
	"fmt"
	"net/netip"
	"strconv"
	"strings"

	"github.com/sqlthrottle/go/internal/store"
	"github.com/sqlthrottle/go/ipblock"
)

// The kinds of account, as keys and tokens spell them. They keep the app's own
// keys apart from names that anybody can type.
const (
	accountByName = "name"
	accountByKey  = "key"
)

// An Account is whom a login is for. Counts follow the Normal form, which merges
// the spellings of a name. Trust follows only the Exact form.
type Account struct {
	Kind          string
	Normal, Exact string
}

// IsZero reports whether there is no account, as for an empty name.
func (a Account) IsZero() bool { return a.Normal == "" }

// AppKey returns the app's own key for the account, or "" if the account goes by name.
func (a Account) AppKey() string {
	if a.Kind == accountByKey {
		return a.Exact
	}
	return ""
}

// Account returns the account with the app's own key or, given no key, with the name.
func (k *Keyring) Account(username, appKey string) Account {
	if appKey != "" {
		return Account{Kind: accountByKey, Normal: appKey, Exact: appKey}
	}
	return Account{Kind: accountByName, Normal: k.normalize(username), Exact: username}
}

// A Client is an account and an address, with their keys. Either may be missing,
// and its keys are then zero. A Client is who makes an attempt, or whom an
// operator's call is about.
type Client struct {
	Keyring  *Keyring
	Username string // as typed
	Account  Account
	// SecretName says that the name may be a secret, and must not be stored or logged.
	SecretName bool

	Addr netip.Addr
	// AddressPrefix is what counts as one address, and BlockPrefix its neighbourhood.
	AddressPrefix, BlockPrefix netip.Prefix

	// keys are those of a stranger's main row.
	keys [store.Columns]int64
	// labelKeys are those of a login. They stay when the main row has other keys or fewer.
	labelKeys struct{ account, address, block store.Key }
	action    string // what the keys count, if not logins
}

// NewClient returns a client with no address.
func (k *Keyring) NewClient(username, appKey string) Client {
	c := Client{Keyring: k, Username: username, Account: k.Account(username, appKey)}
	if !c.Account.IsZero() {
		c.labelKeys.account = k.accountKey(c.Account)
		c.SetKey(c.labelKeys.account)
	}
	return c
}

// SetAddr gives the client an address and its block. An invalid address is ignored.
func (c *Client) SetAddr(addr netip.Addr, lengths ipblock.Lengths) {
	if !addr.IsValid() {
		return
	}
	c.Addr = ipblock.Canonical(addr)
	c.AddressPrefix = lengths.Address(addr)
	c.labelKeys.address = c.Keyring.addressKey(c.AddressPrefix)
	c.SetKey(c.labelKeys.address)
	c.SetBlock(lengths.Block(addr))
}

// SetBlock gives the client a block.
func (c *Client) SetBlock(block netip.Prefix) {
	c.BlockPrefix = block
	c.labelKeys.block = c.Keyring.blockKey(block)
	c.SetKey(c.Keyring.ActionKey(c.labelKeys.block, c.action))
}

// SetAction gives the client an action's keys in place of those that it has, so
// that the action is counted apart from logins.
func (c *Client) SetAction(action string) {
	c.action = action
	for column, digest := range c.keys {
		c.SetKey(c.Keyring.ActionKey(store.Key{Column: store.Column(column), Digest: digest}, action))
	}
}

// SetKey replaces the client's key in the key's column.
func (c *Client) SetKey(key store.Key) { c.keys[key.Column] = key.Digest }

// ClearKey takes the client's key out of a column.
func (c *Client) ClearKey(column store.Column) { c.keys[column] = 0 }

// Key returns the key that a stranger's main row has in a column. The key may be zero.
// Asking for the pair's key also sets it.
func (c *Client) Key(column store.Column) store.Key {
	// The pair's key is made, and so stored, only if the policy asks for it.
	if column == store.Pair && c.keys[store.Pair] == 0 && !c.Account.IsZero() && c.Addr.IsValid() {
		c.SetKey(c.Keyring.pairKey(c.Key(store.Subject), c.Key(store.Address)))
	}
	return store.Key{Column: column, Digest: c.keys[column]}
}

// Identity returns the digest of the exact account, or zero if there is no account.
func (c *Client) Identity() int64 {
	if c.Account.IsZero() {
		return 0
	}
	return c.Keyring.identity(c.Account)
}

// PlainLabels says who the client is, for the app's own eyes.
func (c *Client) PlainLabels() store.Labels {
	return store.Labels{
		Username: cmp.Or(c.Username, c.Account.Exact),
		Address:  prefixLabel(c.AddressPrefix),
		Block:    prefixLabel(c.BlockPrefix),
	}
}

// Labels says who the client is, in the form that may be stored and logged.
func (c *Client) Labels() store.Labels {
	if c.Keyring.private {
		return store.Labels{
			Username: digestLabel(c.labelKeys.account),
			Address:  digestLabel(c.labelKeys.address),
			Block:    digestLabel(c.labelKeys.block),
		}
	}
	labels := c.PlainLabels()
	labels.Username = store.Readable(labels.Username)
	if c.SecretName {
		labels.Username = digestLabel(c.labelKeys.account)
	}
	return labels
}

// LoginKeys returns the digests that a login by this client counts under, whatever its action.
func (c *Client) LoginKeys() (account, address, block int64) {
	return c.labelKeys.account.Digest, c.labelKeys.address.Digest, c.labelKeys.block.Digest
}

// HistoryKeys returns the keys by which the history finds the client. A name that
// may be a secret has no key, so that nothing is kept to test guesses against.
func (c *Client) HistoryKeys() store.Who {
	who := store.Who{AddressKey: c.labelKeys.address.Digest}
	switch {
	case c.SecretName:
	case c.Account.Kind == accountByKey:
		who.AccountKey = c.labelKeys.account.Digest
		if typed := c.Keyring.Account(c.Username, ""); !typed.IsZero() {
			who.NameKey = c.Keyring.accountKey(typed).Digest
		}
	default:
		who.NameKey = c.labelKeys.account.Digest
	}
	return who
}

// digestLabel stands in for a name or an address under a privacy key.
func digestLabel(key store.Key) string { return DigestLabel(key.Digest) }

// DigestLabel spells a digest for people, as "#" and 16 hexadecimal digits. Zero is "".
func DigestLabel(digest int64) string {
	if digest == 0 {
		return ""
	}
	return fmt.Sprintf("#%016x", uint64(digest))
}

// ParseDigestLabel returns the digest that [DigestLabel] spelt, or zero for any other text.
func ParseDigestLabel(label string) int64 {
	hex, isLabel := strings.CutPrefix(label, "#")
	digest, err := strconv.ParseUint(hex, 16, 64)
	if !isLabel || len(hex) != 16 || err != nil {
		return 0
	}
	return int64(digest)
}

// prefixLabel spells a prefix, and a single address without its length.
func prefixLabel(p netip.Prefix) string {
	switch {
	case !p.IsValid():
		return ""
	case p.IsSingleIP():
		return p.Addr().String()
	}
	return p.String()
}

// addressKeyOfLabel returns the key of the address that a row's label names. An
// unlock takes keys off a row, and leaves the labels.
func (k *Keyring) addressKeyOfLabel(label string) store.Key {
	if digest := ParseDigestLabel(label); digest != 0 {
		return store.Key{Column: store.Address, Digest: digest}
	}
	prefix, err := ipblock.ParsePrefix(label)
	if err != nil {
		return store.Key{}
	}
	return k.addressKey(prefix)
}
