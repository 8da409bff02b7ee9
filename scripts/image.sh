#!/usr/bin/env bash
# Finds or builds the server images that the tests, the benchmark and the compose
# stack run. NAME is postgres, mysql, mariadb, pgbouncer, pgpool or redis.
#
#   image.sh find NAME      print the image to use, fetching or building it if need be
#   image.sh build NAME...  build sqlthrottle-debian/NAME from Debian's packages
#
# Building needs apt-get and dpkg-deb, but no container registry and no root, and
# installs nothing on this machine.
set -euo pipefail
here=$(cd "$(dirname "$0")" && pwd)

# describe NAME sets what the other functions need to know about an image.
describe() {
	recipe=$1
	case $1 in
	postgres) official=postgres:15 packages=postgresql port=5432 command=postgres ;;
	mariadb) official=mariadb:10.11 packages="mariadb-server galera-4" port=3306 command=mariadbd ;;
	mysql) describe mariadb && official=mysql:8.4 ;; # Debian has no Oracle MySQL
	pgbouncer) official='' packages=pgbouncer port=6432 command=pgbouncer ;;
	pgpool) official='' packages=pgpool2 port=9999 command=pgpool ;;
	redis) official=redis:7 packages=redis-server port=6379 command=redis-server ;;
	*) echo "image.sh: no image named '$1'" >&2 && exit 2 ;;
	esac
	# The tag follows the recipe, so that a changed recipe is built again.
	built=sqlthrottle-debian/$recipe:$(cat "$here/image.sh" "$here/entry/$recipe.sh" | cksum | cut -d' ' -f1)
}

present() { [ -n "$1" ] && docker image inspect "$1" >/dev/null 2>&1; }

# A subshell, so that each build removes its own files.
build() (
	if ! command -v apt-get >/dev/null; then
		echo "image.sh: cannot build $built without apt-get" >&2
		exit 1
	fi
	echo "image.sh: building $built from Debian's packages" >&2
	work=$(mktemp -d)
	trap 'rm -rf "$work"' EXIT
	root=$work/root
	mkdir -p "$work"/{lists,debs}/partial "$root"/{etc,data,tmp,run/{postgresql,mysqld}}
	chmod a+rx "$work" # apt drops its privileges to download
	touch "$work/nothing-installed"
	printf '%s\n' "Dir::State::status \"$work/nothing-installed\";" "Dir::State::lists \"$work/lists\";" \
		"Dir::Cache::archives \"$work/debs\";" 'Debug::NoLocking "true";' >"$work/apt.conf"
	apt-get -qq -c "$work/apt.conf" update
	# shellcheck disable=SC2086 # a list of words
	apt-get -qq -c "$work/apt.conf" install --download-only --no-install-recommends \
		bash coreutils dash findutils grep libc-bin mawk sed $packages
	find "$work/debs" -name '*.deb' -exec dpkg-deb --extract {} "$root" \;

	# What the packages' install scripts would have done.
	for dir in bin sbin lib lib64; do
		[ -e "$root/$dir" ] || ln -s "usr/$dir" "$root/$dir"
	done
	ln -sf mawk "$root/usr/bin/awk"
	rm -rf "$root"/usr/share/{doc,man,locale} "$root/var/run"
	mkdir -p "$root/var" && ln -s ../run "$root/var/run"
	echo 'server:x:999:999::/data:/bin/sh' >"$root/etc/passwd"
	echo 'server:x:999:' >"$root/etc/group"
	chmod 1777 "$root"/{data,tmp,run/*}
	install -m 755 "$here/entry/$recipe.sh" "$root/entry"

	path=/usr/sbin:/usr/bin:/sbin:/bin
	for dir in "$root"/usr/lib/postgresql/*/bin; do
		[ ! -d "$dir" ] || path=${dir#"$root"}:$path
	done
	tar -C "$root" --owner=0 --group=0 -c . | docker import \
		-c "ENV PATH=$path" -c 'USER 999:999' -c 'VOLUME /data' -c 'WORKDIR /data' -c "EXPOSE $port" \
		-c 'ENTRYPOINT ["/entry"]' -c "CMD [\"$command\"]" - "$built" >/dev/null
)

case ${1:-} in
find)
	describe "${2:-}"
	variable=SQLTHROTTLE_TEST_$(echo "$2" | tr '[:lower:]' '[:upper:]')_IMAGE
	if [ -n "${!variable:-}" ]; then
		echo "${!variable}"
	elif present "$official"; then
		echo "$official"
	elif present "$built"; then
		echo "$built"
	elif [ -n "$official" ] && docker pull --quiet "$official" >&2; then
		echo "$official"
	else
		build >&2
		echo "$built"
	fi
	;;
build)
	for name in "${@:2}"; do
		describe "$name"
		present "$built" || build >&2
	done
	;;
*)
	echo "usage: image.sh find NAME | build NAME..." >&2
	exit 2
	;;
esac
