INSERT INTO {{prefix}}login_log_history (
    id, realm, category, kind, username, account, address, action, verdict, rule, outcome, trust, device, risks,
    actor, reason, detail, attempts, at_us, last_us, expires_us, name_key, account_key, address_key, known_key)
{{1}}
ON DUPLICATE KEY UPDATE id = id
