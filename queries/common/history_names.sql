-- For each key: the text that a sign-in or an act has stored, and the name that login_log still has.
SELECT k, coalesce((
    SELECT {{2}} FROM {{prefix}}login_log_history
    WHERE {{3}} = k AND category IN ('act', 'risky', 'sign-in') AND expires_us + 0 > {{4}}
    ORDER BY category DESC, at_us DESC LIMIT 1), ''), coalesce((
    SELECT username FROM {{prefix}}login_log
    WHERE subject_key = k AND expires_us + 0 > {{4}}
    ORDER BY at_us DESC LIMIT 1), '')
FROM {{1}}
