(SELECT COALESCE(MAX(id), 0) FROM {{prefix}}login_log)
