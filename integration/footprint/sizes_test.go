package footprint

import (
	"fmt"
	"testing"

	"github.com/sqlthrottle/go/internal/testkit/testdb"
)

// A sizer has the SQL with which a kind of server lists, measures and rebuilds tables.
type sizer struct {
	args    []string // for the server
	list    string
	measure string // returns the bytes of the table %s, and of its indexes
	rebuild string
}

var sizers = map[testdb.Kind]sizer{
	testdb.Postgres: {
		list:    "SELECT tablename FROM pg_tables WHERE schemaname = 'public' ORDER BY 1",
		measure: "SELECT pg_table_size('%[1]s'), pg_indexes_size('%[1]s')",
		rebuild: "VACUUM FULL %s",
	},
	testdb.MariaDB: {
		args: []string{"--innodb-buffer-pool-size=1G"},
		list: "SHOW TABLES",
		// The cache holds every page. The sizes on disk grow a megabyte or more at a time.
		measure: `SELECT COUNT(IF(index_name = 'PRIMARY', 1, NULL)) * @@innodb_page_size,
			COUNT(IF(index_name <> 'PRIMARY', 1, NULL)) * @@innodb_page_size
			FROM information_schema.innodb_buffer_page WHERE table_name LIKE '%%._%s_'`,
		rebuild: "ALTER TABLE %s FORCE",
	},
}

// A tableSize is what a table holds just after a rebuild, which leaves no dead rows.
type tableSize struct {
	name          string
	rows          int
	data, indexes int
	beforeRebuild int
}

// rebuildTables rebuilds every table, and returns the sizes in the order of the names.
func (s *site) rebuildTables(b *testing.B) []tableSize {
	sql := sizers[s.kind]
	var tables []tableSize
	rows, err := s.db.Query(sql.list)
	must(b, err)
	defer rows.Close()
	for rows.Next() {
		var t tableSize
		must(b, rows.Scan(&t.name))
		tables = append(tables, t)
	}
	must(b, rows.Err())

	measure := func(t *tableSize) {
		must(b, s.db.QueryRow(fmt.Sprintf(sql.measure, t.name)).Scan(&t.data, &t.indexes))
	}
	for i := range tables {
		t := &tables[i]
		measure(t)
		t.beforeRebuild = t.data + t.indexes
		_, err := s.db.Exec(fmt.Sprintf(sql.rebuild, t.name))
		must(b, err)
		measure(t)
		must(b, s.db.QueryRow("SELECT count(*) FROM "+t.name).Scan(&t.rows))
	}
	return tables
}

// growthSince returns the cells of a Markdown row, with what each of n logins has added.
func (t tableSize) growthSince(earlier tableSize, n int) string {
	each := func(growth int) float64 { return float64(growth) / float64(n) }
	slack := float64(t.beforeRebuild) / float64(t.data+t.indexes)
	return fmt.Sprintf("%s | %.2f | %.0f | %.0f | %.2fx |",
		t.name, each(t.rows-earlier.rows), each(t.data-earlier.data), each(t.indexes-earlier.indexes), slack)
}
