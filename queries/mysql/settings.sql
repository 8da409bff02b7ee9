SHOW VARIABLES WHERE Variable_name IN ('read_only', 'innodb_read_only', 'autocommit', 'wsrep_on', 'wsrep_sync_wait',
    'group_replication_single_primary_mode', 'group_replication_consistency', 'tidb_read_staleness')
