DELETE FROM {{prefix}}login_bans WHERE expires_us <= {{1}}
