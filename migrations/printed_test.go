package migrations_test

import (
	"testing"
	"testing/fstest"

	"github.com/pressly/goose/v3"

	"github.com/sqlthrottle/go/internal/testkit/testdb"
	"github.com/sqlthrottle/go/migrations"
	"github.com/sqlthrottle/go/queries"
)

var gooseDialects = map[queries.Dialect]goose.Dialect{
	queries.Postgres: goose.DialectPostgres, queries.MySQL: goose.DialectMySQL, queries.SQLite: goose.DialectSQLite3,
}

func TestPrintedSQLIsAMigrationForTheAppsOwnGoose(t *testing.T) {
	eachEmpty(t, func(t *testing.T, db *testdb.DB) {
		text, err := migrations.SQL(db.Dialect)
		must(t, err)
		files := fstest.MapFS{"0042_login_throttle.sql": {Data: []byte(text)}}
		app, err := goose.NewProvider(gooseDialects[db.Dialect], db.DB, files)
		must(t, err)
		_, err = app.Up(t.Context())
		must(t, err)

		versions, err := migrations.Status(t.Context(), db.DB)
		must(t, err)
		if versions.Current != versions.Latest {
			t.Errorf("the app's goose left the schema at %+v", versions)
		}
	})
}
