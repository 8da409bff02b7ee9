package dsn

import (
	"context"
	"database/sql"
	"errors"
	"net/url"
	"strings"
	"time"

	"modernc.org/sqlite"
	sqlite3 "modernc.org/sqlite/lib"
)

// SQLitePath reports whether s names a SQLite database, and the path of its
// file. The path is empty for a database in memory.
func SQLitePath(s string) (path string, ok bool) {
	s, form := identify(s)
	if form != sqliteFile {
		return "", false
	}
	path, query := splitSQLite(s)
	if inMemory(path, query) {
		return "", true
	}
	return path, true
}

// splitSQLite takes "sqlite:PATH" literally, and "file:PATH" as the URI it is.
func splitSQLite(s string) (path, query string) {
	scheme, rest, _ := strings.Cut(s, ":")
	path, query, _ = strings.Cut(rest, "?")
	if strings.EqualFold(scheme, "file") {
		path = unescape(strings.TrimPrefix(path, "//localhost"))
	}
	return strings.TrimPrefix(path, "//"), query
}

func inMemory(path, query string) bool {
	return path == ":memory:" || strings.Contains(query, "mode=memory")
}

func openSQLite(s string) (*sql.DB, error) {
	path, query := splitSQLite(s)
	if path == "" {
		return nil, errors.New("no file named: want sqlite:PATH")
	}
	params, err := url.ParseQuery(query)
	if err != nil {
		return nil, err
	}
	// Each of these has several spellings: _timeout=1, _pragma=busy_timeout(1), ...
	given := strings.ToLower(query)
	if !strings.Contains(given, "_timeout") {
		params.Add("_pragma", "busy_timeout(5000)")
	}
	if !strings.Contains(given, "journal") && params.Get("mode") != "ro" {
		params.Add("_pragma", "journal_mode(WAL)")
	}
	escaped := strings.NewReplacer("%", "%25", "#", "%23", "?", "%3F").Replace(path)
	db, err := sql.Open("sqlite", "file:"+escaped+"?"+params.Encode())
	if err != nil {
		return nil, err
	}
	if inMemory(path, query) {
		db.SetMaxOpenConns(1) // each connection would have a database of its own
	}
	return db, nil
}

// ping waits out SQLITE_BUSY: turning WAL on ignores the busy timeout, so of
// several processes that open a new file together, some are turned away.
func ping(ctx context.Context, db *sql.DB) error {
	for {
		err := db.PingContext(ctx)
		if e, ok := errors.AsType[*sqlite.Error](err); !ok || e.Code()&0xff != sqlite3.SQLITE_BUSY {
			return err
		}
		select {
		case <-ctx.Done():
			return err
		case <-time.After(10 * time.Millisecond):
		}
	}
}
