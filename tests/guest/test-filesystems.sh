# shellcheck shell=bash
# Four file systems on /dev/ublkbN and on /dev/nbdN, across a restart of the daemon.
. "${0%/*}/lib.sh"

make_tree tree
for way in ublk nbd; do
  for kind in ext4 xfs btrfs f2fs; do
    round_trip "$way" "$kind" --set device.capacity=320MiB
  done
  round_trip "$way" ext4 --set device.capacity=64MiB --set device.sector_size=4096
done
