-- If a crash loses this commit, the next pass deletes the rows again.
SET LOCAL synchronous_commit = off;
SET LOCAL enable_seqscan = off;
DELETE FROM {{prefix}}login_log WHERE id IN ({{1}}) AND expires_us + 0 <= {{2}}
