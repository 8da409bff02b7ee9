package replay

import (
	"flag"
	"os"
	"regexp"
	"strconv"
	"testing"
	"time"

	"github.com/sqlthrottle/go/internal/loginlog"
	"github.com/sqlthrottle/go/sqlthrottle"
)

var (
	benchRows   = flag.Int("rows", 1_000_000, "rows in BenchmarkScaling's larger log")
	benchPreset = flag.String("preset", "classic", "policy that BenchmarkScaling replays")
)

// BenchmarkScaling reads and replays a log, and one a tenth of its size. It
// fails if the larger takes over 12 times as long, or the process over 200 MB.
func BenchmarkScaling(b *testing.B) {
	policy, err := sqlthrottle.Preset(*benchPreset)
	if err != nil {
		b.Fatal(err)
	}
	replay := func(rows int) float64 {
		start := time.Now()
		log, err := loginlog.Read(b.Context(), traffic(rows), loginlog.Options{})
		if err != nil {
			b.Fatal(err)
		}
		defer log.Close()
		report, err := Run(b.Context(), log, []Policy{{Policy: policy}}, nil)
		if err != nil || report.Policies[0].Total() != rows {
			b.Fatalf("%+v, %v", report, err)
		}
		return time.Since(start).Seconds()
	}

	for b.Loop() {
		small, large := replay(*benchRows/10), replay(*benchRows)
		b.ReportMetric(float64(*benchRows)/large, "rows/s")
		b.ReportMetric(large/small, "x-time-for-10x-rows")
		if large/small > 12 {
			b.Errorf("ten times the rows took %.1f times as long", large/small)
		}
	}

	// SQLite's memory is not on Go's heap, so ask the kernel.
	status, _ := os.ReadFile("/proc/self/status")
	m := regexp.MustCompile(`VmHWM:\s*(\d+) kB`).FindSubmatch(status)
	if m == nil {
		b.Log("peak memory is measured on Linux only")
		return
	}
	kibibytes, _ := strconv.ParseFloat(string(m[1]), 64)
	peak := kibibytes * 1024 / 1e6
	b.ReportMetric(peak, "peak-MB")
	if peak > 200 {
		b.Errorf("peak memory was %.0f MB", peak)
	}
}
