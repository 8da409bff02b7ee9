// Package history keeps what a throttle has seen in bounded memory, and writes
// it in batches. [Totals] counts logins by minute, a [Journal] has the entries
// by account and address, and [Targets] notices accounts that are under attack.
//
// Noting something never waits for the database. The package has no clock and no
// goroutine. Times are microseconds since 1970.
package history

import "time"

const (
	second = int64(time.Second / time.Microsecond)
	minute = 60 * second
	day    = 24 * 60 * minute
)

// MinuteOf returns the start of the minute that a time is in.
func MinuteOf(at int64) int64 { return at - at%minute }
