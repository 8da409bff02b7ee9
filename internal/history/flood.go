package history

import (
	"cmp"

	"github.com/sqlthrottle/go/internal/store"
)

// FloodKind is the kind of entry that sums dropped attempts. It is sqlthrottle.RecordFlood.
const FloodKind = "flood"

const (
	// floodSumsKept is how many sums of addresses, and of accounts, a minute may leave.
	floodSumsKept = 40
	// floodSumsCounted is among how many the loudest are sought.
	floodSumsCounted = 2048
)

// A flood finds the loudest sources and targets among the attempts that have no entry.
type flood struct {
	addresses, accounts loudest[floodKey, *entry]
}

// A floodKey keeps failures apart from refusals, and logins apart from actions.
type floodKey struct {
	key                      int64
	action, verdict, outcome string
}

func newFlood() flood {
	return flood{
		addresses: loudest[floodKey, *entry]{size: floodSumsCounted},
		accounts:  loudest[floodKey, *entry]{size: floodSumsCounted},
	}
}

func (f *flood) count(e *entry, texts Labeller) {
	if sum := countIn(&f.addresses, e.AddressKey, e); sum != nil {
		labelled := new(store.Who)
		texts.Label(labelled)
		sum.Who = store.Who{Address: labelled.Address, AddressKey: e.AddressKey}
	}
	if sum := countIn(&f.accounts, cmp.Or(e.AccountKey, e.NameKey), e); sum != nil {
		sum.Who = store.Who{NameKey: e.NameKey, AccountKey: e.AccountKey}
	}
}

// countIn counts an attempt for a key. Most keys in a flood come once, so only
// the second attempt starts a sum, which is then returned for the caller to name.
func countIn(sums *loudest[floodKey, *entry], key int64, e *entry) (started *entry) {
	if key == 0 {
		return nil
	}
	c := sums.count(floodKey{key, e.Action, e.Verdict, e.Outcome})
	if c == nil {
		return nil
	}
	if c.n == 2 {
		started = &entry{Category: store.Attempts, Kind: FloodKind, Action: e.Action, Verdict: e.Verdict, Rule: e.Rule, Outcome: e.Outcome, At: e.At}
		c.value = started
	}
	if c.value != nil {
		c.value.Attempts = int64(c.n)
		c.value.Last = e.At
	}
	return started
}

// takeSums returns the loudest sums, and starts afresh.
func (f *flood) takeSums() []entry {
	var sums []entry
	for _, c := range append(f.addresses.takeTop(floodSumsKept), f.accounts.takeTop(floodSumsKept)...) {
		if c.value != nil {
			sums = append(sums, *c.value)
		}
	}
	return sums
}
