-- Not an upsert, which would bring an erased row back.
UPDATE {{prefix}}login_log_history SET attempts = CASE id {{2}} END, last_us = CASE id {{3}} END
WHERE id IN ({{1}})
