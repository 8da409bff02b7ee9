-- Without statistics, a few dozen keys look like much of the table.
SET LOCAL enable_seqscan = off;
DELETE FROM {{prefix}}login_log WHERE {{1}} IN ({{2}})
