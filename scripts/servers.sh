# Sourced by the scripts beside it: puts the test servers on PATH, and fetches those that are missing.

source scripts/debian.sh

# Outside the checkout, which the user that servers run as under root may be unable to read.
servers="/var/tmp/poolscope-servers-$(id -u)"

use_servers() {
  local folder
  for folder in "$servers"/root/usr/{bin,sbin} {"$servers"/root,}/usr/lib/postgresql/*/bin /usr/sbin; do
    if [ -d "$folder" ]; then PATH="$PATH:$folder"; fi
  done
  for folder in "$servers"/root/{usr/,}lib/*-linux-gnu*; do
    [ -d "$folder" ] || continue
    export LD_LIBRARY_PATH="${LD_LIBRARY_PATH:+$LD_LIBRARY_PATH:}$folder"
    export LIBRARY_PATH="${LIBRARY_PATH:+$LIBRARY_PATH:}$folder"
  done
}

missing_packages() {
  local pair
  for pair in initdb:postgresql psql:postgresql-client mariadbd:mariadb-server \
    pgbouncer:pgbouncer redis-server:redis-server prometheus:prometheus openssl:openssl; do
    command -v "${pair%:*}" >/dev/null || printf '%s ' "${pair#*:}"
  done
  # Diesel's PostgreSQL driver links with it.
  if command -v apt-get >/dev/null && [ ! -e "$(cc -print-file-name=libpq.so)" ]; then printf 'libpq5 libpq-dev '; fi
}

# For a Debian package that runs only where it is installed, and whose program has its name.
need() {
  local as_root=()
  command -v "$1" >/dev/null && return
  [ "$(id -u)" -eq 0 ] || as_root=(sudo)
  echo "Installing the missing package $1"
  if ! { "${as_root[@]}" apt-get -qq update && "${as_root[@]}" apt-get -qq install --yes --no-install-recommends "$1"; }; then
    echo "warning: could not install $1, so the one test that needs it will fail" >&2
  fi
}

mkdir -p "$servers"
if [ -L "$servers" ] || [ ! -O "$servers" ]; then
  echo "error: $servers belongs to another user; remove it and try again" >&2
  exit 1
fi
chmod 755 "$servers"
use_servers
missing=$(missing_packages)
if [ -n "$missing" ]; then
  if ! command -v apt-get >/dev/null; then
    echo "error: the tests need these servers on PATH, and there is no apt-get to fetch them: $missing" >&2
    exit 1
  fi
  echo "Installing the missing test servers into $servers: $missing"
  # shellcheck disable=SC2086
  (umask 022 && unpack "$servers" $missing)
  use_servers
fi
