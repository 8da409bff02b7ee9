INSERT INTO {{prefix}}login_bans (realm, prefix, reason, expires_us) VALUES ({{1}}, {{2}}, {{3}}, {{4}})
ON DUPLICATE KEY UPDATE reason = {{3}}, expires_us = {{4}}
