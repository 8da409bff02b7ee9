DELETE l FROM {{prefix}}login_log l FORCE INDEX (PRIMARY) WHERE l.id IN ({{1}}) AND l.expires_us <= {{2}}
