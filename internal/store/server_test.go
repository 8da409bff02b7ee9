package store

import (
	"strings"
	"testing"
)

// No test server has Group Replication, so these settings are as MySQL's manual spells them.
func TestGroupReplicationMustReadEveryWrite(t *testing.T) {
	for level, safe := range map[string]bool{
		"": false, "EVENTUAL": false, "BEFORE_ON_PRIMARY_FAILOVER": false, "BEFORE": true, "AFTER": true, "BEFORE_AND_AFTER": true,
	} {
		for _, single := range []string{"ON", "OFF"} {
			err := new(SQL).checkSettings(map[string]string{"group_replication_single_primary_mode": single, "group_replication_consistency": level})
			if refused := err != nil && strings.Contains(err.Error(), "group_replication_consistency"); refused == (safe || single == "ON") {
				t.Errorf("single primary %s, consistency %q: %v", single, level, err)
			}
		}
	}
}

// No test server is TiDB either. Its source gives innodb_read_only as a number.
func TestTiDBSettings(t *testing.T) {
	for _, c := range []struct{ readOnly, staleness, cause string }{
		{"0", "0", ""},
		{"1", "0", "innodb_read_only"},
		{"0", "-5", "tidb_read_staleness"},
	} {
		settings := map[string]string{"read_only": "OFF", "autocommit": "ON", "innodb_read_only": c.readOnly, "tidb_read_staleness": c.staleness}
		err := new(SQL).checkSettings(settings)
		switch {
		case c.cause == "" && err != nil:
			t.Errorf("%v: %v", settings, err)
		case c.cause != "" && (err == nil || !strings.Contains(err.Error(), c.cause)):
			t.Errorf("%v: %v, want an error that names %s", settings, err, c.cause)
		}
	}
}
