package human

import (
	"math"
	"strings"
	"testing"
	"time"
)

func TestParseDuration(t *testing.T) {
	for in, want := range map[string]time.Duration{
		"0": 0, "0s": 0, "10s": 10 * time.Second, "250ms": 250 * time.Millisecond,
		"1h30m": 90 * time.Minute, "1h 30m": 90 * time.Minute, "1.5h": 90 * time.Minute,
		"30d": 720 * time.Hour, " 30 Days ": 720 * time.Hour, "2w": 336 * time.Hour, "24H": 24 * time.Hour,
	} {
		if got, err := ParseDuration(in); got != want || err != nil {
			t.Errorf("ParseDuration(%q) = %v, %v; want %v", in, got, err, want)
		}
	}
	for in, want := range map[string]string{
		"": "not a duration", "-1s": "not a duration", "1M": "not a duration", "1h30": "not a duration",
		"1,5h": "not a duration", "1y": "not a duration", "10": "needs a unit",
		"106752d": "too long", "106751d1d": "too long", "99999999999999999999s": "too long",
	} {
		if got, err := ParseDuration(in); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("ParseDuration(%q) = %v, %v; want an error with %q", in, got, err, want)
		}
	}
}

func TestWriting(t *testing.T) {
	for _, tc := range []struct {
		d            time.Duration
		exact, about string
	}{
		{0, "0s", "1s"},
		{1600 * time.Millisecond, "1s600ms", "2s"},
		{time.Hour, "1h", "1h"},
		{16384 * time.Second, "4h33m4s", "4h33m"},
		{720*time.Hour - time.Second, "29d23h59m59s", "30d"},
	} {
		if exact, about := Duration(tc.d), About(tc.d); exact != tc.exact || about != tc.about {
			t.Errorf("%v is written %s, about %s; want %s, about %s", tc.d, exact, about, tc.exact, tc.about)
		}
	}
}

func FuzzRoundTrip(f *testing.F) {
	f.Add(int64(1))
	f.Add(int64(math.MaxInt64))
	f.Fuzz(func(t *testing.T, n int64) {
		want := time.Duration(n & math.MaxInt64)
		if got, err := ParseDuration(Duration(want)); got != want || err != nil {
			t.Errorf("%v came back as %v, %v", want, got, err)
		}
	})
}
