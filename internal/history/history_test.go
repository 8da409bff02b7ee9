package history

import (
	"context"
	"errors"
	"math"
	"math/rand/v2"
	"testing"

	"github.com/sqlthrottle/go/internal/store"
	"github.com/sqlthrottle/go/internal/store/memory"
)

type noTexts struct{}

func (noTexts) Label(*store.Who) {}

// flaky loses the answer to some writes, after making them.
type flaky struct {
	store.History
	random *rand.Rand
}

func (f flaky) maybeLose(err error) error {
	if f.random.IntN(3) == 0 {
		return errors.New("the answer was lost")
	}
	return err
}

func (f flaky) Add(ctx context.Context, entries []store.Entry) error {
	return f.maybeLose(f.History.Add(ctx, entries))
}

func (f flaky) Recount(ctx context.Context, entries []store.Entry) error {
	return f.maybeLose(f.History.Recount(ctx, entries))
}

func (f flaky) PutTotals(ctx context.Context, totals []store.MinuteTotal) error {
	return f.maybeLose(f.History.PutTotals(ctx, totals))
}

func refusal(at, name, address int64) *store.Entry {
	return &store.Entry{Category: store.Attempts, Kind: "attempt", Verdict: "refuse", Who: store.Who{NameKey: name, AddressKey: address}, At: at}
}

func stored(t *testing.T, h store.History) []store.Entry {
	t.Helper()
	all := store.Filter{Categories: []store.Category{store.Attempts, store.SignIns}, Until: math.MaxInt64}
	entries, err := h.Entries(t.Context(), []store.Filter{all}, store.Place{At: math.MaxInt64}, math.MaxInt32)
	if err != nil {
		t.Fatal(err)
	}
	return entries
}

func TestEveryAttemptIsStoredOnceOrCountedAsDropped(t *testing.T) {
	const attempts = 30_000 // over five minutes
	for seed := range uint64(3) {
		random := rand.New(rand.NewPCG(seed, 0))
		tables := new(memory.Store).History(0)
		journal := NewJournal("", day)
		totals := NewTotals("", day)
		var now int64
		for range attempts {
			now += 10_000
			// Some clients come all the time, and most come once.
			clients := []int64{5, 1_000_000}[random.IntN(2)]
			journal.AddAttempt(refusal(now, 1+random.Int64N(clients), 1+random.Int64N(clients)), noTexts{}, now)
			totals.Add(now, "rule", 1, store.Counts{Refusals: 1})
			if now%second == 0 {
				_ = journal.Write(t.Context(), flaky{tables, random}, random.IntN(2) == 0)
				_ = totals.Write(t.Context(), flaky{tables, random}, now)
			}
		}
		if err := errors.Join(journal.Write(t.Context(), tables, true), totals.Write(t.Context(), tables, now)); err != nil {
			t.Fatal(err)
		}

		accounted := int64(journal.Dropped())
		perMinute := map[int64]int{}
		for _, e := range stored(t, tables) {
			perMinute[MinuteOf(e.At)]++
			if e.Kind != FloodKind {
				accounted += e.Attempts
			}
		}
		if accounted != attempts {
			t.Errorf("seed %d: %d of %d attempts are stored or dropped", seed, accounted, attempts)
		}
		for start, n := range perMinute {
			if n > allowanceSize+entriesPerMinute+2*floodSumsKept {
				t.Errorf("seed %d: minute %d has %d entries", seed, start/minute, n)
			}
		}
		sums, err := tables.Totals(t.Context(), store.TotalsQuery{Until: day, ByRule: true})
		if err != nil || sums[0].Refusals != attempts {
			t.Errorf("seed %d: the totals are %+v, %v", seed, sums, err)
		}
	}
}

func TestAFullQueueDropsAndCounts(t *testing.T) {
	journal := NewJournal("", day)
	for i := range int64(maxUnwritten + 7) {
		journal.AddAttempt(&store.Entry{Category: store.SignIns, Who: store.Who{NameKey: i + 1}, At: 1}, noTexts{}, 1)
	}
	if got := journal.Dropped(); got != 7 {
		t.Errorf("%d were dropped, want 7", got)
	}
}

func TestAnErasedEntryIsNotWrittenAgain(t *testing.T) {
	tables := new(memory.Store).History(0)
	journal := NewJournal("", day)
	for round := range 2 {
		for range 2 * entriesPerAddress {
			journal.AddAttempt(refusal(1, 7, 8), noTexts{}, 1)
		}
		if err := journal.Write(t.Context(), tables, true); err != nil {
			t.Fatal(err)
		}
		if erased, _ := tables.Erase(t.Context(), 7, 0); (erased > 0) != (round == 0) {
			t.Errorf("round %d erased %d entries", round, erased)
		}
	}
}

func TestAnAttackedAccountIsFoundAmongAFloodOfNames(t *testing.T) {
	const alice = -1
	var targets Targets
	told := map[int64]int{}
	for i := range int64(10 * maxTargets) {
		account := i + 1
		if i%1000 == 0 {
			account = alice
		}
		targets.Miss(account, i, i+1, func(int64, int) bool {
			told[account]++
			return true
		})
	}
	if len(told) != 1 || told[alice] != 1 || len(targets.accounts.counts) > maxTargets {
		t.Errorf("told of %v, and holds %d accounts", told, len(targets.accounts.counts))
	}
	if !targets.IsAttacked(alice, day) || targets.IsAttacked(alice, day+1) {
		t.Error("the attack does not last a day")
	}
}
