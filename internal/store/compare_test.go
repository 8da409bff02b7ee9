package store_test

import (
	"cmp"
	"flag"
	"fmt"
	"math/rand/v2"
	"reflect"
	"slices"
	"testing"

	"github.com/sqlthrottle/go/internal/store"
	"github.com/sqlthrottle/go/internal/store/memory"
	"github.com/sqlthrottle/go/internal/testkit/testdb"
)

var (
	seed  = flag.Uint64("seed", 1, "the seed of TestMemoryAgreesWithSQL")
	steps = flag.Int("steps", 300, "the number of operations in TestMemoryAgreesWithSQL")
)

// Replays and outages run on the in-memory store, and must decide as SQL would.
func TestMemoryAgreesWithSQL(t *testing.T) {
	testdb.Each(t, func(t *testing.T, db *testdb.DB) {
		inSQL := open(t, db.DB)
		inMemory := open(t, memory.Open())
		d := &dice{Rand: rand.New(rand.NewPCG(*seed, 0))}
		for step := range *steps {
			for _, op := range []operation{d.operation(), readEverything} {
				got := op.run(inMemory)
				want := op.run(inSQL)
				if !reflect.DeepEqual(got, want) {
					t.Fatalf("seed %d, step %d, %s, after %s:\nmemory %+v\n   SQL %+v", *seed, step, op.name, d.lastName, got, want)
				}
			}
		}
	})
}

// An operation is a call, with its answer in a form that both stores must give.
type operation struct {
	name string
	run  func(subject) any
}

// dice picks values from small ranges, so that rows often share keys, times and tickets.
type dice struct {
	*rand.Rand
	lastName string
}

const (
	digestsPerColumn = 3
	ticketsInPlay    = 40
)

var realms = []string{"", "shop"}

func pick[T any](d *dice, from ...T) T { return from[d.IntN(len(from))] }

// upTo returns from none to n values.
func upTo[T any](d *dice, n int, next func() T) []T {
	values := make([]T, d.IntN(n+1))
	for i := range values {
		values[i] = next()
	}
	return values
}

func (d *dice) time() int64          { return 1 + d.Int64N(20) }
func (d *dice) expiry() int64        { return 5 + d.Int64N(30) }
func (d *dice) ticket() int64        { return pick[int64](d, 1, -1) * (1 + d.Int64N(ticketsInPlay/2)) }
func (d *dice) digest() int64        { return 1 + d.Int64N(digestsPerColumn) }
func (d *dice) digestOrNone() int64  { return d.Int64N(digestsPerColumn + 1) }
func (d *dice) column() store.Column { return store.Column(d.IntN(int(store.Columns))) }
func (d *dice) key() store.Key       { return store.Key{Column: d.column(), Digest: d.digest()} }
func (d *dice) keyOrNone() store.Key { return pick(d, d.key(), store.Key{}) }
func (d *dice) prefix() string       { return pick(d, "192.0.2.0/24", "2001:db8::/32") }

func (d *dice) directions() []string { return pick(d, []string{"login"}, []string{"login", "device"}) }

func (d *dice) row() store.Row {
	row := store.Row{
		Labels:    store.Labels{Username: pick(d, "", "alice", "bob"), Address: pick(d, "", "a1", "a2"), Block: pick(d, "", "b1", "b2")},
		Realm:     pick(d, realms...),
		Direction: pick(d, "login", "device"),
		State:     pick(d, store.Pending, store.Pending, store.Failed, store.Succeeded),
		Ticket:    d.ticket(),
		At:        d.time(),
		Expires:   d.expiry(),
		Identity:  d.Int64N(3),
	}
	for column := range row.Keys {
		row.Keys[column] = d.digestOrNone()
	}
	return row
}

func (d *dice) changes() store.Changes {
	return store.Changes{
		Put: upTo(d, 6, d.row),
		Extensions: upTo(d, 2, func() store.Extension {
			return store.Extension{Key: d.key(), From: d.time(), Now: d.time(), Expires: d.expiry()}
		}),
		Clearings: upTo(d, 3, func() store.Clearing {
			mark := pick(d, store.ClearedForAccount, store.ClearedForPair, store.Forgiven)
			return store.Clearing{Key: d.key(), Identity: d.Int64N(3), From: d.time() / 2, At: d.time(), Mark: mark}
		}),
		Removed:   upTo(d, 1, d.ticket),
		GivenBack: upTo(d, 2, d.ticket),
		Succeeded: upTo(d, 2, d.ticket),
		Excused:   upTo(d, 2, d.ticket),
		Failed:    upTo(d, 2, d.ticket),
	}
}

// call returns an operation that is named for a method and its arguments.
func call[T any](d *dice, method string, args any, run func(subject) (T, error)) operation {
	d.lastName = fmt.Sprintf("%s %+v", method, args)
	return operation{name: method, run: func(s subject) any {
		answer, err := run(s)
		s.must(err)
		return answer
	}}
}

func (d *dice) operation() operation {
	return pick(d,
		d.apply, d.apply, d.apply, d.apply, d.insert, d.insert, d.count, d.countUpTo, d.follow,
		d.unlock, d.erase, d.fullest, d.top, d.backlog, d.prune, d.ban, d.unban,
	)()
}

func (d *dice) apply() operation {
	changes := d.changes()
	return call(d, "Apply", changes, func(s subject) (any, error) { return nil, s.Apply(s.t.Context(), changes) })
}

func (d *dice) insert() operation {
	rows := upTo(d, 2, d.row)
	return call(d, "Insert", rows, func(s subject) (refused bool, _ error) {
		return s.Insert(s.t.Context(), rows) != nil, nil // a ticket may be taken
	})
}

func (d *dice) count() operation {
	q := store.CountQuery{Since: map[store.Key]int64{}, Now: d.time(), Except: store.TicketRange{First: d.ticket(), Last: d.ticket()}}
	for _, key := range upTo(d, 8, d.key) {
		q.Add(key, d.time())
	}
	return call(d, "Count", q, func(s subject) (any, error) { return s.mergedHits(q), nil })
}

func (s subject) mergedHits(q store.CountQuery) map[store.Key][]store.Hit {
	hits := s.count(q).Hits
	all := map[store.Key][]store.Hit{}
	for key := range q.Since {
		if !slices.IsSorted(times(hits[key])) {
			s.t.Fatalf("hits are out of order: %+v", hits[key])
		}
		all[key] = merged(hits[key])
	}
	return all
}

func (d *dice) countUpTo() operation {
	keys := []store.Key{{Column: store.Block, Digest: d.digest()}, {Column: store.Address, Digest: d.digest()}}
	q := store.UpToQuery{Keys: keys, Since: d.time(), Now: d.time(), Limit: 1 + d.Int64N(4)}
	return call(d, "CountUpTo", q, func(s subject) (any, error) { return s.CountUpTo(s.t.Context(), q) })
}

func (d *dice) follow() operation {
	key := d.key()
	from := d.time()
	return call(d, "Follow", []any{key, from}, func(s subject) (any, error) {
		rows, err := s.Follow(s.t.Context(), key, from, ticketsInPlay)
		// Rows of the same time come in any order.
		slices.SortFunc(rows, func(a, b store.Row) int {
			return cmp.Or(cmp.Compare(a.At, b.At), cmp.Compare(a.Expires, b.Expires), slices.Compare(a.Keys[:], b.Keys[:]))
		})
		return rows, err
	})
}

func (d *dice) unlock() operation {
	u := store.Unlocking{Key: d.key(), Within: d.keyOrNone()}
	if also := d.column(); also != u.Key.Column {
		u.Also = []store.Column{also}
	}
	now := d.expiry()
	return call(d, "Unlock", []any{u, now}, func(s subject) (any, error) { return s.Unlock(s.t.Context(), u, now) })
}

func (d *dice) erase() operation {
	column := d.column()
	digests := upTo(d, 1, d.digest)
	return call(d, "Erase", []any{column, digests}, func(s subject) (any, error) { return s.Erase(s.t.Context(), column, digests) })
}

func (d *dice) fullest() operation {
	q := store.FullestQuery{
		Column: d.column(), Realm: pick(d, realms...), Directions: d.directions(), Within: d.keyOrNone(),
		Since: d.time() / 2, Now: d.time(), Limit: 1 + d.Int64N(3),
	}
	return call(d, "Fullest", q, func(s subject) (any, error) { return s.Fullest(s.t.Context(), q) })
}

func (d *dice) top() operation {
	q := store.TopQuery{
		Column: pick(d, store.Address, store.Block, store.Subject), Realm: pick(d, realms...), Directions: d.directions(),
		Since: d.time() / 2, Limit: 1 + d.Int64N(2),
	}
	return call(d, "Top", q, func(s subject) (any, error) { return s.Top(s.t.Context(), q) })
}

func (d *dice) backlog() operation {
	cutoff := d.expiry()
	return call(d, "CountExpired", cutoff, func(s subject) (any, error) {
		rows, oldest, err := s.CountExpired(s.t.Context(), cutoff)
		return [2]int64{rows, oldest}, err
	})
}

// prune makes a whole pass, because only SQL divides a pass into batches.
func (d *dice) prune() operation {
	start := d.time() / 2
	cutoff := d.time()
	limit := 1 + d.Int64N(3)
	return call(d, "Prune", []int64{start, cutoff, limit}, func(s subject) (any, error) {
		var total int64
		for from := start; from <= cutoff; {
			deleted, next, err := s.Prune(s.t.Context(), from, cutoff, limit)
			s.must(err)
			total += deleted
			from = next
		}
		return total, nil
	})
}

func (d *dice) ban() operation {
	realm := pick(d, realms...)
	ban := store.Ban{Prefix: d.prefix(), Reason: pick(d, "", "abuse\n"), Expires: d.expiry()}
	return call(d, "Ban", []any{realm, ban}, func(s subject) (any, error) { return nil, s.Ban(s.t.Context(), realm, ban) })
}

func (d *dice) unban() operation {
	realm := pick(d, realms...)
	prefix := d.prefix()
	now := d.expiry()
	return call(d, "Unban", []any{realm, prefix, now}, func(s subject) (any, error) { return s.Unban(s.t.Context(), realm, prefix, now) })
}

// readEverything finds a difference at the step that made it.
var readEverything = operation{name: "the contents", run: func(s subject) any {
	var contents struct {
		Hits map[store.Key][]store.Hit
		Rows []store.Row
		Bans [][]store.Ban
	}
	q := store.CountQuery{Since: map[store.Key]int64{}}
	for column := range store.Columns {
		for digest := range int64(digestsPerColumn) {
			q.Since[store.Key{Column: column, Digest: digest + 1}] = 0
		}
	}
	contents.Hits = s.mergedHits(q)
	for _, realm := range realms {
		contents.Rows = append(contents.Rows, s.scan(realm)...)
		bans, err := s.Bans(s.t.Context(), realm)
		s.must(err)
		contents.Bans = append(contents.Bans, bans)
	}
	slices.SortFunc(contents.Rows, func(a, b store.Row) int { return cmp.Compare(a.Ticket, b.Ticket) })
	return contents
}}
