// Package logqueue keeps a log from holding up logins. Lines wait in a queue of
// fixed size, and one goroutine writes them. What does not fit is dropped and counted.
package logqueue

import (
	"bytes"
	"io"
	"sync/atomic"
	"time"
)

const (
	// maxLines is the size of the queue.
	maxLines = 4096
	// maxEventLines leaves room for warnings and errors, however many events there are.
	maxEventLines = maxLines - 512
)

// A Queue is an [io.Writer] that never blocks. Each call of Write is one line.
// A Queue is safe for concurrent use.
type Queue struct {
	lines   chan []byte
	dropped atomic.Uint64
	closing chan struct{}
	closed  chan struct{}
}

// New returns a queue that writes to out. The caller closes the queue.
func New(out io.Writer) *Queue {
	q := &Queue{lines: make(chan []byte, maxLines), closing: make(chan struct{}), closed: make(chan struct{})}
	go q.copyTo(out)
	return q
}

// Write queues a line, or drops it if the queue is full. It never fails.
func (q *Queue) Write(line []byte) (int, error) {
	select {
	case q.lines <- bytes.Clone(line):
	default:
		q.dropped.Add(1)
	}
	return len(line), nil
}

// Dropped returns how many lines have been left out of the log since New.
func (q *Queue) Dropped() uint64 { return q.dropped.Load() }

// Close waits until the queued lines are written, or the patience is used up.
func (q *Queue) Close(patience time.Duration) {
	close(q.closing)
	select {
	case <-q.closed:
	case <-time.After(patience):
	}
}

func (q *Queue) copyTo(out io.Writer) {
	defer close(q.closed)
	write := func(line []byte) {
		if _, err := out.Write(line); err != nil {
			q.dropped.Add(1)
		}
	}
	for {
		select {
		case line := <-q.lines:
			write(line)
		case <-q.closing:
			for range len(q.lines) {
				write(<-q.lines)
			}
			return
		}
	}
}
