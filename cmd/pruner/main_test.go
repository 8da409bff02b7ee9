package main

import (
	"bufio"
	"bytes"
	"context"
	"fmt"
	"io"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"sync"
	"syscall"
	"testing"
	"time"

	"github.com/sqlthrottle/go/internal/dsn"
	"github.com/sqlthrottle/go/internal/store"
	"github.com/sqlthrottle/go/internal/testkit/testdb"
	"github.com/sqlthrottle/go/migrations"
	"github.com/sqlthrottle/go/queries"
	"github.com/sqlthrottle/go/sqlthrottle"
)

const asCommand = "SQLTHROTTLE_TEST_RUN_PRUNER"

func TestMain(m *testing.M) {
	if os.Getenv(asCommand) != "" {
		main()
	}
	testdb.Main(m)
}

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// fill adds n rows that expire after d.
func fill(t *testing.T, db *testdb.DB, prefix string, n int, d time.Duration) {
	t.Helper()
	s, err := store.Open(t.Context(), db.DB, prefix, time.Minute)
	must(t, err)
	defer s.Close()
	expires := time.Now().Add(d).UnixMicro()
	rows := make([]store.Row, n)
	for i := range rows {
		rows[i] = store.Row{State: store.Failed, Ticket: expires + int64(i), At: expires - 1e7, Expires: expires + int64(i)}
	}
	must(t, s.Insert(t.Context(), rows))
}

func left(t *testing.T, db *testdb.DB) (n int) {
	t.Helper()
	must(t, db.QueryRow("SELECT count(*) FROM login_log").Scan(&n))
	return n
}

func pruner(t *testing.T, args ...string) (code int, stdout, stderr string) {
	var out, errs bytes.Buffer
	code = run(t.Context(), args, &out, &errs)
	return code, out.String(), errs.String()
}

func TestSettingsFromServesFile(t *testing.T) {
	db := testdb.New(t, queries.SQLite)
	fill(t, db, "", 25, -72*time.Hour)
	fill(t, db, "", 7, -time.Hour)
	config := filepath.Join(t.TempDir(), "serve.yaml")
	must(t, os.WriteFile(config, fmt.Appendf(nil, "dsn: %q\nkeep: 1d\nsites: {blog: {app: django}}\n", db.DSN), 0o600))

	if code, _, stderr := pruner(t, "--config", config); code != 0 || left(t, db) != 7 {
		t.Errorf("with the file's keep: status %d, %d rows left, %s", code, left(t, db), stderr)
	}
	code, _, stderr := pruner(t, "--config", config, "--keep", "2d", "--keep", "1m")
	if code != 0 || left(t, db) != 0 || !strings.Contains(stderr, "dropped --keep=2d") {
		t.Errorf("with --keep: status %d, %d rows left, %s", code, left(t, db), stderr)
	}
}

func TestOnePass(t *testing.T) {
	testdb.Each(t, func(t *testing.T, db *testdb.DB) {
		t.Setenv(dsn.Env, db.DSN)
		fill(t, db, "", 25, -72*time.Hour)
		fill(t, db, "", 7, -time.Hour)
		fill(t, db, "", 3, time.Hour)
		for _, step := range []struct {
			args, says string
			left       int
		}{
			{"--dry-run", "would delete rows=32 ", 35},
			{"--keep 2d --batch-size 10", "deleted rows=25 batches=3 ", 10},
			{"", "deleted rows=7 ", 3},
			{"", "deleted rows=0 ", 3},
		} {
			code, stdout, stderr := pruner(t, strings.Fields(step.args)...)
			if code != 0 || stderr != "" || !strings.HasPrefix(stdout, "pruner: "+step.says) || strings.Count(stdout, "\n") != 1 || left(t, db) != step.left {
				t.Errorf("pruner %s: exit %d, %d rows left\n%s%s", step.args, code, left(t, db), stdout, stderr)
			}
		}
	})
}

func TestThePassCountsTheHistorysRows(t *testing.T) {
	db := testdb.SQLite(t)
	twoDaysAgo := func() time.Time { return time.Now().Add(-48 * time.Hour) }
	app, err := sqlthrottle.New(t.Context(), db.DB, sqlthrottle.Config{History: 24 * time.Hour, Now: twoDaysAgo})
	must(t, err)
	for _, name := range []string{"alice", "bob"} {
		_, err := app.Unlock(t.Context(), sqlthrottle.Target{Username: name})
		must(t, err)
	}
	must(t, app.Close())

	for _, step := range [][2]string{{"--dry-run", "2"}, {"--dry-run=false", "2"}, {"--dry-run=false", "0"}} {
		if _, stdout, stderr := pruner(t, "--dsn", db.DSN, step[0]); !strings.HasSuffix(stdout, " history_rows="+step[1]+"\n") {
			t.Errorf("%s: want %s of the history's rows, got %s%s", step[0], step[1], stdout, stderr)
		}
	}
}

func TestTablePrefix(t *testing.T) {
	db := testdb.SQLite(t)
	must(t, migrations.Up(t.Context(), db.DB, migrations.WithTablePrefix("shop_")))
	fill(t, db, "", 2, -time.Hour)
	fill(t, db, "shop_", 5, -time.Hour)
	if _, stdout, stderr := pruner(t, "--dsn", db.DSN, "--table-prefix", "shop_"); !strings.Contains(stdout, "rows=5 ") || left(t, db) != 2 {
		t.Error(stdout, stderr)
	}
}

func TestTwoPruners(t *testing.T) {
	testdb.Each(t, func(t *testing.T, db *testdb.DB) {
		fill(t, db, "", 500, -time.Hour)
		fill(t, db, "", 3, time.Hour)
		var deleted [2]int
		var wg sync.WaitGroup
		for i := range deleted {
			wg.Go(func() {
				code, stdout, stderr := pruner(t, "--dsn", db.DSN, "--batch-size=20", "--pause=1ms", "--timeout=1m")
				if _, err := fmt.Sscanf(stdout, "pruner: deleted rows=%d", &deleted[i]); err != nil || code != 0 {
					t.Errorf("exit %d: %s%s", code, stdout, stderr)
				}
			})
		}
		wg.Wait()
		if deleted[0]+deleted[1] != 500 || left(t, db) != 3 {
			t.Errorf("they deleted %v and left %d, want 500 in all and 3", deleted, left(t, db))
		}
	})
}

func TestExitCodes(t *testing.T) {
	t.Setenv(dsn.Env, "")
	empty, missing := testdb.Empty(t, queries.SQLite).DSN, filepath.Join(t.TempDir(), "typo.db")
	const withPassword = "postgres://app:hunter2@127.0.0.1:port/shop"
	for _, tt := range []struct {
		args []string
		code int
		says string
	}{
		{[]string{"--help"}, 0, "--dry-run"},
		{[]string{"--version"}, 0, "pruner "},
		{[]string{"--dsn", empty}, 1, "sqlthrottle migrate up"},
		{[]string{"--dsn", empty, "--every", "1m"}, 1, "sqlthrottle migrate up"},
		{[]string{"--dsn", "sqlite:" + missing}, 1, missing},
		{[]string{"--dsn", withPassword}, 1, "invalid port"},
		{nil, 2, dsn.Env},
		{[]string{withPassword}, 2, "--dsn"},
		{[]string{"-dsn=" + withPassword}, 2, "unknown"},
		{[]string{"--every", withPassword}, 2, "--every"},
		{[]string{"--keep", "-1h"}, 2, "--keep"},
		{[]string{"--batch-size", "-1"}, 2, "--batch-size"},
		{[]string{"--batch-size", "1000"}, 2, "--batch-size must be from 1 to 999"},
		{[]string{"--table-prefix", "a b"}, 2, "table prefix"},
	} {
		code, stdout, stderr := pruner(t, tt.args...)
		said, other := stderr, stdout
		if tt.code == 0 {
			said, other = stdout, stderr
		}
		if code != tt.code || !strings.Contains(said, tt.says) || other != "" || strings.Contains(said, "hunter2") {
			t.Errorf("%q: exit %d, want %d and %q\n%s%s", tt.args, code, tt.code, tt.says, stdout, stderr)
		}
	}
	if _, err := os.Stat(missing); err == nil {
		t.Error("a mistyped path was created")
	}
}

func TestLoopOutlivesAFailedPass(t *testing.T) {
	db := testdb.SQLite(t)
	ctx, stop := context.WithTimeout(t.Context(), time.Minute)
	defer stop()
	r, w := io.Pipe()
	code := make(chan int, 1)
	go func() {
		code <- run(ctx, []string{"--dsn", db.DSN, "--every", "10ms"}, w, w)
		w.Close()
	}()
	lines := bufio.NewScanner(r)
	await := func(text string) {
		t.Helper()
		for lines.Scan() {
			if strings.Contains(lines.Text(), text) {
				return
			}
		}
		t.Fatalf("it ended without saying %q", text)
	}
	await("deleted rows=0 ")
	testdb.DownTo(t, db.DB, 0)
	await("migrate up")
	must(t, migrations.Up(ctx, db.DB))
	fill(t, db, "", 4, -time.Hour)
	await("deleted rows=4 ")
	stop()
	_, _ = io.Copy(io.Discard, r)
	if got := <-code; got != 0 {
		t.Errorf("exit %d", got)
	}
}

func TestSIGTERMInMidPass(t *testing.T) {
	testdb.Each(t, func(t *testing.T, db *testdb.DB) {
		fill(t, db, "", 30, -time.Hour)
		ctx, cancel := context.WithTimeout(t.Context(), time.Minute)
		defer cancel()
		var output bytes.Buffer
		cmd := exec.CommandContext(ctx, os.Args[0], "--dsn", db.DSN, "--batch-size=10", "--pause=1h")
		cmd.Env, cmd.Stdout, cmd.Stderr = append(os.Environ(), asCommand+"=1"), &output, &output
		must(t, cmd.Start())
		for left(t, db) == 30 && ctx.Err() == nil {
			time.Sleep(20 * time.Millisecond)
		}
		must(t, cmd.Process.Signal(syscall.SIGTERM))
		if err := cmd.Wait(); err != nil || !strings.Contains(output.String(), "(stopped early)") || left(t, db) != 20 {
			t.Errorf("%v, %d rows left: %s", err, left(t, db), &output)
		}
	})
}
