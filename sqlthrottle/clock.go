package sqlthrottle

import (
	"context"
	"sync/atomic"
	"time"

	"github.com/sqlthrottle/go/internal/store"
)

// A clock tells the database's time, in microseconds, by following it with this
// process's monotonic clock. Every count corrects it.
type clock struct {
	fake     func() time.Time
	offset   atomic.Int64 // the database's time less uptime
	syncedAt atomic.Int64 // uptime
}

var processStart = time.Now()

// uptime is real time, in microseconds, even under a fake clock.
func uptime() int64 { return time.Since(processStart).Microseconds() }

func (c *clock) now() int64 {
	if c.fake != nil {
		return c.fake().UnixMicro()
	}
	return c.offset.Load() + uptime()
}

// synced reports whether the clock can stamp a row without asking the database.
func (c *clock) synced() bool { return uptime()-c.syncedAt.Load() < time.Second.Microseconds() }

// count runs a count and learns the time from it. The database read its clock
// between the call and the return, which bounds the offset on both sides.
func (c *clock) count(ctx context.Context, s *store.Store, q store.Question) (store.Answer, error) {
	called := uptime()
	answer, err := s.Count(ctx, q)
	if err != nil {
		return answer, err
	}
	c.offset.Store(min(max(c.offset.Load(), answer.Clock-uptime()), answer.Clock-called))
	c.syncedAt.Store(called)
	return answer, nil
}

// sync returns the time, after asking the database for it.
func (c *clock) sync(ctx context.Context, s *store.Store) (int64, error) {
	_, err := c.count(ctx, s, store.Question{})
	return c.now(), err
}

// A deadline is when something known stops being trusted: by the throttle's
// clock or by real time, whichever comes first.
type deadline struct{ from, clock, uptime int64 }

func deadlineAfter(now int64, d time.Duration) deadline {
	return deadline{from: now - clockSlack.Microseconds(), clock: now + d.Microseconds(), uptime: uptime() + d.Microseconds()}
}

// passed also reports true if the clock has jumped back.
func (d deadline) passed(now, up int64) bool {
	return now < d.from || now >= d.clock || up >= d.uptime
}
