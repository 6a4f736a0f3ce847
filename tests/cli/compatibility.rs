//! Images of format version 1, which every later release must open whole.
//!
//! Never change the workload or replace an image. For a new FTL, a run with `NANDEMU_MAKE_IMAGES=1`
//! adds the one that is missing.

use std::fs::{self, File};
use std::io::{Read, Write};
use std::path::Path;

use flate2::Compression;
use flate2::read::GzDecoder;
use flate2::write::GzEncoder;
use nandemu::{Backing, Bytes, Config, Device, Op, Request, Time};
use serde_json::Value;
use tempfile::TempDir;

use crate::damage::FTLS;
use crate::harness::{nandemu, succeeds};

const SECTOR: usize = 512;
const CAPACITY: usize = 64 * SECTOR;
const SHAPE: [&str; 7] = [
    "device.capacity=32KiB",
    "flash.page_size=1KiB",
    "flash.pages_per_block=4",
    "flash.channels=2",
    "flash.dies_per_channel=1",
    "ftl.log_size=16KiB",
    "ftl.map_cache=48",
];

/// Writes and discards enough for collection and merges: each with its range and its byte.
fn workload() -> impl Iterator<Item = (Op, usize, usize, u8)> {
    (1..=200u8).map(|step| {
        let n = usize::from(step);
        let (first, sectors) = ((n * n + 7 * n) % 59, 1 + n % 6);
        let (op, fill) = if n % 11 == 0 { (Op::Discard, 0) } else { (Op::Write, step) };
        (op, first * SECTOR, sectors * SECTOR, fill)
    })
}

fn submit(device: &mut Device, op: Op, offset: usize, length: usize, fill: u8) -> Vec<u8> {
    let mut data = vec![fill; if op == Op::Discard { 0 } else { length }];
    let request = Request::new(op, Bytes(offset as u64), Bytes(length as u64));
    device.submit(&request, &mut data, Time(0)).result.unwrap();
    data
}

fn run_workload(device: &mut Device) {
    for (op, offset, length, fill) in workload() {
        submit(device, op, offset, length, fill);
    }
    device.drain(Time(0)).unwrap();
}

fn open(image: &Path, settings: &[&str]) -> Device {
    let mut config = Config::default();
    config.set("flash.image", image.to_str().unwrap()).unwrap();
    ["buffer.policy=none"].iter().chain(settings).for_each(|each| config.apply(each).unwrap());
    Device::open(&config, Backing::Configured).unwrap()
}

fn make(image: &Path, ftl: &str, crashes: bool, archive: &Path) {
    let kind = format!("ftl.kind={ftl}");
    let mut device = open(image, &[&SHAPE[..], &[&kind, "faults.factory_bad=0.1"]].concat());
    run_workload(&mut device);
    if crashes {
        // The power fails while a page is programmed.
        submit(&mut device, Op::Write, 0, 2 * SECTOR, 0xff);
        device.power_cut(true, Time(0)).unwrap();
    }
    device.close().unwrap();
    let mut gzip = GzEncoder::new(File::create(archive).unwrap(), Compression::best());
    gzip.write_all(&fs::read(image).unwrap()).unwrap();
    gzip.finish().unwrap();
}

#[test]
fn images_of_version_1_open_whole_and_take_more_writes() {
    let mut expected = vec![0; CAPACITY];
    workload().for_each(|(_, offset, length, fill)| expected[offset..][..length].fill(fill));
    let folder = Path::new(env!("CARGO_MANIFEST_DIR")).join("tests/cli/images-v1");
    for (ftl, crashed) in FTLS.map(|ftl| (ftl, false)).into_iter().chain([("page", true)]) {
        let archive = folder.join(format!("{ftl}{}.img.gz", if crashed { "-crashed" } else { "" }));
        let dir = TempDir::new().unwrap();
        let image = dir.path().join("image");
        if !archive.exists() && std::env::var_os("NANDEMU_MAKE_IMAGES").is_some() {
            make(&image, ftl, crashed, &archive);
        }
        println!("{}", archive.display());
        let mut bytes = Vec::new();
        GzDecoder::new(File::open(&archive).unwrap()).read_to_end(&mut bytes).unwrap();
        fs::write(&image, bytes).unwrap();

        let verdict = succeeds(nandemu().args(["check", "--json"]).arg(&image));
        let verdict: Value = serde_json::from_str(&verdict).unwrap();
        assert_eq!(verdict["torn_pages"], u64::from(crashed));
        let mut device = open(&image, &[]);
        let stats = device.stats();
        assert_eq!((&*stats.device.ftl, stats.health.unsafe_shutdowns), (ftl, crashed.into()));
        assert!(stats.wear.max > 0 && stats.health.bad_blocks > 0);
        assert!(submit(&mut device, Op::Read, 0, CAPACITY, 0) == expected);

        run_workload(&mut device);
        device.close().unwrap();
        assert!(submit(&mut open(&image, &[]), Op::Read, 0, CAPACITY, 0) == expected);
    }
}
