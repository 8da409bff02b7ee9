-- Settings for the transaction of one search. Statistics cannot tell a few attempts
-- among millions of known addresses from one row in a hundred, and for that many the
-- planner would compile the query, start workers, or read a second index whole.
-- The timeout ends the transaction of a tool that has frozen.
SET LOCAL enable_seqscan = off;
SET LOCAL enable_bitmapscan = off;
SET LOCAL jit = off;
SET LOCAL max_parallel_workers_per_gather = 0;
SET LOCAL idle_in_transaction_session_timeout = '10s'
