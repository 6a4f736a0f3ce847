# shellcheck shell=bash
# After kill -9 the same device carries on, but only where no acknowledged write was lost.
. "${0%/*}/lib.sh"

serve() { start --set ublk.recovery=true --set device.capacity=32MiB "$@" 2>serve.log; }
head -c 65536 /dev/urandom >data

# Holds the device open, as a mount would, and writes without a flush.
open_and_write() {
  exec 8<"$dev"
  old=$dev
  dd if=data of="$dev" bs=64k oflag=direct status=none
}

# Kills the daemon, starts a read of the old device, and starts a new daemon with these options.
restart() {
  crash
  dd if="$old" of=found bs=64k count=1 iflag=direct status=none &
  reader=$!
  serve "$@" 8<&-
}

carries_on() {
  expect "$dev" "$old"
  wait "$reader"
  cmp data found
}

has_failed() {
  grep "failing $old as a power loss would: $1" serve.log
  [[ $dev != "$old" ]]
  fails wait "$reader"
}

finish() {
  exec 8<&-
  stop
  rm ./*.img*
}

for buffer in buffer.policy=none buffer.protected=true; do
  step "$buffer"
  serve --set "$buffer"
  open_and_write
  restart --set "$buffer"
  carries_on
  finish
done

step "a volatile buffer, though the next daemon has none"
serve
open_and_write
restart --set buffer.policy=none
has_failed "its daemon died with a volatile buffer"
finish

step "a buffer added to the running device"
serve --set buffer.policy=none
nandemu ctl set buffer.policy=lru
open_and_write
restart --set buffer.policy=none
has_failed "its daemon died with a volatile buffer"
finish

step "a buffer taken from the running device, which drains it"
serve
open_and_write
nandemu ctl set buffer.policy=none
# The change is recorded before the next request is taken. Until then a crash fails the device.
dd if="$dev" of=/dev/null bs=4k count=1 iflag=direct status=none
restart
carries_on
finish

step "another image under the same name"
serve --set buffer.policy=none --name drive
open_and_write
restart --set buffer.policy=none --name drive --image other.img
has_failed "it held another image"
finish

step "another drive's start leaves it waiting; serving its image over NBD ends the wait"
serve --set buffer.policy=none
open_and_write
restart --image other.img
stop
[[ -b $old ]]
nandemu serve --nbd "$PWD/nbd" --run true >/dev/null
fails wait "$reader"
exec 8<&-

step "doctor removes it by name"
serve --name drive
crash
expect "$(nandemu doctor --remove-stale other)" ""
expect "$(nandemu doctor --remove-stale drive)" "removed $dev (drive)"
expect "$(ls /sys/class/ublk-char)" ""
