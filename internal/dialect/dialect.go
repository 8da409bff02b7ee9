// Package dialect is what the store and the migrations both need to know of
// PostgreSQL, MySQL and SQLite. The package imports no driver.
package dialect

import (
	"context"
	"database/sql"
	"errors"
	"fmt"
	"reflect"
	"regexp"
	"strings"

	"github.com/sqlthrottle/go/queries"
)

// Detect finds the dialect of db: by its driver's package or, for a driver that
// wraps another, by asking the server.
func Detect(ctx context.Context, db *sql.DB) (queries.Dialect, error) {
	driver := reflect.TypeOf(db.Driver())
	if driver.Kind() == reflect.Pointer {
		driver = driver.Elem()
	}
	switch driver.PkgPath() {
	case "github.com/jackc/pgx/v5/stdlib":
		return queries.Postgres, nil
	case "github.com/go-sql-driver/mysql":
		return queries.MySQL, nil
	case "modernc.org/sqlite":
		return queries.SQLite, nil
	}
	return askServer(ctx, db)
}

// askServer tries each dialect's "detect" statement, which fails in the other dialects.
func askServer(ctx context.Context, db *sql.DB) (queries.Dialect, error) {
	var failures error
	for _, dialect := range []queries.Dialect{queries.Postgres, queries.MySQL, queries.SQLite} {
		statements, err := queries.Statements(dialect)
		if err != nil {
			return "", err
		}
		var version string
		err = db.QueryRowContext(ctx, statements["detect"]).Scan(&version)
		if err == nil {
			return dialect, nil
		}
		failures = errors.Join(failures, err)
	}
	return "", fmt.Errorf("the database did not answer as PostgreSQL, MySQL or SQLite: %w", failures)
}

var prefixPattern = regexp.MustCompile(`^([a-z][a-z0-9_]{0,23})?$`)

// CheckPrefix returns an error unless a table prefix can stand unquoted in every
// dialect, and is short enough to go before the longest name in the schema.
func CheckPrefix(prefix string) error {
	if !prefixPattern.MatchString(prefix) {
		return fmt.Errorf("table prefix %q must be up to 24 lower-case letters, digits and underscores, and start with a letter", prefix)
	}
	return nil
}

// PostgreSQL's codes for a lost race.
const (
	serializationFailure = "40001"
	deadlockDetected     = "40P01"
)

// mysqlTransient matches a deadlock (1213), a timeout while waiting for a lock
// (1205), a row that changed after it was read (1020), a conflict between members
// of a group (3101), and TiDB's write conflict (9007) and change of schema (8028).
var mysqlTransient = regexp.MustCompile(`\bError (1213|1205|1020|3101|9007|8028)\b`)

// Transient reports whether a statement lost a race for a lock and was rolled
// back, so that running the statement again is safe and likely to work.
func Transient(err error) bool {
	if err == nil {
		return false
	}
	var postgres interface{ SQLState() string }
	if errors.As(err, &postgres) {
		code := postgres.SQLState()
		return code == serializationFailure || code == deadlockDetected
	}
	text := err.Error()
	sqliteBusy := strings.Contains(text, "database is locked") || strings.Contains(text, "table is locked")
	return sqliteBusy || mysqlTransient.MatchString(text)
}

// readOnly matches MySQL's errors for a read-only server (1290, 1836) or
// transaction (1792), and PostgreSQL's error by its code or its words.
var readOnly = regexp.MustCompile(`\bError (1290|1792|1836)\b|\bSQLSTATE 25006\b|in a read-only transaction`)

// ReadOnly reports whether a server refused a write, as a replica does.
func ReadOnly(err error) bool { return readOnly.MatchString(err.Error()) }

// ToPrimary goes before a statement that must see every commit. Pgpool-II sends
// a statement that starts so to the primary. To a server it is a comment.
const ToPrimary = "/*NO LOAD BALANCE*/ "

// PostgreSQL's codes for a prepared statement that is not as the driver left it.
const (
	duplicateStatement = "42P05"
	unknownStatement   = "26000"
)

// WithRemedy adds advice to an error whose own words would not lead to its cause.
func WithRemedy(err error) error {
	var postgres interface{ SQLState() string }
	if !errors.As(err, &postgres) {
		return err
	}
	switch postgres.SQLState() {
	case duplicateStatement, unknownStatement:
		return fmt.Errorf("%w: a pooler such as PgBouncer does not keep prepared statements: with pgx, add default_query_exec_mode=exec to the DSN", err)
	default:
		return err
	}
}
