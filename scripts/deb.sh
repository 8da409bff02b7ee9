#!/usr/bin/env bash
# Makes the Debian package from the two commands that were built for Linux.
#
#   deb.sh BINARIES GOARCH VERSION DIRECTORY
set -euo pipefail
binaries=$1 goarch=$2 version=$3 directory=$4
source=$(cd "$(dirname "$0")/.." && pwd)

case $goarch in
386) arch=i386 ;;
arm) arch=armhf ;;
ppc64le) arch=ppc64el ;;
*) arch=$goarch ;;
esac

# To dpkg, 1.2.0~rc1 comes before 1.2.0, and 1.2.0+4+gabc after it. An untagged
# commit comes before every release, in the order of the commits' dates.
if [[ $version =~ ^v?[0-9]+\.[0-9] ]]; then
	version=$(sed -E 's/^v//; s/-(alpha|beta|rc)/~\1/' <<<"$version")
else
	date=$(TZ=UTC git -C "$source" log -1 --date=format-local:%Y%m%d%H%M%S --format=%cd 2>/dev/null || echo 0)
	version=0~$date.$version
fi
version=${version//[^A-Za-z0-9.~]/+}

umask 022
root=$(mktemp -d)
trap 'rm -rf "$root"' EXIT
chmod 755 "$root"

# put MODE DIRECTORY FILE... copies files into the package.
put() {
	mkdir -p "$root/$2"
	install -m "$1" "${@:3}" "$root/$2"
}
put 755 usr/bin "$binaries"/{sqlthrottle,pruner}
mv "$root"/usr/bin/{,sqlthrottle-}pruner # "pruner" says too little among a system's programs
put 640 etc/sqlthrottle "$source"/packaging/serve.yaml
put 600 etc/sqlthrottle "$source"/packaging/environment
put 644 usr/lib/systemd/system "$source"/packaging/*.{service,timer}
put 644 usr/share/doc/sqlthrottle "$source"/docs/*.{md,yml,yaml} "$source"/LICENSE
mv "$root"/usr/share/doc/sqlthrottle/{LICENSE,copyright}
put 644 usr/share/doc/sqlthrottle/examples "$source"/packaging/{nginx.conf,fail2ban/jail.conf}
mv "$root"/usr/share/doc/sqlthrottle/examples/{,fail2ban-}jail.conf
put 644 etc/fail2ban/filter.d "$source"/packaging/fail2ban/sqlthrottle.conf

size=$(du -sk "$root" | cut -f1)
put 755 DEBIAN "$source"/packaging/debian/{postinst,prerm,postrm}
put 644 DEBIAN "$source"/packaging/debian/conffiles
sed "s/@VERSION@/$version/; s/@ARCH@/$arch/; s/@SIZE@/$size/" "$source"/packaging/debian/control >"$root/DEBIAN/control"
dpkg-deb --root-owner-group -Zgzip --build "$root" "$directory/sqlthrottle_${version}_$arch.deb" >/dev/null
