package sqlthrottle

import (
	"crypto/hmac"
	"crypto/sha256"
	"encoding/binary"
	"fmt"
	"net/netip"

	"github.com/sqlthrottle/go/internal/store"
)

// A keyring turns what is counted into the 64-bit digests that rows are found
// by. These are stored: changing one forgets every count and revocation.
type keyring struct {
	realm   string
	privacy []byte // nil for plain digests
	signer  *signer
}

// appendFields appends fields so that no two lists give the same bytes.
func appendFields(b []byte, fields ...string) []byte {
	for _, field := range fields {
		b = append(binary.AppendUvarint(b, uint64(len(field))), field...)
	}
	return b
}

func (k *keyring) key(column store.Column, fields ...string) store.Key {
	var sum [sha256.Size]byte
	if len(k.privacy) > 0 {
		mac := hmac.New(sha256.New, k.privacy)
		mac.Write(appendFields(appendFields(nil, k.realm), fields...))
		sum = [sha256.Size]byte(mac.Sum(nil))
	} else {
		var buf [128]byte
		sum = sha256.Sum256(appendFields(appendFields(buf[:0], k.realm), fields...))
	}
	return store.Key{Column: column, Digest: nonZero(binary.BigEndian.Uint64(sum[:]))}
}

// nonZero keeps clear of zero, which means "no key".
func nonZero(digest uint64) int64 { return int64(max(digest, 1)) }

func (k *keyring) prefix(column store.Column, kind string, p netip.Prefix) store.Key {
	addr := p.Addr().As16()
	return k.key(column, kind, string(append(addr[:], byte(p.Bits()))))
}

func (k *keyring) address(p netip.Prefix) store.Key { return k.prefix(store.Address, "address", p) }
func (k *keyring) block(p netip.Prefix) store.Key   { return k.prefix(store.Block, "block", p) }
func (k *keyring) payer(p netip.Prefix) store.Key   { return k.prefix(store.Address, "payer", p) }

func (k *keyring) account(a account) store.Key {
	return k.key(store.Subject, "account", a.kind, a.counted)
}
func (k *keyring) revoked(a account) store.Key {
	return k.key(store.Subject, "revoked", a.kind, a.counted)
}
func (k *keyring) devices(a account) store.Key {
	return k.key(store.Subject, "devices", a.kind, a.exact)
}
func (k *keyring) identity(a account) int64 {
	return k.key(store.Subject, "identity", a.kind, a.exact).Digest
}

// derived returns a key for something about another key.
func (k *keyring) derived(column store.Column, from store.Key, kind, detail string) store.Key {
	return k.key(column, kind, keyText(from), detail)
}

func keyText(key store.Key) string {
	return string(binary.BigEndian.AppendUint64(nil, uint64(key.Digest)))
}

// value returns the key of a password or of a named direction's value. That of
// a secret is 32 bits under the app's secret: enough to count by, and not enough
// to single out one password among all that are possible.
func (k *keyring) value(by Direction, value string, secret bool) store.Key {
	if !secret {
		return k.key(store.Subject, "value", string(by), value)
	}
	tag := k.signer.sign("value", string(by), value)
	return store.Key{Column: store.Subject, Digest: nonZero(uint64(binary.BigEndian.Uint32(tag)))}
}

// digestLabel stands in for a name or an address under a privacy key.
func digestLabel(key store.Key) string {
	if key.Digest == 0 {
		return ""
	}
	return fmt.Sprintf("#%016x", uint64(key.Digest))
}

// prefixText spells a single address without its length.
func prefixText(p netip.Prefix) string {
	switch {
	case !p.IsValid():
		return ""
	case p.IsSingleIP():
		return p.Addr().String()
	}
	return p.String()
}

// An account has two forms. Counts follow the normal form, which merges
// spellings; trust follows only the exact one.
type account struct {
	kind           string // keeps the app's keys apart from names that users type
	counted, exact string
}

func (a account) none() bool { return a.counted == "" }

func (t *Throttle) accountOf(username, key string) account {
	if key != "" {
		return account{kind: "key", counted: key, exact: key}
	}
	return account{kind: "name", counted: t.cfg.Normalize(username), exact: username}
}
