package human

import (
	"fmt"
	"time"
	"unicode/utf8"
)

// Time writes a moment in UTC, to the second.
func Time(t time.Time) string {
	return t.UTC().Format("2006-01-02 15:04:05 UTC")
}

// Until writes a time to come, and how far off it is.
func Until(t, now time.Time) string {
	return Time(t) + " (in " + About(t.Sub(now)) + ")"
}

// Ago writes a time past, and how long ago it was.
func Ago(t, now time.Time) string {
	return Time(t) + " (" + About(now.Sub(t)) + " ago)"
}

// Name shows where a name begins and ends, so that it cannot pass for the words
// around it, and cuts a long name short.
func Name(name string) string {
	const most = 40
	quoted := fmt.Sprintf("%.*q", most, name)
	if utf8.RuneCountInString(name) > most {
		quoted += "..."
	}
	return quoted
}
