package main

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"
	"time"

	historyrows "github.com/sqlthrottle/go/internal/history"
	"github.com/sqlthrottle/go/internal/ledger"
	"github.com/sqlthrottle/go/internal/store"
	"github.com/sqlthrottle/go/sqlthrottle"
)

const (
	day       = 24 * time.Hour
	keptFor   = 30 * day
	floodRate = 100_000 // attempts a second
)

func withHistory(cfg config) config {
	cfg.history = keptFor
	return cfg
}

func (b *bench) historyWorks() []work {
	// The history is written once a second, so a round must span several writes.
	long := allowing(clients, 5**duration)
	offAndOn := func(cfg config, t traffic) runFunc {
		return long.compare(b.ours("off", cfg, t), b.ours("on", withHistory(cfg), t))
	}
	return []work{
		{"History, returning clients, 40 ms away", distant(20*time.Millisecond, max(int(200*duration.Seconds()), 10)).compare(
			b.relayed("off", recommended, returning(50)), b.relayed("on", withHistory(recommended), returning(50)))},
		{"History, first logins", offAndOn(recommended, right)},
		{"History, returning clients", offAndOn(recommended, returning(2000))},
		{"History, failed logins", offAndOn(recommendedRaised, wrong)},
		{"History, a minute's flood from a million addresses", b.historyInAFlood},
		{"History, questions", b.questions},
	}
}

// throttleWithHistory returns today's throttle under "recommended", on empty tables.
func (b *bench) throttleWithHistory(ctx context.Context, keep time.Duration) (*sqlthrottle.Throttle, string, error) {
	v := versions["today"]
	prefix := v.tablePrefix(recommended)
	if err := b.emptyTables(ctx, v, withHistory(recommended)); err != nil {
		return nil, "", err
	}
	throttle, err := sqlthrottle.New(ctx, b.db, sqlthrottle.Config{
		Policy: sqlthrottle.Recommended(), TablePrefix: prefix, Secret: []byte(strings.Repeat("bench", 8)), History: keep,
	})
	return throttle, prefix, err
}

func (b *bench) historyInAFlood(ctx context.Context) ([]row, error) {
	off, err := b.pacedFlood(ctx, "off", 0)
	if err != nil {
		return nil, err
	}
	on, err := b.pacedFlood(ctx, "on", keptFor)
	return []row{off, on}, err
}

// pacedFlood sends floodRate attempts a second, for 60 rounds' time. The names are
// few enough that thousands of accounts come under attack, and one address is loud.
func (b *bench) pacedFlood(ctx context.Context, name string, keep time.Duration) (row, error) {
	throttle, prefix, err := b.throttleWithHistory(ctx, keep)
	if err != nil {
		return row{}, err
	}
	flood := traffic{addresses: 1_000_000, names: 4999}
	first := serial.Load()
	started := time.Now()
	s := subject{login: func(ctx context.Context, n uint64) (bool, error) {
		if ahead := time.Duration(n-first)*time.Second/floodRate - time.Since(started); ahead > time.Millisecond {
			time.Sleep(ahead)
		}
		login := flood.login(n)
		if n%100 == 0 {
			login.Addr = flood.login(1).Addr
		}
		attempt, err := throttle.Begin(ctx, login)
		if err != nil {
			return false, err
		}
		return attempt.Allowed(), attempt.Fail(ctx)
	}}

	peak := watchHeap()
	r, err := driveFor(ctx, s, clients, 60**duration)
	heap := peak()
	stats := throttle.Stats()
	seconds := time.Since(started).Seconds()
	var rows int
	countErr := b.db.QueryRowContext(ctx, fmt.Sprintf(`SELECT (SELECT count(*) FROM %[1]slogin_log_history) +
		(SELECT count(*) FROM %[1]slogin_log_totals) + (SELECT count(*) FROM %[1]slogin_log WHERE direction = 'notice')`, prefix)).Scan(&rows)
	note := fmt.Sprintf("statements a second: %.1f by the gate, %.1f by the history; %d rows of history, totals and notices; heap at most %.1f MB",
		float64(stats.Statements)/seconds, float64(stats.History.Statements)/seconds, rows, heap)
	return row{name: name, result: r, note: note}, errors.Join(err, countErr, throttle.Close())
}

// questions times what people ask of three days of history, and then of thirty.
// The rate is of questions.
func (b *bench) questions(ctx context.Context) ([]row, error) {
	throttle, prefix, err := b.throttleWithHistory(ctx, keptFor)
	if err != nil {
		return nil, err
	}
	defer throttle.Close()
	now := time.Now()
	ask := func(q sqlthrottle.HistoryQuery) func() error {
		q.Since = now.Add(-day)
		return func() error {
			page, err := throttle.History(ctx, q)
			if err == nil && len(page.Records) == 0 {
				err = errors.New("the question found nothing")
			}
			return err
		}
	}
	questions := []struct {
		name string
		ask  func() error
	}{
		{"a day's summary", func() error {
			_, err := throttle.Summary(ctx, now.Add(-day), now, time.Hour)
			return err
		}},
		{"a day's newest records", ask(sqlthrottle.HistoryQuery{})},
		{"one account's day", ask(sqlthrottle.HistoryQuery{Username: "user1"})},
	}

	rows := make([]row, 2*len(questions))
	for size, days := range [][2]int{{0, 3}, {3, 30}} {
		if err := b.fillRecords(ctx, prefix, now, days[0], days[1]); err != nil {
			return nil, err
		}
		for i, q := range questions {
			var times []time.Duration
			for range 7 * *rounds {
				began := time.Now()
				if err := q.ask(); err != nil {
					return nil, fmt.Errorf("%s: %w", q.name, err)
				}
				times = append(times, time.Since(began))
			}
			slices.Sort(times)
			median := times[len(times)/2]
			rows[2*i+size] = row{name: fmt.Sprint(days[1], " days"), result: result{rate: 1 / median.Seconds(), p50: median, p99: slices.Max(times)}}
			rows[2*i].work = "History, " + q.name
		}
	}
	return rows, nil
}

// fillRecords writes the days from firstDay up to endDay, counted back from now, of a
// site with 2,000 accounts and 14 logins a minute, of which one in seven fails.
func (b *bench) fillRecords(ctx context.Context, prefix string, now time.Time, firstDay, endDay int) error {
	const loginsPerMinute = 14
	tables, err := store.Open(ctx, b.db, prefix, time.Minute)
	if err != nil {
		return err
	}
	defer tables.Close()
	to := tables.History(time.Minute)
	keys := ledger.NewKeyring("", sqlthrottle.NormalizeUsername, nil, nil)
	site := traffic{addresses: 3001, names: 2000}
	journal := historyrows.NewJournal("", keptFor.Microseconds())
	totals := historyrows.NewTotals("", keptFor.Microseconds())

	const perDay = 24 * 60 * loginsPerMinute
	for n := firstDay * perDay; n < endDay*perDay; n++ {
		at := now.Add(-time.Duration(n) * time.Minute / loginsPerMinute).UnixMicro()
		login := site.login(uint64(n))
		client := keys.NewClient(login.Username, "")
		client.SetAddr(login.Addr, sqlthrottle.Recommended().Prefixes)
		entry := store.Entry{Category: store.Attempts, Kind: "attempt", Who: client.HistoryKeys(), Verdict: "allow", Outcome: "failure", At: at}
		entry.Address = login.Addr.String()
		counts := store.Counts{Failures: 1, Guesses: 1, Misses: 1}
		if n%7 != 0 {
			entry.Category = store.SignIns
			entry.Outcome = "success"
			entry.Username = login.Username
			counts = store.Counts{Successes: 1}
		}
		journal.Add(entry)
		totals.Add(at, "", int64(n), counts)
		if (n+1)%(perDay/4) != 0 {
			continue
		}
		if err := errors.Join(journal.Write(ctx, to, false), totals.Write(ctx, to, now.UnixMicro())); err != nil {
			return err
		}
	}
	return errors.Join(b.analyze(ctx, prefix+"login_log_history"), b.analyze(ctx, prefix+"login_log_totals"))
}
