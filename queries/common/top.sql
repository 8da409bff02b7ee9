-- The labels with the most failures. The range of tickets is explained in fullest.
SELECT {{1}}, COUNT(*)
FROM {{prefix}}login_log
WHERE ticket BETWEEN 1 AND 9223372036854775807
    AND realm = {{2}} AND {{1}} <> '' AND direction IN ({{5}}) AND state <> 'succeeded' AND at_us > {{3}} AND expires_us > {{3}}
GROUP BY {{1}}
ORDER BY COUNT(*) DESC, {{1}}
LIMIT {{4}}
