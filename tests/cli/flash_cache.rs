//! A flash cache and its origin, as files on the host.

use std::fs::{self, File};
use std::os::unix::fs::{FileExt, MetadataExt};
use std::process::Command;

use serde_json::Value;

use crate::harness::{Daemon, fails, nandemu, nandemu_in, sets, succeeds};
use crate::raw_nbd::*;

const MIB: u32 = 1 << 20;
const CACHE: [&str; 3] = ["buffer.policy=hytia", "origin.path=origin", "cache.size=12MiB"];

/// A daemon whose first MiB is all 7, in flash and not on the origin.
fn dirty_cache() -> Daemon {
    let daemon = Daemon::small(&CACHE);
    let mut client = RawClient::connect(&daemon);
    client.write(0, MIB, 7).and(client.flush()).unwrap();
    daemon
}

/// Starts on the daemon's image and stops again, with `settings` over the cache's own.
fn serve(daemon: &Daemon, settings: &[&str]) -> Command {
    let mut command = daemon.command(&["serve", "--nbd", "other.sock", "--run", "true"]);
    command.args(sets(&CACHE)).args(sets(settings));
    command
}

fn shell(daemon: &Daemon, script: &str) {
    succeeds(Command::new("sh").args(["-ec", script]).current_dir(daemon.dir()));
}

#[test]
fn write_back_leaves_an_origin_that_stands_alone() {
    let mut daemon = dirty_cache();
    let origin = daemon.dir().join("origin");
    let created = origin.metadata().unwrap();
    assert_eq!((created.len(), created.mode() & 0o777, created.blocks()), (16 << 20, 0o600, 0));
    let mut client = RawClient::connect(&daemon);
    client.write(MIB.into(), 15 * MIB, 9).unwrap();
    client.call(ask(TRIM, 512, MIB - 512), 0).unwrap();
    daemon.ctl(&["write-back"]);
    daemon.kill();
    let expected = [vec![7; 512], vec![0; MIB as usize - 512], vec![9; 15 << 20]].concat();
    assert!(fs::read(&origin).unwrap() == expected);
    daemon.restart();
    assert_eq!(daemon.stats()["cache"]["dirty_pages"], 0);
    assert_eq!(RawClient::connect(&daemon).read(15 << 20, MIB), Ok(9));
    assert_eq!(daemon.stats()["cache"]["hits"], 256);

    fails(&mut Daemon::small(&[]).command(&["ctl", "write-back"]), 2, "not a flash cache");
}

#[test]
fn a_missing_or_wrong_origin_is_refused_and_a_moved_one_is_known() {
    let mut daemon = dirty_cache();
    daemon.kill();
    shell(&daemon, "truncate -s 16M other; truncate -s 8M small; mv origin moved");
    fails(&mut serve(&daemon, &[]), 1, "origin: it is missing");
    assert!(!daemon.dir().join("origin").exists());
    fails(&mut serve(&daemon, &["origin.path=other"]), 1, "not the one that this cache last used");
    fails(&mut serve(&daemon, &["origin.path=small"]), 1, "holds 8MiB, and this cache is for");
    succeeds(&mut serve(&daemon, &["origin.path=moved"]));

    // After a clean stop, a faithful copy is as good.
    shell(&daemon, "cp -p moved origin");
    fails(&mut serve(&daemon, &["origin.path=other"]), 1, "256 dirty pages");
    daemon.restart();
    assert_eq!(RawClient::connect(&daemon).read(0, MIB), Ok(7));
    daemon.terminate();
    succeeds(&mut serve(&daemon, &["origin.path=other", "origin.accept=true"]));
    succeeds(&mut serve(&daemon, &["origin.path=other"]));
}

#[test]
fn an_origin_may_change_only_behind_a_clean_cache() {
    let mut daemon = dirty_cache();
    daemon.terminate();
    let origin = File::options().write(true).open(daemon.dir().join("origin")).unwrap();
    origin.write_all_at(&[1; 4096], 0).unwrap();
    fails(&mut serve(&daemon, &[]), 1, "has been modified since");
    succeeds(&mut serve(&daemon, &["origin.accept=true"]));
    daemon.restart();
    daemon.ctl(&["write-back"]);
    daemon.terminate();
    origin.write_all_at(&[2; 4096], 8192).unwrap();
    daemon.restart();
    let mut client = RawClient::connect(&daemon);
    assert_eq!((client.read(0, 8192), client.read(8192, 4096)), (Ok(7), Ok(2)));
}

#[test]
fn an_existing_origin_gives_the_capacity_and_the_data() {
    let dir = tempfile::tempdir().unwrap();
    fs::write(dir.path().join("disk"), vec![5; 3_000_320]).unwrap();
    let args = ["--profile", "hytia", "--set", "origin.path=disk", "--set", "timing.model=none"];
    let mut format = nandemu_in(dir.path());
    format.arg("format").args(args).args(sets(&["device.capacity=4MiB"]));
    fails(&mut format, 2, "the origin disk holds 2930KiB");
    let daemon = Daemon::start_in(dir, &args, |_| ());
    assert_eq!(daemon.ctl(&["get", "cache.size"]).trim(), "292KiB");
    assert_eq!(RawClient::connect(&daemon).read(0, 3_000_320), Ok(5));
    fails(daemon.command(&["format", "--image", "second.img"]).args(args), 1, "in use (locked)");
    assert!(!daemon.dir().join("second.img").exists());
}

#[test]
fn a_cache_and_a_plain_drive_are_not_taken_for_each_other() {
    let mut cache = dirty_cache();
    cache.terminate();
    let both = "\"lru\": that is for a plain drive, and nandemu.img was formatted as a flash cache";
    fails(&mut serve(&cache, &["buffer.policy=lru"]), 2, both);
    fails(&mut serve(&cache, &["cache.size=1MiB"]), 2, "formatted with \"12MiB\"");
    succeeds(&mut serve(&cache, &["buffer.policy=larc"]));
    let mut plain = Daemon::small(&[]);
    plain.terminate();
    fails(&mut serve(&plain, &[]), 2, "nandemu.img was formatted as a plain drive");
    assert!(!plain.dir().join("origin").exists());

    let format = |origin: &str| {
        let mut command = plain.command(&["format", "--force", "--profile", "hytia"]);
        command.args(sets(&[&format!("origin.path={origin}")]));
        command
    };
    fails(&mut format(""), 2, "set origin.path");
    fails(&mut format("./nandemu.img"), 2, "that is the image");
    fails(&mut format("."), 1, "a regular file or a block device");
}

/// The figures come from a separate model of the policies.
#[test]
#[ignore = "needs NANDEMU_TRACES"]
fn real_traces_give_the_hits_and_writes_of_an_independent_model() {
    let folder = std::env::var("NANDEMU_TRACES").expect("NANDEMU_TRACES is not set");
    let trace = format!("{folder}/flashsim_dftl_testfile.ms.disksim");
    for (policy, flash_writes, hits) in
        [("flash-lru", 481_266, 406_406), ("hytia", 479_576, 406_271)]
    {
        let settings = [
            format!("buffer.policy={policy}"),
            format!("cache.size={}", 8454 * 4096),
            format!("buffer.size={}", 1268 * 4096),
        ];
        let mut replay = nandemu();
        replay.args(["replay", &trace, "--json", "--profile", "hytia"]);
        replay.args(sets(&settings.each_ref().map(String::as_str)));
        let stats: Value = serde_json::from_str(&succeeds(&mut replay)).unwrap();
        let found = ["flash_writes", "hits", "accesses"].map(|name| stats["cache"][name].as_u64());
        assert_eq!(found, [flash_writes, hits, 532_495].map(Some), "{policy}");
    }
}
