-- The keys of one column with the most rows, and something readable about each.
-- Known addresses and other lasting rows have negative tickets, so the index on
-- tickets leads past them. A planner without statistics prefers a range with two
-- ends. COALESCE keeps it off the key's own index, which has those rows too.
SELECT COALESCE({{1}}, 0), MAX(username), MAX(address), MAX(block)
FROM {{prefix}}login_log
WHERE ticket BETWEEN 1 AND 9223372036854775807
    AND realm = {{2}} AND direction IN ({{3}}) AND COALESCE({{1}}, 0) <> 0 AND at_us > {{4}} AND expires_us > {{5}}{{6}}
GROUP BY 1
ORDER BY COUNT(*) DESC, 1
LIMIT {{7}}
