package admit

import (
	"context"
	"maps"
	"sync"

	"github.com/sqlthrottle/go/internal/judge"
	"github.com/sqlthrottle/go/internal/ledger"
	"github.com/sqlthrottle/go/internal/store"
)

const (
	// maxTrustRows keeps the cache under 40 MB. Past it, a new row takes another's
	// place, and the cache is not whole.
	maxTrustRows = 3_000_000
	// trustPageSize is how many rows one statement reads. Each may cost a read
	// from the disk, and together they must stay well within the timeout.
	trustPageSize = 2000
	// commitSlack is how long after its stamp a row may be committed and still be found.
	commitSlack = 5 * second
	// trustReadInterval is how old the cache may grow while nobody is being
	// stopped. It bounds what the cache lacks when an outage begins.
	trustReadInterval = minute
)

// A trustCache is this process's copy of the trust rows: the rows that prove a
// client trusted without a token ([judge.Trust.Proofs]). The log has the last
// word on them. The cache only tells their owners from a flood that is answered
// from memory, and stands in for the log during an outage.
//
// All trust rows share one key, the feed, so the cache can read the new ones in order.
// While the cache is not whole, single rows are looked up instead (proofs.go).
type trustCache struct {
	feed    store.Key
	maxRows int

	mu         sync.RWMutex
	lastDay    map[shortDigest]uint16 // the day on which each row expires, counted from 1970
	lifetime   lifetime               // for which the cache is taken to have the newest rows
	loading    bool                   // there are pages left to read
	lacksUntil int64                  // when the last row that the cache had to leave out expires

	// Only the batching goroutine uses these.
	readDue    bool  // there is a page to read
	readFrom   int64 // the time at which that page starts
	caughtUpAt int64
	prunedDay  int64
}

// A shortDigest is 48 bits of a key, which with a day makes an entry of 8 bytes.
// A false match only costs a count.
type shortDigest [6]byte

func shorten(key store.Key) shortDigest {
	var short shortDigest
	for i := range short {
		short[i] = byte(key.Digest >> (8 * i))
	}
	return short
}

func newTrustCache(feed store.Key) *trustCache {
	return &trustCache{feed: feed, maxRows: maxTrustRows, lastDay: map[shortDigest]uint16{}, loading: true}
}

// needsTrustCache reports whether a case has a trust that rests on a row.
func needsTrustCache(c *judge.Case) bool {
	for i := range c.Trusts {
		if len(c.Trusts[i].Proofs) > 0 {
			return true
		}
	}
	return false
}

// isTrustRow reports whether the row belongs to the feed.
func (c *trustCache) isTrustRow(row *store.Row) bool { return row.Key(c.feed.Column) == c.feed }

func (c *trustCache) isFresh(now int64) bool {
	c.mu.RLock()
	defer c.mu.RUnlock()
	return !c.lifetime.isOver(now, uptime())
}

func (c *trustCache) isLoading() bool {
	c.mu.RLock()
	defer c.mu.RUnlock()
	return c.loading
}

// isWhole reports whether the cache has every row that was there when it last read the feed.
func (c *trustCache) isWhole(now int64) bool {
	c.mu.RLock()
	defer c.mu.RUnlock()
	return !c.loading && now >= c.lacksUntil
}

// knows reports whether the cache can tell if a request's client is an owner.
func (c *trustCache) knows(r *Request, now int64) bool {
	if r.proofsRead || !needsTrustCache(&r.Case) || (c.isFresh(now) && c.isWhole(now)) {
		return true
	}
	for proof := range r.allProofs {
		if c.has(proof.Key, now) {
			return true
		}
	}
	return false
}

func (c *trustCache) has(key store.Key, now int64) bool {
	c.mu.RLock()
	defer c.mu.RUnlock()
	lastDay, found := c.lastDay[shorten(key)]
	return found && int64(lastDay) >= now/day
}

// find answers the lookup of a proof. The cache does not know when a row was
// written, so it gives the benefit of the doubt: a time after any revocation.
func (c *trustCache) find(proof judge.Lookup, now int64) judge.Finding {
	if !c.has(proof.Key, now) {
		return judge.Finding{}
	}
	return judge.Finding{Count: 1, Newest: now + clockSlack}
}

// mayHold reports whether a trust has a token, or a proof in the cache.
func (c *trustCache) mayHold(t *judge.Trust, now int64) bool {
	for _, proof := range t.Proofs {
		if c.has(proof.Key, now) {
			return true
		}
	}
	return t.Issued != 0
}

func (c *trustCache) add(key store.Key, expires int64) {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.addLocked(key, expires)
}

func (c *trustCache) addLocked(key store.Key, expires int64) {
	short := shorten(key)
	_, present := c.lastDay[short]
	if !present && len(c.lastDay) >= c.maxRows {
		for random, lastDay := range c.lastDay {
			delete(c.lastDay, random)
			c.lacksUntil = max(c.lacksUntil, (int64(lastDay)+1)*day)
			break
		}
	}
	c.lastDay[short] = uint16(expires / day)
}

func (c *trustCache) remove(key store.Key) {
	c.mu.Lock()
	defer c.mu.Unlock()
	delete(c.lastDay, shorten(key))
}

// learn corrects the cache by a count of the database, and notes whether a page
// is due. It reports whether the cache had a proof that the database lacks,
// which may be a write of this process's that is still put off.
func (c *trustCache) learn(counted *Request, outcome *judge.Outcome, snapshot *judge.Snapshot) (wasAhead bool) {
	if !needsTrustCache(&counted.Case) {
		return false
	}
	now := snapshot.Now
	counted.proofsRead = true
	for proof := range counted.allProofs {
		since := snapshot.Find(proof).Newest
		valid := since > outcome.RevokedAt
		cached := c.has(proof.Key, now)
		if valid && !cached {
			c.add(proof.Key, since+proof.Span)
		}
		if cached && !valid {
			c.remove(proof.Key)
			wasAhead = true
		}
	}

	// Only answering from memory needs a fresh cache, so a calm site seldom reads one.
	floodMayFollow := outcome.Verdict != judge.Allow && !c.isFresh(now)
	if floodMayFollow || now-c.caughtUpAt > trustReadInterval {
		c.readDue = true
	}
	return wasAhead
}

// readPage reads the next page of the rows that any replica has written.
func (c *trustCache) readPage(ctx context.Context, log store.Log, now int64) error {
	c.readDue = false
	rows, err := log.Follow(ctx, c.feed, min(c.readFrom, now), trustPageSize)
	if err != nil {
		return err
	}
	c.mu.Lock()
	defer c.mu.Unlock()
	for i := range rows {
		c.addLocked(rows[i].Key(store.Subject), rows[i].Expires)
	}
	c.loading = len(rows) == trustPageSize && c.turnPage(rows[len(rows)-1].At, now)
	if c.loading {
		c.readDue = true
		return nil
	}

	c.readFrom = now - commitSlack
	c.caughtUpAt = now
	c.lifetime = newLifetime(now, cacheTime)
	if today := now / day; today != c.prunedDay {
		c.prunedDay = today
		maps.DeleteFunc(c.lastDay, func(_ shortDigest, lastDay uint16) bool { return int64(lastDay) < today })
	}
	return nil
}

// turnPage moves on from a full page, and reports whether the next is worth
// reading. The caller holds the lock.
func (c *trustCache) turnPage(lastAt, now int64) bool {
	switch {
	case lastAt > now:
		return false // the rest is the next read's
	case len(c.lastDay) >= c.maxRows:
		c.lacksUntil = now + ledger.KeyedRowLifetime
		return false
	case lastAt <= c.readFrom:
		// The whole page has one time, as after an import, and any more such rows are skipped.
		c.lacksUntil = now + ledger.KeyedRowLifetime
		c.readFrom = lastAt + 1
		return lastAt < now
	}
	c.readFrom = lastAt
	return true
}

// forget adds the trust rows that an undo writes, as a reset does. The cache cannot tell whose
// rows it has, so an erased row stays until a count finds the row gone.
func (c *trustCache) forget(undo *ledger.Undo, _ int64) { c.addRows(undo.Granted) }

// addRows adds those of the rows that are trust rows.
func (c *trustCache) addRows(rows []store.Row) {
	for i := range rows {
		if c.isTrustRow(&rows[i]) {
			c.add(rows[i].Key(store.Subject), rows[i].Expires)
		}
	}
}

// stampTrustRows dates the trust rows that are about to be written. Other
// replicas read the feed by time, and would miss a row that was dated earlier.
func (g *Gate) stampTrustRows(changes *store.Changes) {
	for i := range changes.Put {
		if g.trust.isTrustRow(&changes.Put[i]) {
			changes.Put[i].At = g.clock.now()
		}
	}
}
