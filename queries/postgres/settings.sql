SELECT name, setting FROM pg_settings WHERE name IN ('transaction_read_only', 'server_encoding')
