package main

import (
	"context"
	"fmt"
	"time"

	"github.com/sqlthrottle/go/sqlthrottle"
)

type work struct {
	name string
	run  runFunc
}

const unlimited = 1_000_000_000

var (
	defaults = sqlthrottle.Limits{}
	// With every limit raised, sqlthrottle can skip all counting. With
	// only the global one raised, it counts each login's other three keys.
	raised       = sqlthrottle.Limits{PerIP: unlimited, PerBlock: unlimited, BlocksPerUser: unlimited, Global: unlimited}
	globalRaised = sqlthrottle.Limits{Global: unlimited}

	recommended       = config{preset: "recommended"}
	recommendedRaised = config{preset: "recommended", noGlobal: true}

	wrong = traffic{addresses: 1_000_000, names: 999_983}
	right = traffic{addresses: 1_000_000, names: 999_983, succeeds: true}
)

// returning is right logins by some clients who come back in turn, each with its cookie.
func returning(clients uint64) traffic {
	return traffic{addresses: clients, names: clients, succeeds: true, keepsCookies: true}
}

func (b *bench) works() []work {
	many, one, flood := allowing(clients, *duration), allowing(1, *duration), load{rounds: *rounds, drive: refusing}
	all := func(limits sqlthrottle.Limits, t traffic, more ...contender) []contender {
		return append([]contender{b.ours("sqlthrottle", limited(limits), t), b.article(limits, t)}, more...)
	}
	floodFrom := func(addresses uint64) []contender {
		t := traffic{addresses: addresses, names: wrong.names}
		return all(defaults, t, b.redisPeer(defaults, t))
	}
	eightRules := config{policy: sqlthrottle.Policy{Rules: append(globalRaised.Rules(),
		sqlthrottle.Rule{By: sqlthrottle.ByAccountAddress, Backoff: &sqlthrottle.Backoff{}},
		sqlthrottle.Rule{By: sqlthrottle.ByAccount, Limit: 100, Window: time.Hour},
		sqlthrottle.Rule{By: sqlthrottle.ByAddress, Limit: 10, Window: time.Minute, Penalty: time.Hour},
		sqlthrottle.Rule{By: sqlthrottle.ByPassword, Limit: 100, Window: time.Hour},
	)}}
	// These all fit under the default limits, so that the article's window stays
	// small and sqlthrottle counts every rule.
	few := load{rounds: 2 * *rounds, drive: func(ctx context.Context, s subject) (result, error) {
		return allAllowed(driveCount(ctx, s, 1, 250))
	}}
	warmed := load{rounds: *rounds, drive: func(ctx context.Context, s subject) (result, error) {
		if _, err := driveCount(ctx, s, clients, 300); err != nil { // each replica prepares its statements
			return result{}, err
		}
		return many.drive(ctx, s)
	}}
	spread := func(cfg config, t traffic) runFunc {
		return warmed.compare(b.replicas(16, cfg, t), b.replicas(4, cfg, t), b.replicas(1, cfg, t))
	}
	// The article slows as its window fills, so the length of a round is part of its figure.
	longer := allowing(clients, 2**duration)
	return []work{
		{"Under recommended, 40 ms away, logins 1.5 s apart", distant(1500*time.Millisecond, 3**rounds).compare(
			b.relayed("right", recommended, right), b.relayed("wrong", recommended, wrong))},
		{"Under recommended, 40 ms away, 50 logins a second", distant(20*time.Millisecond, max(int(200*duration.Seconds()), 10)).compare(
			b.relayed("right", recommended, right), b.relayed("wrong, site-wide rules raised", recommendedRaised, wrong))},
		// Each client's first login falls in the warm-up.
		{"Returning clients, 40 ms away, logins 1.5 s apart", distant(1500*time.Millisecond, 3**rounds).compare(
			b.relayed("with a cookie", recommended, returning(2)))},
		{"Returning clients, 40 ms away, 50 logins a second", distant(20*time.Millisecond, max(int(200*duration.Seconds()), 10)).compare(
			b.relayed("with a cookie", recommended, returning(50)))},
		{"Under recommended, successful logins", spread(recommended, right)},
		{"Under recommended, failed logins, site-wide rules raised", spread(recommendedRaised, wrong)},
		{"Under recommended, one hot account", b.hotKey},
		{"Failed logins, only the global limit raised", longer.compare(all(globalRaised, wrong, b.redisPeer(globalRaised, wrong))...)},
		{"Failed logins, more rules", many.compare(b.ours("eight rules", eightRules, wrong), b.ours("four rules", limited(globalRaised), wrong))},
		{"Failed logins, all limits raised", many.compare(all(raised, wrong, b.redisPeer(raised, wrong), b.bareInsert(wrong), b.bareSelect())...)},
		{"Flood from one address", flood.compare(floodFrom(1)...)},
		{"Flood from 100,000 addresses", flood.compare(floodFrom(100_000)...)},
		{"Successful logins", many.compare(all(defaults, right)...)},
		{fmt.Sprint("Successful logins for ", 18**duration), once(b.decay)},
		{"One client, failed logins, all limits raised", one.compare(all(raised, wrong, b.redisPeer(raised, wrong), b.bareInsert(wrong), b.bareSelect())...)},
		{"One client, one failed login, default limits", few.compare(all(defaults, wrong)...)},
		{"One client, the paper's three directions", one.compare(b.ours("sqlthrottle", config{preset: "directions"}, wrong))},
		{"Rows in the window", b.windows},
		{"Expired rows and pruning, with a large cache", b.expiredRowsApart},
		{"Known addresses", b.knownAddresses},
		{fmt.Sprint("Heap after ", 2**history, " addresses and names"), once(b.heap)},
	}
}

// decay compares the last sixth of a long run of successes with the first.
func (b *bench) decay(ctx context.Context, v version) ([]row, error) {
	var parts [6]result
	_, err := measure(ctx, b.ours("", limited(defaults), right), v, func(ctx context.Context, s subject) (_ result, err error) {
		for i := 0; i < len(parts) && err == nil; i++ {
			parts[i], err = driveFor(ctx, s, clients, 3**duration)
		}
		return result{}, err
	})
	return []row{{name: "last sixth", result: parts[5]}, {name: "first sixth", result: parts[0]}}, err
}

// windows makes successful logins, which leave the number of rows as it is,
// beside some failures that stay in the window.
func (b *bench) windows(ctx context.Context) ([]row, error) {
	hourly := func(rows uint64, global int) config {
		cfg := limited(sqlthrottle.Limits{Window: time.Hour, Global: global})
		cfg.tableName = fmt.Sprintf("w%d_", rows)
		return cfg
	}
	for _, v := range versions {
		for _, rows := range []uint64{300, 30_000} {
			if err := b.fill(ctx, v, hourly(rows, -1), rows); err != nil {
				return nil, err
			}
		}
	}
	beside := func(name string, cfg config) contender {
		return contender{name: name, setUp: func(ctx context.Context, v version) (subject, error) {
			if err := b.analyze(ctx, v.tablePrefix(cfg)+"login_log"); err != nil {
				return subject{}, err
			}
			return v.open(ctx, b.db, cfg, right)
		}}
	}
	return allowing(clients, *duration).compare(
		beside("30,000 rows", hourly(30_000, unlimited)),
		beside("300 rows", hourly(300, unlimited)),
		beside("30,000 rows, global limit 31,000", hourly(30_000, 31_000)),
		beside("300 rows, global limit 31,000", hourly(300, 31_000)),
	)(ctx)
}

// fill empties the tables and logs about that many failures.
func (b *bench) fill(ctx context.Context, v version, cfg config, rows uint64) error {
	_, err := measure(ctx, b.ours("", cfg, wrong), v, func(ctx context.Context, s subject) (result, error) {
		return driveCount(ctx, s, clients, rows)
	})
	return err
}
