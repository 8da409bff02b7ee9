package testdb

import (
	"context"
	"database/sql"
	"errors"
	"fmt"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"testing"

	"github.com/sqlthrottle/go/internal/dsn"
	"github.com/sqlthrottle/go/migrations"
	"github.com/sqlthrottle/go/queries"
)

// Borrow is a quicker [New], for a package whose TestMain calls [Main]. The
// schema may have served an earlier test. It has the tables, rows and next id of
// a new one, but not its statistics, so a test of plans, costs, grants or
// durability needs [New].
func Borrow(t testing.TB, dialect queries.Dialect) *DB {
	t.Helper()
	db := &DB{Dialect: dialect}
	if dialect == queries.SQLite {
		// A new file is cheap. What takes time is the flush of each commit.
		db.DSN = "sqlite:" + filepath.Join(t.TempDir(), "test.db") + "?_pragma=synchronous(OFF)"
		db.DB = Open(t, db.DSN)
		if err := migrations.Up(t.Context(), db.DB); err != nil {
			t.Fatal(err)
		}
		return db
	}
	server, err := SharedDSN(dialect)
	Need(t, err)
	s := takeSpare(server)
	if s == nil {
		s, err = newSpare(t.Context(), dialect, server)
		Need(t, err)
	}
	// Cleanups run last to first, so the test's pools are closed before this one runs.
	t.Cleanup(func() {
		if err := s.giveBack(context.Background()); err != nil {
			t.Error(err)
		}
	})
	db.DSN = s.source
	db.DB = Open(t, db.DSN)
	return db
}

// spare is a migrated schema that tests use one after another.
type spare struct {
	dialect queries.Dialect
	server  string // the server's DSN
	source  string // the schema's DSN
	name    string
	admin   *sql.DB
	fresh   []string // the description of the schema when it was new
}

var spares struct {
	sync.Mutex
	idle []*spare
}

// takeSpare returns nil if no schema on server is idle.
func takeSpare(server string) *spare {
	spares.Lock()
	defer spares.Unlock()
	for i, s := range spares.idle {
		if s.server == server {
			spares.idle = slices.Delete(spares.idle, i, i+1)
			return s
		}
	}
	return nil
}

func newSpare(ctx context.Context, dialect queries.Dialect, server string) (*spare, error) {
	s := &spare{dialect: dialect, server: server, name: schemaName()}
	s.source = schemaDSN(dialect, server, s.name)
	creator, err := dsn.Open(ctx, server)
	if err != nil {
		return nil, err
	}
	defer creator.Close()
	if _, err := creator.ExecContext(ctx, "CREATE SCHEMA "+s.name); err != nil {
		return nil, err
	}
	s.admin, err = dsn.Open(ctx, s.source)
	if err != nil {
		_, dropErr := creator.ExecContext(ctx, dropSchema(dialect, s.name))
		return nil, errors.Join(err, dropErr)
	}
	err = migrations.Up(ctx, s.admin)
	if err == nil {
		s.fresh, err = s.describe(ctx)
	}
	if err != nil {
		return nil, errors.Join(err, s.drop(ctx))
	}
	return s, nil
}

// giveBack empties the schema for the next test. It drops one that does not
// come out as new, as after a test that altered or removed a table.
func (s *spare) giveBack(ctx context.Context) error {
	if s.empty(ctx) != nil {
		return s.drop(ctx)
	}
	description, err := s.describe(ctx)
	if err != nil || !slices.Equal(description, s.fresh) {
		return s.drop(ctx)
	}
	spares.Lock()
	defer spares.Unlock()
	spares.idle = append(spares.idle, s)
	return nil
}

func (s *spare) drop(ctx context.Context) error {
	defer s.admin.Close()
	_, err := s.admin.ExecContext(ctx, dropSchema(s.dialect, s.name))
	return err
}

func (s *spare) empty(ctx context.Context) error {
	// Only the log has ids to restart. For a few rows, DELETE is quicker.
	truncate := "TRUNCATE TABLE login_log"
	if s.dialect == queries.Postgres {
		truncate += " RESTART IDENTITY"
	}
	for _, statement := range []string{
		truncate,
		"DELETE FROM login_bans",
		"DELETE FROM login_log_history",
		"DELETE FROM login_log_totals",
		"DELETE FROM login_meta WHERE name NOT IN ('schema', 'oldest_reader')",
	} {
		if _, err := s.admin.ExecContext(ctx, statement); err != nil {
			return err
		}
	}
	return nil
}

// postgresDefinitions lists what is in a schema. An object that is made again has a new oid.
const postgresDefinitions = `
	WITH here AS (SELECT oid FROM pg_namespace WHERE nspname = current_schema()),
	objects AS (SELECT objid FROM pg_depend WHERE refclassid = 'pg_namespace'::regclass AND refobjid = (TABLE here)),
	parts AS (SELECT objid FROM pg_depend WHERE refclassid = 'pg_class'::regclass AND refobjid = ANY (ARRAY(TABLE objects))),
	ids AS (SELECT ARRAY(TABLE objects UNION TABLE parts ORDER BY 1) AS list)
	SELECT list::text FROM ids
	UNION ALL SELECT concat_ws(' ', oid, relname, reloptions, relacl, relpersistence) FROM ids, pg_class WHERE oid = ANY (list)
	UNION ALL SELECT concat_ws(' ', attrelid, attname, atttypid, atttypmod, attcollation, attnotnull)
		FROM ids, pg_attribute WHERE attrelid = ANY (list) AND attnum > 0
	UNION ALL SELECT concat_ws(' ', oid, xmin) FROM ids, pg_proc WHERE oid = ANY (list)
	UNION ALL SELECT concat_ws(' ', seqrelid, seqincrement, seqcache, seqmax) FROM ids, pg_sequence WHERE seqrelid = ANY (list)`

// describe returns the schema's definitions and the rows of all its tables, so
// that a table which empty does not know cannot carry rows to the next test.
func (s *spare) describe(ctx context.Context) ([]string, error) {
	listTables := "SHOW TABLES"
	reads := []string{"SHOW TRIGGERS"}
	if s.dialect == queries.Postgres {
		listTables = "SELECT tablename FROM pg_tables WHERE schemaname = current_schema()"
		reads = []string{postgresDefinitions}
	}
	tables, err := s.lines(ctx, listTables)
	if err != nil {
		return nil, err
	}
	for _, table := range tables {
		reads = append(reads, "SELECT * FROM "+table)
		if s.dialect == queries.MySQL {
			reads = append(reads, "SHOW CREATE TABLE "+table)
		}
	}
	var description []string
	for _, query := range reads {
		lines, err := s.lines(ctx, query)
		if err != nil {
			return nil, err
		}
		description = append(description, lines...)
	}
	slices.Sort(description)
	return description, nil
}

// lines returns each row of a query as text.
func (s *spare) lines(ctx context.Context, query string) ([]string, error) {
	rows, err := s.admin.QueryContext(ctx, query)
	if err != nil {
		return nil, fmt.Errorf("describe %s: %w", s.name, err)
	}
	defer rows.Close()
	columns, err := rows.Columns()
	if err != nil {
		return nil, err
	}
	cells := make([]any, len(columns))
	for i := range cells {
		cells[i] = new(sql.NullString)
	}
	var lines []string
	for rows.Next() {
		if err := rows.Scan(cells...); err != nil {
			return nil, err
		}
		var texts []string
		for _, cell := range cells {
			texts = append(texts, cell.(*sql.NullString).String)
		}
		lines = append(lines, strings.Join(texts, "\t"))
	}
	return lines, rows.Err()
}
