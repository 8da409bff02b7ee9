package ledger

import (
	"github.com/sqlthrottle/go/internal/judge"
	"github.com/sqlthrottle/go/internal/store"
)

// An Undo is the changes with which an operator's call takes things back. The
// same Undo is applied to the database, and to what a process knows besides.
type Undo struct {
	// Put has rows to write before the rest.
	Put []store.Row
	// Unlocked keys are taken off their rows, which stay for people to read.
	Unlocked []store.Unlocking
	// Erased keys have their rows deleted.
	Erased []store.Key
	// Granted has rows of trust. They are written last, because Erased would take them too.
	Granted []store.Row
}

// Keys yields the keys that are unlocked or erased.
func (u *Undo) Keys(yield func(store.Key) bool) {
	for _, unlocked := range u.Unlocked {
		if !yield(unlocked.Key) {
			return
		}
	}
	for _, key := range u.Erased {
		if !yield(key) {
			return
		}
	}
}

// The next functions say which keys count against an account, an address, a
// block or a value. Each key is given with the other columns to empty in its rows.
// The columns are named for a stranger's row, and other rows use them otherwise:
//
//	row            Global         Block           Address         Subject  Pair
//	stranger       site           block           address         account  account at address
//	known device   all spellings                  device's typos  budget   device's budget
//	known address  all spellings  address budget  address         budget   budget at address
//	solution                      late ones       paid failures   spent
//
// docs/format.md has every kind of row.

func unlocking(key store.Key, also ...store.Column) store.Unlocking {
	return store.Unlocking{Key: key, Also: also}
}

func (c *Client) keysAgainstAccount() []store.Unlocking {
	if c.Account.IsZero() {
		return nil
	}
	keys := []store.Unlocking{unlocking(c.Key(store.Subject), store.Pair)}
	if c.action != "" {
		return keys // no client is trusted in an action
	}
	for _, kind := range trustKinds {
		keys = append(keys,
			unlocking(c.SpellingsBudgetKey(kind), store.Subject, store.Pair),
			// The first release's rows have no key for the spellings.
			unlocking(c.AccountBudgetKey(kind), store.Pair),
		)
	}
	return keys
}

func (c *Client) keysAgainstAddress() []store.Unlocking {
	if !c.Addr.IsValid() {
		return nil
	}
	keys := []store.Unlocking{
		unlocking(c.Key(store.Address), store.Pair),
		unlocking(c.PaidFailuresKey()),
	}
	if c.action == "" {
		keys = append(keys, unlocking(c.AddressBudgetKey(), store.Address, store.Pair))
	}
	return keys
}

func (c *Client) keysAgainstBlock() []store.Unlocking {
	return []store.Unlocking{unlocking(c.Key(store.Block), store.Address, store.Pair)}
}

// valueChecks returns the attempt's checks on values that have rows to themselves.
func (a *Attempt) valueChecks() []judge.Check {
	var checks []judge.Check
	for _, check := range a.Checks {
		if _, inMainRow := Column(check.By); !inMainRow {
			checks = append(checks, check)
		}
	}
	return checks
}

// PlanUnlock returns what lifts the counts against the attempt's account, address
// and values, and against its block if withBlock is set. For a block, the
// caller must also show the log's rows to [Client.PlanUnlockInBlock].
func (a *Attempt) PlanUnlock(withBlock bool, now int64) Undo {
	var u Undo
	u.Unlocked = append(a.keysAgainstAccount(), a.keysAgainstAddress()...)
	if withBlock {
		u.Unlocked = append(u.Unlocked, a.keysAgainstBlock()...)
	}
	for _, check := range a.valueChecks() {
		u.Unlocked = append(u.Unlocked, unlocking(check.Key))
		if check.Secret {
			// Other replicas may hold attempts at the value in memory, which no update reaches.
			note := a.Keyring.unlockNoteKey(check.By, check.Key)
			u.Put = append(u.Put, a.Keyring.newRow(UnlockRow, note, now, check.Kind.Keep()))
		}
	}
	return u
}

// PlanUnlockOfDigest returns what lifts strangers' counts against the account,
// address, block, pair or value whose key has the digest.
func PlanUnlockOfDigest(digest int64) Undo {
	key := func(column store.Column) store.Key { return store.Key{Column: column, Digest: digest} }
	return Undo{Unlocked: []store.Unlocking{
		unlocking(key(store.Subject), store.Pair),
		unlocking(key(store.Address), store.Pair),
		unlocking(key(store.Block), store.Address, store.Pair),
		unlocking(key(store.Pair)),
	}}
}

// PlanUnlockAfterReset returns what lifts the counts against the client's account,
// and takes the account's failures at the client's address out of the counts of
// that address and its block.
func (c *Client) PlanUnlockAfterReset() []store.Unlocking {
	// These come first, while the rows can still be found by their account.
	share := []store.Column{store.Block, store.Address, store.Pair}
	atAddress := []store.Unlocking{
		{Key: c.Key(store.Subject), Within: c.Key(store.Address), Also: share},
		{Key: c.SpellingsBudgetKey(ByAddress), Within: c.AddressBudgetKey(), Also: append(share, store.Subject)},
	}
	return append(atAddress, c.keysAgainstAccount()...)
}

// PlanUnlockInBlock returns a function to show each row of the log to. The function
// adds to u the addresses in the client's block that no index finds: the rows of
// an attempt by address alone, and of a solution, have only the block's label.
func (c *Client) PlanUnlockInBlock(u *Undo, now int64) func(*store.Row) {
	label := c.Labels().Block
	added := map[store.Key]bool{}
	return func(row *store.Row) {
		address := row.Key(store.Address)
		if row.Block != label || row.Expires <= now || address.IsZero() || added[address] {
			return
		}
		// An action's row is unlocked only with its action, and a device's only with its account.
		isAction := actionOfRow(row.Direction) != ""
		isDevice := row.Direction == TrustedRow && row.Key(store.Block).IsZero()
		if isAction || isDevice {
			return
		}
		added[address] = true
		u.Unlocked = append(u.Unlocked, unlocking(address, store.Block, store.Pair))
	}
}

// PlanRevocation returns what ends the trust in the account's devices and addresses, and
// forgets its wrong passwords. It also returns the time of the revocation, which
// is after that of the last even if the clock has stood still.
func (c *Client) PlanRevocation(now, lastRevoked int64) (u Undo, at int64) {
	at = max(now, lastRevoked+1)
	for _, key := range c.revocationKeys() {
		u.Put = append(u.Put, c.revocationRow(key, at, revocationLifetime))
	}
	u.Erased = c.ownerKeys()
	return u, at
}

// PlanClientRevocation returns what ends the trust in one of the account's clients:
// the device with an id, or else the known address with some keys. It also ends
// the account's probations and second steps, since any of those may be that client's.
func (c *Client) PlanClientRevocation(deviceID string, addressKeys []store.Key, now, lastRevoked int64) Undo {
	at := max(now, lastRevoked+1) // as late as any token is dated
	u := Undo{Put: []store.Row{c.revocationRow(c.clientRevocationKey(), at, ProbationLifetime)}, Erased: addressKeys}
	if deviceID != "" {
		u.Put = append(u.Put, c.revocationRow(c.deviceRevocationKey(deviceID), at, revocationLifetime))
	}
	return u
}

func (c *Client) revocationRow(key store.Key, at, lifetime int64) store.Row {
	row := c.Keyring.newRow(RevocationRow, key, at, lifetime)
	row.Ticket = ticketOf(store.Key{Digest: key.Digest ^ at}) // one row for each key and time
	return row
}

// KeyedRowLifetime is the longest life of a row that cannot be found without the app's secret.
const KeyedRowLifetime = knownAddressLifetime
