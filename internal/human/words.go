package human

import (
	"fmt"
	"strings"
	"time"
)

// Count returns "1 rule" or "2 rules".
func Count[N int | int64](n N, noun string) string {
	if n != 1 {
		noun += "s"
	}
	return fmt.Sprintf("%d %s", n, noun)
}

// Words writes d for a reader who does not know the units' letters: "1 hour 30 minutes".
func Words(d time.Duration) string {
	if d <= 0 || d%time.Second != 0 {
		return fmt.Sprintf("%g seconds", d.Seconds())
	}
	var parts []string
	for _, name := range []string{"day", "hour", "minute", "second"} {
		if unit := units[name]; d >= unit {
			parts = append(parts, Count(int(d/unit), name))
			d %= unit
		}
	}
	return strings.Join(parts, " ")
}
