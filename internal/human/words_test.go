package human

import (
	"testing"
	"time"
)

func TestWords(t *testing.T) {
	for d, want := range map[time.Duration]string{
		0:                       "0 seconds",
		1500 * time.Millisecond: "1.5 seconds",
		time.Second:             "1 second",
		90 * time.Minute:        "1 hour 30 minutes",
		30 * day:                "30 days",
	} {
		if got := Words(d); got != want {
			t.Errorf("Words(%v) = %q, want %q", d, got, want)
		}
	}
}
