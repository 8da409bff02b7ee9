// Package human reads and writes durations as people do (10s, 1h30m, 30d), and
// writes times and names for them.
package human

import (
	"fmt"
	"math"
	"regexp"
	"strconv"
	"strings"
	"time"
)

const day = 24 * time.Hour

// "M" is left out on purpose: to some it means minutes, to others months.
var units = func() map[string]time.Duration {
	m := make(map[string]time.Duration)
	for unit, names := range map[time.Duration]string{
		time.Nanosecond:  "ns",
		time.Microsecond: "us µs μs",
		time.Millisecond: "ms",
		time.Second:      "s sec secs second seconds",
		time.Minute:      "m min mins minute minutes",
		time.Hour:        "h hr hrs hour hours",
		day:              "d day days",
		7 * day:          "w week weeks",
	} {
		for name := range strings.FieldsSeq(names) {
			m[name] = unit
		}
	}
	return m
}()

var term = regexp.MustCompile(`^(\d+)(\.\d+)? *(\pL+) *`)

// ParseDuration reads numbers with units, from ns to d (24 hours) and w, such
// as "1h30m", "1.5h" or "30 days". Only 0 needs no unit. Nothing is negative.
func ParseDuration(s string) (time.Duration, error) {
	rest := strings.TrimSpace(s)
	if rest == "0" {
		return 0, nil
	}
	if _, err := strconv.ParseUint(rest, 10, 64); err == nil {
		return 0, fmt.Errorf("%s needs a unit, as in %[1]ss, %[1]sm, %[1]sh or %[1]sd", rest)
	}
	var total time.Duration
	for {
		m := term.FindStringSubmatch(rest)
		if m == nil || m[3] == "M" || units[strings.ToLower(m[3])] == 0 {
			return 0, fmt.Errorf("%.40q is not a duration such as 10s, 1h30m or 30d", s)
		}
		unit := units[strings.ToLower(m[3])]
		whole, err := strconv.ParseInt(m[1], 10, 64)
		fraction, _ := strconv.ParseFloat("0"+m[2], 64) // the pattern admits only digits
		part := time.Duration(math.Round(fraction * float64(unit)))
		room := math.MaxInt64 - total - part
		if err != nil || room < 0 || whole > int64(room/unit) {
			return 0, fmt.Errorf("%.40q is too long a time", s)
		}
		total += time.Duration(whole)*unit + part
		if rest = rest[len(m[0]):]; rest == "" {
			return total, nil
		}
	}
}

// Duration writes d exactly, in a form that ParseDuration reads back unless d
// is negative.
func Duration(d time.Duration) string {
	if d <= 0 {
		return d.String()
	}
	var b strings.Builder
	for _, name := range []string{"d", "h", "m", "s", "ms", "us", "ns"} {
		if unit := units[name]; d >= unit {
			fmt.Fprintf(&b, "%d%s", d/unit, name)
			d %= unit
		}
	}
	return b.String()
}

// About writes d in at most two units and no less than 1s, for reading at a
// glance.
func About(d time.Duration) string {
	switch {
	case d >= day:
		return Duration(d.Round(time.Hour))
	case d >= time.Hour:
		return Duration(d.Round(time.Minute))
	}
	return Duration(max(d.Round(time.Second), time.Second))
}
