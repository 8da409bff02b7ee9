-- One page of the rows that count_keys would group, each with its id. The page
-- starts after a key, a time and an id, and is read in the order of the index.
SELECT {{1}}, {{2}}, at_us, IF({{1}} = 3, COALESCE(block_key, 0), 0), state, cleared, 1, expires_us, id
FROM {{prefix}}login_log FORCE INDEX ({{2}})
WHERE {{2}} IN ({{3}}) AND at_us > {{4}} AND expires_us > {{5}} AND ticket NOT BETWEEN {{6}} AND {{7}}
    AND ({{2}} > {{8}} OR ({{2}} = {{8}} AND (at_us > {{9}} OR (at_us = {{9}} AND id > {{10}}))))
ORDER BY {{2}}, at_us, id LIMIT {{11}}
