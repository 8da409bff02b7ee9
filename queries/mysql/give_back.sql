-- Only this form takes an index hint, and Vitess keeps the hint only in parentheses.
-- A table scan would lock every row.
DELETE l FROM ({{prefix}}login_log l FORCE INDEX (ticket)) WHERE l.ticket IN ({{1}}) AND l.state = 'pending'
