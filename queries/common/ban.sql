-- The update reads "excluded", because Citus allows no function call there.
INSERT INTO {{prefix}}login_bans (realm, prefix, reason, expires_us) VALUES ({{1}}, {{2}}, {{3}}, {{4}})
ON CONFLICT (realm, prefix) DO UPDATE SET reason = excluded.reason, expires_us = excluded.expires_us
