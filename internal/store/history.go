package store

import "context"

// A History keeps the rows of login_log_history and login_log_totals. No decision reads
// them. Every write can safely be repeated.
type History interface {
	// Ready reports whether the migration that makes the tables has run.
	Ready(context.Context) (bool, error)
	// Add inserts entries, and skips any whose id is taken.
	Add(context.Context, []Entry) error
	// Recount gives stored entries the Attempts and Last of those with the same ids.
	Recount(context.Context, []Entry) error
	// PutTotals inserts totals, or replaces the counts of those with the same ids.
	PutTotals(context.Context, []MinuteTotal) error

	// Entries returns the entries that match any of the filters, newest first.
	// Their Realm, Expires and KnownKey are not filled in.
	Entries(ctx context.Context, filters []Filter, before Place, limit int64) ([]Entry, error)
	// Groups sums the entries that match a filter.
	Groups(context.Context, GroupQuery) ([]Group, error)
	// Names returns what is known of the keys of names or, with ofAccounts, of account keys.
	Names(ctx context.Context, keys []int64, ofAccounts bool, now int64) (map[int64]Name, error)
	// Totals adds up all replicas' totals, in the order of their times and rules.
	Totals(context.Context, TotalsQuery) ([]MinuteTotal, error)

	// Erase deletes the entries that have either key, and returns how many there were.
	Erase(ctx context.Context, nameKey, accountKey int64) (int64, error)
	// Prune is like [Store.Prune], for one of the history's tables.
	Prune(ctx context.Context, table Table, from, cutoff, limit int64) (deleted, next int64, err error)
	// CountExpired returns how many rows of a table had expired by cutoff.
	CountExpired(ctx context.Context, table Table, cutoff int64) (int64, error)

	// Meta, SetMeta and Calls are as in a [Store], whose Calls leaves these calls out.
	Meta(ctx context.Context, name string) (string, error)
	SetMeta(ctx context.Context, name, content string) error
	Calls() (all, failed uint64)
}

// A Table is one of the history's tables.
type Table string

// The tables.
const (
	HistoryTable Table = "login_log_history"
	TotalsTable  Table = "login_log_totals"
)

// A Category sorts entries by what people ask of them. Each index has the
// category before the time, so that a flood of one kind hides no other.
type Category string

// The categories. The statement history_names spells some of them too.
const (
	SignIns      Category = "sign-in" // logins with a right password and no risk
	RiskySignIns Category = "risky"
	Attempts     Category = "attempt" // every other attempt
	Acts         Category = "act"
	Notices      Category = "notice"
)

// An Entry is a row of login_log_history.
type Entry struct {
	ID       int64
	Realm    string
	Category Category
	Kind     string
	Who

	Action, Verdict, Rule, Outcome, Trust, Risks string
	Actor, Reason, Detail                        string

	// Attempts is how many attempts the entry stands for, from the time At to the time Last.
	Attempts          int64
	At, Last, Expires int64
}

// Who is the client of an entry. A key is zero where there is nothing to key.
type Who struct {
	// Username and Account are empty unless the name is known to be an account's.
	Username, Account, Address, Device string
	// NameKey is of the name as typed, and AccountKey of the app's own key.
	NameKey, AccountKey, AddressKey int64
	// KnownKey finds the row of login_log that makes the address known for the account.
	KnownKey int64
}

// A Place is a point in the order of entries.
type Place struct{ At, ID int64 }

// A Filter picks entries. It picks those of the whole realm unless it has a key.
type Filter struct {
	Realm               string
	Categories          []Category
	NameKey, AccountKey int64
	AddressKeys         []int64
	// Since is the earliest time, and Until the first that is left out.
	Since, Until int64
	// Now leaves out the entries that have expired, whether or not they are pruned.
	Now int64

	OnlyStrangers bool
	OnlyLogins    bool
}

// HasKey reports whether the filter names a key, which then stands for the realm too.
func (f *Filter) HasKey() bool { return f.NameKey != 0 || f.AccountKey != 0 || len(f.AddressKeys) > 0 }

// A GroupQuery asks for the first groups of entries in some order.
type GroupQuery struct {
	Filter
	By    Grouping
	Order GroupOrder
	Limit int64
}

// A Grouping says which entries make one group. Entries that lack its key are left out.
type Grouping int

// The groupings.
const (
	ByAddress Grouping = iota
	ByAccount          // by the app's key or, without one, by the name
	ByClient           // by address, device, account key and known key together
)

// A GroupOrder says which groups come first.
type GroupOrder int

// The orders.
const (
	MostAttempts GroupOrder = iota
	MostFailedAccounts
	Latest
)

// A Group sums some entries. Each field of Who has the greatest value among them.
type Group struct {
	Who
	At, Last                               int64
	Attempts, Failures, Stopped, Successes int
	// FailedAccounts is how many different accounts the failures were at.
	FailedAccounts int
}

// A Name is the text that is known for a key. Either part may be empty.
type Name struct {
	// Stored comes from a sign-in or an act.
	Stored string
	// Logged is the name in the key's newest row of login_log.
	Logged string
}

// A MinuteTotal is a row of login_log_totals: one replica's counts for a minute and a rule.
type MinuteTotal struct {
	ID          int64
	Realm, Rule string
	At, Expires int64
	Counts
}

// Counts are numbers of logins.
type Counts struct {
	Successes, Failures, Challenges, Refusals int
	Risky, Reported, Dropped                  int
	// Misses is strangers' attempts that failed or were stopped. Guesses is those
	// that failed, but only the first few from each address.
	Guesses, Misses int
}

// Add adds more counts.
func (c *Counts) Add(more Counts) {
	c.Successes += more.Successes
	c.Failures += more.Failures
	c.Challenges += more.Challenges
	c.Refusals += more.Refusals
	c.Risky += more.Risky
	c.Reported += more.Reported
	c.Dropped += more.Dropped
	c.Guesses += more.Guesses
	c.Misses += more.Misses
}

// A TotalsQuery asks for the sums from Since up to Until: for each Step of time
// that has any, or else for each rule.
type TotalsQuery struct {
	Realm              string
	Since, Until, Step int64
	ByRule             bool
}
