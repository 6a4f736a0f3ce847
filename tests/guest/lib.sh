# shellcheck shell=bash
# What every guest test can use. A test is a file test-NAME.sh that sources this one. It runs as
# root in an empty folder on a disk, with nandemu on PATH and the project's scripts in /mnt/scripts.

set -Eeuo pipefail
trap 'echo "FAILED at ${BASH_SOURCE[0]##*/}:$LINENO: $BASH_COMMAND" >&2' ERR
trap clean_up EXIT

daemon=
dev=
export NANDEMU_CONTROL=$PWD/control
mkdir fs

step() { echo "-- [${SECONDS}s] $*"; }

fail() {
  echo "FAILED: $*" >&2
  exit 1
}

# fails COMMAND...: `!` would not stop the test.
fails() { ! "$@" || fail "this should have failed: $*"; }

# expect ACTUAL EXPECTED
expect() { [[ $1 == "$2" ]] || fail "line ${BASH_LINENO[0]}: expected '$2', got '$1'"; }

# eventually COMMAND...: retries for two minutes.
eventually() {
  local deadline=$((SECONDS + 120))
  until "$@"; do
    ((SECONDS < deadline)) || fail "never happened: $*"
    sleep 0.2
  done
}

# launch COMMAND...: starts what prints a `ready` line, and sets $daemon and $dev.
launch() {
  local word
  rm -f ready
  mkfifo ready
  "$@" >ready &
  daemon=$!
  exec 7<ready
  read -r word dev <&7 || fail "did not start: $*"
  [[ $word == ready && -n $dev ]] || fail "no ready line from: $*"
}

# start [SERVE OPTION...]: serves on ublk.
start() { launch nandemu serve --ublk --control "$NANDEMU_CONTROL" "$@"; }

# stop: SIGTERM, which must end the daemon with status 0.
stop() {
  kill "$daemon"
  wait "$daemon"
  daemon=
}

crash() {
  kill -9 "$daemon"
  wait "$daemon" 2>/dev/null || true
  daemon=
}

# counter host.writes
counter() { nandemu stats --control "$NANDEMU_CONTROL" --json | jq -e ".$1"; }

# make_tree FOLDER: 9 MiB of random files, small and large, at odd sizes.
make_tree() {
  mkdir -p "$1"/{small,deep/er}
  head -c 8400001 /dev/urandom >"$1/deep/er/large"
  head -c 1000000 /dev/urandom | split -b 17001 - "$1/small/"
}

checksums() { (cd "$1" && find . -type f -print0 | sort -z | xargs -0 cksum); }

# Keeps a failed test from failing the next.
clean_up() {
  [[ -z $daemon ]] || kill "$daemon" 2>/dev/null || true
  umount -l fs 2>/dev/null || true
}
