-- The rows of some keys of one column, after one time.
({{1}} IN ({{2}}) AND at_us > {{3}})
