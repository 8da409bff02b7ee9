INSERT INTO {{prefix}}login_log_totals (
    id, realm, rule, at_us, expires_us,
    successes, failures, challenges, refusals, risky, reported, dropped, guesses, misses)
{{1}}
ON DUPLICATE KEY UPDATE
    successes = VALUES(successes), failures = VALUES(failures), challenges = VALUES(challenges),
    refusals = VALUES(refusals), risky = VALUES(risky), reported = VALUES(reported),
    dropped = VALUES(dropped), guesses = VALUES(guesses), misses = VALUES(misses)
