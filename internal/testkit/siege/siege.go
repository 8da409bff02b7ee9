// Package siege simulates attacks beside real users, through the real library,
// and holds the presets to their targets. Its tests also simulate peace.
package siege

import (
	"context"
	"crypto/rand"
	"database/sql"
	"errors"
	"fmt"
	"log/slog"
	mathrand "math/rand/v2"
	"runtime"
	"strings"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/sqlthrottle/go/internal/store/memory"
	"github.com/sqlthrottle/go/migrations"
	"github.com/sqlthrottle/go/sqlthrottle"
)

// hashRate makes real solutions nearly free to compute. The time that they
// would take is drawn from the price instead.
const hashRate = 16

// ErrNoAttack is wrapped in the error of a [Run] in which Options.Only picks nothing.
var ErrNoAttack = errors.New("no attack has")

// Options says what to simulate.
type Options struct {
	DB    *sql.DB // each run makes and drops tables of its own; nil: the in-memory store
	Seed  uint64  // for arrival and solving times
	Scale float64 // the share of each attack's length to run; 0: all of it
	Only  string  // runs only the attacks with this in their name
	Log   []Entry // a real sshd log to replay; nil: none

	// Progress is told of each run as it ends, from several goroutines. It may be nil.
	Progress func(run string, took time.Duration)
}

// A defence is one column of the table.
type defence struct {
	name   string
	policy sqlthrottle.Policy // with no rules: no throttle
}

// A class of defence has all that those before it have.
type class int

const (
	plain class = iota
	forgiving
	priced // it has proof of work
)

func (d defence) class() class {
	switch {
	case d.policy.ProofOfWork != nil:
		return priced
	case d.policy.Forgive:
		return forgiving
	}
	return plain
}

// presets returns a defence for each name.
func presets(names ...string) (defences []defence, err error) {
	for _, name := range names {
		policy, err := sqlthrottle.Preset(name)
		if err != nil {
			return nil, err
		}
		defences = append(defences, defence{name, policy})
	}
	return defences, nil
}

// Run plays every tactic of every attack against no throttle and three presets.
func Run(ctx context.Context, opts Options) (Report, error) {
	defences, err := presets("classic", recommended, headless)
	if err != nil {
		return Report{}, err
	}
	return compare(ctx, opts, append([]defence{{name: "no throttle"}}, defences...))
}

func compare(ctx context.Context, opts Options, defences []defence) (Report, error) {
	scenarios := []scenario{
		botnetOnOneAccount(), spraying(), siteAtItsLimit(), sprayAtHeadlessDoor(), sprayAtBothDoors(),
		oneAddress(), behindTheOwner(), insideAnOffice(), stolenCookie(), cookieAtHome(), everyTrust(), everyTrustTwice(),
	}
	scenarios = append(scenarios, roomScenarios()...)
	if opts.Log != nil {
		scenarios = append(scenarios, realLog(opts.Log))
	}
	scenarios = append(scenarios, fastAddresses(opts.Seed))

	report := Report{defences: defences}
	group, ctx := errgroup.WithContext(ctx)
	group.SetLimit(runtime.GOMAXPROCS(0))
	for _, s := range scenarios {
		if !strings.Contains(s.name, opts.Only) {
			continue
		}
		result := result{scenario: s, runs: make([][]*run, len(defences))}
		for i, d := range defences {
			for _, t := range s.tactics {
				if t.against > d.class() {
					continue
				}
				r := &run{tactic: t.name}
				result.runs[i] = append(result.runs[i], r)
				group.Go(func() (err error) {
					name, start := fmt.Sprintf("%s; %s; %s", s.name, t.name, d.name), time.Now()
					if r.values, err = play(ctx, opts, s, t, d.policy); err != nil {
						return fmt.Errorf("%s: %w", name, err)
					}
					if opts.Progress != nil {
						opts.Progress(name, time.Since(start))
					}
					return nil
				})
			}
		}
		report.results = append(report.results, result)
	}
	if len(report.results) == 0 {
		return Report{}, fmt.Errorf("%w %q in its name", ErrNoAttack, opts.Only)
	}
	return report, group.Wait()
}

// play returns the value of each of the scenario's figures.
func play(ctx context.Context, opts Options, s scenario, t tactic, policy sqlthrottle.Policy) (values []float64, err error) {
	w := &world{
		ctx: ctx, policy: policy, length: s.length,
		random: mathrand.New(mathrand.NewPCG(opts.Seed, 0)), visits: map[string][]visit{}, tried: map[secret]bool{},
	}
	if opts.Scale > 0 {
		w.length = time.Duration(opts.Scale * float64(s.length))
	}
	if len(policy.Rules) > 0 {
		dismiss, defendErr := w.defend(opts.DB)
		if defendErr != nil {
			return nil, defendErr
		}
		defer func() { err = errors.Join(err, dismiss()) }()
	}
	t.attack(w)
	s.people(w)
	if err := w.run(); err != nil {
		return nil, err
	}
	for _, f := range s.figures {
		values = append(values, f.of(w))
	}
	return values, nil
}

// defend gives the world a throttle and a pruner, on tables of their own.
func (w *world) defend(db *sql.DB) (dismiss func() error, err error) {
	prefix := "siege_" + strings.ToLower(rand.Text()[:8]) + "_"
	drop := func() error {
		return migrations.Down(context.WithoutCancel(w.ctx), db, migrations.WithTablePrefix(prefix))
	}
	if db == nil {
		db = memory.Open() // a serial one would skip the paths that an app takes
		drop = db.Close
	} else if err := migrations.Up(w.ctx, db, migrations.WithTablePrefix(prefix)); err != nil {
		return nil, errors.Join(err, drop())
	}

	w.policy = simulated(w.policy)
	w.throttle, err = sqlthrottle.New(w.ctx, db, sqlthrottle.Config{
		Policy: w.policy, Secret: []byte(rand.Text() + rand.Text()), TablePrefix: prefix,
		Now: w.clock, Timeout: time.Minute, Logger: slog.New(slog.DiscardHandler),
		Wait: -1, // no attempt in flight can end while an actor has its turn
	})
	if err != nil {
		return nil, errors.Join(err, drop())
	}
	w.every(5*time.Minute, func(int) {
		_, err := sqlthrottle.Prune(w.ctx, db, sqlthrottle.PruneOptions{TablePrefix: prefix, Now: w.clock, Timeout: time.Minute})
		w.check(err)
	})
	return func() error { return errors.Join(w.throttle.Close(), drop()) }, nil
}

// simulated returns the policy with puzzles that are cheap to solve, and with
// faults that end the run instead of passing for decisions.
func simulated(p sqlthrottle.Policy) sqlthrottle.Policy {
	p.OnOutage = sqlthrottle.OutageError
	if p.ProofOfWork != nil {
		cheap := *p.ProofOfWork
		cheap.HashRate = hashRate
		p.ProofOfWork = &cheap
	}
	return p
}
