// Command bench measures sqlthrottle beside the article's two queries, a Redis
// limiter and the database's floor or, under the build tag "release", beside its
// own last release. It starts its own servers and prints Markdown.
// docs/performance.md has the method.
package main

import (
	"context"
	"database/sql"
	"errors"
	"flag"
	"fmt"
	"log/slog"
	"os"
	"os/signal"
	"regexp"
	"runtime/pprof"
	"slices"
	"strings"
	"syscall"
	"time"

	"github.com/redis/go-redis/v9"

	"github.com/sqlthrottle/go/internal/dsn"
	"github.com/sqlthrottle/go/internal/testkit/testdb"
)

const (
	clients  = 64
	poolSize = 16
)

var (
	rounds   = flag.Int("rounds", 3, "rounds of each case; the median is printed")
	duration = flag.Duration("time", time.Second, "length of a round")
	only     = flag.String("only", "", "run only the work whose name matches this regular `expression`")
	servers  = flag.String("servers", "postgres,mariadb", "the databases to measure")
	profile  = flag.String("cpuprofile", "", "write a CPU profile to this `file`")
	history  = flag.Int("history", 1_000_000, "expired rows in the large table; a fifth of them are pruned, and the heap meets twice as many strangers")
	known    = flag.Int("known", 2_500_000, "known addresses of the large site")
	peers    = flag.Bool("peers", true, "measure the article, Redis and the bare statements")
)

// largeCache holds the large table, as a production server's cache would.
// A parallel vacuum would need more shared memory than a container has.
var largeCache = map[testdb.Kind][]string{
	testdb.Postgres: {"-c", "shared_buffers=3GB", "-c", "max_wal_size=8GB", "-c", "max_parallel_maintenance_workers=0"},
	testdb.MariaDB:  {"--innodb-buffer-pool-size=3G", "--innodb-log-file-size=2G"},
}

func main() {
	flag.Parse()
	slog.SetDefault(slog.New(slog.DiscardHandler))
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM)
	err := run(ctx)
	stop()
	if err != nil {
		fmt.Fprintln(os.Stderr, "bench:", err)
		os.Exit(1)
	}
}

func run(ctx context.Context) error {
	if flag.NArg() > 0 {
		return fmt.Errorf("unexpected %q: pick work with -only", flag.Arg(0))
	}
	if *rounds < 1 || *duration <= 0 || *history < copies {
		return fmt.Errorf("-rounds and -time must be positive, and -history at least %d", copies)
	}
	if *known <= fewKnown {
		return fmt.Errorf("-known must be more than %d", fewKnown)
	}
	var kinds []testdb.Kind
	for name := range strings.SplitSeq(*servers, ",") {
		if largeCache[testdb.Kind(name)] == nil {
			return errors.New("-servers takes postgres and mariadb")
		}
		kinds = append(kinds, testdb.Kind(name))
	}
	b := new(bench)
	works, err := pick(append(b.works(), b.historyWorks()...), *only)
	if err != nil {
		return err
	}
	if *profile != "" {
		file, err := os.Create(*profile)
		if err != nil {
			return err
		}
		defer file.Close()
		if err := pprof.StartCPUProfile(file); err != nil {
			return err
		}
		defer pprof.StopCPUProfile()
	}
	if *peers {
		cache, err := testdb.Start(ctx, testdb.Redis, testdb.Options{HostNetwork: true})
		if err != nil {
			return err
		}
		defer cache.Close()
		b.redis = redis.NewClient(&redis.Options{Addr: cache.Addr, PoolSize: clients})
		defer b.redis.Close()
	}
	for _, kind := range kinds {
		if ctx.Err() == nil {
			err = errors.Join(err, b.measureOn(ctx, kind, works))
		}
	}
	return err
}

// pick returns the works whose names match.
func pick(works []work, expression string) ([]work, error) {
	filter, err := regexp.Compile(expression)
	if err != nil {
		return nil, fmt.Errorf("-only: %w", err)
	}
	var names string
	for _, w := range works {
		names += "\n  " + w.name
	}
	works = slices.DeleteFunc(works, func(w work) bool { return !filter.MatchString(w.name) })
	if len(works) == 0 {
		return nil, fmt.Errorf("-only %q matches none of:%s", expression, names)
	}
	return works, nil
}

// measureOn prints one database's table. A work that fails does not stop the rest.
func (b *bench) measureOn(ctx context.Context, kind testdb.Kind, works []work) (failures error) {
	started := time.Now()
	if err := b.start(ctx, kind, nil); err != nil {
		return err
	}
	defer b.stop()
	var version string
	if err := b.db.QueryRowContext(ctx, "SELECT version()").Scan(&version); err != nil {
		return err
	}
	fmt.Printf("\n## %s\n\n%s\n\n", kind, version)
	var out table
	out.printHeader()
	for _, w := range works {
		rows, err := w.run(ctx)
		if ctx.Err() != nil {
			return ctx.Err()
		}
		if err != nil {
			failures = errors.Join(failures, fmt.Errorf("%s: %s: %w", kind, w.name, err))
			rows = nil
			fmt.Printf("| %s | FAILED |\n", w.name)
		}
		out.print(w.name, rows)
	}
	out.printSlower()
	fmt.Printf("\nThis took %s.\n", time.Since(started).Round(time.Second))
	return failures
}

// start gives b a server with durable commits and, but for args, default settings.
func (b *bench) start(ctx context.Context, kind testdb.Kind, args []string) (err error) {
	b.kind = kind
	if b.server, err = testdb.Start(ctx, kind, testdb.Options{Durable: true, HostNetwork: true, Args: args}); err != nil {
		return err
	}
	if b.db, err = openPool(ctx, b.server.DSN); err != nil {
		return errors.Join(err, b.server.Close())
	}
	return nil
}

func (b *bench) stop() {
	if err := errors.Join(b.db.Close(), b.server.Close()); err != nil {
		fmt.Fprintln(os.Stderr, "bench:", err)
	}
}

func openPool(ctx context.Context, source string) (*sql.DB, error) {
	db, err := dsn.Open(ctx, source)
	if err == nil {
		db.SetMaxOpenConns(poolSize)
		db.SetMaxIdleConns(poolSize)
	}
	return db, err
}
