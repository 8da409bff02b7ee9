DELETE FROM {{prefix}}login_log WHERE {{1}} IN ({{2}})
