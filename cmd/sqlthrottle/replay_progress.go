package main

import (
	"io"
	"os"
	"time"

	"github.com/schollz/progressbar/v3"
	"golang.org/x/term"
)

// replayProgress is a progress bar on a terminal, and nothing anywhere else.
// It ignores errors: a bar that cannot be drawn must not end a replay.
type replayProgress struct{ bar *progressbar.ProgressBar }

// newReplayProgress takes a total of -1 when it is unknown.
func newReplayProgress(w io.Writer, label string, total int64, inBytes bool) replayProgress {
	if !replayIsTerminal(w) {
		return replayProgress{}
	}
	return replayProgress{progressbar.NewOptions64(total,
		progressbar.OptionSetWriter(w),
		progressbar.OptionSetDescription(label),
		progressbar.OptionSetWidth(20),
		progressbar.OptionShowBytes(inBytes),
		progressbar.OptionShowCount(),
		progressbar.OptionThrottle(100*time.Millisecond),
		progressbar.OptionSetSpinnerChangeInterval(0), // no goroutine of its own
		progressbar.OptionClearOnFinish(),
	)}
}

func replayIsTerminal(w io.Writer) bool {
	file, ok := w.(*os.File)
	return ok && term.IsTerminal(int(file.Fd()))
}

func (p replayProgress) add(n int) {
	if p.bar != nil {
		_ = p.bar.Add(n)
	}
}

// Write counts bytes.
func (p replayProgress) Write(b []byte) (int, error) {
	p.add(len(b))
	return len(b), nil
}

// clear frees the line for a message.
func (p replayProgress) clear() {
	if p.bar != nil {
		_ = p.bar.Clear()
	}
}
