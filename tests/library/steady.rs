//! A drive that starts in its steady state costs as much to write to as it ever will.

use fastrand::Rng;
use nandemu::{Backing, Bytes, Device, Op, Precondition, Request, Time};

use crate::drive::config;

const UNIT: u64 = 1024;
/// 65,536 units in 512 stripes. With fewer, a tenth of the drive is too few victims for a mean.
const DRIVE: [&str; 9] = [
    "device.capacity=64MiB",
    "flash.page_size=1KiB",
    "flash.pages_per_block=64",
    "flash.channels=2",
    "flash.dies_per_channel=1",
    "buffer.policy=none",
    "timing.model=none",
    "ftl.map_cache=16KiB",
    "ftl.log_size=2MiB",
];
const MAPPING_UNITS: [&str; 3] =
    ["flash.page_size=4KiB", "flash.map_unit=1KiB", "flash.pages_per_block=16"];
const SLC_CACHE: &str = "flash.slc_cache=3MiB";
const BLOCKING: &str = "ftl.gc_mode=blocking";
const DFTL: &str = "ftl.kind=dftl";
/// The first tenth of one drive is a small sample, most of all under a random policy.
const SEEDS: f64 = 4.0;

struct Used {
    device: Device,
    units: u64,
    /// What each write carries.
    data: Vec<u8>,
    rng: Rng,
}

impl Used {
    fn new(settings: &[&str], share: f64, seed: u64, backing: Backing) -> Self {
        let seed_setting = format!("seed={seed}");
        let config = config(&[&DRIVE, settings, &[&seed_setting]].concat());
        let mut device = Device::open(&config, backing).unwrap();
        device.precondition_share(Precondition::Steady, share).unwrap();
        let units = ((device.capacity().0 / UNIT) as f64 * share) as u64;
        let data = vec![1; if backing == Backing::NoPayload { 0 } else { UNIT as usize }];
        Self { device, units, data, rng: Rng::with_seed(seed) }
    }

    /// Of random writes that come to so many times its data.
    fn waf_of(&mut self, drives: f64) -> f64 {
        self.device.reset_stats();
        for _ in 0..(self.units as f64 * drives) as u64 {
            let offset = Bytes(self.rng.u64(..self.units) * UNIT);
            let request = Request::new(Op::Write, offset, Bytes(UNIT));
            self.device.submit(&request, &mut self.data, Time(0)).result.unwrap();
        }
        self.device.stats().waf
    }
}

fn assert_settled_from_the_start(share: f64, cases: &[&[&str]]) {
    // A drive that is partly empty has fewer victims for each write, and so needs more of both.
    let samples = share.powi(-2);
    let misses = cases.iter().filter_map(|settings| {
        let seeds = (SEEDS * samples) as u64;
        let mut drives: Vec<_> =
            (0..seeds).map(|seed| Used::new(settings, share, seed, Backing::NoPayload)).collect();
        let first = drives.iter_mut().map(|drive| drive.waf_of(0.1)).sum::<f64>() / seeds as f64;
        let [_, long_run] = [1.0, samples].map(|writes| drives[0].waf_of(writes));
        let error = 100.0 * (first / long_run - 1.0);
        let line = format!("{settings:?}: {first:.2} at first, {long_run:.2} later, {error:+.1}%");
        println!("{line}");
        (error.abs() > 5.0).then_some(line)
    });
    assert_eq!(misses.collect::<Vec<_>>(), [""; 0]);
}

#[test]
fn under_every_policy_and_mode() {
    for policy in ["greedy", "cost-benefit", "fifo", "random", "d-choice"] {
        let policy = format!("ftl.gc={policy}");
        assert_settled_from_the_start(1.0, &[&[&policy], &[&policy, BLOCKING]]);
    }
}

#[test]
fn with_any_spare() {
    assert_settled_from_the_start(
        1.0,
        &[
            &["flash.over_provision=0.04"],
            &["flash.over_provision=0.28", BLOCKING],
            &["flash.over_provision=1", "ftl.gc=random"],
            &["ftl.gc_forced=0.3", "flash.over_provision=0.25"],
            &["faults.factory_bad=0.05"],
        ],
    );
    assert_settled_from_the_start(0.7, &[&[]]);
    assert_settled_from_the_start(0.4, &[&["ftl.gc=random"]]);
}

#[test]
fn with_mapping_units_an_slc_cache_or_streams() {
    let all = [&MAPPING_UNITS[..], &[SLC_CACHE, BLOCKING, "ftl.gc=cost-benefit"]].concat();
    assert_settled_from_the_start(1.0, &[&MAPPING_UNITS, &[SLC_CACHE], &all, &["ftl.streams=4"]]);
}

#[test]
fn under_placement_schemes() {
    for scheme in ["dac", "sepbit", "lifetime"] {
        let scheme = format!("ftl.placement={scheme}");
        let other = [&scheme, BLOCKING, "ftl.gc=cost-benefit"];
        assert_settled_from_the_start(1.0, &[&[&scheme], &other, &[&scheme, SLC_CACHE]]);
    }
}

#[test]
fn with_the_map_on_flash() {
    let roomy = "flash.over_provision=0.3";
    let all = [&MAPPING_UNITS[..], &[DFTL, roomy, SLC_CACHE, BLOCKING, "ftl.gc=d-choice"]].concat();
    assert_settled_from_the_start(1.0, &[&[DFTL, roomy], &all]);
    assert_settled_from_the_start(0.5, &[&[DFTL]]);
    for cache in ["96KiB", "256KiB", "448KiB", "512KiB"] {
        assert_settled_from_the_start(1.0, &[&[DFTL, &format!("ftl.map_cache={cache}")]]);
    }
}

#[test]
fn under_the_hybrids() {
    let small = ["device.capacity=8MiB", "flash.pages_per_block=8", "ftl.log_size=256KiB"];
    for kind in ["ftl.kind=block", "ftl.kind=bast", "ftl.kind=sast", "ftl.kind=fast"] {
        assert_settled_from_the_start(1.0, &[&[&small[..], &[kind]].concat()]);
    }
}

#[test]
fn recovery_finds_the_same_drive_of_zeroes() {
    for settings in [&[][..], &[DFTL], &[&MAPPING_UNITS[..], &[SLC_CACHE]].concat()] {
        let mut recovered = Used::new(settings, 1.0, 0, Backing::Memory);
        let device = &mut recovered.device;
        let wear = device.stats().wear;
        device.power_cut(false, Time(0)).unwrap();
        let mut all = vec![1; device.capacity().0 as usize];
        let read = Request::new(Op::Read, Bytes(0), device.capacity());
        device.submit(&read, &mut all, Time(0)).result.unwrap();
        assert!(all == vec![0; all.len()] && device.stats().ftl.unwritten_reads == 0);

        let mut unbroken = Used::new(settings, 1.0, 0, Backing::NoPayload);
        assert_eq!(wear, unbroken.device.stats().wear);
        // Recovery erases the stripes that held nothing valid.
        let after = device.stats();
        let blocks = after.device.raw_capacity / UNIT / u64::from(after.device.pages_per_block);
        let further_erases = (after.wear.mean - wear.mean) * blocks as f64;
        assert_eq!(further_erases.round(), after.nand.erases as f64, "{settings:?}");
        let ratio = recovered.waf_of(0.1) / unbroken.waf_of(0.1);
        assert!((ratio - 1.0).abs() < 0.03, "{settings:?}: {ratio}");
    }
}
