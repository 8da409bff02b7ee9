INSERT INTO {{prefix}}login_bans (realm, prefix, reason, expires_us) VALUES ({{1}}, {{2}}, {{3}}, {{4}})
ON CONFLICT (realm, prefix) DO UPDATE SET reason = {{3}}, expires_us = {{4}}
