// Package queries holds the SQL that sqlthrottle runs, for review. The text and
// the names of the statements may change in any release.
//
// A statement is a file in its dialect's folder, or in common where one text
// serves several. In it, {{prefix}} stands for the table prefix, and {{count}}
// for the statement of that name. Arguments are bound ($1, ?1), or written in as
// {{1}}: integers as digits and text as hexadecimal, so that no value can be read
// as SQL. Writing them in saves a round trip on MySQL, and lets a PostgreSQL
// statement carry SET LOCAL.
//
// On PostgreSQL, a statement that returns rows has its numbers and texts bound in
// either case, because pgx prepares and keeps each text of such a statement.
package queries

import (
	"embed"
	"fmt"
	"io/fs"
	"strings"
)

// A Dialect is a family of databases that speak the same SQL.
type Dialect string

// The supported dialects. MySQL covers MariaDB.
const (
	Postgres Dialect = "postgres"
	MySQL    Dialect = "mysql"
	SQLite   Dialect = "sqlite"
)

//go:embed */*.sql
var files embed.FS

// Statements returns the text of every statement of a dialect, by name.
func Statements(d Dialect) (map[string]string, error) {
	if d != Postgres && d != MySQL && d != SQLite {
		return nil, fmt.Errorf("unknown dialect %q: want postgres, mysql or sqlite", d)
	}
	statements := map[string]string{}
	for _, dir := range []string{"common", string(d)} {
		entries, err := fs.ReadDir(files, dir)
		if err != nil {
			return nil, err
		}
		for _, entry := range entries {
			text, err := files.ReadFile(dir + "/" + entry.Name())
			if err != nil {
				return nil, err
			}
			statements[strings.TrimSuffix(entry.Name(), ".sql")] = string(text)
		}
	}
	return statements, nil
}
