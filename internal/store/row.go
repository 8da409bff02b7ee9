package store

// A Column is one of the five indexed key columns of login_log. The count
// statements and handles use these numbers. The type is as wide as a digest,
// which lets a map hash a Key in one step.
type Column int

// The key columns, named for what they hold in the row of a stranger's login.
// Other kinds of row use whichever columns are free.
const (
	Global Column = iota
	Block
	Address
	Subject // an account, or any other value that is counted by itself
	Pair    // an account together with an address or a device

	Columns // the number of columns
)

// A Key is something that is counted: a digest in one of the columns.
type Key struct {
	Column Column
	Digest int64
}

// IsZero reports whether there is no key. No real digest is zero.
func (k Key) IsZero() bool { return k.Digest == 0 }

// The states of a row.
const (
	Pending   = "pending" // the attempt is not settled, and counts as a failure
	Failed    = "failed"
	Succeeded = "succeeded"
)

// A Mark says what has happened since a failure, so that some rules can skip
// the failure. A row has one mark, stored as this number in the column "cleared".
type Mark int8

// The marks.
const (
	Unmarked          Mark = 0
	ClearedForAccount Mark = 1 // the account has since signed in
	ClearedForPair    Mark = 2 // the account has since signed in from the same address
	Forgiven          Mark = 3 // the account signed in from the same address within minutes
	Excused           Mark = 4 // the app could not answer the attempt
)

// ExcusedLifetime is how long an [Excused] row counts: ten seconds. The
// statement mark_excused has the same number.
const ExcusedLifetime = 10_000_000

// A MarkSet is a set of marks. The zero MarkSet is empty.
type MarkSet uint8

// Marks returns the set of the given marks.
func Marks(marks ...Mark) MarkSet { return MarkSet(0).With(marks...) }

// With returns the set with more marks in it.
func (s MarkSet) With(marks ...Mark) MarkSet {
	for _, mark := range marks {
		s |= 1 << uint8(mark)
	}
	return s
}

// Has reports whether the mark is in the set.
func (s MarkSet) Has(mark Mark) bool { return s&(1<<uint8(mark)) != 0 }

// Labels tell people whose row it is. No count reads them.
type Labels struct{ Username, Address, Block string }

// A Row is a row of login_log. Handles hold rows as JSON, so the fields keep their names.
type Row struct {
	Labels
	Realm string
	// Direction is the kind of row. Package ledger declares the kinds.
	Direction string
	State     string
	// Ticket is a unique number that the writer picks. Unlike the id, the
	// ticket is known even when the answer to an insert is lost.
	Ticket      int64
	At, Expires int64
	// Keys has a digest for each column that the row counts in, and else zero.
	Keys [Columns]int64
	// Identity is the digest of the exact account whose success may mark the row.
	Identity int64
}

// Key returns the row's key in a column, which may be zero.
func (r *Row) Key(column Column) Key { return Key{Column: column, Digest: r.Keys[column]} }

// SetKey has the row count for a key.
func (r *Row) SetKey(key Key) { r.Keys[key.Column] = key.Digest }

// Renew gives the row those fields of a newer row that [Changes.Put] replaces.
func (r *Row) Renew(newer *Row) {
	r.At = newer.At
	r.Expires = newer.Expires
	r.State = newer.State
	r.SetKey(newer.Key(Address))
}

// AllKeys yields the keys that the row counts for.
func (r *Row) AllKeys(yield func(Key) bool) {
	for column, digest := range r.Keys {
		if digest != 0 && !yield(Key{Column(column), digest}) {
			return
		}
	}
}

// Hit returns the row as a count of the given key would see it.
func (r *Row) Hit(key Key) Hit {
	hit := Hit{At: r.At, Expires: r.Expires, N: 1, State: r.State}
	if key.Column == Subject {
		hit.Block = r.Keys[Block]
	}
	return hit
}

// A Hit is what a count sees of N rows of one key that are alike.
type Hit struct {
	At, Expires int64
	Block       int64 // the digest of the rows' block; set only for a Subject key
	N           int
	State       string
	Mark        Mark
}
