-- The update reads "excluded", because Citus allows no function call there.
INSERT INTO {{prefix}}login_meta (name, content) VALUES ({{1}}, {{2}})
ON CONFLICT (name) DO UPDATE SET content = excluded.content
