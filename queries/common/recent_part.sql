SELECT * FROM (
    SELECT {{1}} AS part, at_us, coalesce(address_key, 0) AS address, coalesce(subject_key, 0) AS subject, state, cleared
    FROM {{prefix}}login_log
    WHERE {{2}} = {{3}} AND at_us > {{4}} AND expires_us + 0 > {{5}}
    ORDER BY at_us DESC LIMIT {{6}}) part
