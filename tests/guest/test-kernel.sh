# shellcheck shell=bash
# The guest has what the other tests need, and the binary runs in it.
. "${0%/*}/lib.sh"

[[ -c /dev/ublk-control ]]
[[ -b /dev/nbd0 ]]
modprobe --dry-run -a nandsim xfs btrfs f2fs
nandemu profiles | grep '^ssd '
