#!/bin/sh
# Starts Redis as the official image does: open to whoever can reach its port.
set -eu
case $1 in redis-server) shift ;; esac
exec redis-server --protected-mode no "$@"
