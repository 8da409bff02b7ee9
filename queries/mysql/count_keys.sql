-- One part of count: the hits in one column, whose keys are count_range joined by
-- OR. It leaves out the batch's own tickets.
SELECT {{1}}, {{2}}, at_us, IF({{1}} = 3, COALESCE(block_key, 0), 0) AS b, state, cleared, COUNT(*), MIN(expires_us)
FROM {{prefix}}login_log FORCE INDEX ({{2}})
WHERE ({{3}}) AND expires_us > {{4}} AND ticket NOT BETWEEN {{5}} AND {{6}}
GROUP BY {{2}}, at_us, b, state, cleared
UNION ALL
