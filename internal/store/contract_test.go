package store_test

import (
	"cmp"
	"database/sql"
	"fmt"
	"maps"
	"math"
	"reflect"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/sqlthrottle/go/internal/store"
	"github.com/sqlthrottle/go/internal/store/memory"
	"github.com/sqlthrottle/go/internal/testkit/testdb"
)

// This file holds every store to the contract in store.go.

func TestMain(m *testing.M) { testdb.Main(m) }

// A subject is a store under test. Its helpers stop the test on an error.
type subject struct {
	store.Store
	t  *testing.T
	db *sql.DB
}

func open(t *testing.T, db *sql.DB) subject {
	s, err := store.Open(t.Context(), db, "", time.Minute)
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { _ = s.Close() })
	return subject{Store: s, t: t, db: db}
}

// contract has the tests that every store must pass, starting empty.
var contract = map[string]func(*testing.T, subject){
	"CountReadsEachKeyFromItsOwnTimeOldestFirst":         testCountReadsEachKeyFromItsOwnTimeOldestFirst,
	"CountLeavesOutExpiredRowsAndTheCallersOwn":          testCountLeavesOutExpiredRowsAndTheCallersOwn,
	"HitsKeepUnlikeRowsApart":                            testHitsKeepUnlikeRowsApart,
	"CountGivesTheClockAndWhatElseIsWanted":              testCountGivesTheClockAndWhatElseIsWanted,
	"CountSeesEarlierWritesAtOneInstant":                 testCountSeesEarlierWritesAtOneInstant,
	"TotalsCountEveryRowAfterTheirTimes":                 testTotalsCountEveryRowAfterTheirTimes,
	"CountUpTo":                                          testCountUpTo,
	"InsertWritesAllOrNothing":                           testInsertWritesAllOrNothing,
	"RowsComeBackAsTheyWereWritten":                      testRowsComeBackAsTheyWereWritten,
	"PutRenewsARowAndKeepsTheRest":                       testPutRenewsARowAndKeepsTheRest,
	"OnlyPendingRowsEnd":                                 testOnlyPendingRowsEnd,
	"ChangesAreMadeInTheOrderOfTheirFields":              testChangesAreMadeInTheOrderOfTheirFields,
	"ExtensionNeitherRevivesNorShortens":                 testExtensionNeitherRevivesNorShortens,
	"ClearingMarksOneIdentityInATimeAndNeverLowersAMark": testClearingMarksOneIdentityInATimeAndNeverLowersAMark,
	"LongLists":                       testLongLists,
	"Follow":                          testFollow,
	"Bans":                            testBans,
	"UnlockTakesKeysOffUnexpiredRows": testUnlockTakesKeysOffUnexpiredRows,
	"EraseDeletesRowsExpiredOrNot":    testEraseDeletesRowsExpiredOrNot,
	"ScanFindsRowsWithABlockOrAnIdentityInTheOrderOfTickets": testScanFindsRowsWithABlockOrAnIdentityInTheOrderOfTickets,
	"Fullest":                          testFullest,
	"Top":                              testTop,
	"BacklogAndPrune":                  testBacklogAndPrune,
	"Meta":                             testMeta,
	"CallsCountsStatementsAndFailures": testCallsCountsStatementsAndFailures,
	"CloseLeavesTheRowsAndThePool":     testCloseLeavesTheRowsAndThePool,
}

func TestContract(t *testing.T) {
	run := func(t *testing.T, emptyDB func(*testing.T) *sql.DB) {
		for _, name := range slices.Sorted(maps.Keys(contract)) {
			t.Run(name, func(t *testing.T) { contract[name](t, open(t, emptyDB(t))) })
		}
	}
	t.Run("memory", func(t *testing.T) {
		run(t, func(*testing.T) *sql.DB { return memory.Open() })
	})
	testdb.Each(t, func(t *testing.T, db *testdb.DB) {
		// Emptying the tables is much quicker than making them again.
		run(t, func(t *testing.T) *sql.DB {
			for _, table := range []string{"login_log", "login_bans"} {
				if _, err := db.ExecContext(t.Context(), "DELETE FROM "+table); err != nil {
					t.Fatal(err)
				}
			}
			return db.DB
		})
	})
}

func (s subject) must(err error) {
	s.t.Helper()
	if err != nil {
		s.t.Fatal(err)
	}
}

func same[T any](t *testing.T, what string, got, want T) {
	t.Helper()
	if !reflect.DeepEqual(got, want) {
		t.Fatalf("%s:\n got %+v\nwant %+v", what, got, want)
	}
}

var (
	site    = store.Key{Column: store.Global, Digest: 1}
	block   = store.Key{Column: store.Block, Digest: 2}
	address = store.Key{Column: store.Address, Digest: 3}
	account = store.Key{Column: store.Subject, Digest: 4}
	pair    = store.Key{Column: store.Pair, Digest: 5}
	allKeys = []store.Key{site, block, address, account, pair}
)

func another(key store.Key, n int64) store.Key {
	return store.Key{Column: key.Column, Digest: key.Digest + 10*n}
}

const farFuture = int64(1) << 50

// failure returns a row whose ticket is its time, so that one number names the row.
func failure(at int64, keys ...store.Key) store.Row {
	row := store.Row{Direction: "login", State: store.Failed, Ticket: at, At: at, Expires: farFuture}
	row.Block = "192.0.2.0/24" // by which Scan finds the row
	for _, key := range keys {
		row.SetKey(key)
	}
	return row
}

func expiring(row store.Row, expires int64) store.Row {
	row.Expires = expires
	return row
}

func inState(row store.Row, state string) store.Row {
	row.State = state
	return row
}

func (s subject) insert(rows ...store.Row) {
	s.t.Helper()
	s.must(s.Insert(s.t.Context(), rows))
}

// apply makes the changes twice, which must be as good as once.
func (s subject) apply(c store.Changes) {
	s.t.Helper()
	s.must(s.Apply(s.t.Context(), c))
	s.must(s.Apply(s.t.Context(), c))
}

func (s subject) count(q store.CountQuery) store.CountResult {
	s.t.Helper()
	result, err := s.Count(s.t.Context(), q)
	s.must(err)
	return result
}

// hits returns all of a key's hits.
func (s subject) hits(key store.Key) []store.Hit {
	s.t.Helper()
	return s.count(store.CountQuery{Since: map[store.Key]int64{key: 0}}).Hits[key]
}

// perRow returns something about each of the rows behind some hits.
func perRow[T any](hits []store.Hit, field func(store.Hit) T) []T {
	var all []T
	for _, hit := range hits {
		all = append(all, slices.Repeat([]T{field(hit)}, hit.N)...)
	}
	return all
}

func times(hits []store.Hit) []int64 { return perRow(hits, func(h store.Hit) int64 { return h.At }) }

func expiries(hits []store.Hit) []int64 {
	return perRow(hits, func(h store.Hit) int64 { return h.Expires })
}

func marks(hits []store.Hit) []store.Mark {
	return perRow(hits, func(h store.Hit) store.Mark { return h.Mark })
}

func (s subject) expectTimes(key store.Key, want ...int64) {
	s.t.Helper()
	same(s.t, fmt.Sprint("the times of ", key), times(s.hits(key)), want)
}

// scan reads every page of a realm.
func (s subject) scan(realm string) []store.Row {
	s.t.Helper()
	var all []store.Row
	after := int64(math.MinInt64)
	for {
		page, err := s.Scan(s.t.Context(), realm, after)
		s.must(err)
		if len(page) == 0 {
			return all
		}
		for _, row := range page {
			if row.Ticket <= after {
				s.t.Fatalf("ticket %d comes after %d", row.Ticket, after)
			}
			after = row.Ticket
		}
		all = append(all, page...)
	}
}

func tickets(rows []store.Row) []int64 {
	var all []int64
	for _, row := range rows {
		all = append(all, row.Ticket)
	}
	return all
}

// scanned returns the part of a row that Scan fills in.
func scanned(row store.Row) store.Row {
	row.Realm = ""
	row.State = ""
	row.At = 0
	return row
}

func testCountReadsEachKeyFromItsOwnTimeOldestFirst(t *testing.T, s subject) {
	for _, at := range []int64{4, 2, 5, 1, 3} {
		s.insert(failure(at, allKeys...))
	}
	s.insert(failure(6, another(account, 1)))
	sameDigest := store.Key{Column: store.Pair, Digest: account.Digest}
	result := s.count(store.CountQuery{Since: map[store.Key]int64{
		site: 0, block: 1, address: 2, account: 3, pair: 5, another(account, 1): 0, sameDigest: 0,
	}})
	for key, want := range map[store.Key][]int64{
		site: {1, 2, 3, 4, 5}, block: {2, 3, 4, 5}, address: {3, 4, 5}, account: {4, 5}, pair: nil,
		another(account, 1): {6}, sameDigest: nil,
	} {
		same(t, fmt.Sprint(key), times(result.Hits[key]), want)
	}
}

func testCountLeavesOutExpiredRowsAndTheCallersOwn(t *testing.T, s subject) {
	s.insert(expiring(failure(1, allKeys...), 100), expiring(failure(2, allKeys...), 101))
	s.insert(failure(3, allKeys...), failure(4, allKeys...), failure(5, allKeys...), failure(6, allKeys...))
	query := store.CountQuery{Since: map[store.Key]int64{}, Now: 100, Except: store.TicketRange{First: 3, Last: 5}}
	for _, key := range allKeys {
		query.Add(key, 100)
	}
	result := s.count(query)
	for _, key := range allKeys {
		same(t, fmt.Sprint(key), times(result.Hits[key]), []int64{2, 6})
	}
}

func testHitsKeepUnlikeRowsApart(t *testing.T, s subject) {
	rows := []store.Row{
		failure(1, account, address, block),
		failure(2, account, address, block),
		failure(3, account, address, another(block, 1)),
		inState(failure(4, account, address), store.Pending),
	}
	for i := range rows {
		rows[i].At = 1
	}
	s.insert(rows...)
	hit := func(block int64, n int, state string) store.Hit {
		return store.Hit{At: 1, Expires: farFuture, Block: block, N: n, State: state}
	}
	same(t, "a Subject key", merged(s.hits(account)), []store.Hit{hit(0, 1, store.Pending), hit(2, 2, store.Failed), hit(12, 1, store.Failed)})
	same(t, "another key", merged(s.hits(address)), []store.Hit{hit(0, 3, store.Failed), hit(0, 1, store.Pending)})
}

// merged returns hits in one form, since a store may or may not join rows that are alike.
func merged(hits []store.Hit) []store.Hit {
	compare := func(a, b store.Hit) int {
		return cmp.Or(cmp.Compare(a.At, b.At), cmp.Compare(a.Block, b.Block), cmp.Compare(a.State, b.State), cmp.Compare(a.Mark, b.Mark))
	}
	var all []store.Hit
	for _, hit := range slices.SortedFunc(slices.Values(hits), compare) {
		if len(all) == 0 || compare(all[len(all)-1], hit) != 0 {
			all = append(all, hit)
			continue
		}
		last := &all[len(all)-1]
		last.N += hit.N
		last.Expires = min(last.Expires, hit.Expires)
	}
	return all
}

func testTotalsCountEveryRowAfterTheirTimes(t *testing.T, s subject) {
	s.insert(failure(1, allKeys...), expiring(failure(2, allKeys...), 3), inState(failure(3, allKeys...), store.Succeeded))
	query := store.CountQuery{Since: map[store.Key]int64{site: 0}, Now: 5, Except: store.TicketRange{First: 3, Last: 3}}
	var want []int
	for i, key := range allKeys {
		for n := range i { // so that no two columns have the same answer
			s.insert(failure(int64(10*i+n), key))
		}
		query.Totals = append(query.Totals, store.Total{Key: key}, store.Total{Key: key, Since: 2}, store.Total{Key: another(key, 1)})
		want = append(want, 3+i, 1+i, 0)
	}
	result := s.count(query)
	same(t, "the totals", result.Totals, want)
	same(t, "the hits beside them", times(result.Hits[site]), []int64{1})
}

func testCountGivesTheClockAndWhatElseIsWanted(t *testing.T, s subject) {
	wanting := store.CountQuery{WantNewestID: true, WantBans: true, Realm: "shop"}
	same(t, "the newest id of no rows", s.count(wanting).NewestID, 0)
	s.insert(failure(1))
	firstID := s.count(wanting).NewestID
	s.insert(failure(2))
	s.must(s.Ban(t.Context(), "shop", store.Ban{Prefix: "192.0.2.0/24", Reason: "abuse", Expires: 7}))
	s.must(s.Ban(t.Context(), "", store.Ban{Prefix: "198.51.100.0/24", Expires: 8}))

	result := s.count(wanting)
	same(t, "the newest id", result.NewestID, firstID+1)
	same(t, "the bans", result.Bans, []store.Ban{{Prefix: "192.0.2.0/24", Expires: 7}})

	result = s.count(store.CountQuery{Realm: "shop"})
	same(t, "an id that is not wanted", result.NewestID, 0)
	same(t, "bans that are not wanted", len(result.Bans), 0)
	// A server in a virtual machine has a clock of its own.
	if off := time.Since(time.UnixMicro(result.Clock)).Abs(); off > 5*time.Minute {
		t.Errorf("the clock is off by %v", off)
	}
}

func testCountSeesEarlierWritesAtOneInstant(t *testing.T, s subject) {
	query := store.CountQuery{Since: map[store.Key]int64{address: 0, account: 0}}
	var writers sync.WaitGroup
	for writer := range int64(4) {
		writers.Go(func() {
			for i := range int64(10) {
				at := 1 + 2*(10*writer+i)
				if err := s.Insert(t.Context(), []store.Row{failure(at, address), failure(at+1, account)}); err != nil {
					t.Error(err)
				}
				result, err := s.Count(t.Context(), query)
				first := times(result.Hits[address])
				second := times(result.Hits[account])
				if err != nil || len(first) != len(second) || !slices.Contains(first, at) {
					t.Errorf("after inserting %d and %d, a count sees %v and %v: %v", at, at+1, first, second, err)
				}
			}
		})
	}
	writers.Wait()
}

func testCountUpTo(t *testing.T, s subject) {
	few := another(address, 1)
	none := another(block, 1)
	s.insert(failure(1, block, few), failure(2, block, few), expiring(failure(3, block, few), 100))
	s.insert(failure(4, block, address), failure(5, block, address), failure(6, block, address), failure(7, address))
	counts, err := s.CountUpTo(t.Context(), store.UpToQuery{Keys: []store.Key{block, address, few, none}, Since: 1, Now: 100, Limit: 3})
	s.must(err)
	same(t, "counts", counts, map[store.Key]int{block: 3, address: 3, few: 1, none: 0})

	counts, err = s.CountUpTo(t.Context(), store.UpToQuery{Limit: 3})
	s.must(err)
	same(t, "counts of no keys", len(counts), 0)
}

func testInsertWritesAllOrNothing(t *testing.T, s subject) {
	s.insert()
	s.insert(failure(2, account))
	for _, clash := range []store.Row{failure(2, account), failure(1, account)} {
		if s.Insert(t.Context(), []store.Row{failure(1, account), clash, failure(3, account)}) == nil {
			t.Errorf("ticket %d was inserted twice", clash.Ticket)
		}
		s.expectTimes(account, 2)
	}
}

func testRowsComeBackAsTheyWereWritten(t *testing.T, s subject) {
	texts := []string{
		`O'Brien "quoted" \back\`, "NULL", "null", "{a,b} [c] (d)", " padded ", "?1 $1 {{1}} %s -- /*", "Élodie 😀",
		store.Readable("nul\x00 line\n bad\xff"), store.Readable(strings.Repeat("é", 1000)),
	}
	numbers := []int64{math.MinInt64 + 1, math.MaxInt64, -1, 1<<53 + 1}
	var want []store.Row
	for i, text := range texts {
		row := failure(int64(i + 1))
		row.Labels = store.Labels{Username: text, Address: "2001:db8::1", Block: "2001:db8::/64"}
		row.Realm = "a.b:c@d/e"
		if i < len(numbers) {
			n := numbers[i]
			row.Ticket = n
			row.Identity = n
			row.Keys = [store.Columns]int64{n, n, n, n, n}
		}
		if i%2 == 0 {
			s.insert(row)
		} else {
			s.apply(store.Changes{Put: []store.Row{row}})
		}
		want = append(want, scanned(row))
	}
	slices.SortFunc(want, func(a, b store.Row) int { return cmp.Compare(a.Ticket, b.Ticket) })
	got := s.scan("a.b:c@d/e")
	same(t, "rows", len(got), len(want))
	for i := range want {
		same(t, "a row", got[i], want[i])
	}

	for i, n := range numbers {
		key := store.Key{Column: store.Subject, Digest: n}
		s.apply(store.Changes{Clearings: []store.Clearing{{Key: key, Identity: n, At: 100, Mark: store.Forgiven}}})
		want := store.Hit{At: int64(i + 1), Expires: farFuture, Block: n, N: 1, State: store.Failed, Mark: store.Forgiven}
		same(t, "hits", s.hits(key), []store.Hit{want})
		s.apply(store.Changes{Removed: []int64{n}})
		s.expectTimes(key)
	}
}

func testPutRenewsARowAndKeepsTheRest(t *testing.T, s subject) {
	old := inState(failure(1, allKeys...), store.Pending)
	old.Username = "alice"
	old.Identity = 7
	renewal := store.Row{Direction: "other", State: store.Succeeded, Ticket: 1, At: 9, Expires: 99, Identity: 8}
	renewal.SetKey(another(address, 1))
	renewal.SetKey(another(account, 1))
	// The last of several renewals stands, even if its time is the earlier.
	overtaken := expiring(renewal, 55)
	overtaken.At = 20

	s.insert(failure(5, account))
	oneAtATime := [][]store.Row{{old}, {overtaken}, {renewal}}
	together := [][]store.Row{{old, overtaken, renewal}}
	for _, writes := range [][][]store.Row{oneAtATime, together} {
		s.apply(store.Changes{Removed: []int64{old.Ticket}})
		for _, rows := range writes {
			s.apply(store.Changes{Put: rows})
		}
		want := expiring(old, 99)
		want.SetKey(another(address, 1))
		same(t, "the row", s.scan("")[0], scanned(want))
		same(t, "hits", s.hits(pair), []store.Hit{{At: 9, Expires: 99, N: 1, State: store.Succeeded}})
		s.expectTimes(account, 5, 9)
		s.expectTimes(address)
		s.expectTimes(another(address, 1), 9)
	}
}

func testOnlyPendingRowsEnd(t *testing.T, s subject) {
	for at := range int64(6) {
		s.insert(inState(failure(at+1, account), store.Pending))
	}
	s.apply(store.Changes{GivenBack: []int64{1}, Succeeded: []int64{2}, Excused: []int64{3}, Failed: []int64{4}, Removed: []int64{5}})
	want := []store.Hit{
		{At: 2, Expires: farFuture, N: 1, State: store.Succeeded},
		{At: 3, Expires: 3 + store.ExcusedLifetime, N: 1, State: store.Failed, Mark: store.Excused},
		{At: 4, Expires: farFuture, N: 1, State: store.Failed},
		{At: 6, Expires: farFuture, N: 1, State: store.Pending},
	}
	same(t, "hits", s.hits(account), want)

	ended := []int64{1, 2, 3, 4, 5}
	s.apply(store.Changes{GivenBack: ended, Succeeded: ended, Excused: ended, Failed: ended})
	same(t, "hits after a second ending", s.hits(account), want)
	s.apply(store.Changes{Removed: ended})
	s.expectTimes(account, 6)
}

func testChangesAreMadeInTheOrderOfTheirFields(t *testing.T, s subject) {
	var rows []store.Row
	for at := range int64(5) {
		rows = append(rows, expiring(inState(failure(at+1, account), store.Pending), 50))
	}
	s.apply(store.Changes{
		Put:        rows,
		Extensions: []store.Extension{{Key: account, Expires: 60}},
		Clearings:  []store.Clearing{{Key: account, At: 9, Mark: store.Forgiven}},
		Removed:    []int64{1},
		GivenBack:  []int64{1, 2},
		Succeeded:  []int64{1, 2, 3},
		Excused:    []int64{1, 2, 3, 4},
		Failed:     []int64{1, 2, 3, 4, 5},
	})
	same(t, "hits", s.hits(account), []store.Hit{
		{At: 3, Expires: 60, N: 1, State: store.Succeeded, Mark: store.Forgiven},
		{At: 4, Expires: 4 + store.ExcusedLifetime, N: 1, State: store.Failed, Mark: store.Excused},
		{At: 5, Expires: 60, N: 1, State: store.Failed, Mark: store.Forgiven},
	})
}

func testExtensionNeitherRevivesNorShortens(t *testing.T, s subject) {
	for i, expires := range []int64{150, 150, 100, 101, 300} {
		s.insert(expiring(failure(int64(i+1), account), expires))
	}
	s.insert(expiring(failure(6, another(account, 1)), 150))
	s.apply(store.Changes{Extensions: []store.Extension{{Key: account, From: 2, Now: 100, Expires: 200}}})
	same(t, "expiries", expiries(s.hits(account)), []int64{150, 200, 100, 200, 300})
	same(t, "another key's", expiries(s.hits(another(account, 1))), []int64{150})
}

func testClearingMarksOneIdentityInATimeAndNeverLowersAMark(t *testing.T, s subject) {
	for i, identity := range []int64{7, 7, 8, 0, 7, 7} {
		row := failure(int64(i+1), account, pair)
		row.Identity = identity
		s.insert(row)
	}
	mark := func(c store.Clearing) { s.apply(store.Changes{Clearings: []store.Clearing{c}}) }
	mark(store.Clearing{Key: another(pair, 1), Identity: 7, At: 9, Mark: store.Forgiven})
	mark(store.Clearing{Key: pair, Identity: 7, From: 2, At: 5, Mark: store.ClearedForPair})
	same(t, "marks", marks(s.hits(account)), []store.Mark{0, 2, 0, 0, 2, 0})
	mark(store.Clearing{Key: account, Identity: 7, At: 9, Mark: store.ClearedForAccount})
	same(t, "after a lower mark", marks(s.hits(account)), []store.Mark{1, 2, 0, 0, 2, 1})
	mark(store.Clearing{Key: account, At: 9, Mark: store.Forgiven})
	same(t, "after a clearing with no identity", marks(s.hits(account)), []store.Mark{1, 2, 0, 3, 2, 1})
}

// SQL cuts long lists into several statements, and a long scan into pages.
func testLongLists(t *testing.T, s subject) {
	const n = store.MaxList + 2
	var changes store.Changes
	var keys []store.Key
	var digests []int64
	query := store.CountQuery{Since: map[store.Key]int64{}}
	for i := range int64(n) {
		key := another(address, i)
		keys = append(keys, key)
		digests = append(digests, key.Digest)
		query.Since[key] = 0
		changes.Add(store.Changes{
			Put:        []store.Row{expiring(inState(failure(i+1, key), store.Pending), 5000)},
			Extensions: []store.Extension{{Key: key, Expires: 6000}},
			Clearings:  []store.Clearing{{Key: key, At: n, Mark: store.Forgiven}},
			Failed:     []int64{i + 1},
		})
	}
	s.must(s.Apply(t.Context(), changes))
	hits := s.count(query).Hits
	counts, err := s.CountUpTo(t.Context(), store.UpToQuery{Keys: keys, Limit: 9})
	s.must(err)
	for i, key := range keys {
		same(t, "hits", hits[key], []store.Hit{{At: int64(i + 1), Expires: 6000, N: 1, State: store.Failed, Mark: store.Forgiven}})
		same(t, "count", counts[key], 1)
	}

	more := make([]store.Row, 4000)
	for i := range more {
		more[i] = failure(int64(n + 1 + i))
	}
	s.insert(more...)
	same(t, "rows scanned", len(s.scan("")), n+len(more))
	erased, err := s.Erase(t.Context(), store.Address, digests)
	s.must(err)
	same(t, "rows erased", erased, n)
}

func testFollow(t *testing.T, s subject) {
	s.insert(failure(4, site, another(account, 4)), failure(1, site), failure(5, site), failure(6, another(site, 1)))
	s.insert(expiring(failure(2, site, pair, another(account, 2)), 9), failure(3, site))
	rows, err := s.Follow(t.Context(), site, 2, 3)
	s.must(err)
	want := []store.Row{{At: 2, Expires: 9}, {At: 3, Expires: farFuture}, {At: 4, Expires: farFuture}}
	want[0].SetKey(another(account, 2))
	want[2].SetKey(another(account, 4))
	same(t, "rows", rows, want)
}

func testBans(t *testing.T, s subject) {
	bans := func(realm string) []store.Ban {
		all, err := s.Bans(t.Context(), realm)
		s.must(err)
		return all
	}
	unban := func(realm, prefix string) bool {
		ended, err := s.Unban(t.Context(), realm, prefix, 100)
		s.must(err)
		return ended
	}
	// A collation for people, which skips punctuation, would give these another order.
	want := []store.Ban{
		{Prefix: "1.9.0.0/16", Reason: `it's "over"\n`, Expires: 100},
		{Prefix: "10.0.0.0/8", Reason: "replaced", Expires: 101},
		{Prefix: "::/8", Expires: 300},
	}
	s.must(s.Ban(t.Context(), "shop", want[2]))
	s.must(s.Ban(t.Context(), "shop", store.Ban{Prefix: "10.0.0.0/8", Reason: "first", Expires: 900}))
	s.must(s.Ban(t.Context(), "shop", want[1]))
	s.must(s.Ban(t.Context(), "shop", store.Ban{Prefix: "1.9.0.0/16", Reason: "it's \"over\"\n", Expires: 100}))
	same(t, "bans", bans("shop"), want)
	same(t, "another realm's bans", len(bans("SHOP")), 0)

	same(t, "ended in another realm", unban("SHOP", "10.0.0.0/8"), false)
	same(t, "ended after it expired", unban("shop", "1.9.0.0/16"), false)
	same(t, "ended", unban("shop", "10.0.0.0/8"), true)
	same(t, "ended again", unban("shop", "10.0.0.0/8"), false)
	same(t, "bans left", bans("shop"), []store.Ban{want[0], want[2]})
}

func testUnlockTakesKeysOffUnexpiredRows(t *testing.T, s subject) {
	elsewhere := another(address, 1)
	s.insert(expiring(failure(1, allKeys...), 100), expiring(failure(2, allKeys...), 101), failure(3, allKeys...))
	s.insert(failure(4, account, elsewhere, pair), failure(5, another(account, 1), address))
	unlock := func(u store.Unlocking) int64 {
		changed, err := s.Unlock(t.Context(), u, 100)
		s.must(err)
		return changed
	}

	same(t, "changed at one address", unlock(store.Unlocking{Key: account, Within: elsewhere}), 1)
	s.expectTimes(account, 1, 2, 3)
	same(t, "changed", unlock(store.Unlocking{Key: account, Also: []store.Column{store.Pair, store.Block}}), 2)
	same(t, "changed again", unlock(store.Unlocking{Key: account}), 0)
	s.expectTimes(account, 1)
	s.expectTimes(block, 1)
	s.expectTimes(pair, 1, 4)
	s.expectTimes(address, 1, 2, 3, 5)
	s.expectTimes(elsewhere, 4)
}

func testEraseDeletesRowsExpiredOrNot(t *testing.T, s subject) {
	s.insert(expiring(failure(1, site, account), 2), failure(2, site, account), failure(3, site, another(account, 1)))
	s.insert(failure(4, site, another(account, 2)), failure(5, site, store.Key{Column: store.Pair, Digest: account.Digest}))
	erased, err := s.Erase(t.Context(), store.Subject, []int64{account.Digest, another(account, 1).Digest, account.Digest, 999})
	s.must(err)
	same(t, "erased", erased, 3)
	s.expectTimes(site, 4, 5)

	erased, err = s.Erase(t.Context(), store.Subject, nil)
	s.must(err)
	same(t, "erased for no keys", erased, 0)
}

func testScanFindsRowsWithABlockOrAnIdentityInTheOrderOfTickets(t *testing.T, s subject) {
	s.insert(
		failure(9),
		store.Row{Ticket: 8, Labels: store.Labels{Username: "alice", Address: "192.0.2.1"}},
		store.Row{Ticket: 7, Identity: 1},
		store.Row{Ticket: 6, Identity: 1, Realm: "shop"},
		failure(5),
	)
	all := s.scan("")
	same(t, "tickets", tickets(all), []int64{5, 7, 9})
	page, err := s.Scan(t.Context(), "", all[0].Ticket)
	s.must(err)
	same(t, "tickets after the first", tickets(page), []int64{7, 9})
}

// insertToRank inserts three failures of bob's, two of alice's and one of carol's.
// Then come rows of carol's that a ranking from the time 10 must leave out.
func (s subject) insertToRank() {
	at := int64(10)
	add := func(n int64, change func(*store.Row)) {
		at++
		row := failure(at, another(account, n), another(address, n%2))
		row.Labels = store.Labels{Username: []string{"alice", "bob", "carol"}[n], Address: fmt.Sprint("192.0.2.", n%2)}
		if change != nil {
			change(&row)
		}
		s.insert(row)
	}
	for _, n := range []int64{0, 1, 2, 1} {
		add(n, nil)
	}
	add(0, func(r *store.Row) { r.State = store.Pending })
	add(1, func(r *store.Row) { r.Direction = "device" })
	for range 3 {
		add(2, func(r *store.Row) { r.At = 10 })
		add(2, func(r *store.Row) { r.Expires = 10 })
		add(2, func(r *store.Row) { r.Realm = "shop" })
		add(2, func(r *store.Row) { r.Direction = "notice" })
		add(2, func(r *store.Row) { r.Ticket = -r.Ticket })
	}
}

func testFullest(t *testing.T, s subject) {
	s.insertToRank()
	fullest := func(q store.FullestQuery) []store.LabelledKey {
		keys, err := s.Fullest(t.Context(), q)
		s.must(err)
		return keys
	}
	alice := store.LabelledKey{Digest: 4, Labels: store.Labels{Username: "alice", Address: "192.0.2.0"}}
	bob := store.LabelledKey{Digest: 14, Labels: store.Labels{Username: "bob", Address: "192.0.2.1"}}
	carol := store.LabelledKey{Digest: 24, Labels: store.Labels{Username: "carol", Address: "192.0.2.0"}}

	query := store.FullestQuery{Column: store.Subject, Directions: []string{"login", "device"}, Since: 10, Now: 10, Limit: 2}
	same(t, "the fullest two", fullest(query), []store.LabelledKey{bob, alice})
	query.Within = address
	same(t, "at one address", fullest(query), []store.LabelledKey{alice, carol})
	query.Column = store.Pair
	same(t, "in an empty column", len(fullest(query)), 0)
}

func testTop(t *testing.T, s subject) {
	s.insertToRank()
	success := inState(failure(100), store.Succeeded)
	success.Username = "carol"
	s.insert(success, failure(101))
	for column, want := range map[store.Column][]store.Tally{
		store.Subject: {{Label: "bob", N: 3}, {Label: "alice", N: 2}, {Label: "carol", N: 1}},
		store.Address: {{Label: "192.0.2.0", N: 3}, {Label: "192.0.2.1", N: 3}},
		store.Block:   {{Label: "192.0.2.0/24", N: 1}},
	} {
		for _, limit := range []int{1, 9} {
			top, err := s.Top(t.Context(), store.TopQuery{Column: column, Directions: []string{"login", "device"}, Since: 10, Limit: int64(limit)})
			s.must(err)
			same(t, "top", top, want[:min(limit, len(want))])
		}
	}
}

func testBacklogAndPrune(t *testing.T, s subject) {
	for i, expires := range []int64{101, 100, 30, 30, 20, 5} {
		s.insert(expiring(failure(int64(i+1), account), expires))
	}
	s.must(s.Ban(t.Context(), "", store.Ban{Prefix: "192.0.2.0/24", Expires: 101}))
	s.must(s.Ban(t.Context(), "shop", store.Ban{Prefix: "192.0.2.0/24", Expires: 100}))
	backlog := func(cutoff int64) [2]int64 {
		rows, oldest, err := s.CountExpired(t.Context(), cutoff)
		s.must(err)
		return [2]int64{rows, oldest}
	}
	bans := func(realm string) int { return len(s.count(store.CountQuery{WantBans: true, Realm: realm}).Bans) }
	same(t, "backlog", backlog(100), [2]int64{5, 5})
	same(t, "no backlog", backlog(4), [2]int64{})

	// In SQL the first batch ends between two rows that expired together.
	wantLeft := [][]int64{{101, 100, 30, 5}, {101, 5}, {101, 5}}
	if _, inMemory := s.Store.(*memory.Store); inMemory {
		wantLeft = [][]int64{{101, 5}}
	}
	from := int64(6)
	for i, want := range wantLeft {
		before := len(times(s.hits(account)))
		deleted, next, err := s.Prune(t.Context(), from, 100, 2)
		s.must(err)
		same(t, "left", expiries(s.hits(account)), want)
		same(t, "deleted", int(deleted), before-len(want))
		same(t, "the last batch", next > 100, i == len(wantLeft)-1)
		from = next
	}
	same(t, "expired bans", bans("shop"), 0)
	same(t, "other bans", bans(""), 1)
}

func testMeta(t *testing.T, s subject) {
	meta := func(name string) string {
		content, err := s.Meta(t.Context(), name)
		s.must(err)
		return content
	}
	same(t, "a missing entry", meta("policy:shop"), "")
	for _, content := range []string{"first", `{"it's": "é 😀 \\ ?"}` + "\n", strings.Repeat("long ", 20_000), ""} {
		s.must(s.SetMeta(t.Context(), "policy:shop", content))
		same(t, "the entry", meta("policy:shop"), content)
		same(t, "another entry", meta("policy:SHOP"), "")
	}
}

func testCallsCountsStatementsAndFailures(t *testing.T, s subject) {
	allBefore, failedBefore := s.Calls()
	s.insert(failure(1, account))
	s.hits(account)
	if s.Insert(t.Context(), []store.Row{failure(1)}) == nil {
		t.Fatal("a ticket was inserted twice")
	}
	all, failed := s.Calls()
	same(t, "statements", all-allBefore, 3)
	same(t, "failures", failed-failedBefore, 1)
}

func testCloseLeavesTheRowsAndThePool(t *testing.T, s subject) {
	s.insert(failure(1, account))
	s.must(s.Close())
	open(t, s.db).expectTimes(account, 1)
}

func TestQueryReadsAKeyFromItsEarliestTime(t *testing.T) {
	query := store.CountQuery{Since: map[store.Key]int64{}, Now: 100}
	for _, span := range []int64{10, 30, 20} {
		query.Add(account, span)
		query.Add(store.Key{}, span)
	}
	same(t, "keys", query.Since, map[store.Key]int64{account: 70})
}

// A field that Add or IsEmpty overlooked would be a write that is silently lost.
func TestChangesKnowAllTheirFields(t *testing.T) {
	same(t, "the zero Changes is empty", new(store.Changes).IsEmpty(), true)
	for field := range reflect.TypeFor[store.Changes]().Fields() {
		var one, sum store.Changes
		reflect.ValueOf(&one).Elem().FieldByIndex(field.Index).Set(reflect.MakeSlice(field.Type, 1, 1))
		same(t, "empty with "+field.Name, one.IsEmpty(), false)
		sum.Add(one)
		sum.Add(one)
		same(t, "added "+field.Name, reflect.ValueOf(sum).FieldByIndex(field.Index).Len(), 2)
	}
}
