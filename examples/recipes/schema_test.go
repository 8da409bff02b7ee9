package recipes

import (
	"database/sql"
	"path/filepath"
	"strings"
	"testing"
	"testing/fstest"

	"github.com/pressly/goose/v3"
	_ "modernc.org/sqlite"

	"github.com/sqlthrottle/go/migrations"
	"github.com/sqlthrottle/go/queries"
)

func TestYourOwnGooseInstallsAndUpgrades(t *testing.T) {
	db, err := sql.Open("sqlite", filepath.Join(t.TempDir(), "test.db"))
	must(t, err)
	defer db.Close()
	files := fstest.MapFS{}
	add := func(name, text string) {
		files[name] = &fstest.MapFile{Data: []byte(text)}
		provider, err := goose.NewProvider(goose.DialectSQLite3, db, files)
		must(t, err)
		_, err = provider.Up(t.Context())
		must(t, err)
	}

	text, err := migrations.SQL(queries.SQLite)
	must(t, err)
	first, rest, found := strings.Cut(text, "-- sqlthrottle schema, version 2")
	if !found {
		t.Fatalf("no comment marks version 2 in\n%s", text)
	}
	add("0042_login_throttle.sql", first)
	if checkSchema(t.Context(), db) == nil {
		t.Error("version 1 passed for the latest")
	}
	add("0043_login_history.sql", "-- +goose Up"+rest)
	must(t, checkSchema(t.Context(), db))
}
