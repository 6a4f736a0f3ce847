//! The journal of a protected buffer, as a file on the host.

use std::fs;
use std::os::unix::fs::MetadataExt;

use crate::harness::{Daemon, fails, sets, succeeds};
use crate::raw_nbd::*;

const JOURNAL: &str = "nandemu.img.journal";
const SERVE: [&str; 5] = ["serve", "--nbd", "other.sock", "--run", "true"];

/// A daemon that was killed with 64 KiB of 7 in its buffer, not flushed.
fn killed() -> Daemon {
    let mut daemon = Daemon::small(&["buffer.protected=true"]);
    RawClient::connect(&daemon).write(0, 64 << 10, 7).unwrap();
    daemon.kill();
    daemon
}

#[test]
fn the_buffer_survives_kill_9_and_a_cut_and_a_stopped_image_stands_alone() {
    let mut daemon = killed();
    let journal = daemon.dir().join(JOURNAL);
    assert_eq!(journal.metadata().unwrap().mode() & 0o777, 0o600);
    daemon.restart();
    let mut client = RawClient::connect(&daemon);
    client.write(1 << 20, 4096, 8).and(client.flush()).unwrap();
    daemon.ctl(&["power-cut"]);
    assert_eq!((client.read(0, 64 << 10), client.read(1 << 20, 4096)), (Ok(7), Ok(8)));
    assert_eq!(daemon.stats()["nand"]["programs"], 0);

    daemon.ctl(&["set", "buffer.protected=false"]);
    assert!(!journal.exists());
    daemon.ctl(&["set", "buffer.protected=true"]);
    client.write(4096, 512, 9).unwrap();
    daemon.terminate();
    assert!(!journal.exists());
    daemon.restart();
    let mut client = RawClient::connect(&daemon);
    assert_eq!((client.read(0, 4096), client.read(4096, 512)), (Ok(7), Ok(9)));
}

#[test]
fn a_missing_foreign_or_truncated_journal_is_refused() {
    let (mut daemon, other) = (killed(), killed());
    let (journal, kept) = (daemon.dir().join(JOURNAL), daemon.dir().join("kept"));
    fs::rename(&journal, &kept).unwrap();
    fails(&mut daemon.command(&SERVE), 1, "nandemu.img.journal is missing");
    fs::write(&journal, &fs::read(&kept).unwrap()[..8192]).unwrap();
    fails(&mut daemon.command(&SERVE), 1, "is truncated");
    fs::rename(other.dir().join(JOURNAL), &journal).unwrap();
    fails(&mut daemon.command(&SERVE), 1, "is from another image");

    succeeds(daemon.command(&SERVE).args(sets(&["buffer.journal=kept"])));
    assert!(!kept.exists());
    let protected = sets(&["buffer.protected=true"]);
    fails(daemon.command(&SERVE).args(protected), 1, "is the journal of another image");
    fs::remove_file(&journal).unwrap();
    daemon.restart();
    assert_eq!(RawClient::connect(&daemon).read(0, 64 << 10), Ok(7));

    succeeds(other.command(&SERVE).args(sets(&["flash.salvage=true"])));
    succeeds(&mut other.command(&SERVE));
}

#[test]
fn only_an_image_s_own_journal_is_ever_overwritten() {
    let mut daemon = killed();
    succeeds(&mut daemon.command(&["format", "--force", "--set", "device.capacity=16MiB"]));
    assert!(!daemon.dir().join(JOURNAL).exists());

    daemon = Daemon::small(&["buffer.protected=true"]);
    let notes = daemon.dir().join("notes");
    fs::write(&notes, "mine").unwrap();
    fails(&mut daemon.command(&["ctl", "set", "buffer.journal=notes"]), 1, "is not a journal");
    assert_eq!(fs::read(&notes).unwrap(), b"mine");
    RawClient::connect(&daemon).write(0, 512, 3).unwrap();
    daemon.kill();
    daemon.restart();
    assert_eq!(RawClient::connect(&daemon).read(0, 512), Ok(3));
}
