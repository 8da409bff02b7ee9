SELECT count(*) FROM {{prefix}}{{1}} WHERE expires_us <= {{2}}
