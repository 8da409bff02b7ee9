DELETE FROM {{prefix}}login_bans WHERE realm = {{1}} AND prefix = {{2}} AND expires_us > {{3}}
