-- One part of count: a total, with its number. The key's index alone answers it.
SELECT -3, {{1}}, 0, 0, '', 0, COUNT(*), 0
FROM {{prefix}}login_log FORCE INDEX ({{2}}) WHERE {{2}} = {{3}} AND at_us > {{4}}
UNION ALL
