package sqlthrottle

import (
	"context"
	"runtime"
	"slices"
	"sync"
	"time"

	"github.com/sqlthrottle/go/internal/store"
)

const (
	// markDelay is how long a failure may look unsettled to other replicas.
	markDelay = 25 * time.Millisecond
	// maxBacklog bounds the changes kept for after an outage. A row whose
	// change is dropped stays a failure.
	maxBacklog = 100_000
)

// changes are the writes that settle some attempts.
type changes struct {
	failed, succeeded, removed []int64 // tickets
	clearings                  []store.Clearing
	secrets                    []store.Row
}

func (c *changes) add(more changes) {
	c.failed = append(c.failed, more.failed...)
	c.succeeded = append(c.succeeded, more.succeeded...)
	c.removed = append(c.removed, more.removed...)
	c.secrets = append(c.secrets, more.secrets...)
	c.clearings = append(c.clearings, more.clearings...)
}

func (c *changes) len() int {
	return len(c.failed) + len(c.succeeded) + len(c.removed) + len(c.clearings) + len(c.secrets)
}

// write leaves in c what is worth trying again.
func (c *changes) write(ctx context.Context, s *store.Store) error {
	secrets := c.secrets
	c.secrets = nil // a failed insert may have happened, and the hold still counts it
	if err := s.Insert(ctx, secrets); err != nil {
		return err
	}
	// Streaks end first, so that nobody sees the success gone and its streak still there.
	for len(c.clearings) > 0 {
		last := c.clearings[len(c.clearings)-1]
		if err := s.Clear(ctx, last); err != nil {
			return err
		}
		c.clearings = slices.DeleteFunc(c.clearings, func(other store.Clearing) bool {
			return other.Key == last.Key && other.Identity == last.Identity && other.At <= last.At
		})
	}
	if err := s.Remove(ctx, c.removed); err != nil {
		return err
	}
	if err := s.MarkSucceeded(ctx, c.succeeded); err != nil {
		return err
	}
	return s.MarkFailed(ctx, c.failed)
}

// A settler writes changes in groups, on one connection at a time.
type settler struct {
	store *store.Store
	wake  chan struct{} // there are changes that nobody waits for
	turn  chan struct{} // full while a group is being written

	mu    sync.Mutex
	next  *group
	marks []int64 // failures to mark, kept apart so that no caller waits for them
}

type group struct {
	changes
	done chan struct{}
	err  error
}

func newSettler(s *store.Store) *settler {
	return &settler{
		store: s, wake: make(chan struct{}, 1), turn: make(chan struct{}, 1),
		next: &group{done: make(chan struct{})},
	}
}

// later has the changes written soon.
func (s *settler) later(c changes) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.next.len()+len(s.marks) < maxBacklog {
		s.marks, c.failed = append(s.marks, c.failed...), nil
		s.next.add(c)
	}
	signal(s.wake)
}

// flush returns once every change so far is written.
func (s *settler) flush(ctx context.Context) error {
	s.mu.Lock()
	s.next.failed, s.marks = append(s.next.failed, s.marks...), nil
	s.mu.Unlock()
	return s.submit(ctx, changes{})
}

// submit returns once these changes are written. Whoever
// gets the turn writes for the others, so the end of its ctx does not stop it.
func (s *settler) submit(ctx context.Context, c changes) error {
	s.mu.Lock()
	g := s.next
	g.add(c)
	s.mu.Unlock()

	select {
	case <-g.done:
		return g.err
	case s.turn <- struct{}{}:
		defer func() { <-s.turn }()
	}
	// Attempts are answered in batches, and tend to be settled in them.
	runtime.Gosched()
	s.mu.Lock()
	mine := s.next == g
	if mine {
		s.next = &group{done: make(chan struct{})}
	}
	s.mu.Unlock()
	if mine {
		if g.err = g.write(context.WithoutCancel(ctx), s.store); g.err != nil {
			s.later(g.changes)
		}
		close(g.done)
	}
	return g.err
}

// busy reports whether any change is still to be written.
func (s *settler) busy() bool {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.next.len()+len(s.marks) > 0 || len(s.turn) > 0
}

// run writes the changes that nobody waits for, until ctx ends.
func (s *settler) run(ctx context.Context) {
	for delay := markDelay; ; {
		select {
		case <-s.wake:
		case <-ctx.Done():
			return
		}
		if !sleep(ctx, delay) {
			return
		}
		if delay = markDelay; s.flush(ctx) != nil {
			delay = probeInterval
		}
	}
}

// sleep reports false if ctx ended first.
func sleep(ctx context.Context, d time.Duration) bool {
	select {
	case <-time.After(d):
		return true
	case <-ctx.Done():
		return false
	}
}
