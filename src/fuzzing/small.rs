//! A device small enough to open for every input, and a short workload for it.

use crate::config::Config;
use crate::device::Device;
use crate::error::IoError;
use crate::request::{Op, Request};
use crate::units::{Bytes, Span, Time};

pub(super) const PAGE: u64 = 512;
pub(super) const PAGES: u64 = 24;

pub(super) fn config() -> Config {
    let mut config = Config::default();
    let settings = [
        "device.capacity=12KiB",
        "flash.page_size=512",
        "flash.pages_per_block=4",
        "flash.channels=2",
        "flash.dies_per_channel=1",
        "buffer.size=6KiB",
        "ftl.log_size=6KiB",
        "ftl.map_cache=48",
        "ftl.sast_blocks=2",
        "ftl.sast_logs=2",
        "ftl.wear_threshold=2",
    ];
    settings.iter().for_each(|setting| config.apply(setting).unwrap());
    config
}

/// Large devices are allowed, and would only slow the search.
pub(super) fn is_small(config: &Config) -> bool {
    let Config { device, flash, ftl, buffer, cache, .. } = config;
    let stripe = Bytes(flash.row_size().0 * u64::from(flash.pages_per_block));
    let sizes = [Some(device.capacity), Some(stripe), buffer.size, cache.size, ftl.log_size];
    sizes.into_iter().flatten().all(|size| size <= Bytes::mib(1))
}

pub(super) fn submit(
    device: &mut Device,
    (op, offset, length): (Op, u64, u64),
    fill: u8,
    now: &mut Time,
) -> Result<Vec<u8>, IoError> {
    let mut data = vec![fill; if matches!(op, Op::Read | Op::Write) { length as usize } else { 0 }];
    *now = *now + Span::millis(100 * u64::from(fill % 7));
    let request = Request::new(op, Bytes(offset), Bytes(length));
    device.submit(&request, &mut data, *now).result.map(|()| data)
}

/// Requests may fail, but a read must return what the write before it stored.
pub(super) fn exercise(device: &mut Device, now: &mut Time) {
    let sector = device.sector_size().0;
    let sectors = device.capacity().0 / sector;
    let mut rng = fastrand::Rng::with_seed(now.0);
    for fill in 1..=40 {
        let first = rng.u64(..sectors);
        let (offset, length) = (first * sector, rng.u64(1..=5).min(sectors - first) * sector);
        let (op, stored) = if fill % 9 == 0 { (Op::Discard, 0) } else { (Op::Write, fill) };
        let cuts = device.power_cuts();
        let changed = submit(device, (op, offset, length), fill, now);
        if fill % 4 == 0 {
            let _may_fail = submit(device, (Op::Flush, 0, 0), 0, now);
        }
        let read = submit(device, (Op::Read, offset, length), fill + 1, now);
        if let (Ok(_), Ok(data), true) = (changed, read, device.power_cuts() == cuts) {
            assert!(data.iter().all(|&byte| byte == stored), "wrong bytes at {offset}");
        }
    }
}
