package console

import (
	"context"
	"errors"
	"sync"
	"time"

	"github.com/sqlthrottle/go/sqlthrottle"
)

const (
	// freshFor is the least time for which a reading is shared.
	freshFor = 5 * time.Second
	// restFactor keeps a slow reading for that many times as long as it took, so that
	// it uses at most a twentieth of one connection, however large a flood makes it.
	restFactor = 20
	// patience bounds a request's use of the database, with the wait for its turn.
	patience = 30 * time.Second
)

// A shared value is read by one request, and serves all the others until it is stale.
// So does a failure, since a database in trouble needs the rest most.
type shared[T any] struct {
	mu      sync.Mutex
	value   T
	err     error
	staleAt time.Time
}

func (s *shared[T]) get(ctx context.Context, c *console, read func(context.Context) (T, error)) (T, error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if c.clock().Before(s.staleAt) {
		return s.value, s.err
	}
	var value T
	var took time.Duration
	// Others wait for this reading, so it goes on if its own tab is closed.
	s.err = c.inTurn(context.WithoutCancel(ctx), func(ctx context.Context) (err error) {
		started := c.clock()
		value, err = read(ctx)
		took = c.clock().Sub(started)
		return err
	})
	s.value = value
	s.staleAt = c.clock().Add(max(freshFor, min(restFactor*took, longestRest)))
	return s.value, s.err
}

// longestRest lets the console come back soon after a database that hung.
const longestRest = 2 * time.Minute

// forget makes the next get read again.
func (s *shared[T]) forget() {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.staleAt = time.Time{}
}

// inTurn calls use when no other request of the console is using the database.
func (c *console) inTurn(ctx context.Context, use func(context.Context) error) error {
	ctx, cancel := context.WithTimeout(ctx, patience)
	defer cancel()
	select {
	case c.turn <- struct{}{}:
		defer func() { <-c.turn }()
		return use(ctx)
	case <-ctx.Done():
		return errors.New("the console is still waiting for the database to answer other requests")
	}
}

// readStatus also sets the console's clock by the throttle's.
func (c *console) readStatus(ctx context.Context) (sqlthrottle.Status, error) {
	return c.status.get(ctx, c, func(ctx context.Context) (sqlthrottle.Status, error) {
		asked := c.clock()
		status, err := c.throttle.Status(ctx)
		if err == nil {
			c.skew.Store(int64(status.Now.Sub(asked)))
		}
		return status, err
	})
}

// now returns the time by the throttle's clock.
func (c *console) now(ctx context.Context) time.Time {
	if c.skew.Load() == 0 {
		_, _ = c.readStatus(ctx) // if this fails, the process's own clock will do
	}
	return c.clock().Add(time.Duration(c.skew.Load())).UTC()
}

// A span is a stretch of time up to now, and the length of a bar in its chart.
type span struct {
	Name         string
	Words        string
	Length, Step time.Duration
}

var (
	hourSpan = span{"hour", "the last hour", time.Hour, time.Minute}
	daySpan  = span{"day", "the last 24 hours", 24 * time.Hour, 30 * time.Minute}
	weekSpan = span{"week", "the last 7 days", 7 * 24 * time.Hour, 3 * time.Hour}
	spans    = []span{hourSpan, daySpan, weekSpan}
)

// shortList is how many rows a list shows before it refers to another page.
const shortList = 8

// A reading is what the history says of a span.
type reading struct {
	sqlthrottle.Summary
	At             time.Time
	risky, notices sqlthrottle.HistoryPage
}

func (c *console) read(ctx context.Context, s span) (reading, error) {
	now := c.now(ctx)
	return c.readings[s.Name].get(ctx, c, func(ctx context.Context) (r reading, err error) {
		r.At = now
		// Bars begin at round times, so that they do not change shape from one refresh to the next.
		until := now.Truncate(s.Step).Add(s.Step)
		since := until.Add(-s.Length)
		r.Summary, err = c.throttle.Summary(ctx, since, until, s.Step)
		if err != nil || r.History == 0 {
			return r, err
		}
		r.risky, err = c.latest(ctx, sqlthrottle.HistoryQuery{Only: sqlthrottle.OnlyRisky, Since: since, Limit: shortList})
		if err != nil {
			return r, err
		}
		r.notices, err = c.latest(ctx, sqlthrottle.HistoryQuery{Only: sqlthrottle.OnlyNotices, Since: since, Limit: pageLength})
		return r, err
	})
}

// latest is [sqlthrottle.Throttle.History], but goes on a little past pages that are short.
func (c *console) latest(ctx context.Context, query sqlthrottle.HistoryQuery) (sqlthrottle.HistoryPage, error) {
	const mostPages = 5
	var found sqlthrottle.HistoryPage
	for range mostPages {
		page, err := c.throttle.History(ctx, query)
		if err != nil {
			return found, err
		}
		found.Records = append(found.Records, page.Records...)
		found.Next = page.Next
		query.Page = page.Next
		query.Limit -= len(page.Records)
		if page.Next == "" || query.Limit <= 0 {
			break
		}
	}
	return found, nil
}
