# shellcheck shell=bash
# scripts/crash-test on ublk: ext4 and SQLite survive, and a careless program is caught.
. "${0%/*}/lib.sh"

# Small, so that the cuts land in garbage collection too.
drive=(--via ublk --set device.capacity=24MiB --set flash.channels=2 --set flash.dies_per_channel=1
  --set flash.pages_per_block=32)
crash_test() { TMPDIR=$PWD /mnt/scripts/crash-test "${drive[@]}" --timeout 600 "$@"; }

step "ext4 through 20 cuts in a row"
crash_test --test /mnt/scripts/examples/ext4 --cuts 20 --in-a-row 20 --within 500 | tee log
expect "$(grep -cE '^cut .*, at op [0-9]+\): ok$' log)" 20

step "SQLite"
crash_test --test /mnt/scripts/examples/sqlite --cuts 2 --in-a-row 2 --at flush

step "a write with no flush is lost, and the printed command shows it again"
head -c 4096 /dev/urandom >data
# shellcheck disable=SC2016 # crash-test's shell expands these.
fails crash_test --seed 7 --workload 'dd if=data of="$NANDEMU_DEV" oflag=direct' \
  --check 'cmp -n 4096 data "$NANDEMU_DEV"' 2>log
grep 'cut 1 (seed 7, .* FAILED the check' log
fails env TMPDIR="$PWD" bash -c "$(tail -n 1 log)" 2>again
grep 'cut 1 (seed 7, .* FAILED the check' again
expect "$(ls /sys/class/ublk-char)" ""
