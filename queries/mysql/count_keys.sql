-- One part of count. It leaves out the batch's own tickets.
SELECT {{1}}, {{2}}, at_us, IF({{1}} = 3, COALESCE(block_key, 0), 0) AS b, state, cleared, COUNT(*), MIN(expires_us)
FROM {{prefix}}login_log FORCE INDEX ({{2}})
WHERE {{2}} IN ({{3}}) AND at_us > {{4}} AND expires_us > {{5}} AND ticket NOT BETWEEN {{6}} AND {{7}}
GROUP BY {{2}}, at_us, b, state, cleared
UNION ALL
