#!/bin/sh
# Starts PgBouncer in transaction mode, in front of the host named postgres. Its
# few server connections are taken in turn, so state left on one soon shows.
set -eu
echo "\"$POSTGRES_USER\" \"$POSTGRES_PASSWORD\"" >/tmp/users.txt
cat >/tmp/pgbouncer.ini <<INI
[databases]
* = host=postgres

[pgbouncer]
listen_addr = *
unix_socket_dir =
auth_type = scram-sha-256
auth_file = /tmp/users.txt
pool_mode = transaction
default_pool_size = 3
server_round_robin = 1
INI
exec "$@" /tmp/pgbouncer.ini
