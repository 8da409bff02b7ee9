-- The newest rows of some keys: recent_part for each, joined by UNION ALL.
{{1}}
