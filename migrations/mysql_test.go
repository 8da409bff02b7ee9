package migrations_test

import (
	"context"
	"database/sql"
	"database/sql/driver"
	"errors"
	"regexp"
	"strings"
	"testing"

	"github.com/go-sql-driver/mysql"

	"github.com/sqlthrottle/go/internal/testkit/testdb"
	"github.com/sqlthrottle/go/migrations"
	"github.com/sqlthrottle/go/queries"
)

func TestUnderSafeUpdates(t *testing.T) {
	db := testdb.Empty(t, queries.MySQL)
	safe := testdb.Open(t, testdb.WithParameter(db.DSN, "sql_safe_updates", "1"))
	must(t, migrations.Up(t.Context(), safe))
	if _, err := safe.Exec("DELETE FROM login_meta"); err == nil {
		t.Fatal("sql_safe_updates is not on")
	}
	exec(t, db.DB, "TRUNCATE login_meta")
	must(t, migrations.Up(t.Context(), safe))
	wantVersion(t, db, latest)
	testdb.DownTo(t, safe, 0)
	wantVersion(t, db, 0)
}

// A cluster passes statements on to a real server, but refuses named locks.
type cluster struct {
	driver.Connector
	refusal mysql.MySQLError // FUNCTION in its message stands for what was called
}

func (c cluster) Connect(ctx context.Context) (driver.Conn, error) {
	conn, err := c.Connector.Connect(ctx)
	return clusterConn{conn, c.refusal}, err
}

type clusterConn struct {
	driver.Conn
	refusal mysql.MySQLError
}

var lockFunction = regexp.MustCompile(`(GET|RELEASE)_LOCK`)

func (c clusterConn) Prepare(query string) (driver.Stmt, error) {
	if function := lockFunction.FindString(query); function != "" {
		c.refusal.Message = strings.ReplaceAll(c.refusal.Message, "FUNCTION", function)
		return nil, &c.refusal
	}
	return c.Conn.Prepare(query)
}

// Percona's message is that of sql/item_func.cc in its cluster's source.
func TestClustersThatRefuseLocks(t *testing.T) {
	general := [5]byte([]byte("HY000"))
	for refusal, goesOn := range map[mysql.MySQLError]bool{
		{Number: 1235, Message: "This version of MariaDB doesn't yet support 'FUNCTION in cluster (WSREP_ON=ON)'"}:                      true,
		{Number: 1105, SQLState: general, Message: "Percona-XtraDB-Cluster prohibits use of FUNCTION with pxc_strict_mode = ENFORCING"}: true,
		{Number: 1105, SQLState: general, Message: "Unknown error"}:                                                                     false,
	} {
		db := testdb.Empty(t, queries.MySQL)
		connector, err := mysql.NewConnector(mysqlConfig(t, db.DSN))
		must(t, err)
		pool := sql.OpenDB(cluster{connector, refusal})
		err = migrations.Up(t.Context(), pool)
		must(t, pool.Close())
		if goesOn {
			must(t, err)
			wantVersion(t, db, latest)
		} else if !errors.Is(err, &refusal) {
			t.Errorf("Up = %v, want %v", err, &refusal)
		}
	}
}

func mysqlConfig(t *testing.T, source string) *mysql.Config {
	t.Helper()
	// The driver's own form of a URL has no scheme, and tcp() around the host.
	config, err := mysql.ParseDSN(regexp.MustCompile(`^\w+://(.*@)([^/]*)`).ReplaceAllString(source, "${1}tcp($2)"))
	must(t, err)
	return config
}
