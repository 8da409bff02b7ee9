#!/usr/bin/env bash
# Starts a copy of the compose stack on ports of its own, checks it as a user and
# an operator would, and removes it. DEMO_DATABASE=mysql checks the other database.
set -euo pipefail
cd "$(dirname "$0")/.."

export COMPOSE_PROJECT_NAME=sqlthrottle-test DEMO_TRUST_PROXY=0.0.0.0/0
export DEMO_PORT_1=18081 DEMO_PORT_2=18082 POSTGRES_PORT=18432 MYSQL_PORT=18306
COMPOSE=${COMPOSE:-docker compose}
client=192.0.2.7
trap '$COMPOSE down --volumes --rmi local >/dev/null 2>&1' EXIT

# login PORT PASSWORD prints the status of alice's login.
login() {
	curl --silent --noproxy '*' --max-time 30 --output /dev/null --write-out '%{http_code}\n' \
		--header "X-Forwarded-For: $client" --data username=alice --data-urlencode "password=$2" "http://127.0.0.1:$1/login" || true
}
# console PASSWORD prints the status of the console's first page.
console() {
	curl --silent --noproxy '*' --max-time 30 --output /dev/null --write-out '%{http_code}\n' \
		--config - --location --cookie '' "http://127.0.0.1:$DEMO_PORT_1/console/" <<<"user = operator:$1" || true
}
tool() { docker exec "$pruner" "$@"; }

# expect WHAT PATTERN COMMAND... wants the command's output to match.
expect() {
	output=$("${@:3}" 2>&1) || true
	grep -Eq "$2" <<<"$output" || { printf 'FAIL %s: wanted /%s/, got:\n%s\n' "$1" "$2" "$output" && exit 1; }
	echo "ok   $1"
}

# Under classic, rows expire in seconds.
DEMO_PRESET=classic make compose-up
pruner=$($COMPOSE ps --quiet pruner)
expect "a login works" 303 login $DEMO_PORT_2 'correct horse'
guesses=()
for _ in $(seq 30); do
	login $DEMO_PORT_1 wrong >/dev/null &
	guesses+=($!)
done
sleep 2 # not until they finish: on a busy machine, hashing them outlasts the window
expect "failures sent to one replica lock the other" 429 login $DEMO_PORT_2 'correct horse'
wait "${guesses[@]}"
emptied() {
	for _ in $(seq 30); do
		docker logs "$pruner" | sed -n 's/.* deleted rows=\([0-9]*\) .*/\1/p' | awk '{ n += $1 } END { exit n != 25 }' && break
		sleep 2
	done
	# The row that keeps a notice from being sent twice lasts a day.
	local query="SELECT count(*) FROM login_log WHERE direction <> 'notice'"
	case ${DEMO_DATABASE:-postgres} in
	postgres) $COMPOSE exec -T postgres psql --username=demo -Atc "$query" ;;
	mysql) $COMPOSE exec -T mysql sh -c 'MYSQL_PWD=$MYSQL_PASSWORD mysql -h127.0.0.1 -udemo -Ne "$0" demo' "$query" ;;
	esac
}
expect "the pruner empties the log" '^0$' emptied

# Under backoff, each failure doubles the wait: the sixth leaves 32 s to look.
DEMO_PRESET=backoff $COMPOSE up --detach --no-deps app1 app2
failures=0
for _ in $(seq 200); do
	[ "$(login $DEMO_PORT_1 wrong)" != 401 ] || failures=$((failures + 1))
	[ $failures -lt 6 ] || break
	sleep 0.5
done
expect "status shows the lockout" "REFUSED +backoff +$client" tool sqlthrottle status
expect "explain gives the rule" "REFUSED +backoff +$client" tool sqlthrottle explain --user alice --ip $client
for port in $DEMO_PORT_1 $DEMO_PORT_2; do expect "port $port refuses" 429 login "$port" 'correct horse'; done
expect "unlock lifts it" 'lifting backoff' tool sqlthrottle unlock --ip $client
sleep 1
for port in $DEMO_PORT_1 $DEMO_PORT_2; do expect "port $port lets alice in a second later" 303 login "$port" 'correct horse'; done
expect "the console turns a stranger away" 401 console wrong
expect "the console takes its password" 200 console "${DEMO_PASSWORD:-$(sed -n 's/^DEMO_PASSWORD=//p' .env)}"
