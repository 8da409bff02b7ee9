-- A count, and then a row for each total, numbered from zero. The function of
-- the count would take several times as long over a total, because it copies every row.
--
-- The plan is pinned as in count_up_to. The earliest time, $20, shows the planner
-- how few of the rows are read, and each ANY spares it a column that has no total.
{{count}}
UNION ALL
SELECT -3, t.n - 1, 0, 0, '', 0::smallint, CASE
    WHEN t.col = 0 AND 0 = ANY($17::bigint[]) THEN (SELECT count(*) FROM (
        SELECT FROM {{prefix}}login_log WHERE global_key = t.k AND at_us > t.since AND at_us > $20::bigint
        ORDER BY at_us LIMIT (SELECT NULL::bigint)) r)
    WHEN t.col = 1 AND 1 = ANY($17::bigint[]) THEN (SELECT count(*) FROM (
        SELECT FROM {{prefix}}login_log WHERE block_key = t.k AND at_us > t.since AND at_us > $20::bigint
        ORDER BY at_us LIMIT (SELECT NULL::bigint)) r)
    WHEN t.col = 2 AND 2 = ANY($17::bigint[]) THEN (SELECT count(*) FROM (
        SELECT FROM {{prefix}}login_log WHERE address_key = t.k AND at_us > t.since AND at_us > $20::bigint
        ORDER BY at_us LIMIT (SELECT NULL::bigint)) r)
    WHEN t.col = 3 AND 3 = ANY($17::bigint[]) THEN (SELECT count(*) FROM (
        SELECT FROM {{prefix}}login_log WHERE subject_key = t.k AND at_us > t.since AND at_us > $20::bigint
        ORDER BY at_us LIMIT (SELECT NULL::bigint)) r)
    WHEN t.col = 4 AND 4 = ANY($17::bigint[]) THEN (SELECT count(*) FROM (
        SELECT FROM {{prefix}}login_log WHERE pair_key = t.k AND at_us > t.since AND at_us > $20::bigint
        ORDER BY at_us LIMIT (SELECT NULL::bigint)) r)
    END, 0
FROM unnest($17::bigint[], $18::bigint[], $19::bigint[]) WITH ORDINALITY t (col, k, since, n)
UNION ALL
SELECT 0, 0, 0, 0, '', 0::smallint, 0, 0 FROM generate_series(1, 1000000) WHERE cardinality($17::bigint[]) < 0
