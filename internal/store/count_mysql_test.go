package store_test

import (
	"slices"
	"testing"

	"github.com/sqlthrottle/go/internal/store"
	"github.com/sqlthrottle/go/internal/testkit/testdb"
	"github.com/sqlthrottle/go/queries"
)

func TestLongCountIsReadInPagesOnMySQL(t *testing.T) {
	s := open(t, testdb.New(t, queries.MySQL).DB)
	neighbour := another(account, 1)

	// The rows come in threes of one time and three blocks, so a page ends amid rows of one time.
	var rows []store.Row
	var want []int64
	for i := range int64(store.MaxResultRows + 50) {
		row := failure(10+i/3, account, another(block, i%3))
		row.Ticket = 100 + i
		rows = append(rows, row)
		want = append(want, row.At)
	}
	rows = append(rows, failure(1, neighbour), failure(2, neighbour), failure(3, neighbour), expiring(failure(4, neighbour), 5), failure(5, pair))
	for some := range slices.Chunk(rows, store.MaxList) {
		s.insert(some...)
	}
	s.must(s.Ban(t.Context(), "", store.Ban{Prefix: "192.0.2.0/24", Expires: 7}))

	before, _ := s.Calls()
	result := s.count(store.CountQuery{
		Since:    map[store.Key]int64{account: 1, neighbour: 1, pair: 0},
		Now:      6,
		Except:   store.TicketRange{First: 3, Last: 3},
		Totals:   []store.Total{{Key: neighbour}},
		WantBans: true,
	})
	after, _ := s.Calls()
	same(t, "statements: one cut short, one without hits, and three pages", after-before, 5)
	same(t, "the long key's times", times(result.Hits[account]), want)
	same(t, "its neighbour's", times(result.Hits[neighbour]), []int64{2})
	same(t, "another column's", times(result.Hits[pair]), []int64{5})
	same(t, "the totals", result.Totals, []int{4})
	same(t, "the bans", len(result.Bans), 1)

	perBlock := map[int64]int{}
	for _, hit := range result.Hits[account] {
		perBlock[hit.Block] += hit.N
	}
	same(t, "the rows of each block", perBlock, map[int64]int{2: len(want) / 3, 12: len(want) / 3, 22: len(want) / 3})
}
