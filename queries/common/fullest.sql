-- The keys of one column with the most rows, and something readable about each.
SELECT {{1}}, MAX(username), MAX(address), MAX(block)
FROM {{prefix}}login_log
WHERE realm = {{2}} AND direction IN ({{3}}) AND {{1}} IS NOT NULL AND at_us > {{4}} AND expires_us > {{5}}{{6}}
GROUP BY {{1}}
ORDER BY COUNT(*) DESC, {{1}}
LIMIT {{7}}
