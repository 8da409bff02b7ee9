-- One page of a walk through the index on tickets, for rows that no key finds. It locks nothing.
-- A planner without statistics prefers a range with two ends.
SELECT direction, username, address, block, ticket, expires_us, COALESCE(identity_key, 0), COALESCE(global_key, 0),
    COALESCE(block_key, 0), COALESCE(address_key, 0), COALESCE(subject_key, 0), COALESCE(pair_key, 0)
FROM {{prefix}}login_log
WHERE ticket > {{2}} AND ticket <= 9223372036854775807
    AND realm = {{1}} AND (block <> '' OR identity_key IS NOT NULL)
ORDER BY ticket
LIMIT 5000
