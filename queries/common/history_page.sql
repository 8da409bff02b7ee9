-- history_part for each filter and category, joined by UNION ALL.
SELECT * FROM ({{1}}) parts ORDER BY at_us DESC, id DESC LIMIT {{2}}
