package main

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"math"
	"slices"
	"sync"
	"sync/atomic"
	"time"
)

// A loginFunc makes the nth login, and reports whether it was let through.
type loginFunc func(ctx context.Context, n uint64) (allowed bool, err error)

// A subject is a contender that is set up and ready.
type subject struct {
	login      loginFunc
	statements func() uint64 // nil if unknown
	close      func() error
}

type contender struct {
	name  string
	setUp func(context.Context) (subject, error)
}

// A histogram has 32 buckets for each doubling of nanoseconds, so it is good to 2%.
type histogram [40 * 32]uint64

func (h *histogram) add(d time.Duration) { h[int(32*math.Log2(float64(max(d, 1))))]++ }

func (h *histogram) quantile(q float64, total uint64) time.Duration {
	var seen uint64
	for i, n := range h {
		if seen += n; float64(seen) >= q*float64(total) {
			return time.Duration(math.Exp2((float64(i) + 0.5) / 32))
		}
	}
	return 0
}

type result struct {
	rate                        float64
	p50, p99                    time.Duration
	logins, allowed, statements uint64
}

// serial numbers the logins of the whole run, so that no round repeats another's.
var serial atomic.Uint64

// drive has some clients log in, one login after another, until stop is closed.
func drive(ctx context.Context, s subject, clients int, stop <-chan struct{}) (r result, err error) {
	var mu sync.Mutex
	var all histogram
	var wg sync.WaitGroup
	if s.statements != nil {
		defer func(before uint64) { r.statements = s.statements() - before }(s.statements())
	}
	started := time.Now()
	for range clients {
		wg.Go(func() {
			var h histogram
			var logins, allowed uint64
			var failure error
			for last := time.Now(); failure == nil && !closed(stop); logins++ {
				var ok bool
				if ok, failure = s.login(ctx, serial.Add(1)); ok {
					allowed++
				}
				took := time.Since(last)
				h.add(took)
				last = last.Add(took)
			}
			mu.Lock()
			defer mu.Unlock()
			r.logins, r.allowed, err = r.logins+logins, r.allowed+allowed, cmp.Or(err, failure)
			for i, n := range h {
				all[i] += n
			}
		})
	}
	wg.Wait()
	r.rate = float64(r.logins) / time.Since(started).Seconds()
	r.p50, r.p99 = all.quantile(0.5, r.logins), all.quantile(0.99, r.logins)
	return r, err
}

func closed(c <-chan struct{}) bool {
	select {
	case <-c:
		return true
	default:
		return false
	}
}

func driveFor(ctx context.Context, s subject, clients int, d time.Duration) (result, error) {
	timer, cancel := context.WithTimeout(ctx, d)
	defer cancel()
	return drive(ctx, s, clients, timer.Done())
}

// A load is how a comparison drives its contenders.
type load struct {
	clients int
	flood   bool // the logins are to be refused, after a warm-up that fills the limits
}

// compare runs the contenders in turn, round after round, and prints each one's median round.
func (l load) compare(contenders ...contender) func(context.Context, string) error {
	return func(ctx context.Context, work string) error {
		results := make([][]result, len(contenders))
		for range *rounds {
			for i, c := range contenders {
				r, err := l.round(ctx, c)
				if err != nil {
					return fmt.Errorf("%s: %w", c.name, err)
				}
				results[i] = append(results[i], r)
			}
		}
		for i, c := range contenders {
			printRow(work, c.name, median(results[i]), median(results[0]), "")
			work = ""
		}
		return nil
	}
}

func (l load) round(ctx context.Context, c contender) (r result, err error) {
	s, err := c.setUp(ctx)
	if err != nil {
		return r, err
	}
	defer func() { err = errors.Join(err, s.close()) }()
	if l.flood {
		if _, err := driveCount(ctx, s, l.clients, 1000); err != nil {
			return r, err
		}
	}
	if r, err = driveFor(ctx, s, l.clients, *duration); err != nil {
		return r, err
	}
	// A rate means nothing if the logins went the other way.
	if share := float64(r.allowed) / float64(r.logins); (l.flood && share > 0.05) || (!l.flood && share < 0.999) {
		return r, fmt.Errorf("%d of %d logins were allowed", r.allowed, r.logins)
	}
	return r, nil
}

func median(results []result) result {
	slices.SortFunc(results, func(a, b result) int { return cmp.Compare(a.rate, b.rate) })
	return results[len(results)/2]
}

func printRow(work, name string, r, first result, note string) {
	if note == "" && r.statements > 0 {
		note = fmt.Sprintf("%.4g statements per 1,000", 1000*float64(r.statements)/float64(r.logins))
	}
	fmt.Printf("| %s | %s | %.0f | %s | %s | %.2f | %s |\n", work, name, r.rate, millis(r.p50), millis(r.p99), first.rate/r.rate, note)
}

func millis(d time.Duration) string { return fmt.Sprintf("%.3g ms", d.Seconds()*1000) }

// driveCount stops after count logins, and those already under way.
func driveCount(ctx context.Context, s subject, clients int, count uint64) (result, error) {
	stop, login := make(chan struct{}), s.login
	var begun atomic.Uint64
	s.login = func(ctx context.Context, n uint64) (bool, error) {
		if begun.Add(1) == count {
			close(stop)
		}
		return login(ctx, n)
	}
	return drive(ctx, s, clients, stop)
}
