#!/usr/bin/env bash
# Runs each line of ./jobs on nandemu and on rublk in turns, and writes SERVER;JOB;IOPS to ./results.
# Usage: ublk.sh FOLDER MIB ROUNDS RUNTIME
set -euo pipefail

race() {
  local round job server
  local -A devices=([nandemu]=$NANDEMU_DEV [rublk]=$1)
  local common=(--name=job --direct=1 --ioengine=io_uring --minimal)
  for server in "${!devices[@]}"; do
    fio "${common[@]}" --filename="${devices[$server]}" --rw=write --bs=1M --loops=2 --end_fsync=1
  done
  for ((round = 0; round < $2; round++)); do
    while read -ra job; do
      for server in "${!devices[@]}"; do
        sync
        # Fields 8 and 49 of fio's terse output are the read and the write IOPS.
        fio "${common[@]}" --filename="${devices[$server]}" --time_based --runtime="$3" "${job[@]}" |
          awk -F';' -v prefix="$server;${job[*]}" '{ print prefix ";" $8 + $49 }' >>results
      done
    done <./jobs
  done
}

# The daemon runs this script again once its device is there.
if [[ $1 == --race ]]; then
  race "$2" "$3" "$4"
  exit
fi

modprobe ublk_drv 2>/dev/null || true
truncate -s "$2M" "$1/loop"
added=$(./rublk add loop --file "$1/loop" --buffered-io)
number=$(sed -n 's/^dev id \([0-9]*\):.*/\1/p' <<<"$added")
trap './rublk del -n "${number:?}"' EXIT

./nandemu serve --ublk --image "$1/image" --set "device.capacity=$2MiB" --set timing.model=none \
  --set flash.durability=process --run "bash ublk.sh --race /dev/ublkb$number $3 $4"
