-- The sums of each step of time, or of each rule.
SELECT {{1}}, {{2}}, sum(successes), sum(failures), sum(challenges), sum(refusals),
    sum(risky), sum(reported), sum(dropped), sum(guesses), sum(misses)
FROM {{prefix}}login_log_totals
WHERE realm = {{3}} AND at_us >= {{4}} AND at_us < {{5}}
GROUP BY 1, 2
ORDER BY 1, 2
