// Package testdb gives each test a database of its own on PostgreSQL, MySQL and
// SQLite, and starts servers in containers for tests and benchmarks.
//
// A package's tests share one server of each kind: the one that
// SQLTHROTTLE_TEST_POSTGRES_DSN or SQLTHROTTLE_TEST_MYSQL_DSN names, or else a
// container, started on first use and removed by [Main].
package testdb

import (
	"context"
	"crypto/rand"
	"database/sql"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"sync"
	"testing"

	"github.com/sqlthrottle/go/internal/dsn"
	"github.com/sqlthrottle/go/migrations"
	"github.com/sqlthrottle/go/queries"
)

// Dialects lists the databases that [Each] runs on.
var Dialects = []queries.Dialect{queries.SQLite, queries.Postgres, queries.MySQL}

// DB is a pool of up to 16 connections to a schema that no other test uses.
type DB struct {
	*sql.DB
	Dialect queries.Dialect
	DSN     string // opens the same schema, through dsn.Open
}

// Each runs test as a subtest on each database, freshly migrated.
func Each(t *testing.T, test func(t *testing.T, db *DB)) {
	t.Helper()
	for _, dialect := range Dialects {
		t.Run(string(dialect), func(t *testing.T) { test(t, New(t, dialect)) })
	}
}

// SQLite returns a migrated SQLite file.
func SQLite(t testing.TB) *DB {
	t.Helper()
	return New(t, queries.SQLite)
}

// New returns a migrated database, which is dropped when the test ends.
func New(t testing.TB, dialect queries.Dialect) *DB {
	t.Helper()
	db := Empty(t, dialect)
	if err := migrations.Up(t.Context(), db.DB); err != nil {
		t.Fatal(err)
	}
	return db
}

// DownTo undoes migrations until the schema is at a version.
func DownTo(t testing.TB, db *sql.DB, version int) {
	t.Helper()
	versions, err := migrations.Status(t.Context(), db)
	for ; err == nil && versions.Current > version; versions.Current-- {
		err = migrations.Down(t.Context(), db)
	}
	if err != nil {
		t.Fatal(err)
	}
}

// Empty returns a database with no tables, which is dropped when the test ends.
func Empty(t testing.TB, dialect queries.Dialect) *DB {
	t.Helper()
	db := &DB{Dialect: dialect}
	if dialect == queries.SQLite {
		db.DSN = "sqlite:" + filepath.Join(t.TempDir(), "test.db")
	} else {
		server, err := SharedDSN(dialect)
		Need(t, err)
		db.DSN = createSchema(t, dialect, server)
	}
	db.DB = Open(t, db.DSN)
	return db
}

// Open returns a pool of up to 16 connections, which is closed when the test ends.
func Open(t testing.TB, source string) *sql.DB {
	t.Helper()
	db, err := dsn.Open(t.Context(), source)
	if err != nil {
		t.Fatal(err)
	}
	db.SetMaxOpenConns(16)
	db.SetMaxIdleConns(16)
	t.Cleanup(func() { _ = db.Close() })
	return db
}

// createSchema returns the DSN of a new schema on server.
func createSchema(t testing.TB, dialect queries.Dialect, server string) string {
	t.Helper()
	name := schemaName()
	admin := Open(t, server)
	if _, err := admin.ExecContext(t.Context(), "CREATE SCHEMA "+name); err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() {
		if _, err := admin.Exec(dropSchema(dialect, name)); err != nil {
			t.Error(err)
		}
	})
	return schemaDSN(dialect, server, name)
}

func schemaName() string { return "test_" + strings.ToLower(rand.Text()[:12]) }

// dropSchema returns the statement that removes a schema and all that is in it.
func dropSchema(dialect queries.Dialect, name string) string {
	if dialect == queries.Postgres {
		return "DROP SCHEMA " + name + " CASCADE"
	}
	return "DROP SCHEMA " + name
}

func schemaDSN(dialect queries.Dialect, server, name string) string {
	if dialect == queries.Postgres {
		return WithParameter(server, "options", "--search_path="+name)
	}
	host := strings.LastIndex(server, "@") + 1
	location, query, _ := strings.Cut(server[host:], "?")
	if slash := strings.LastIndex(location, "/"); slash >= 0 {
		location = location[:slash]
	}
	return strings.TrimSuffix(server[:host]+location+"/"+name+"?"+query, "?")
}

// WithParameter returns source with one more parameter.
func WithParameter(source, name, value string) string {
	if !strings.ContainsAny(source, "@:") { // PostgreSQL's key=value form
		return source + " " + name + "='" + value + "'"
	}
	separator := "?"
	if strings.Contains(source, "?") {
		separator = "&"
	}
	return source + separator + name + "=" + strings.NewReplacer("=", "%3D", "+", "%2B", "/", "%2F", " ", "%20").Replace(value)
}

// Need stops the test on an error. An [ErrUnavailable] skips it, unless
// [Required]; any other error fails it.
func Need(t testing.TB, err error) {
	t.Helper()
	switch {
	case errors.Is(err, ErrUnavailable) && !Required():
		fmt.Fprintf(os.Stderr, "SKIPPED %s: %v\n", t.Name(), err) // t.Skip alone shows only under -v
		t.Skip(err)
	case err != nil:
		t.Fatal(err)
	}
}

// Required reports whether a test that cannot run must fail instead of skipping.
func Required() bool { return os.Getenv("SQLTHROTTLE_TEST_REQUIRE") == "1" }

// Variable names the environment variable that holds the DSN of a server to test on.
func Variable(dialect queries.Dialect) string {
	return "SQLTHROTTLE_TEST_" + strings.ToUpper(string(dialect)) + "_DSN"
}

var shared = map[queries.Dialect]*sharedServer{queries.Postgres: {kind: Postgres}, queries.MySQL: {kind: MySQL}}

type sharedServer struct {
	kind   Kind
	once   sync.Once
	server *Server
	err    error
}

// SharedDSN returns the DSN of the PostgreSQL or MySQL server that this
// process's tests share, starting one if need be.
func SharedDSN(dialect queries.Dialect) (string, error) {
	if source := os.Getenv(Variable(dialect)); source != "" {
		return source, nil
	}
	s := shared[dialect]
	s.once.Do(func() {
		// Docker's port proxy would add two hops to every statement.
		ctx := context.Background()
		s.server, s.err = Start(ctx, s.kind, Options{HostNetwork: sharesLoopback(ctx)})
	})
	if s.err != nil {
		return "", s.err
	}
	return s.server.DSN, nil
}

// Main is the body of a TestMain: it runs the tests, removes the borrowed
// schemas and the shared containers, and exits.
func Main(m interface{ Run() int }) {
	code := m.Run()
	for _, s := range spares.idle {
		if err := s.drop(context.Background()); err != nil {
			fmt.Fprintln(os.Stderr, "testdb:", err)
			code = 1
		}
	}
	for _, s := range shared {
		if s.server == nil {
			continue
		}
		if err := s.server.Close(); err != nil {
			fmt.Fprintln(os.Stderr, "testdb:", err)
			code = 1
		}
	}
	os.Exit(code)
}
