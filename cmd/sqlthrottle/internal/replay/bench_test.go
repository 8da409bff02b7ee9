package replay

import (
	"bufio"
	"database/sql"
	"errors"
	"flag"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"runtime"
	"runtime/metrics"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/sqlthrottle/go/cmd/sqlthrottle/internal/loginlog"
	"github.com/sqlthrottle/go/internal/store/memory"
	"github.com/sqlthrottle/go/sqlthrottle"
)

var (
	benchRows     = flag.Int("rows", 2_000_000, "rows in BenchmarkScaling's larger log")
	benchReleased = flag.String("released", "", "the first release's sqlthrottle `binary`, for BenchmarkAgainstRelease")
)

func eachPreset(b *testing.B, bench func(b *testing.B, policy Policy)) {
	for _, name := range []string{"classic", "recommended"} {
		policy, err := sqlthrottle.Preset(name)
		if err != nil {
			b.Fatal(err)
		}
		b.Run(name, func(b *testing.B) { bench(b, Policy{Policy: policy, Name: name}) })
	}
}

// readTraffic reads a log file. The caller closes the log.
func readTraffic(b *testing.B, path string) *loginlog.Log {
	file, err := os.Open(path)
	if err != nil {
		b.Fatal(err)
	}
	defer file.Close()
	log, err := loginlog.Read(b.Context(), file, loginlog.Options{})
	if err != nil {
		b.Fatal(err)
	}
	return log
}

// timeReplay returns the seconds taken to read the file and replay it.
func timeReplay(b *testing.B, path string, policy Policy, visit Visitor) float64 {
	start := time.Now()
	log := readTraffic(b, path)
	defer log.Close()
	if _, err := Run(b.Context(), log, []Policy{policy}, visit); err != nil {
		b.Fatal(err)
	}
	return time.Since(start).Seconds()
}

// BenchmarkAgainstRelease fails unless 200,000 rows replay 15 times as fast as
// in the first release, and to the same verdicts under classic.
func BenchmarkAgainstRelease(b *testing.B) {
	if *benchReleased == "" {
		b.Skip("needs -released")
	}
	const rows = 200_000
	path := traffic(b, rows)
	eachPreset(b, func(b *testing.B, policy Policy) {
		for b.Loop() {
			start := time.Now()
			was, err := exec.CommandContext(b.Context(), *benchReleased, "replay", path, "--preset", policy.Name, "--format", "csv").Output()
			released := time.Since(start).Seconds()
			var is strings.Builder
			w := NewCSVWriter(&is, []Policy{policy})
			took := timeReplay(b, path, policy, w.Write)
			if err := errors.Join(err, w.Flush()); err != nil {
				b.Fatal(err)
			}
			b.ReportMetric(rows/took, "rows/s")
			b.ReportMetric(released/took, "x-released")
			if released/took < 15 {
				b.Errorf("%.1f s is only %.1f times as fast as the release", took, released/took)
			}
			if policy.Name == "classic" && !slices.Equal(columnsOf(b, is.String())["verdict"], columnsOf(b, string(was))["verdict"]) {
				b.Error("the verdicts are not the release's")
			}
		}
	})
}

// BenchmarkSerial reports how many times as fast a log replays through package
// serial as through the gate that an app's logins pass.
func BenchmarkSerial(b *testing.B) {
	log := readTraffic(b, traffic(b, 50_000))
	defer log.Close()

	eachPreset(b, func(b *testing.B, policy Policy) {
		seconds := func(db *sql.DB) float64 {
			player, err := newPlayer(b.Context(), db, sqlthrottle.Config{Policy: policy.Policy}, log.First)
			if err != nil {
				b.Fatal(err)
			}
			defer player.Close()
			began := time.Now()
			for _, err := range playAhead(b.Context(), log, []*Player{player}) {
				if err != nil {
					b.Fatal(err)
				}
			}
			return time.Since(began).Seconds()
		}
		for b.Loop() {
			b.ReportMetric(seconds(memory.Open())/seconds(memory.OpenSerial()), "x-gate")
		}
	})
}

// BenchmarkScaling replays a log, and one a tenth of its size with as many keys
// live at once. It fails if the larger takes over 12 times as long, or over 1.5
// times the heap.
func BenchmarkScaling(b *testing.B) {
	small, large := traffic(b, *benchRows/10), traffic(b, *benchRows)
	eachPreset(b, func(b *testing.B, policy Policy) {
		replay := func(path string) (seconds, peak float64) {
			runtime.GC()
			live := []metrics.Sample{{Name: "/gc/heap/live:bytes"}}
			seconds = timeReplay(b, path, policy, func(e loginlog.Entry, _ []sqlthrottle.Decision, _ []sqlthrottle.Risk) error {
				if e.Line%1000 == 0 {
					metrics.Read(live)
					peak = max(peak, float64(live[0].Value.Uint64())/1e6)
				}
				return nil
			})
			return seconds, peak
		}
		for b.Loop() {
			smallTime, smallHeap := replay(small)
			largeTime, largeHeap := replay(large)
			b.ReportMetric(float64(*benchRows)/largeTime, "rows/s")
			b.ReportMetric(largeTime/smallTime, "x-time")
			b.ReportMetric(largeHeap/smallHeap, "x-heap")
			b.ReportMetric(largeHeap, "heap-MB")
			if largeTime > 12*smallTime || largeHeap > 1.5*smallHeap {
				b.Errorf("ten times the rows took %.1f s after %.1f s, and %.0f MB after %.0f MB", largeTime, smallTime, largeHeap, smallHeap)
			}
		}
	})
}

// traffic writes a log of one attempt a second on average, so that 200,000 rows
// outlast a day's window. Its real logins are 5,000 people's. Each failure has a
// new name, and a new address unless it is in one attacker's bursts of a hundred.
func traffic(b *testing.B, rows int) string {
	path := filepath.Join(b.TempDir(), "log.csv")
	file, err := os.Create(path)
	if err != nil {
		b.Fatal(err)
	}
	w := bufio.NewWriter(file)
	fmt.Fprint(w, header)
	start := time.Date(2026, 1, 1, 0, 0, 0, 0, time.UTC)
	for i := range rows {
		at, who, outcome := start.Add(time.Duration(i)*time.Second), i, "failure"
		if i%3 != 0 && i%5 == 0 {
			who, outcome = i%25_000, "success"
		}
		addr := fmt.Sprintf("10.%d.%d.%d", who>>8&255, who&255, who>>16&255)
		if i%3 == 0 {
			at, addr = at.Truncate(5*time.Minute).Add(time.Duration(i%300)*10*time.Millisecond), "192.0.2.1"
		}
		fmt.Fprintf(w, "%s,user%d,%s,%s\n", at.Format(time.RFC3339Nano), who, addr, outcome)
	}
	if err := errors.Join(w.Flush(), file.Close()); err != nil {
		b.Fatal(err)
	}
	return path
}
