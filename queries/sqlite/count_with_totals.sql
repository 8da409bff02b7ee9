-- A count, and then a row for each total, numbered from zero.
{{count}}
UNION ALL
SELECT -3, t.key, 0, 0, '', 0, CASE t.value
    WHEN 0 THEN (SELECT count(*) FROM {{prefix}}login_log INDEXED BY {{prefix}}login_log_global_key
        WHERE global_key = ?18 ->> t.key AND at_us > ?19 ->> t.key)
    WHEN 1 THEN (SELECT count(*) FROM {{prefix}}login_log INDEXED BY {{prefix}}login_log_block_key
        WHERE block_key = ?18 ->> t.key AND at_us > ?19 ->> t.key)
    WHEN 2 THEN (SELECT count(*) FROM {{prefix}}login_log INDEXED BY {{prefix}}login_log_address_key
        WHERE address_key = ?18 ->> t.key AND at_us > ?19 ->> t.key)
    WHEN 3 THEN (SELECT count(*) FROM {{prefix}}login_log INDEXED BY {{prefix}}login_log_subject_key
        WHERE subject_key = ?18 ->> t.key AND at_us > ?19 ->> t.key)
    WHEN 4 THEN (SELECT count(*) FROM {{prefix}}login_log INDEXED BY {{prefix}}login_log_pair_key
        WHERE pair_key = ?18 ->> t.key AND at_us > ?19 ->> t.key)
    END, 0
FROM json_each(?17) t
