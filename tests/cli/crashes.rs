//! Every FTL and every policy over NBD: fio's verify, and `kill -9` under load. Also a full disk.

use std::collections::VecDeque;
use std::io;
use std::process::Command;
use std::sync::atomic::{AtomicU32, Ordering};

use crate::harness::{Daemon, nandemu_in, succeeds, wait_until};
use crate::raw_nbd::*;

const SECTORS: usize = 8192;
const DEPTH: usize = 8;
const CACHE_POLICIES: [&str; 4] = ["hytia", "ucache", "larc", "flash-lru"];

/// What the binary offers when it refuses a value, so that nothing new goes untested.
fn choices(key: &str) -> Vec<String> {
    let dir = tempfile::tempdir().unwrap();
    let output = nandemu_in(dir.path()).args(["format", "--set", &format!("{key}=?")]).output();
    let refusal = String::from_utf8(output.unwrap().stderr).unwrap();
    let (_, names) = refusal.trim().split_once("The choices are ").expect(&refusal);
    names.split(", ").map(String::from).collect()
}

/// Each write has a higher version than the last, and 0 stands for zeroes.
#[derive(Clone, Default)]
struct Sector {
    flushed: u32,
    since: Vec<u32>,
}

fn content(sector: usize, version: u32) -> Vec<u8> {
    let stamp = if version == 0 { 0 } else { (sector as u64) << 32 | u64::from(version) };
    stamp.to_le_bytes().repeat(64)
}

/// Writes, trims and flushes until the connection breaks.
fn load(
    mut client: RawClient,
    sectors: &mut [Sector],
    first_version: u32,
    flushes: &AtomicU32,
) -> io::Result<()> {
    let mut random = fastrand::Rng::with_seed(first_version.into());
    let mut in_flight = VecDeque::new();
    for version in first_version.. {
        let count = random.usize(1..=64);
        let start = random.usize(..=SECTORS - count);
        let (kind, stamp) = if random.u8(..10) == 0 { (TRIM, 0) } else { (WRITE, version) };
        let overlaps = |&(at, len): &(usize, usize)| at < start + count && start < at + len;
        let flushing = version % 40 == 0;
        // The protocol does not order requests that are in flight together.
        if flushing || in_flight.len() == DEPTH || in_flight.iter().any(overlaps) {
            while in_flight.pop_front().is_some() {
                client.receive()?.1.unwrap();
            }
        }
        if flushing {
            client.send(ask(FLUSH, 0, 0), 0)?;
            client.receive()?.1.unwrap();
            for sector in sectors.iter_mut() {
                sector.flushed = sector.since.drain(..).next_back().unwrap_or(sector.flushed);
            }
            flushes.fetch_add(1, Ordering::Relaxed);
        }
        sectors[start..][..count].iter_mut().for_each(|sector| sector.since.push(stamp));
        let written = start..start + if kind == WRITE { count } else { 0 };
        let payload = written.map(|sector| content(sector, stamp)).collect::<Vec<_>>().concat();
        client.send_with(ask(kind, start as u64 * 512, count as u32 * 512), &payload)?;
        in_flight.push_back((start, count));
    }
    Ok(())
}

fn check(daemon: &Daemon, sectors: &mut [Sector], case: &str) {
    let all = RawClient::connect(daemon).call(ask(READ, 0, SECTORS as u32 * 512), 0).expect(case);
    for (at, (found, sector)) in all.chunks(512).zip(sectors).enumerate() {
        let version = u32::from_le_bytes(found[..4].try_into().unwrap());
        let allowed = version == sector.flushed || sector.since.contains(&version);
        assert!(allowed && found == content(at, version), "{case}: sector {at} has {version}");
        *sector = Sector { flushed: version, since: Vec::new() };
    }
}

fn verify_and_kill(case: &str, extra: &[&str]) {
    let geometry = ["device.capacity=4MiB", "flash.pages_per_block=16", "buffer.size=512KiB"];
    let mut daemon = Daemon::small(&[&geometry, extra, &[case]].concat());
    let mut sectors = vec![Sector::default(); SECTORS];
    for round in 1..=2 {
        let (client, flushes) = (RawClient::connect(&daemon), AtomicU32::new(0));
        std::thread::scope(|scope| {
            let loader = scope.spawn(|| load(client, &mut sectors, round << 24, &flushes));
            wait_until(case, || flushes.load(Ordering::Relaxed) >= 12 || loader.is_finished());
            assert!(!loader.is_finished(), "{case}: {}", daemon.log());
            daemon.kill();
        });
        daemon.restart();
        check(&daemon, &mut sectors, case);
    }
    assert_eq!(daemon.stats()["health"]["unsafe_shutdowns"], 2, "{case}");
    let job = "--rw=randwrite --bsrange=512-128K --iodepth=32 --verify=crc32c --loops=3";
    succeeds(daemon.fio(job).arg(format!("--description={case}")));
    daemon.terminate();
}

#[test]
fn every_ftl_passes_fio_verify_and_kill_9() {
    for ftl in choices("ftl.kind") {
        verify_and_kill(&format!("ftl.kind={ftl}"), &[]);
    }
}

#[test]
fn every_policy_passes_fio_verify_and_kill_9() {
    for policy in choices("buffer.policy") {
        let cache = ["origin.path=origin.img", "cache.size=2MiB"];
        let extra = if CACHE_POLICIES.contains(&&*policy) { &cache[..] } else { &[] };
        verify_and_kill(&format!("buffer.policy={policy}"), extra);
    }
}

#[test]
fn a_protected_buffer_passes_fio_verify_and_kill_9() {
    let cache = ["origin.path=origin.img", "cache.size=2MiB", "buffer.protected=true"];
    verify_and_kill("buffer.policy=ucache", &cache);
    for policy in ["lru", "bplru", "cbf"] {
        verify_and_kill(&format!("buffer.policy={policy}"), &["buffer.protected=true"]);
    }
}

#[test]
fn a_full_host_disk_fails_the_write_and_loses_nothing_flushed() {
    const PIECE: u32 = 128 << 10;
    let mut daemon = Daemon::small(&[]);
    let limit = [format!("--pid={}", daemon.process.0.id()), format!("--fsize={}", 4 << 20)];
    succeeds(Command::new("prlimit").args(limit));
    let mut client = RawClient::connect(&daemon);
    let mut store = |piece: u8| {
        client.write(u64::from(piece) * u64::from(PIECE), PIECE, piece + 1)?;
        client.flush()
    };
    let failure = (0..128).find_map(|piece| Some((piece, store(piece).err()?)));
    let (stored, error) = failure.expect("16 MiB do not fit in 4");
    assert!(stored > 0 && error == ENOSPC, "{failure:?}");
    assert!(daemon.log().contains("File too large"), "{}", daemon.log());

    let check = |client: &mut RawClient| {
        for piece in 0..stored {
            assert_eq!(client.read(u64::from(piece) * u64::from(PIECE), PIECE), Ok(piece + 1));
        }
    };
    check(&mut client);
    daemon.kill();
    daemon.restart();
    let mut client = RawClient::connect(&daemon);
    check(&mut client);
    client.write(0, 16 << 20, 1).and(client.flush()).unwrap();
}

#[test]
fn a_start_after_a_crash_without_host_syncs_warns_of_older_data() {
    let mut daemon = Daemon::small(&["flash.durability=process"]);
    assert!(!daemon.log().contains("did not stop cleanly"));
    daemon.kill();
    daemon.restart();
    assert!(daemon.log().contains("did not stop cleanly"), "{}", daemon.log());
}
