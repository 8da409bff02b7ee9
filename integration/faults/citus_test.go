//go:build clusters

package faults

import (
	"database/sql"
	"fmt"
	"os"
	"testing"

	"github.com/sqlthrottle/go/internal/testkit/testdb"
	"github.com/sqlthrottle/go/migrations"
)

// citusVariable names a PostgreSQL image that has Citus, for which Debian has no package.
const citusVariable = "SQLTHROTTLE_TEST_CITUS_IMAGE"

func TestCitus(t *testing.T) {
	image := os.Getenv(citusVariable)
	if image == "" {
		t.Skip("set " + citusVariable)
	}
	opts := neighbours(t)
	opts.Image = image
	opts.Args = []string{"-c", "shared_preload_libraries=citus", "-c", "citus.node_conninfo=sslmode=disable"}
	shareThePassword := fmt.Sprintf("INSERT INTO pg_dist_authinfo VALUES (0, 'test', 'password=%s')", opts.Password)
	var nodes []*sql.DB
	for i := range 3 {
		opts.Alias = fmt.Sprint("node", i)
		node := testdb.Open(t, start(t, testdb.Postgres, opts).DSN)
		execute(t, node, "CREATE EXTENSION IF NOT EXISTS citus", shareThePassword)
		nodes = append(nodes, node)
	}
	coordinator := nodes[0]
	execute(t, coordinator,
		"SELECT citus_set_coordinator_host('node0', 5432)",
		"SELECT citus_add_node('node1', 5432)",
		"SELECT citus_add_node('node2', 5432)")
	must(t, migrations.Up(t.Context(), coordinator))

	t.Run("tables on the coordinator alone", func(t *testing.T) {
		exercise(t, coordinator, coordinator)
	})
	t.Run("reference tables", func(t *testing.T) {
		execute(t, coordinator, sqlBlocks(t, "scaling.md", "Citus")...)
		for _, node := range nodes {
			exercise(t, node, node)
		}
		wantExactBursts(t, nodes...)
	})
}
