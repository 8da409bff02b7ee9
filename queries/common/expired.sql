-- Reading the ids first lets the DELETE lock rows by primary key, with no gaps.
SELECT id, expires_us FROM {{prefix}}login_log
WHERE expires_us BETWEEN {{1}} AND {{2}}
ORDER BY expires_us
LIMIT {{3}}
