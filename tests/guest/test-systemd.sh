# shellcheck shell=bash
# The package under real systemd, through two boots. systemd is process 1 of a PID namespace.
. "${0%/*}/lib.sh"

step "install"
dpkg --install /mnt/nandemu_*.deb
dpkg --listfiles nandemu >files
grep -x /usr/share/man/man1/nandemu-serve.1.gz files
grep -x /usr/share/bash-completion/completions/nandemu files

# None of the host's own services and mounts; and the images on a disk, not in the guest's RAM.
mount -t tmpfs units /etc/systemd/system
: >/etc/fstab
mkdir -p state /var/lib/nandemu
mount --bind state /var/lib/nandemu
mountpoint -q /sys/fs/cgroup || mount -t cgroup2 cgroup /sys/fs/cgroup
cp /mnt/under-systemd /mnt/lib.sh .
make_tree tree

# boot STAGE: runs `under-systemd STAGE` as a service, and then shuts down.
boot() {
  step "boot: $1"
  cat >/etc/systemd/system/test.service <<UNIT
[Unit]
SuccessAction=exit
FailureAction=exit
[Service]
Type=oneshot
WorkingDirectory=$PWD
ExecStart=/bin/bash $PWD/under-systemd $1
StandardOutput=append:$PWD/$1.log
UNIT
  # What multi-user.target would start, without the rest of it.
  ln -sfn multi-user.target.wants /etc/systemd/system/test.service.wants
  # shellcheck disable=SC2016 # For the inner shell.
  unshare --pid --fork --mount-proc sh -c '
    mount -t tmpfs -o mode=755 run /run && umount /mnt && mount --make-rshared / &&
    exec env -i container=test /lib/systemd/systemd --unit=test.service --show-status=no' ||
    status=$?
  cat "$1.log"
  expect "${status:-0}, $(tail -n 1 "$1.log")" "0, $1 passed"
  expect "$(ls /sys/class/ublk-char)" ""
}

# Not needed here, and slow under emulation. udev still sees every new device.
for unit in systemd-udev-trigger systemd-tmpfiles-setup systemd-sysusers systemd-hwdb-update \
  systemd-journal-catalog-update ldconfig systemd-timesyncd systemd-modules-load; do
  ln -s /dev/null "/etc/systemd/system/$unit.service"
done
ln -s /dev/null /etc/systemd/system/timers.target
modprobe -r ublk_drv
boot first
boot second

step "remove"
umount /etc/systemd/system /var/lib/nandemu
dpkg --purge nandemu
[[ ! -e /usr/bin/nandemu && ! -e /etc/nandemu ]]
