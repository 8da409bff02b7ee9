#!/bin/sh
# Starts Pgpool-II in front of the hosts named primary and standby. Every read that
# it may balance goes to the standby. Arguments are further lines of pgpool.conf.
set -eu
case $1 in pgpool) shift ;; esac
echo "$POSTGRES_USER:TEXT$POSTGRES_PASSWORD" >/tmp/pool_passwd
touch /tmp/pcp.conf
cat >/tmp/pgpool.conf <<CONF
backend_clustering_mode = 'streaming_replication'
listen_addresses = '*'
port = 9999
num_init_children = 64
pid_file_name = '/tmp/pgpool.pid'
logdir = '/tmp'
backend_hostname0 = 'primary'
backend_port0 = 5432
backend_weight0 = 0
backend_hostname1 = 'standby'
backend_port1 = 5432
backend_weight1 = 1
load_balance_mode = on
sr_check_user = '$POSTGRES_USER'
CONF
printf '%s\n' "$@" >>/tmp/pgpool.conf
exec pgpool --dont-detach --config-file=/tmp/pgpool.conf --pcp-file=/tmp/pcp.conf
