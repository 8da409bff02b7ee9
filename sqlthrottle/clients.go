package sqlthrottle

import (
	"context"
	"encoding/hex"
	"errors"
	"math"
	"slices"

	"github.com/sqlthrottle/go/internal/judge"
	"github.com/sqlthrottle/go/internal/ledger"
	"github.com/sqlthrottle/go/internal/store"
	"github.com/sqlthrottle/go/internal/token"
	"github.com/sqlthrottle/go/ipblock"
)

// maxClientGroups is the most pairs of a device and an address that are read of one account.
const maxClientGroups = 200

// Clients lists the devices and addresses that the target's account has signed in
// from, as far as the history has them, most lately seen first. Only the target's
// Username and Account are read.
func (t *Throttle) Clients(ctx context.Context, target Target) ([]Client, error) {
	r, signIns, err := t.signInsOf(ctx, target)
	if err != nil {
		return nil, err
	}
	t.gate.Flush() // an address is written as known a moment after its sign-in
	lookups := r.RevocationLookups()
	for _, g := range signIns {
		lookups = append(lookups, r.DeviceRevocationLookup(deviceIDOf(g.Device)), knownAddressOf(g))
	}
	evidence, err := t.lookUp(ctx, lookups)
	if err != nil {
		return nil, err
	}
	revokedAt := evidence.Newest(r.RevocationLookups())

	var clients []Client
	for _, g := range signIns {
		seen := Client{Address: g.Address, FirstSeen: timeOf(g.At), LastSeen: timeOf(g.Last)}
		if g.Device != "" {
			deviceRevokedAt := evidence.Find(r.DeviceRevocationLookup(deviceIDOf(g.Device))).Newest
			isCurrent := r.plan.Devices != nil && between(g.Last, t.gate.Now()) < r.plan.Devices.Lifetime
			seen.Kind = TrustDevice
			seen.ID = g.Device
			seen.Trusted = isCurrent && deviceRevokedAt == 0 && g.Last > revokedAt
			clients = addClient(clients, seen)
		}
		seen.Kind = TrustAddress
		seen.ID = g.Address
		seen.Trusted = evidence.Find(knownAddressOf(g)).Newest > revokedAt
		clients = addClient(clients, seen)
	}
	return clients, nil
}

// addClient adds a client to a list, or merges it with a later sighting that is there.
func addClient(clients []Client, seen Client) []Client {
	i := slices.IndexFunc(clients, func(c Client) bool { return c.ID == seen.ID })
	if i < 0 {
		return append(clients, seen)
	}
	if seen.FirstSeen.Before(clients[i].FirstSeen) {
		clients[i].FirstSeen = seen.FirstSeen
	}
	clients[i].Trusted = clients[i].Trusted || seen.Trusted
	return clients
}

func knownAddressOf(g store.Group) judge.Lookup {
	return ledger.KnownAddressLookup(store.Key{Column: store.Subject, Digest: g.KnownKey})
}

// deviceIDOf returns the bytes of a device's id, or "" if the text is not such an id.
func deviceIDOf(text string) string {
	id, err := hex.DecodeString(text)
	if err != nil || len(id) != token.DeviceIDLen {
		return ""
	}
	return string(id)
}

// signInsOf returns the target's request, and its account's sign-ins by client, latest first.
// The request is returned with an error too.
func (t *Throttle) signInsOf(ctx context.Context, target Target) (*request, []store.Group, error) {
	p := t.plan.Load()
	r := p.newRequest(p.browsers, target.Username, target.Account, target.Addr)
	if r.Account.IsZero() {
		return r, nil, errNoAccount
	}
	done, err := t.watch.beginQuestion(ctx)
	if err != nil {
		return r, nil, err
	}
	defer done()

	keys := r.HistoryKeys()
	filter := store.Filter{Categories: categories[OnlySignIns], AccountKey: keys.AccountKey, Until: math.MaxInt64, Now: t.gate.Now()}
	if keys.AccountKey == 0 {
		filter.NameKey = keys.NameKey
	}
	all, err := t.watch.db.Groups(ctx, store.GroupQuery{Filter: filter, By: store.ByClient, Order: store.Latest, Limit: maxClientGroups})
	if err != nil {
		return r, nil, wrap(err)
	}
	own := slices.DeleteFunc(slices.Clone(all), func(g store.Group) bool { return g.AccountKey != keys.AccountKey })
	if len(own) == 0 && len(all) > 0 {
		// Acting on the name would seem to work, and do nothing.
		return r, nil, fieldError("Account", "is needed: this name signs in under the app's own key, last as %q", all[0].Account)
	}
	return r, own, nil
}

// RevokeClient stops trusting one device or one address of the target's account,
// on every replica at once. id is a [Client.ID], an event's Device, or an address.
//
// Whoever has the password can sign in and be trusted again. So if that is
// stolen, change it, and call [Throttle.RevokeDevices] or [Throttle.Reset].
func (t *Throttle) RevokeClient(ctx context.Context, target Target, id string) (err error) {
	done := act{kind: EventRevoke, target: Target{Username: target.Username, Account: target.Account}, detail: "device " + id}
	deviceID := deviceIDOf(id)
	r, signIns, err := t.signInsOf(ctx, done.target)
	// A device is found without the history, which here only catches a wrong target.
	_, isWrongTarget := errors.AsType[*FieldError](err)
	canGoOn := errors.Is(err, ErrNoHistory) || (deviceID != "" && !isWrongTarget)
	if err != nil && !canGoOn {
		return err
	}

	var addressKeys []store.Key
	if deviceID == "" {
		if addressKeys, err = t.knownAddressKeys(r, signIns, id); err != nil {
			return err
		}
		done.target.Addr = r.Addr
		done.detail = "one address"
	}
	revokedAt, err := t.lastRevoked(ctx, &r.Client)
	if err != nil {
		return err
	}
	_, err = t.undo(ctx, r.PlanClientRevocation(deviceID, addressKeys, t.gate.Now(), revokedAt))
	t.reportAct(ctx, done, &err)
	return err
}

// knownAddressKeys returns the keys that make an address known for the request's
// account: those in the history, which cover every spelling, and that of the
// name as given. It gives the request the address, unless id is only a digest.
func (t *Throttle) knownAddressKeys(r *request, signIns []store.Group, id string) ([]store.Key, error) {
	var keys []store.Key
	addressKey := ledger.ParseDigestLabel(id)
	if addressKey == 0 {
		prefix, err := ipblock.ParsePrefix(id)
		if err != nil {
			return nil, fieldError("Client", "%.64q is neither a device's id nor an address", id)
		}
		r.SetAddr(prefix.Addr(), r.plan.Prefixes)
		if prefix.Bits() < r.AddressPrefix.Bits() {
			return nil, fieldError("Client", "%v is a range: revoke its addresses one by one", prefix)
		}
		_, addressKey, _ = r.LoginKeys()
		if t.hasAppSecret() {
			for _, lookup := range r.KnownAddressLookups(r.AddressBudgetKey()) {
				keys = append(keys, lookup.Key)
			}
		}
	}
	for _, g := range signIns {
		if g.AddressKey == addressKey && g.KnownKey != 0 {
			keys = append(keys, knownAddressOf(g).Key)
		}
	}
	if len(keys) == 0 {
		return nil, fieldError("Secret", "must be the app's, to find an address that the history does not have for this account")
	}
	return keys, nil
}

func (t *Throttle) hasAppSecret() bool { return len(t.cfg.Secret) > 0 && !t.lacksSecret }

// Vouch says that a risky sign-in to the target's account, from the target's
// address, was the owner's. The address becomes known for the account, and her
// next sign-in from its block has no risks and so earns a device token.
func (t *Throttle) Vouch(ctx context.Context, target Target) (err error) {
	target = Target{Username: target.Username, Account: target.Account, Addr: target.Addr}
	defer t.reportAct(ctx, act{kind: EventVouch, target: target}, &err)
	p := t.plan.Load()
	switch {
	case !target.Addr.IsValid():
		return ErrNoAddress
	case p.Devices == nil:
		return fieldError("Devices", "is missing from the policy, so nobody is trusted")
	case !t.hasAppSecret():
		return fieldError("Secret", "must be the app's, to trust an address")
	}
	r, signIns, err := t.signInsOf(ctx, target)
	if err != nil && !errors.Is(err, ErrNoHistory) {
		return err
	}
	revokedAt, err := t.lastRevoked(ctx, &r.Client)
	if err != nil {
		return err
	}

	// Trust follows the exact name, and she may spell it otherwise than the operator.
	spellings := []string{target.Username}
	_, address, _ := r.LoginKeys()
	for _, g := range signIns {
		isSameName := p.keys.Account(g.Username, target.Account).Normal == r.Account.Normal
		if g.AddressKey == address && isSameName {
			spellings = append(spellings, g.Username)
		}
	}
	now := t.gate.Now()
	var undo ledger.Undo
	for _, spelling := range spellings {
		spelt := p.newRequest(p.browsers, spelling, target.Account, target.Addr)
		spelt.addTrusts("", now)
		undo.Put = append(undo.Put, spelt.ProbationRow(now-ledger.ProbationTime))
		undo.Put = append(undo.Put, spelt.TrustRows(now, revokedAt)...)
	}
	_, err = t.undo(ctx, undo)
	return err
}
