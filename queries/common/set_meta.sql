INSERT INTO {{prefix}}login_meta (name, content) VALUES ({{1}}, {{2}})
ON CONFLICT (name) DO UPDATE SET content = {{2}}
