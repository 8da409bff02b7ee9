INSERT INTO {{prefix}}login_meta (name, content) VALUES ({{1}}, {{2}})
ON DUPLICATE KEY UPDATE content = {{2}}
