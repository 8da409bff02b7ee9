package main

import (
	"context"
	"errors"
	"fmt"
	"net/netip"
	"slices"
	"time"

	"github.com/sqlthrottle/go/sqlthrottle"
)

// callTurns is how often each operator's call is timed on each site.
const callTurns = 15

// An operatorCall is made about a client who has just failed.
type operatorCall struct {
	name string
	make func(context.Context, *sqlthrottle.Throttle, sqlthrottle.Login) error
}

func operatorCalls() []operatorCall {
	type (
		throttle = *sqlthrottle.Throttle
		login    = sqlthrottle.Login
		target   = sqlthrottle.Target
	)
	blockOf := func(l login) netip.Prefix { return netip.PrefixFrom(l.Addr, 24).Masked() }
	return []operatorCall{
		{"Status", func(ctx context.Context, t throttle, _ login) error { return errOf(t.Status(ctx)) }},
		{"Inspect", func(ctx context.Context, t throttle, l login) error {
			return errOf(t.Inspect(ctx, target{Username: l.Username}))
		}},
		{"Unlock of an account", func(ctx context.Context, t throttle, l login) error {
			return someRows(t.Unlock(ctx, target{Username: l.Username}))
		}},
		{"Unlock of an address", func(ctx context.Context, t throttle, l login) error {
			return someRows(t.Unlock(ctx, target{Addr: l.Addr}))
		}},
		{"Unlock of a block", func(ctx context.Context, t throttle, l login) error {
			return someRows(t.Unlock(ctx, target{Block: blockOf(l)}))
		}},
		{"Erase", func(ctx context.Context, t throttle, l login) error {
			return someRows(t.Erase(ctx, target{Username: l.Username}))
		}},
		{"Reset", func(ctx context.Context, t throttle, l login) error { return errOf(t.Reset(ctx, l)) }},
		{"RevokeDevices", func(ctx context.Context, t throttle, l login) error {
			return t.RevokeDevices(ctx, target{Username: l.Username})
		}},
		{"Ban", func(ctx context.Context, t throttle, l login) error { return t.Ban(ctx, blockOf(l), time.Second, "") }},
	}
}

func errOf[T any](_ T, err error) error { return err }

func someRows(n int, err error) error {
	if err == nil && n == 0 {
		return errors.New("the call found no rows")
	}
	return err
}

// timeCalls gives the median time of each call on each site. The sites take turns.
func timeCalls(ctx context.Context, sites ...site) ([]row, error) {
	var rows []row
	for _, call := range operatorCalls() {
		times := make([][]time.Duration, len(sites))
		for range callTurns {
			for i, s := range sites {
				took, err := s.timeCall(ctx, call)
				if err != nil {
					return nil, fmt.Errorf("%s beside %d known addresses: %w", call.name, s.known, err)
				}
				times[i] = append(times[i], took)
			}
		}
		for i, s := range sites {
			slices.Sort(times[i])
			median := times[i][callTurns/2]
			r := row{name: fmt.Sprint(s.known, " known addresses")}
			r.result = result{rate: 1 / median.Seconds(), p50: median, p99: slices.Max(times[i])}
			if i == 0 {
				r.work = call.name
			}
			rows = append(rows, r)
		}
	}
	return rows, nil
}

// timeCall has a new client fail, and times a call about that client from an operator's tool.
func (s site) timeCall(ctx context.Context, call operatorCall) (time.Duration, error) {
	client := wrong.login(serial.Add(1))
	client.ChallengePassed = true
	cfg := s.config()
	cfg.Policy.LoginsPerSecond = 1000 // so that the site-wide limit stops nobody
	app, err := sqlthrottle.New(ctx, s.db, cfg)
	if err != nil {
		return 0, err
	}
	_, err = signIn(ctx, app, client, (*sqlthrottle.Attempt).Fail)
	if err := errors.Join(err, app.Close()); err != nil {
		return 0, err
	}

	cfg.Operator = true
	tool, err := sqlthrottle.New(ctx, s.db, cfg)
	if err != nil {
		return 0, err
	}
	started := time.Now()
	err = call.make(ctx, tool, client)
	took := time.Since(started)
	return took, errors.Join(err, tool.Close())
}
