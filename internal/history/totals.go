package history

import (
	"context"
	"sync"

	"github.com/sqlthrottle/go/internal/ledger"
	"github.com/sqlthrottle/go/internal/risk"
	"github.com/sqlthrottle/go/internal/store"
)

const (
	// minTotalsLifetime is how long totals are kept when the history is kept for less.
	minTotalsLifetime = 30 * day
	// maxTotals bounds the totals that wait to be written. It is days' worth.
	maxTotals = 25_000

	// guessesPerAddress is the most failures of one address, in a [risk.Window],
	// that count as the site's guesses. One scanner or one forgetful person then
	// does not put all the site's strangers under suspicion.
	guessesPerAddress = 3
	// maxGuessers bounds the addresses that are remembered for that. Any more count in full.
	maxGuessers = 10_000
)

// Totals counts one replica's logins by minute and rule. It is safe for concurrent use.
type Totals struct {
	realm    string
	lifetime int64

	mu     sync.Mutex
	lastID int64
	rows   map[minuteAndRule]*total

	guessers     map[int64]int // failures by address key, in the window that began at guessersFrom
	guessersFrom int64
}

type minuteAndRule struct {
	minute int64
	rule   string
}

// A total is a row, and the counts that were last written to it.
type total struct {
	store.MinuteTotal
	written store.Counts
}

// NewTotals returns the totals of a realm whose history is kept for the time keep.
func NewTotals(realm string, keep int64) *Totals {
	return &Totals{
		realm:    realm,
		lifetime: max(keep, minTotalsLifetime),
		lastID:   ledger.NewTicket(),
		rows:     map[minuteAndRule]*total{},
		guessers: map[int64]int{},
	}
}

// Add counts a login, under the rule that stopped or reported it. addressKey is the client's.
func (t *Totals) Add(at int64, rule string, addressKey int64, counts store.Counts) {
	t.mu.Lock()
	defer t.mu.Unlock()
	if counts.Guesses > 0 && !t.countsAsGuess(at, addressKey) {
		counts.Guesses = 0
	}

	key := minuteAndRule{MinuteOf(at), rule}
	row := t.rows[key]
	if row == nil {
		if len(t.rows) >= maxTotals {
			return
		}
		t.lastID++
		row = new(total)
		row.MinuteTotal = store.MinuteTotal{ID: t.lastID, Realm: t.realm, Rule: rule, At: key.minute, Expires: key.minute + t.lifetime}
		t.rows[key] = row
	}
	row.Add(counts)
}

func (t *Totals) countsAsGuess(at, addressKey int64) bool {
	if at >= t.guessersFrom+risk.Window {
		clear(t.guessers)
		t.guessersFrom = at
	}
	earlier, known := t.guessers[addressKey]
	if known || len(t.guessers) < maxGuessers {
		t.guessers[addressKey] = earlier + 1
	}
	return earlier < guessesPerAddress
}

// Unwritten returns the totals that have changed since they were last written.
func (t *Totals) Unwritten() []store.MinuteTotal {
	t.mu.Lock()
	defer t.mu.Unlock()
	var changed []store.MinuteTotal
	for _, row := range t.rows {
		if row.Counts != row.written {
			changed = append(changed, row.MinuteTotal)
		}
	}
	return changed
}

// Write writes the totals that have changed. After an error, the next call writes
// them. Only one goroutine may write at a time.
func (t *Totals) Write(ctx context.Context, to store.History, now int64) error {
	changed := t.Unwritten()
	if err := to.PutTotals(ctx, changed); err != nil {
		return err
	}

	t.mu.Lock()
	defer t.mu.Unlock()
	for _, put := range changed {
		t.rows[minuteAndRule{put.At, put.Rule}].written = put.Counts
	}
	// A login that ends later still gets a row of its own, and readers add the rows up.
	for key, row := range t.rows {
		if key.minute < now-2*minute && row.Counts == row.written {
			delete(t.rows, key)
		}
	}
	return nil
}

// Discard forgets the totals, when there is no table for them.
func (t *Totals) Discard() {
	t.mu.Lock()
	defer t.mu.Unlock()
	clear(t.rows)
}
