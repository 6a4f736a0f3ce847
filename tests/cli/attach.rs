//! `serve --attach` and `--mount`, by the best way that this host has. The guest runs the others.

use std::fs;
use std::path::{Path, PathBuf};
use std::process::{Command, Stdio};

use nix::sys::signal::Signal;
use tempfile::tempdir;

use crate::harness::*;
use crate::raw_nbd::*;

/// Whether block devices can be made here. If not, the test says that it is skipped.
pub fn can_attach() -> bool {
    let is_root = nix::unistd::geteuid().is_root();
    let can = is_root && succeeds(nandemu().arg("doctor")).contains("gives a block device by");
    if !can {
        // Straight to the terminal, since the harness hides what a passing test prints.
        say_skipped("this test needs root and a way to a block device");
    }
    can
}

fn mount_and_run(dir: &Path, script: &str) -> Command {
    serve(dir, &["--mount", "my files", "--run", script])
}

/// Every mount, loop device and record that names `dir`.
pub fn traces_of(dir: &Path) -> Vec<String> {
    let mut texts = vec![fs::read_to_string("/proc/self/mountinfo").unwrap()];
    for disk in fs::read_dir("/sys/block").unwrap().flatten() {
        texts.extend(fs::read_to_string(disk.path().join("loop/backing_file")));
    }
    let records = fs::read_dir(dir.join("run/.attached")).into_iter().flatten().flatten();
    texts.extend(records.map(|record| record.path().display().to_string()));
    let lines = texts.iter().flat_map(|text| text.lines());
    lines.filter(|line| line.contains(dir.to_str().unwrap())).map(String::from).collect()
}

fn start_mounted(dir: &Path) -> (Process, PathBuf) {
    let (daemon, line) = Process::start(serve(dir, &["--mount", "my files"]).stderr(Stdio::null()));
    assert!(line.starts_with("ready /dev/"), "{line}");
    (daemon, dir.join("my files"))
}

#[test]
fn files_are_there_at_the_next_start_with_either_sector_size() {
    for sector in if can_attach() { &["512", "4096"][..] } else { &[] } {
        let dir = tempdir().unwrap();
        let script =
            r#"echo kept >"$NANDEMU_MNT/file"; /sbin/blockdev --getss $NANDEMU_DEV; exit 7"#;
        let mut first = mount_and_run(dir.path(), script);
        let output =
            first.args(["--set", &format!("device.sector_size={sector}")]).output().unwrap();
        assert_eq!(output.status.code(), Some(7), "{output:?}");
        assert_eq!(String::from_utf8(output.stdout).unwrap().lines().nth(1), Some(*sector));
        assert_eq!(traces_of(dir.path()), [""; 0]);
        assert!(!dir.path().join("my files/file").exists());
        let mut second = mount_and_run(dir.path(), "cat my*/file");
        assert!(succeeds(second.args(["--set", "device.read_only=true"])).contains("\nkept\n"));
    }
}

#[test]
fn any_stop_signal_keeps_unsynced_files_and_leaves_nothing_even_if_the_mount_is_busy() {
    if !can_attach() {
        return;
    }
    let dir = tempdir().unwrap();
    let mut names = Vec::new();
    for signal in [Signal::SIGTERM, Signal::SIGINT, Signal::SIGHUP] {
        let (mut daemon, folder) = start_mounted(dir.path());
        fs::write(folder.join(signal.as_str()), signal.as_str()).unwrap();
        let user = (signal == Signal::SIGHUP).then(|| fs::File::open(&folder).unwrap());
        daemon.signal(signal);
        assert!(daemon.wait().success());
        drop(user);
        wait_until("nothing is left", || traces_of(dir.path()).is_empty());
        names.push(signal.as_str());
    }
    let found = succeeds(&mut mount_and_run(dir.path(), "cat my*/SIGTERM my*/SIGINT my*/SIGHUP"));
    assert!(found.contains(&names.concat()), "{found}");
}

#[test]
fn the_next_start_clears_what_a_kill_left() {
    if !can_attach() {
        return;
    }
    let dir = tempdir().unwrap();
    let (mut daemon, folder) = start_mounted(dir.path());
    fs::write(folder.join("file"), "kept").unwrap();
    succeeds(Command::new("sync").arg("-f").arg(&folder));
    daemon.signal(Signal::SIGKILL);
    daemon.wait();
    assert_ne!(traces_of(dir.path()), [""; 0]);
    assert!(succeeds(nandemu_in(dir.path()).arg("doctor")).contains("no daemon serves /dev/"));
    assert!(succeeds(&mut mount_and_run(dir.path(), "cat my*/file")).contains("kept"));
    assert_eq!(traces_of(dir.path()), [""; 0]);
}

#[test]
fn a_drive_that_holds_anything_is_never_formatted() {
    if !can_attach() {
        return;
    }
    const LAST: u64 = (16 << 20) - 512;
    for settings in [&[][..], &["buffer.policy=larc", "origin.path=origin", "cache.size=4MiB"]] {
        let mut daemon = Daemon::small(settings);
        let mut client = RawClient::connect(&daemon);
        client.write(0, 2 << 20, 0).and(client.write(LAST, 512, 1)).unwrap();
        daemon.terminate();
        let mut mount = mount_and_run(daemon.dir(), "true");
        fails(mount.args(sets(settings)), 1, "holds data but no file system");
        assert_eq!(traces_of(daemon.dir()), [""; 0]);
        daemon.restart();
        let mut client = RawClient::connect(&daemon);
        assert_eq!((client.read(0, LAST as u32), client.read(LAST, 512)), (Ok(0), Ok(1)));

        // Zeroes that were written are as blank as a hole, unless they cannot be read.
        client.write(LAST, 512, 0).unwrap();
        daemon.terminate();
        let mut unreadable = mount_and_run(daemon.dir(), "true");
        unreadable.args(sets(settings)).args(["--set", "faults.read_errors=1MiB+512"]);
        fails(&mut unreadable, 1, "holds data but no file system");
        succeeds(&mut mount);
    }
}

#[test]
fn a_mistake_is_named_and_leaves_nothing_attached() {
    if !can_attach() {
        return;
    }
    let dir = tempdir().unwrap();
    let refuses = |args: &[&str], status, message| {
        fails(serve(dir.path(), args).args(["--run", "true"]), status, message);
        assert_eq!(traces_of(dir.path()), [""; 0]);
    };
    refuses(&["--mount", "m", "--fs", "nosuch"], 1, "mkfs.nosuch is missing; install");
    refuses(&["--mount", "m", "--fs", "../ext4"], 2, "such as ext4");
    refuses(&["--mount", "m", "--fs", "xfs"], 1, "mkfs.xfs");
    refuses(&["--mount", "."], 2, "would hide nandemu.img");
    refuses(&["--mount", "nandemu.img"], 1, "cannot mount on nandemu.img");
    succeeds(&mut mount_and_run(dir.path(), "true"));
    refuses(&["--mount", "m", "--fs", "xfs"], 2, "holds ext4, not xfs");

    let (mut first, _) = start_mounted(dir.path());
    let mut second = mount_and_run(dir.path(), "true");
    fails(second.args(["--image", "other.img"]), 2, "is mounted there");
    first.signal(Signal::SIGTERM);
    assert!(first.wait().success());
    assert_eq!(traces_of(dir.path()), [""; 0]);
}

#[test]
fn without_privileges_the_fix_is_named_before_an_image_is_made() {
    let dir = tempdir().unwrap();
    let mut command = Command::new("setpriv");
    if nix::unistd::geteuid().is_root() {
        command.arg("--bounding-set=-sys_admin");
    }
    command.arg(env!("CARGO_BIN_EXE_nandemu")).args(["serve", "--mount", "m"]);
    fails(command.current_dir(dir.path()), 1, "needs root (CAP_SYS_ADMIN). Run `sudo /");
    assert_eq!(fs::read_dir(dir.path()).unwrap().count(), 0);
}
