-- Within one category, each index has the rows in the order of time.
SELECT * FROM (
    SELECT id, category, kind, username, account, address, action, verdict, rule, outcome, trust, device, risks,
        actor, reason, detail, attempts, at_us, last_us, coalesce(name_key, 0) AS name_key,
        coalesce(account_key, 0) AS account_key, coalesce(address_key, 0) AS address_key
    FROM {{prefix}}login_log_history
    WHERE {{1}} AND at_us <= {{2}} AND (at_us < {{2}} OR id < {{3}})
    ORDER BY at_us DESC, id DESC LIMIT {{4}}) part
