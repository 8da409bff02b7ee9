// Package ledger says what the throttle stores in login_log. It declares every
// key (keys.go) and every kind of row (rows.go). It says which rows an allowed
// attempt reserves (reserve.go), what each ending does to those rows (ending.go),
// and what an unlock or an erasure undoes (undo.go).
//
// Released databases hold these rows, so a change here is a change of the stored
// format, which docs/format.md describes and integration/format pins.
//
// The package does no I/O and has no clock. Times are microseconds since 1970.
package ledger

import (
	"math"
	"math/rand/v2"
	"slices"
	"strings"

	"github.com/sqlthrottle/go/internal/store"
)

// The kinds of row, as the column "direction" spells them. Besides these, each
// direction that an app names, such as "reset-mail", is a kind of row. A new kind
// starts with "_", which an app's name cannot.
const (
	// The main row of an attempt has the attempt's labels, and up to five of
	// its keys. It is of one of these kinds.

	// LoginRow is the main row of a stranger's login.
	LoginRow = "login"
	// TrustedRow is the main row of a login from a known device or address. Its
	// keys are those of the trust's budgets.
	TrustedRow = "device"
	// AddressRow is the main row of an attempt that is counted only by address.
	AddressRow = "address"

	// actionRowPrefix and an action's name are the kind of main row for that action.
	actionRowPrefix = "_action:"

	// An attempt may have these rows beside its main row.

	// RepeatRow takes the main row's place when the attempt is a repeat.
	RepeatRow = "_repeat"
	// SolutionRow says that a puzzle's solution is spent, and which address paid.
	SolutionRow = "solution"
	// PasswordRow counts a wrong password across accounts.
	PasswordRow = "password"
	// WrongPasswordRow says that a password was wrong for an account, so that
	// the same password again is known for a repeat.
	WrongPasswordRow = "_wrong"
	// RestartRow says that a key has served a penalty, and counts from zero again.
	RestartRow = "restart"
	// KnownAddressRow says that an account has signed in from an address.
	KnownAddressRow = "_known"
	// RoomRow says that some account has signed in from an address and its block.
	RoomRow = "_room"
	// ProbationRow says that an account has had a risky sign-in from a block.
	ProbationRow = "_probation"

	// These rows stand by themselves.

	// RevocationRow ends the trust that an account's clients had earned before it.
	RevocationRow = "revoked"
	// NoticeRow says that a replica has told the app of a blocked key, or given it a notice.
	NoticeRow = "notice"
	// HandleRow says that a handle has been resumed, or that its attempt has been settled.
	HandleRow = "handle"
	// UnlockRow tells other replicas that a secret value has been unlocked.
	UnlockRow = "_unlocked"
	// ProbeRow is written and deleted at once, to see whether the database takes writes.
	ProbeRow = "probe"
)

// ActionRow returns the kind of main row of an action, such as a sign-up.
func ActionRow(action string) string { return actionRowPrefix + action }

// actionOfRow returns the action whose main rows are of a kind, or "" for any other kind.
func actionOfRow(kind string) string {
	action, isAction := strings.CutPrefix(kind, actionRowPrefix)
	if !isAction {
		return ""
	}
	return action
}

// FailedLoginRows returns the kinds of main row that count as failed logins.
func FailedLoginRows() []string { return []string{LoginRow, TrustedRow, AddressRow} }

func isMainRow(kind string) bool {
	return kind == LoginRow || kind == TrustedRow || kind == AddressRow || actionOfRow(kind) != ""
}

// Reserved reports whether an app may not give a direction this name.
func Reserved(direction string) bool {
	// No row is "late" or "payer". Those two were refused from the first release on.
	return slices.Contains([]string{
		LoginRow, TrustedRow, SolutionRow, RestartRow, RevocationRow, NoticeRow, HandleRow, ProbeRow, "late", "payer",
	}, direction)
}

// NewTicket returns a random ticket. A process can count up from the ticket
// without overflow, and is most unlikely to meet another process's tickets.
func NewTicket() int64 { return 1 + rand.Int64N(1<<62) }

// ticketOf returns the ticket of a key that has only one row, which is written
// again and again. Such tickets are negative, unlike those of [NewTicket].
//
// An operator's calls read only the rows with positive tickets. So a kind of row
// that names nobody, and of which a site may keep millions, must take these.
func ticketOf(key store.Key) int64 { return key.Digest | math.MinInt64 }

// newRow returns a row that counts for one key for some time. Its state is Failed
// whatever its kind, since that is the state in which a row simply counts.
func (k *Keyring) newRow(kind string, key store.Key, at, lifetime int64) store.Row {
	row := store.Row{
		Realm:     k.realm,
		Direction: kind,
		State:     store.Failed,
		Ticket:    NewTicket(),
		At:        at,
		Expires:   at + lifetime,
	}
	row.SetKey(key)
	return row
}

// Probe returns a write that leaves nothing behind.
func (k *Keyring) Probe(now int64) store.Changes {
	row := k.newRow(ProbeRow, store.Key{}, now, 0)
	return store.Changes{Put: []store.Row{row}, Removed: []int64{row.Ticket}}
}
