# shellcheck shell=bash
# A file system on ublk under each paper's profile.
. "${0%/*}/lib.sh"

make_tree tree
for profile in clash lbuffer cbf cluster; do
  round_trip ublk ext4 --profile "$profile" --set device.capacity=128MiB
done
round_trip ublk ext4 --profile hytia --set device.capacity=64MiB --set origin.path=origin.img
