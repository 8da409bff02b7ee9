// Command pruner deletes the rows of login_log that no rule needs any more, and
// the history that has had its time. It makes one pass and exits, for cron, or
// keeps going with --every.
//
// Each row records when it stops mattering, so the pruner needs no policy and
// cannot change a decision. It is safe beside live logins and other pruners.
package main

import (
	"cmp"
	"context"
	"database/sql"
	"errors"
	"fmt"
	"io"
	"os"
	"os/signal"
	"runtime/debug"
	"strings"
	"syscall"
	"time"

	"github.com/spf13/pflag"

	"github.com/sqlthrottle/go/cmd/internal/settings"
	"github.com/sqlthrottle/go/internal/dialect"
	"github.com/sqlthrottle/go/internal/dsn"
	"github.com/sqlthrottle/go/internal/human"
	"github.com/sqlthrottle/go/internal/safetext"
	"github.com/sqlthrottle/go/internal/store"
	"github.com/sqlthrottle/go/sqlthrottle"
)

// version is set by release builds, with -ldflags "-X main.version=...".
var version string

const usage = `Usage: pruner [flags]

Deletes the rows of login_log that no rule needs any more, and the history that
has had its time, in small batches. It prints a line for each pass. SIGTERM stops
it cleanly.

Exit status: 0 when done or stopped, 1 on a failure, 2 on a mistake in the flags.
With --every, only the first pass must work: later failures are printed and retried.

Flags:
`

type options struct {
	dsn, config   string
	dropped       []string // values of repeated flags
	every         time.Duration
	help, version bool
	sqlthrottle.PruneOptions
}

func main() {
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM)
	context.AfterFunc(ctx, stop) // a second signal ends the process at once
	os.Exit(run(ctx, os.Args[1:], os.Stdout, os.Stderr))
}

func run(ctx context.Context, args []string, stdout, stderr io.Writer) int {
	var o options
	flags := o.flags()
	switch err := o.parse(flags, args); {
	case o.help:
		fmt.Fprint(stdout, usage, flags.FlagUsages())
	case o.version:
		if info, ok := debug.ReadBuildInfo(); ok {
			version = cmp.Or(version, info.Main.Version)
		}
		fmt.Fprintln(stdout, "pruner", version)
	case err != nil:
		printError(stderr, err)
		fmt.Fprintln(stderr, "Run 'pruner --help' for usage.")
		return 2
	default:
		for _, flag := range o.dropped {
			printError(stderr, errors.New(settings.DroppedWarning+": dropped "+flag))
		}
		if err := o.prune(ctx, stdout, stderr); err != nil && ctx.Err() == nil {
			printError(stderr, err)
			return 1
		}
	}
	return 0
}

func (o *options) flags() *pflag.FlagSet {
	flags := pflag.NewFlagSet("pruner", pflag.ContinueOnError)
	flags.SetOutput(io.Discard)
	flags.SortFlags = false
	duration := func(d *time.Duration, name, usage string) {
		flags.Func(name, usage, func(text string) (err error) {
			if *d, err = human.ParseDuration(text); err != nil {
				// Not err, which quotes a piece of text: it could be a misplaced DSN.
				return errors.New("want a duration such as 10s, 1h30m or 30d")
			}
			return nil
		})
	}
	flags.StringVar(&o.dsn, "dsn", "", "the `database`: postgres://..., mysql://... or sqlite:PATH (default $"+dsn.Env+")")
	flags.StringVar(&o.config, "config", "", "take dsn, table-prefix and keep from the configuration `file` of \"sqlthrottle serve\"")
	flags.StringVar(&o.TablePrefix, "table-prefix", "", "the `prefix` that the tables were created with")
	duration(&o.every, "every", "start a pass every `duration`, such as 1m, until stopped")
	duration(&o.Keep, "keep", "keep rows for this `duration`, such as 30d, after the rules last need them")
	flags.BoolVar(&o.DryRun, "dry-run", false, "count the rows, and delete none")
	flags.IntVar(&o.BatchSize, "batch-size", 0, "`rows` to delete in one statement, up to 999 (default 500)")
	duration(&o.Pause, "pause", "rest for this `duration` between batches (default: as long as the batch took)")
	duration(&o.Timeout, "timeout", "give up on a statement after this `duration` (default 30s)")
	flags.BoolVar(&o.version, "version", false, "print the version")
	flags.BoolVarP(&o.help, "help", "h", false, "print this help")
	return flags
}

func (o *options) parse(flags *pflag.FlagSet, args []string) error {
	err := flags.Parse(args)
	o.dropped = settings.FromArgs(flags, args).Dropped(flags)
	if err == nil && o.config != "" {
		err = fillFromFile(flags, o.config)
	}
	if err == nil {
		err = dialect.CheckPrefix(o.TablePrefix)
	}
	o.dsn = cmp.Or(o.dsn, os.Getenv(dsn.Env))
	switch {
	case err != nil:
		return errors.New(dsn.RedactArguments(err.Error(), args))
	case flags.NArg() > 0:
		return errors.New("only flags are expected: give the database with --dsn")
	case o.BatchSize < 0 || o.BatchSize > store.MaxList:
		return fmt.Errorf("--batch-size must be from 1 to %d", store.MaxList)
	case o.dsn == "":
		return errors.New("no database given: set --dsn or " + dsn.Env)
	}
	return nil
}

func fillFromFile(flags *pflag.FlagSet, path string) error {
	file, err := settings.Load(path)
	if err != nil {
		return err
	}
	return file.Fill(flags, "dsn", "table-prefix", "keep")
}

func (o *options) prune(ctx context.Context, stdout, stderr io.Writer) error {
	// Opening would create the file, and a mistyped path would leave one behind.
	if path, _ := dsn.SQLitePath(o.dsn); path != "" {
		if _, err := os.Stat(path); err != nil {
			return err
		}
	}
	db, err := dsn.Open(ctx, o.dsn)
	if err != nil {
		return err
	}
	defer db.Close()
	if err := o.pass(ctx, db, stdout); err != nil || o.every == 0 {
		return err
	}
	for ticks := time.Tick(o.every); ctx.Err() == nil; {
		select {
		case <-ctx.Done():
		case <-ticks:
			if err := o.pass(ctx, db, stdout); err != nil {
				printError(stderr, err)
			}
		}
	}
	return nil
}

// pass prunes once and prints the summary line. Being stopped is not a failure.
func (o *options) pass(ctx context.Context, db *sql.DB, stdout io.Writer) error {
	start := time.Now()
	result, err := sqlthrottle.Prune(ctx, db, o.PruneOptions)
	summary := "deleted"
	if o.DryRun {
		summary = "would delete"
	}
	summary += fmt.Sprintf(" rows=%d batches=%d took=%v", result.Rows, result.Batches, time.Since(start).Round(time.Millisecond))
	summary += fmt.Sprintf(" history_rows=%d", result.HistoryRows)
	switch {
	case err == nil:
	case ctx.Err() != nil:
		summary += " (stopped early)"
	case result.Rows+result.HistoryRows > 0:
		return fmt.Errorf("%s, then failed: %w", summary, err)
	default:
		return err
	}
	fmt.Fprintln(stdout, "pruner:", summary)
	return nil
}

func printError(w io.Writer, err error) {
	oneLine := strings.Join(strings.Fields(strings.TrimPrefix(err.Error(), "sqlthrottle: ")), " ")
	fmt.Fprintln(w, "pruner:", safetext.Terminal(oneLine))
}
