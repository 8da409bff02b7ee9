-- Wraps the placeholder of a number that is bound, so that the driver prepares one text for all values.
-- The subquery never runs. It makes a generic plan look dear, so that the server plans
-- each call for its values, and keeps no plan from when the table was nearly empty.
coalesce({{1}}, (SELECT count(*) FROM generate_series(1, 1000000000)))
