-- A success takes the failures of its own identity out of a streak.
UPDATE {{prefix}}login_log SET cleared = {{5}}
WHERE {{1}} = {{2}} AND at_us <= {{3}} AND identity_key = {{4}} AND cleared < {{5}}
