package main

import (
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/sqlthrottle/go/sqlthrottle"
)

type work struct {
	name string
	run  func(ctx context.Context, name string) error
}

const unlimited = 1_000_000_000

var (
	defaults = sqlthrottle.Limits{}
	// With every limit raised, the id span spares sqlthrottle all counting. With
	// only the global one raised, it counts each login's other three keys.
	raised       = sqlthrottle.Limits{PerIP: unlimited, PerBlock: unlimited, BlocksPerUser: unlimited, Global: unlimited}
	globalRaised = sqlthrottle.Limits{Global: unlimited}

	wrong = traffic{addresses: 1_000_000, names: 999_983}
	right = traffic{addresses: 1_000_000, names: 999_983, succeeds: true}
)

func limited(l sqlthrottle.Limits) sqlthrottle.Config { return sqlthrottle.Config{Limits: l} }

func (b *bench) works() []work {
	many, one, flood := load{clients: clients}, load{clients: 1}, load{clients: clients, flood: true}
	all := func(limits sqlthrottle.Limits, t traffic, more ...contender) []contender {
		return append([]contender{b.ours("sqlthrottle", limited(limits), t), b.article(limits, t)}, more...)
	}
	floodFrom := func(addresses uint64) []contender {
		t := traffic{addresses: addresses, names: wrong.names}
		return all(defaults, t, b.redisPeer(defaults, t))
	}
	eightRules := sqlthrottle.Config{Policy: sqlthrottle.Policy{Rules: append(globalRaised.Rules(),
		sqlthrottle.Rule{By: sqlthrottle.ByAccountAddress, Backoff: &sqlthrottle.Backoff{}},
		sqlthrottle.Rule{By: sqlthrottle.ByAccount, Limit: 100, Window: time.Hour},
		sqlthrottle.Rule{By: sqlthrottle.ByAddress, Limit: 10, Window: time.Minute, Penalty: time.Hour},
		sqlthrottle.Rule{By: sqlthrottle.ByPassword, Limit: 100, Window: time.Hour},
	)}}
	directions, _ := sqlthrottle.Preset("directions") // the name is known
	return []work{
		{"Flood from one address", flood.compare(floodFrom(1)...)},
		{"Flood from 100,000 addresses", flood.compare(floodFrom(100_000)...)},
		{"Failed logins, all limits raised", many.compare(all(raised, wrong, b.redisPeer(raised, wrong), b.bareInsert(wrong), b.bareSelect())...)},
		{"Failed logins, only the global limit raised", many.compare(
			b.ours("eight rules", eightRules, wrong), b.ours("the four rules", limited(globalRaised), wrong))},
		{"Successful logins", many.compare(all(defaults, right,
			b.ours("sqlthrottle, recommended", sqlthrottle.Config{Policy: sqlthrottle.Recommended()}, right))...)},
		{"Successful logins for 60 s", b.decay},
		{"One client, failed logins, all limits raised", one.compare(all(raised, wrong, b.redisPeer(raised, wrong), b.bareInsert(wrong), b.bareSelect())...)},
		{"One client, one failed login, default limits", b.loneFailure},
		{"One client, the paper's three directions", one.compare(b.ours("sqlthrottle", sqlthrottle.Config{Policy: directions}, wrong))},
		{"Rows in the window", many.compare(b.window(30_000, unlimited), b.window(300, unlimited), b.window(30_000, 31_000))},
		{"Expired rows", b.expiredRows},
		{"10,000,000 distinct addresses and names", b.heap},
	}
}

// decay compares the last ten seconds of a minute of successes with the first.
func (b *bench) decay(ctx context.Context, work string) (err error) {
	s, err := b.ours("", limited(defaults), right).setUp(ctx)
	if err != nil {
		return err
	}
	defer func() { err = errors.Join(err, s.close()) }()
	var parts [6]result
	for i := range parts {
		if parts[i], err = driveFor(ctx, s, clients, 10*time.Second); err != nil {
			return err
		}
	}
	printRow(work, "last 10 s", parts[5], parts[5], "")
	printRow("", "first 10 s", parts[0], parts[5], "")
	return nil
}

// loneFailure times logins that all fit under the default limits, so that the
// article's window stays small and sqlthrottle counts every rule.
func (b *bench) loneFailure(ctx context.Context, work string) error {
	contenders := []contender{b.ours("sqlthrottle", limited(defaults), wrong), b.article(defaults, wrong)}
	results := make([][]result, len(contenders))
	for range 3 * *rounds {
		for i, c := range contenders {
			s, err := c.setUp(ctx)
			if err != nil {
				return err
			}
			r, err := driveCount(ctx, s, 1, 250)
			if err := errors.Join(err, s.close()); err != nil {
				return err
			}
			if r.allowed != r.logins {
				return fmt.Errorf("%s allowed %d of %d", c.name, r.allowed, r.logins)
			}
			results[i] = append(results[i], r)
		}
	}
	printRow(work, contenders[0].name, median(results[0]), median(results[0]), "")
	printRow("", contenders[1].name, median(results[1]), median(results[0]), "")
	return nil
}

// window makes successful logins, which leave the number of rows as it is,
// beside some failures that stay in the window.
func (b *bench) window(rows uint64, global int) contender {
	cfg := limited(sqlthrottle.Limits{Window: time.Hour, Global: global})
	name := fmt.Sprintf("%d rows", rows)
	if global != unlimited {
		name += fmt.Sprintf(", global limit %d", global)
	}
	return contender{name, func(ctx context.Context) (subject, error) {
		if err := b.fill(ctx, limited(sqlthrottle.Limits{Window: time.Hour, Global: -1}), rows); err != nil {
			return subject{}, err
		}
		return open(ctx, b.db, cfg, right)
	}}
}

// fill empties the tables and logs about that many failures.
func (b *bench) fill(ctx context.Context, cfg sqlthrottle.Config, rows uint64) error {
	s, err := b.ours("", cfg, wrong).setUp(ctx)
	if err != nil {
		return err
	}
	_, err = driveCount(ctx, s, clients, rows)
	return errors.Join(err, s.close())
}
