SELECT COUNT(*), COALESCE(MIN(expires_us), 0) FROM {{prefix}}login_log WHERE expires_us <= {{1}}
