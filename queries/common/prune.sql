DELETE FROM {{prefix}}login_log WHERE id IN ({{1}}) AND expires_us + 0 <= {{2}}
