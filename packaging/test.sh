#!/usr/bin/env bash
# Runs inside the container of scripts/deb-test.sh. It installs the package, sets
# it up as the manual says, and attacks an app through the nginx example.
set -euo pipefail
[ -f /sqlthrottle.deb ] || { echo 'This changes the whole system: run "make deb-test".' >&2 && exit 2; }
export DEBIAN_FRONTEND=noninteractive
config=/etc/sqlthrottle/serve.yaml

# check WHAT PATTERN COMMAND... wants the command's output to match.
check() {
	local said
	said=$("${@:3}" 2>&1) || true
	if ! [[ $said =~ $2 ]]; then
		printf 'FAIL %s: wanted /%s/, got:\n%s\n' "$1" "$2" "$said"
		cat /serve.log 2>/dev/null
		exit 1
	fi
	echo "ok   $1"
}

# quietly COMMAND... shows the output only after a failure.
quietly() { "$@" >/quiet.log 2>&1 || { tail -n 40 /quiet.log && exit 1; }; }

# await TEXT waits until serve has logged the text.
await() {
	for _ in {1..600}; do
		grep -qs "$1" /serve.log && return
		sleep 0.05
	done
	check "the log" "$1" true
}

# A container without privileges cannot run systemd, so these three stand in for it.
setting() { sed -n "s/^$2=//p" "/usr/lib/systemd/system/$1.service"; }
become() {
	local user groups
	user=$(setting "$1" User)
	groups=$user,$(setting "$1" SupplementaryGroups)
	install -d -o "$user" -g "$user" -m "$(setting "$1" StateDirectoryMode)" "/var/lib/$(setting "$1" StateDirectory)"
	for directory in $(setting "$1" RuntimeDirectory); do install -d -o "$user" -g "$user" "/run/$directory"; done
	set -a
	. "$(setting "$1" EnvironmentFile | cut -c2-)"
	# shellcheck disable=SC2086 # a command line
	exec setpriv --reuid "$user" --regid "$user" --groups "${groups%,}" --no-new-privs --bounding-set -all ${2//\$MAINPID/${main:-}}
}
unit() {
	setting "$1" "$2" | while read -r command; do (become "$1" "$command") || exit; done
}

# login CLIENT USER:PASSWORD [CURL'S OPTIONS] prints the answer and its status.
login() {
	curl --silent --insecure --max-time 30 --resolve blog.example.com:443:127.0.0.1 --write-out ' %{http_code}' \
		--interface "$1" --user "$2" "${@:3}" https://blog.example.com/
}

# The base system is only unpacked so far.
ln -s mawk /usr/bin/awk
touch /var/lib/dpkg/status
quietly dpkg --force-depends --install /debs/base/base-passwd_*.deb /debs/base/base-files_*.deb
quietly dpkg --force-depends --unpack /debs/base/*.deb
quietly dpkg --configure --pending

quietly dpkg --install /sqlthrottle.deb
check "the package installs" 'install ok installed' dpkg-query --status sqlthrottle
check "others cannot read the settings" '^640 root:sqlthrottle.600 root:root$' stat -c '%a %U:%G' $config /etc/sqlthrottle/environment
check "the settings are valid as they come" 'is valid' sqlthrottle serve --config $config --check

check "the filter for fail2ban is in place" 'failregex.*filter = sqlthrottle' \
	cat /etc/fail2ban/filter.d/sqlthrottle.conf /usr/share/doc/sqlthrottle/examples/fail2ban-jail.conf

quietly dpkg --force-depends --unpack /debs/tools/*.deb
quietly dpkg --configure --pending
check "systemd accepts the units" '^$' systemd-analyze verify /usr/lib/systemd/system/sqlthrottle*

# The app is a page behind Basic auth, which tells what it knows of the client.
mkdir /app
echo 'alice:{PLAIN}right' >/app/users
cat >/etc/nginx/conf.d/app.conf <<'END'
server {
    listen 127.0.0.1:8000;
    access_log /app/log;
    auth_basic app;
    auth_basic_user_file /app/users;
    location / { try_files /none @welcome; }
    location @welcome { return 200 "$http_x_forwarded_for $http_x_forwarded_proto $http_x_forwarded_host [$http_forwarded] $http_upgrade"; }
}
END
cp /usr/share/doc/sqlthrottle/examples/nginx.conf /etc/nginx/conf.d/sqlthrottle.conf
# Not every machine that runs this test has IPv6.
[ -e /proc/net/if_inet6 ] || sed -i '/listen \[::\]/d' /etc/nginx/conf.d/sqlthrottle.conf /etc/nginx/sites-available/default
nginx

become sqlthrottle "$(setting sqlthrottle ExecStart)" 2>/serve.log &
main=$!
await 'msg="serving'
sed -i '/^#sites:/,$ s/^#//; s|app: wordpress|basic-path: /\n    policy: policy.yaml|' $config
cat >/etc/sqlthrottle/policy.yaml <<'END'
rules: [{by: account, limit: 5, window: 1h}]
devices: {addresses: true}
END
check "a reload adds the app" 'blog.example.com' unit sqlthrottle ExecReload
await 'reloaded the configuration'

check "the owner gets in, and the app learns the truth about her" '^127.0.0.2 https blog.example.com \[\] websocket 200$' \
	login 127.0.0.2 alice:right -H 'Upgrade: websocket' \
	-H 'X-Forwarded-For: 192.0.2.1' -H 'X-Forwarded-Host: evil.example' -H 'Forwarded: for=192.0.2.1'
: >/app/log
for guess in {1..40}; do
	login 127.0.0.3 "alice:guess$guess" -H "X-Forwarded-For: 192.0.2.$guess" >/dev/null
done
check "5 of 40 guesses reach the app" '^5 ' wc -l /app/log
check "the guesser is refused" ' 429$' login 127.0.0.3 alice:right
check "the owner still gets in" ' 200$' login 127.0.0.2 alice:right
check "the log names the guesser" 'verdict=refuse outcome="" address=127.0.0.3 ' cat /serve.log
check "a stranger on the machine cannot use the socket" 'exit 7' \
	setpriv --reuid nobody --regid nogroup --clear-groups curl --silent --write-out 'exit %{exitcode}' --unix-socket /run/sqlthrottle/proxy.sock http://blog.example.com/

check "explain finds the database" 'REFUSED' sqlthrottle explain --user alice --ip 127.0.0.3
check "explain finds the secret" 'is known at this address' sqlthrottle explain --user alice --ip 127.0.0.2
check "the pruner's unit runs" 'deleted rows=' unit sqlthrottle-pruner ExecStart

cp $config /good.yaml
echo '    upsteam: oops' >>$config
check "a reload refuses a bad file" 'line [0-9]+: unknown key "upsteam"' unit sqlthrottle ExecReload
kill -HUP $main
await 'keeping the old one'
check "the old settings stay in force" ' 429$' login 127.0.0.3 alice:right
cp /good.yaml $config

quietly dpkg --install /sqlthrottle.deb
check "an upgrade keeps the settings" 'basic-path' cat $config
kill -KILL $main
wait $main 2>/dev/null || true
: >/serve.log
become sqlthrottle "$(setting sqlthrottle ExecStart)" 2>/serve.log &
main=$!
await 'serving the proxy'
check "the refusal outlasts a crash" ' 429$' login 127.0.0.3 alice:right
check "unlock lifts it" 'Unlocked' sqlthrottle unlock --user alice
sleep 1.5 # every replica honours an unlock within a second
check "and the login works" ' 200$' login 127.0.0.3 alice:right

kill -TERM $main
wait $main
check "a stop removes the socket" '^$' ls /run/sqlthrottle
rm /etc/sqlthrottle/policy.yaml
quietly dpkg --purge sqlthrottle
check "a purge leaves nothing" '^$' find /etc /usr /var/lib -name 'sqlthrottle*' -not -path '/etc/nginx/*'
