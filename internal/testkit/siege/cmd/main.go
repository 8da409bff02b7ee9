// Command cmd runs the attack simulations of `make siege`, prints their table,
// and fails if a preset misses a target.
package main

import (
	"context"
	"errors"
	"flag"
	"fmt"
	"os"
	"os/signal"
	"strings"
	"syscall"
	"time"

	"github.com/sqlthrottle/go/internal/dsn"
	"github.com/sqlthrottle/go/internal/testkit/siege"
)

func main() {
	if err := run(); err != nil {
		fmt.Fprintln(os.Stderr, "siege:", err)
		os.Exit(1)
	}
}

func run() error {
	var opts siege.Options
	source := flag.String("dsn", "", "a database to make and drop tables in (default: none, the in-memory store)")
	logPath := flag.String("log", os.Getenv(siege.LogVariable), "a real log to replay, as CSV (default: $"+siege.LogVariable+")")
	tactics := flag.Bool("tactics", false, "also print how each tactic did")
	quiet := flag.Bool("quiet", false, "do not report each run as it ends")
	flag.Uint64Var(&opts.Seed, "seed", 1, "the seed for arrival and solving times")
	flag.Float64Var(&opts.Scale, "scale", 1, "the share of each attack's length to run")
	flag.StringVar(&opts.Only, "only", "", "run only the attacks with this `text` in their name")
	slowest := flag.Bool("slowest", false, "run nothing but slower and slower thefts, to find the slowest that is noticed")
	flag.Parse()
	if flag.NArg() > 0 {
		return fmt.Errorf("unexpected argument %q", flag.Arg(0))
	}
	if !(opts.Scale > 0 && opts.Scale <= 1) {
		return errors.New("--scale must be above 0 and at most 1")
	}
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM)
	defer stop()

	var err error
	if *logPath == "" {
		fmt.Fprintf(os.Stderr, "SKIPPED the real log: name one with --log or %s\n", siege.LogVariable)
	} else if opts.Log, err = siege.ReadLog(*logPath); err != nil {
		return err
	}
	if *source != "" {
		if opts.DB, err = dsn.Open(ctx, *source); err != nil {
			return err
		}
		defer opts.DB.Close()
	}
	if !*quiet {
		opts.Progress = func(run string, took time.Duration) {
			fmt.Fprintf(os.Stderr, "%5.1fs  %s\n", took.Seconds(), run)
		}
	}

	if *slowest {
		table, err := siege.SlowestThefts(ctx, opts)
		fmt.Print(table)
		return err
	}
	return play(ctx, opts, *tactics)
}

// play prints the tables, and fails if a target was missed.
func play(ctx context.Context, opts siege.Options, tactics bool) error {
	thefts, misses, err := siege.RunThefts(ctx, opts)
	if err != nil {
		return err
	}
	report, err := siege.Run(ctx, opts)
	onlyThefts := errors.Is(err, siege.ErrNoAttack) && thefts != ""
	if err != nil && !onlyThefts {
		return err
	}
	fmt.Print(report.Table())
	if tactics {
		fmt.Print("\n", report.Tactics())
	}
	if thefts != "" {
		fmt.Print("\n", thefts)
	}
	misses = append(report.Misses(), misses...)
	if len(misses) > 0 {
		return errors.New("missed:\n  " + strings.Join(misses, "\n  "))
	}
	return nil
}
