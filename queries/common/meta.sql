SELECT content FROM {{prefix}}login_meta WHERE name = {{1}}
