INSERT INTO {{prefix}}login_log_totals (
    id, realm, rule, at_us, expires_us,
    successes, failures, challenges, refusals, risky, reported, dropped, guesses, misses)
{{1}}
ON CONFLICT (id) DO UPDATE SET
    successes = excluded.successes, failures = excluded.failures, challenges = excluded.challenges,
    refusals = excluded.refusals, risky = excluded.risky, reported = excluded.reported,
    dropped = excluded.dropped, guesses = excluded.guesses, misses = excluded.misses
