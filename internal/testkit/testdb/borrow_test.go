package testdb

import (
	"testing"

	"github.com/sqlthrottle/go/queries"
)

const addAttempt = `INSERT INTO login_log (realm, direction, username, address, block, state, ticket, at_us, expires_us)
	VALUES ('', '', '', '', '', '', 1, 1, 1)`

func TestBorrowedSchemasAreAsNew(t *testing.T) {
	for _, dialect := range []queries.Dialect{queries.Postgres, queries.MySQL} {
		t.Run(string(dialect), func(t *testing.T) {
			for _, tt := range []struct {
				change string
				reused bool
			}{
				{"DELETE FROM login_log", true},
				{"INSERT INTO login_meta (name, content) VALUES ('mark', '')", true},
				{"UPDATE login_meta SET content = '9' WHERE name = 'schema'", false},
				{"ALTER TABLE login_log RENAME TO away", false},
				{"ALTER TABLE login_bans ADD COLUMN note text", false},
				{"CREATE INDEX extra ON login_bans (expires_us)", false},
				{"CREATE TABLE extra (id int)", false},
			} {
				var first string
				t.Run(tt.change, func(t *testing.T) {
					db := Borrow(t, dialect)
					first = db.DSN
					checkAsNew(t, db)
					if _, err := db.Exec(tt.change); err != nil {
						t.Fatal(err)
					}
				})
				t.Run("the next test", func(t *testing.T) {
					db := Borrow(t, dialect)
					checkAsNew(t, db)
					if reused := db.DSN == first; reused != tt.reused {
						t.Errorf("after %s: reused is %t", tt.change, reused)
					}
				})
			}
		})
	}
}

// checkAsNew leaves one attempt in the log.
func checkAsNew(t *testing.T, db *DB) {
	t.Helper()
	if _, err := db.Exec(addAttempt); err != nil {
		t.Fatal(err)
	}
	var id, entries int
	err := db.QueryRow("SELECT max(id), (SELECT count(*) FROM login_meta) FROM login_log").Scan(&id, &entries)
	if err != nil || id != 1 || entries != 2 {
		t.Errorf("the first id is %d and login_meta has %d rows: %v", id, entries, err)
	}
}
