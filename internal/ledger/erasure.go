package ledger

import (
	"github.com/sqlthrottle/go/internal/judge"
	"github.com/sqlthrottle/go/internal/store"
)

// An Erasure gathers the rows of one person. Most are found by their keys. But
// an unlock takes a row's keys off, so the caller also shows each row of the log
// to [Erasure.Visit], which knows the person's rows by their labels and identities.
type Erasure struct {
	// Undo has the keys whose rows are the person's.
	Undo
	// Tickets are those of the rows that Visit has found.
	Tickets []int64

	keyring *Keyring
	rules   []*judge.Rule
	actions []string

	exactName  string          // erased under whichever account it was typed for
	normalName string          // erased under any spelling, if that spelling was the account
	labels     map[string]bool // the accounts' labels under a privacy key
	accounts   []store.Key
	identities map[int64]bool
	keys       map[store.Key]bool
}

// NewErasure starts with the attempt's account and values. The rules and the
// actions are the policy's.
func NewErasure(a *Attempt, rules []*judge.Rule, actions []string) *Erasure {
	e := &Erasure{
		keyring:    a.Keyring,
		rules:      rules,
		actions:    actions,
		labels:     map[string]bool{},
		identities: map[int64]bool{},
		keys:       map[store.Key]bool{},
	}
	e.addAccount(&a.Client)
	if a.Account.Kind == accountByKey {
		// The app may have left its key out of some logins, as for a name that it did not find.
		e.addAccount(new(a.Keyring.NewClient(a.Username, "")))
	} else if !a.Account.IsZero() {
		e.exactName = store.Readable(a.Username)
	}
	for _, check := range a.valueChecks() {
		e.addKey(check.Key)
	}
	return e
}

func (e *Erasure) addAccount(c *Client) {
	if c.Account.IsZero() {
		return
	}
	if c.Account.Kind == accountByName {
		e.normalName = c.Account.Normal
	}
	account := c.Key(store.Subject)
	e.accounts = append(e.accounts, account)
	e.labels[digestLabel(account)] = true
	e.identities[c.Identity()] = true
	for _, unlocking := range c.keysAgainstAccount() {
		e.addKey(unlocking.Key)
	}
	for _, action := range e.actions {
		e.addKey(e.keyring.ActionKey(account, action))
	}
	e.Erased = append(e.Erased, c.ownerKeys()...)
	e.Erased = append(e.Erased, c.roomOwnerKeys()...)
}

// addKey takes in a key's rows, and the notes which say that the key was blocked
// or has served a penalty.
func (e *Erasure) addKey(key store.Key) {
	if key.IsZero() || e.keys[key] {
		return
	}
	e.keys[key] = true
	e.Erased = append(e.Erased, key)
	for _, rule := range e.rules {
		if column, _ := Column(rule.By); column == key.Column {
			e.Erased = append(e.Erased, e.keyring.NoticeKey(key, rule.Name), e.keyring.RestartKey(key, rule.Name))
		}
	}
}

// Visit takes a row in if it is the person's. Rows must come in the order of their tickets.
func (e *Erasure) Visit(row *store.Row) {
	hasKey := e.keys[row.Key(store.Subject)] || e.keys[row.Key(store.Global)]
	if !hasKey && !e.identities[row.Identity] && !e.hasLabel(row) {
		return
	}
	e.Tickets = append(e.Tickets, row.Ticket)
	if row.Identity != 0 {
		// A solution's row follows its login's row, and has only the identity.
		e.identities[row.Identity] = true
	}

	// The account's pair with this address has notes of its own. An unlock may
	// have taken the pair's key off the row, so the key is made again.
	e.addKey(row.Key(store.Pair))
	if address := e.keyring.addressKeyOfLabel(row.Address); !address.IsZero() {
		action := actionOfRow(row.Direction)
		address = e.keyring.ActionKey(address, action)
		for _, account := range e.accounts {
			e.addKey(e.keyring.pairKey(e.keyring.ActionKey(account, action), address))
		}
	}
}

// hasLabel reports whether a row's name is the person's.
func (e *Erasure) hasLabel(row *store.Row) bool {
	if row.Username == "" {
		return false
	}
	if row.Username == e.exactName || e.labels[row.Username] {
		return true
	}
	// Another spelling that came with an account key of its own may be another person.
	spelling := e.keyring.Account(row.Username, "")
	return spelling.Normal == e.normalName && row.Identity == e.keyring.identity(spelling)
}
