# shellcheck shell=bash
# A buffered write of more than all RAM, which the kernel can free only through the daemon.
. "${0%/*}/lib.sh"

ram=$(awk '/^MemTotal/ { print int($2 / 1024) }' /proc/meminfo)
size=$((ram + 64))
head -c 1048576 /dev/urandom >piece

for way in ublk nbd; do
  step "$size MiB by $way, with $ram MiB of RAM"
  attach "$way" --set device.capacity=640MiB --set timing.model=none

  process=$(pgrep -x nandemu)
  grep -E '^VmLck:\s+[1-9]' "/proc/$process/status"
  thread=$(grep -lx nandemu-data "/proc/$process"/task/*/comm)
  flags=$(cut -d ' ' -f 9 "${thread%comm}stat")
  # PF_MEMALLOC_NOIO and PF_LOCAL_THROTTLE, which PR_SET_IO_FLUSHER sets.
  expect $((flags & 0x180000)) $((0x180000))

  mkfs.ext4 -q "$dev"
  mount "$dev" fs
  {
    dd if=/dev/zero bs=1M count=$((size - 1)) status=none
    cat piece
  } >fs/large
  umount fs
  (($(counter host.bytes_written) >= size << 20))
  mount "$dev" fs
  cmp piece <(tail -c 1048576 fs/large)
  umount fs
  stop
  rm nandemu.img
done
