#!/bin/sh
# Starts PostgreSQL from the official image's POSTGRES_* variables.
set -eu
export PGDATA=/data/postgres
if [ ! -s "$PGDATA/PG_VERSION" ]; then
	echo "$POSTGRES_PASSWORD" | initdb --username="$POSTGRES_USER" --pwfile=/dev/stdin \
		--encoding=UTF8 --locale=C.UTF-8 --auth-local=trust --auth-host=scram-sha-256 --no-sync
	echo "listen_addresses = '*'" >>"$PGDATA/postgresql.auto.conf"
	echo 'host all all all scram-sha-256' >>"$PGDATA/pg_hba.conf"
	echo "CREATE DATABASE \"$POSTGRES_DB\"" | postgres --single template1
fi
case $1 in -*) set -- postgres "$@" ;; esac
exec "$@"
