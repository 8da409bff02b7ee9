//go:build clusters

package faults

import (
	"database/sql"
	"fmt"
	"testing"

	"github.com/sqlthrottle/go/internal/testkit/testdb"
	"github.com/sqlthrottle/go/sqlthrottle"
)

func TestGalera(t *testing.T) {
	opts := neighbours(t)
	var nodes []*testdb.Server
	var plain, synced []string
	for i, join := range []string{"", "node0", "node0,node1"} {
		opts.Alias = fmt.Sprint("node", i)
		opts.Args = []string{
			"--wsrep-on", "--wsrep-provider=/usr/lib/galera/libgalera_smm.so", "--binlog-format=ROW", "--innodb-autoinc-lock-mode=2",
			"--wsrep-cluster-address=gcomm://" + join, "--wsrep-node-address=" + opts.Alias,
		}
		node := start(t, testdb.MariaDB, opts)
		nodes, plain = append(nodes, node), append(plain, node.DSN)
		synced = append(synced, testdb.WithParameter(node.DSN, "wsrep_sync_wait", "1"))
	}
	status := func(source, name string) string {
		db := testdb.Open(t, source)
		defer db.Close()
		return scalar[string](t, db, "SELECT variable_value FROM information_schema.global_status WHERE variable_name = '"+name+"'")
	}
	for _, source := range plain {
		eventually(t, "the cluster to form", func() bool {
			return status(source, "wsrep_cluster_size") == "3" && status(source, "wsrep_local_state_comment") == "Synced"
		})
	}

	migrateAtOnce(t, plain...)
	wantRefusal(t, testdb.Open(t, plain[0]), "wsrep_sync_wait")
	wantRefusal(t, testdb.Open(t, testdb.WithParameter(plain[0], "wsrep_sync_wait", "6")), "wsrep_sync_wait")
	exercise(t, testdb.Open(t, synced[1]), testdb.Open(t, synced[2]))

	var pools []*sql.DB
	for _, source := range synced {
		pools = append(pools, testdb.Open(t, source))
	}
	wantExactBursts(t, pools...)

	// With an app's usual timeout, as the cluster stalls until it gives the node up.
	cfg := config()
	cfg.Timeout = 0
	var throttles []*sqlthrottle.Throttle
	for _, pool := range pools {
		throttles = append(throttles, newThrottle(t, pool, cfg))
	}
	load := startLoad(t, throttles...)
	load.advance(t)
	docker(t, "kill", nodes[0].ID())
	eventually(t, "the cluster to go on", func() bool { return status(plain[1], "wsrep_cluster_size") == "2" })
	for _, survivor := range throttles[1:] {
		eventually(t, "service to resume", func() bool { return guess(survivor, newAddress()).allowed })
	}
	if r := guess(throttles[0], newAddress()); r.err == nil {
		t.Errorf("the dead node's replica decided: %+v", r)
	}
	load.advance(t)
	load.stop(t)
	load.check(t, testdb.Open(t, synced[2]))
	wantExactBursts(t, pools[1:]...)
}
