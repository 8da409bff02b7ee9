#!/bin/sh
# Starts MariaDB from the official image's MYSQL_* variables.
set -eu
options='--no-defaults --datadir=/data/mariadb --skip-name-resolve'
if [ ! -d /data/mariadb ]; then
	{
		echo "FLUSH PRIVILEGES;" # loads the grant tables, which a bootstrap runs without
		echo "CREATE DATABASE \`$MYSQL_DATABASE\`;"
		echo "GRANT ALL ON *.* TO root@'%' IDENTIFIED BY '$MYSQL_ROOT_PASSWORD' WITH GRANT OPTION;"
		if [ -n "${MYSQL_USER:-}" ]; then
			echo "GRANT ALL ON \`$MYSQL_DATABASE\`.* TO '$MYSQL_USER'@'%' IDENTIFIED BY '$MYSQL_PASSWORD';"
		fi
	} >/tmp/accounts.sql
	# shellcheck disable=SC2086 # a list of words
	mariadb-install-db $options --skip-test-db --extra-file=/tmp/accounts.sql
	rm /tmp/accounts.sql
fi
case $1 in mariadbd | mysqld) shift ;; esac
# shellcheck disable=SC2086 # a list of words
exec mariadbd $options "$@"
