package history

import (
	"context"
	"maps"
	"slices"
	"sync"

	"github.com/sqlthrottle/go/internal/ledger"
	"github.com/sqlthrottle/go/internal/store"
)

const (
	// maxUnwritten bounds the entries that wait to be written, at about 10 MB.
	maxUnwritten = 20_000
	// maxOpen bounds the entries that can still take in alike attempts.
	maxOpen = 5_000
	// entriesPerAddress is how many unsuccessful attempts of one address get entries
	// in a minute. It is less than [entriesPerMinute], so one address cannot crowd others out.
	entriesPerAddress = 100
)

// A Journal turns one replica's events into entries, and sums or drops what a
// flood would make too many. It is safe for concurrent use.
type Journal struct {
	realm string
	keep  int64

	mu        sync.Mutex
	lastID    int64
	unwritten []*entry
	grown     map[*entry]bool // those that have taken in attempts since they were last written
	allowance allowance
	dropped   uint64

	// These start afresh each minute.
	minute    int64
	open      map[likeness]*entry
	byAddress map[int64]int // how many entries each address has had
	flood     flood
}

type entry = store.Entry

// trustedByAddress is sqlthrottle.TrustAddress.
const trustedByAddress = "address"

// A likeness is what attempts must share to be summed in one entry.
type likeness struct {
	nameKey, accountKey, addressKey                            int64
	kind, action, verdict, rule, outcome, trust, device, risks string
}

func likenessOf(e *entry) likeness {
	alike := likeness{e.NameKey, e.AccountKey, e.AddressKey, e.Kind, e.Action, e.Verdict, e.Rule, e.Outcome, e.Trust, e.Device, e.Risks}
	if e.Trust == trustedByAddress {
		alike.device = "" // a client that keeps no cookies is given a new id each time
	}
	return alike
}

// A Labeller fills in the texts of an entry's [store.Who]. Making texts is slow,
// so the journal asks for them only if it keeps the entry.
type Labeller interface{ Label(*store.Who) }

// NewJournal returns the journal of a realm whose entries are kept for the time keep.
func NewJournal(realm string, keep int64) *Journal {
	return &Journal{
		realm:     realm,
		keep:      keep,
		lastID:    ledger.NewTicket(),
		grown:     map[*entry]bool{},
		open:      map[likeness]*entry{},
		byAddress: map[int64]int{},
		flood:     newFlood(),
	}
}

// Add keeps an act or a notice.
func (j *Journal) Add(e store.Entry) {
	j.mu.Lock()
	defer j.mu.Unlock()
	if j.add(e) == nil {
		j.dropped++
	}
}

// add returns the entry as it is kept, or nil if too many wait to be written.
func (j *Journal) add(e entry) *entry {
	// The second half of the places is for sign-ins, acts and notices.
	limit := maxUnwritten
	if e.Category == store.Attempts {
		limit /= 2
	}
	if len(j.unwritten) >= limit {
		return nil
	}
	j.lastID++
	kept := new(e)
	kept.ID = j.lastID
	kept.Realm = j.realm
	kept.Attempts = max(e.Attempts, 1)
	kept.Last = max(e.Last, e.At)
	kept.Expires = e.At + j.keep
	j.unwritten = append(j.unwritten, kept)
	return kept
}

// AddAttempt keeps an attempt that has just ended, and reports whether some entry stands for it.
func (j *Journal) AddAttempt(e *store.Entry, texts Labeller, now int64) bool {
	j.mu.Lock()
	defer j.mu.Unlock()
	j.turnMinute(now)

	alike := likenessOf(e)
	earlier := j.open[alike]
	if j.mayAdd(e, earlier != nil, now) {
		if kept := j.add(*e); kept != nil {
			texts.Label(&kept.Who)
			j.remember(alike, kept)
			return true
		}
	}
	if earlier != nil {
		earlier.Attempts++
		earlier.Last = max(earlier.Last, e.At)
		j.grown[earlier] = true
		return true
	}

	j.dropped++
	if e.Category == store.Attempts {
		j.flood.count(e, texts)
	}
	return false
}

// mayAdd reports whether an attempt gets an entry of its own, and charges for the entry.
func (j *Journal) mayAdd(e *entry, hasAlike bool, now int64) bool {
	switch {
	case e.Category == store.Attempts && j.byAddress[e.AddressKey] >= entriesPerAddress:
		return false
	case hasAlike:
		return j.allowance.take(now, reserveAfterAlike)
	case e.Category == store.Attempts:
		return j.allowance.take(now, reserveAfter(e))
	}
	j.allowance.fill(1)
	return true
}

func (j *Journal) remember(alike likeness, kept *entry) {
	if len(j.open) >= maxOpen {
		clear(j.open)
		clear(j.byAddress)
	}
	j.open[alike] = kept
	if kept.Category == store.Attempts {
		j.byAddress[kept.AddressKey]++
	}
}

// turnMinute ends the current minute's sums, if the minute is over.
func (j *Journal) turnMinute(now int64) {
	if MinuteOf(now) <= j.minute {
		return
	}
	j.minute = MinuteOf(now)
	clear(j.open)
	clear(j.byAddress)
	j.keepFloodSums()
}

func (j *Journal) keepFloodSums() {
	for _, sum := range j.flood.takeSums() {
		j.add(sum)
	}
}

// EndFloodSums keeps the sums of a flood so far, which otherwise wait for the minute's end.
func (j *Journal) EndFloodSums() {
	j.mu.Lock()
	defer j.mu.Unlock()
	j.keepFloodSums()
}

// Dropped returns how many events have no entry.
func (j *Journal) Dropped() uint64 {
	j.mu.Lock()
	defer j.mu.Unlock()
	return j.dropped
}

// HasUnwritten reports whether there is anything to write by now.
func (j *Journal) HasUnwritten(now int64) bool {
	j.mu.Lock()
	defer j.mu.Unlock()
	j.turnMinute(now)
	return len(j.unwritten) > 0 || len(j.grown) > 0
}

// Write writes the new entries. With sums, it also brings up to date the entries
// that sum attempts. After an error, the next call writes what is left. Only one
// goroutine may write at a time.
func (j *Journal) Write(ctx context.Context, to store.History, withSums bool) error {
	if err := j.writeNew(ctx, to); err != nil || !withSums {
		return err
	}
	return j.writeGrown(ctx, to)
}

func (j *Journal) writeNew(ctx context.Context, to store.History) error {
	const batchSize = 500
	j.mu.Lock()
	left := len(j.unwritten) // entries that come meanwhile wait, so that this call ends
	j.mu.Unlock()
	for left > 0 {
		j.mu.Lock()
		batch := copies(j.unwritten[:min(left, batchSize)])
		j.mu.Unlock()
		if err := to.Add(ctx, batch); err != nil {
			return err
		}
		j.mu.Lock()
		clear(j.unwritten[:len(batch)])
		j.unwritten = j.unwritten[len(batch):]
		j.mu.Unlock()
		left -= len(batch)
	}
	return nil
}

func (j *Journal) writeGrown(ctx context.Context, to store.History) error {
	j.mu.Lock()
	grown := slices.Collect(maps.Keys(j.grown))
	batch := copies(grown)
	j.mu.Unlock()
	if err := to.Recount(ctx, batch); err != nil {
		return err
	}

	j.mu.Lock()
	defer j.mu.Unlock()
	for i, e := range grown {
		if e.Attempts == batch[i].Attempts {
			delete(j.grown, e)
		}
	}
	return nil
}

func copies(entries []*entry) []entry {
	all := make([]entry, len(entries))
	for i, e := range entries {
		all[i] = *e
	}
	return all
}

// Discard drops what waits to be written, when there is no table for it.
func (j *Journal) Discard() {
	j.mu.Lock()
	defer j.mu.Unlock()
	for _, e := range j.unwritten {
		j.dropped += uint64(e.Attempts)
	}
	j.unwritten = nil
	clear(j.grown)
	clear(j.open)
}
