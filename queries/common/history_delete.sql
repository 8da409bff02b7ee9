DELETE FROM {{prefix}}{{1}} WHERE id IN ({{2}})
