package admit

import (
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/sqlthrottle/go/internal/ledger"
	"github.com/sqlthrottle/go/internal/store"
)

// readsOf returns how many counts have read a key since the last call.
func (r *rig) readsOf(key store.Key) int {
	reads := 0
	for _, query := range r.log.takeQueries() {
		if _, read := query.Since[key]; read {
			reads++
		}
	}
	return reads
}

// failElsewhere adds other replicas' failures on a key to the log.
func (r *rig) failElsewhere(key store.Key, n int) {
	rows := make([]store.Row, n)
	for i := range rows {
		rows[i] = store.Row{State: store.Failed, Ticket: ledger.NewTicket(), At: r.Now(), Expires: r.Now() + hour}
		rows[i].SetKey(key)
	}
	_ = r.log.Store.Insert(r.t.Context(), rows)
}

// asked describes what each count since the last call has asked of a key.
func (r *rig) asked(key store.Key) string {
	var all []string
	for _, query := range r.log.takeQueries() {
		_, read := query.Since[key]
		switch {
		case read:
			all = append(all, "hits")
		case slices.ContainsFunc(query.Totals, func(total store.Total) bool { return total.Key == key }):
			all = append(all, "total")
		case query.WantNewestID:
			all = append(all, "id")
		}
	}
	return strings.Join(all, " ")
}

func TestLargeLimitIsReadOnlyWhileNearlyFull(t *testing.T) {
	withRig(t, rulesOf(limitBy("block", 5000, hour)), func(t *testing.T, r *rig) {
		key := r.from(0).Key(store.Block)
		failAsking := func(when, want string) {
			t.Helper()
			r.fails(r.from(0))
			expect(t, when, r.asked(key), want)
		}
		failAsking("in a small table", "id")

		r.failElsewhere(r.from(1).Key(store.Block), 5000)
		failAsking("once the table has outgrown the limit", "id total")
		r.failElsewhere(key, 4800)
		failAsking("with 4,802 failures", "total")

		r.failElsewhere(key, 195)
		failAsking("with 4,998 failures", "total hits")
		failAsking("with 4,999 failures", "hits hits")
		expect(t, "statements of a refusal", r.statementsDuring(func() { r.refuses(r.from(0)) }), 1)
		r.fails(r.from(2))
		expect(t, "another block", r.asked(r.from(2).Key(store.Block)), "total")

		pass(time.Hour)
		failAsking("just after the window has emptied", "hits total")
		failAsking("from then on", "total")
	})
}

func TestLargeLimitNeedsNoTotalOfHitsThatAreReadAnyway(t *testing.T) {
	for name, c := range map[string]struct {
		smallSpan int64
		totals    int
	}{"the same window": {hour, 0}, "a shorter window": {minute, 1}} {
		t.Run(name, func(t *testing.T) {
			small := limitBy("block", 10, c.smallSpan)
			small.ReportOnly = true
			withRig(t, rulesOf(limitBy("block", 2000, hour), small), func(t *testing.T, r *rig) {
				r.failElsewhere(r.from(1).Key(store.Block), 2000)
				pass(2 * time.Minute)
				r.fails(r.from(0))
				queries := r.log.takeQueries()
				expect(t, "totals", len(queries[len(queries)-1].Totals), c.totals)
				r.refuses(r.from(1))
				pass(time.Second)
				expect(t, "statements of the next refusal", r.statementsDuring(func() { r.refuses(r.from(1)) }), 1)
			})
		})
	}
}

func TestLargeLimitThatWasFilledElsewhereHolds(t *testing.T) {
	for name, peek := range map[string]bool{"attempt": false, "peek": true} {
		t.Run(name, func(t *testing.T) {
			withRig(t, rulesOf(limitBy("block", 5000, hour)), func(t *testing.T, r *rig) {
				r.fails(r.from(0))
				r.failElsewhere(r.from(0).Key(store.Block), 4999)
				request := r.from(0)
				request.Peek = peek
				r.refuses(request)
				expect(t, "rows", r.log.Len(), 5000)
			})
		})
	}
}

func TestLargeLimitCountsTrustedClientsRows(t *testing.T) {
	withRig(t, rulesOf(limitBy("address", 2000, hour)), func(_ *testing.T, r *rig) {
		request := r.from(0)
		request.Checks[0].TrustedKey = request.TrustedAddressKey()
		r.failElsewhere(request.Key(store.Address), 1000)
		r.failElsewhere(request.TrustedAddressKey(), 1000)
		r.refuses(request)
	})
}

func TestSiteLimitWithRoomIsCountedOnceAndStillHolds(t *testing.T) {
	withRig(t, rulesOf(limitBy("global", 10, hour)), func(t *testing.T, r *rig) {
		key := r.cfg.Keyring.SiteKey()
		r.fails(r.from(0))
		expect(t, "reads by the first attempt", r.readsOf(key), 2)
		r.fails(r.from(0))
		expect(t, "reads by the second attempt", r.readsOf(key), 1)

		r.failElsewhere(key, 8)
		peek := r.from(0)
		peek.Peek = true
		r.refuses(peek)
		r.Forget(ledger.Undo{})
		rows := r.log.Len()
		r.refuses(r.from(0))
		expect(t, "rows after the refusal", r.log.Len(), rows)
	})
}
