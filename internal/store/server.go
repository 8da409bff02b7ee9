package store

import (
	"context"
	"errors"
	"fmt"
	"regexp"
	"strconv"
	"strings"

	"github.com/sqlthrottle/go/queries"
)

// schemaVersion is the newest migration that this release needs.
const schemaVersion = 1

// missingTable matches the text of an error, because this package imports no driver.
var missingTable = regexp.MustCompile(`\b42P01\b|\bError 1146\b|no such table|relation ".*" does not exist`)

// checkServer reads the server's settings, and refuses a server on which limits would not hold.
func (s *SQL) checkServer(ctx context.Context) error {
	type setting struct{ name, value string }
	fields := func(r *setting) []any { return []any{&r.name, &r.value} }
	rows, err := query(ctx, s, fields, "settings")
	if err != nil {
		return err
	}
	settings := map[string]string{}
	for _, row := range rows {
		settings[row.name] = strings.ToUpper(row.value)
	}
	s.asciiOnly = s.dialect == queries.Postgres && settings["server_encoding"] != "UTF8"
	return s.checkSettings(settings)
}

func (s *SQL) checkSettings(settings map[string]string) error {
	for _, name := range []string{"transaction_read_only", "read_only", "innodb_read_only"} {
		if value, ok := settings[name]; ok && !isOff(value) {
			return fmt.Errorf("the database is read-only (%s is on), as a replica is: connect to the primary", name)
		}
	}
	if isOff(settings["autocommit"]) {
		return errors.New("autocommit is off, so other replicas would not see reservations: add autocommit=1 to the DSN")
	}
	if galeraMayLag(settings) {
		return errors.New("this Galera node may read without the other nodes' writes: set wsrep_sync_wait=1 on the server or in the DSN")
	}
	if groupMayLag(settings) {
		return errors.New("this member of a multi-primary group may read without the others' writes: set group_replication_consistency='BEFORE' on the server or in the DSN")
	}
	if staleness, ok := settings["tidb_read_staleness"]; ok && !isOff(staleness) {
		return errors.New("this TiDB session reads old data: set tidb_read_staleness=0 in the DSN")
	}
	file, isSQLite := settings["file"]
	if isSQLite && file == "" && s.db.Stats().MaxOpenConnections != 1 {
		return errors.New("an in-memory SQLite database belongs to one connection: use a file, or call db.SetMaxOpenConns(1)")
	}
	return nil
}

// isOff reports whether a setting is off. TiDB shows some switches as numbers.
func isOff(value string) bool { return value == "OFF" || value == "0" }

// galeraMayLag reports whether the server is a Galera node whose reads do not
// wait for the other nodes' writes.
func galeraMayLag(settings map[string]string) bool {
	const waitBeforeReads = 1 // a bit of wsrep_sync_wait
	syncWait, _ := strconv.Atoi(settings["wsrep_sync_wait"])
	return settings["wsrep_on"] == "ON" && syncWait&waitBeforeReads == 0
}

// groupMayLag is like galeraMayLag, for MySQL's Group Replication with several primaries.
func groupMayLag(settings map[string]string) bool {
	switch settings["group_replication_consistency"] {
	case "BEFORE", "AFTER", "BEFORE_AND_AFTER":
		return false
	default:
		return settings["group_replication_single_primary_mode"] == "OFF"
	}
}

// MigrationAdvice tells a person how to migrate the tables with a prefix.
func MigrationAdvice(prefix string) string {
	command := "sqlthrottle migrate up"
	if prefix != "" {
		command += " --table-prefix " + prefix
	}
	return fmt.Sprintf("call migrations.Up, or run %q", command)
}

// checkSchema refuses tables that are missing, too old or too new for this release.
func (s *SQL) checkSchema(ctx context.Context) error {
	advice := MigrationAdvice(s.prefix)
	version, err := s.readVersion(ctx, "schema", advice)
	if err != nil {
		return err
	}
	oldestReader, err := s.readVersion(ctx, "oldest_reader", advice)
	if err != nil {
		return err
	}
	switch {
	case version < schemaVersion:
		return fmt.Errorf("the schema is at version %d and this release needs %d: %s", version, schemaVersion, advice)
	case oldestReader > schemaVersion:
		return fmt.Errorf("the schema is at version %d, which this release (version %d) cannot use: upgrade sqlthrottle", version, schemaVersion)
	}
	return nil
}

// readVersion returns a number from login_meta. If the number is missing, the error gives the advice.
func (s *SQL) readVersion(ctx context.Context, name, advice string) (int, error) {
	text, err := s.Meta(ctx, name)
	if err != nil {
		if missingTable.MatchString(err.Error()) {
			return 0, fmt.Errorf("the tables are missing: %s", advice)
		}
		return 0, err
	}
	version, err := strconv.Atoi(text)
	if err != nil {
		return 0, fmt.Errorf("the tables have lost their version, as emptied ones do: %s", advice)
	}
	return version, nil
}

// Meta implements [Store].
func (s *SQL) Meta(ctx context.Context, name string) (string, error) {
	fields := func(content *string) []any { return []any{content} }
	rows, err := query(ctx, s, fields, "meta", name)
	if err != nil || len(rows) == 0 {
		return "", err
	}
	return rows[0], nil
}

// SetMeta implements [Store].
func (s *SQL) SetMeta(ctx context.Context, name, content string) error {
	_, err := s.exec(ctx, "set_meta", name, content)
	return err
}
