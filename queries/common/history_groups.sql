SELECT max(username), max(account), max(address), max(device),
    coalesce(max(name_key), 0), coalesce(max(account_key), 0), coalesce(max(address_key), 0), coalesce(max(known_key), 0),
    min(at_us), max(last_us) AS latest, sum(attempts) AS all_attempts,
    sum(CASE WHEN outcome IN ('failure', 'abandoned') THEN attempts ELSE 0 END),
    sum(CASE WHEN outcome = '' THEN attempts ELSE 0 END),
    sum(CASE WHEN outcome IN ('success', 'unproven') THEN attempts ELSE 0 END),
    count(DISTINCT CASE WHEN outcome IN ('failure', 'abandoned') THEN coalesce(account_key, name_key) END) AS failed_accounts
FROM {{prefix}}login_log_history
WHERE {{1}} AND {{2}} IS NOT NULL
GROUP BY {{3}}
ORDER BY {{4}} DESC, max({{2}})
LIMIT {{5}}
