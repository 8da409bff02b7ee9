-- The newest rows of some keys: recent_part for each, joined by UNION ALL. The
-- last part never runs, and has each call planned afresh, as in count_up_to.
{{1}}
UNION ALL
SELECT 0, 0, 0, 0, '', 0 FROM generate_series(1, 1000000) WHERE {{2}} < 0
