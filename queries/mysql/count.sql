-- The hits of every key that a batch of attempts touches: count_keys once for
-- each column, then count_total and count_bans when asked for. The
-- last row carries the clock, whether this is a replica and, when asked for, the newest id.
{{1}}
SELECT -1, {{2}}, TIMESTAMPDIFF(MICROSECOND, '1970-01-01', UTC_TIMESTAMP(6)), 0, '', 0, @@read_only OR @@innodb_read_only, 0
LIMIT {{3}}
