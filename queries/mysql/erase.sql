-- Only this form takes an index hint, and Vitess keeps the hint only in parentheses.
-- A table scan would lock every row.
DELETE l FROM ({{prefix}}login_log l FORCE INDEX ({{1}})) WHERE l.{{1}} IN ({{2}})
