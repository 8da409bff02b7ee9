package logqueue

import (
	"errors"
	"io"
	"log/slog"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/sqlthrottle/go/sqlthrottle"
)

// loggers returns the ordinary log and the event log of a queue.
func loggers(q *Queue) (log, events *slog.Logger) {
	handler := slog.NewTextHandler(q, nil)
	return slog.New(handler), slog.New(q.Events(handler)).With("site", "blog")
}

func logAttempt(events *slog.Logger, verdict sqlthrottle.Verdict) {
	events.Info("event", "kind", sqlthrottle.EventAttempt, "verdict", verdict)
}

func TestAStuckReaderHoldsNobodyUpAndLosesNoWarning(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		reader, writer := io.Pipe()
		q := New(writer)
		log, events := loggers(q)
		const sent = 2 * maxLines
		for range sent {
			logAttempt(events, sqlthrottle.Allow)
		}
		log.Warn("the last word")

		go func() {
			q.Close(time.Minute)
			writer.Close()
		}()
		text, _ := io.ReadAll(reader)
		written := strings.Count(string(text), "site=blog")
		if written < maxEventLines || uint64(written)+q.Dropped() != sent {
			t.Errorf("of %d events, %d were written and %d dropped", sent, written, q.Dropped())
		}
		if !strings.HasSuffix(string(text), "\"the last word\"\n") {
			t.Error("the events crowded out a warning")
		}
	})
}

func TestCloseGivesUpOnAStuckReader(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		reader, writer := io.Pipe()
		q := New(writer)
		_, _ = q.Write([]byte("a line\n"))
		began := time.Now()
		q.Close(time.Second)
		if waited := time.Since(began); waited != time.Second {
			t.Errorf("Close waited for %v", waited)
		}

		reader.CloseWithError(errors.New("the disk is full"))
		synctest.Wait()
		if q.Dropped() != 1 {
			t.Errorf("a failed write counts as %d dropped lines", q.Dropped())
		}
	})
}

func TestAFloodThinsOutOnlyWhatIsTurnedAway(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var out strings.Builder
		q := New(&out)
		_, events := loggers(q)
		const seconds, perSecond = 5, 2000
		for range seconds {
			time.Sleep(time.Second)
			for range perSecond {
				logAttempt(events, sqlthrottle.Refuse)
			}
			logAttempt(events, sqlthrottle.Allow)
			events.Info("event", "kind", sqlthrottle.EventUnlock, "verdict", "")
		}
		q.Close(time.Minute)

		const refusals = turnedAwayBurst + (seconds-1)*turnedAwayPerSecond
		for text, want := range map[string]int{"verdict=refuse": refusals, "verdict=allow": seconds, "kind=unlock": seconds} {
			if got := strings.Count(out.String(), text); got != want {
				t.Errorf("%d lines have %s, want %d", got, text, want)
			}
		}
		if want := uint64(seconds*perSecond - refusals); q.Dropped() != want {
			t.Errorf("%d lines were counted as dropped, want %d", q.Dropped(), want)
		}
	})
}
