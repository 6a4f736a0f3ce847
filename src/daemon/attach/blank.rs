//! Whether a drive holds nothing, so that a file system may be made on it.

use crate::config::Value;
use crate::device::Device;
use crate::error::Error;
use crate::progress::Progress;
use crate::request::{Op, Request};
use crate::units::{Bytes, Time};

const CHUNK: Bytes = Bytes::mib(1);

/// Whether every byte reads as zero. What cannot be read may hold anything. The device has had no
/// request yet, and the reads leave no mark on its counters or its clock.
pub(in crate::daemon) fn is_blank(device: &mut Device) -> Result<bool, Error> {
    if next_data(device, Bytes(0)).is_none() {
        return Ok(true);
    }
    let model = format!("timing.model={}", device.config().timing.model.show());
    device.set(&["timing.model=none".into()], Time(0))?;
    let is_blank = holds_only_zeroes(device);
    device.set(&[model], Time(0))?;
    device.reset_stats();
    Ok(is_blank)
}

/// A preconditioned drive, or an origin that is not sparse, has pages that are in use and hold zeroes.
fn holds_only_zeroes(device: &mut Device) -> bool {
    let (mut chunk, zeroes) = (vec![0; CHUNK.0 as usize], vec![0; CHUNK.0 as usize]);
    let mut checked = Bytes(0);
    let progress = Progress::start("checking that the drive is blank", device.capacity().0);
    while let Some(offset) = next_data(device, checked) {
        let length = CHUNK.min(Bytes(device.capacity().0 - offset.0));
        let data = &mut chunk[..length.0 as usize];
        let read = device.submit(&Request::new(Op::Read, offset, length), data, Time(0));
        if read.result.is_err() || *data != zeroes[..data.len()] {
            return false;
        }
        progress.advance(offset.0 + length.0 - checked.0);
        checked = Bytes(offset.0 + length.0);
    }
    true
}

/// Where the first page from `offset` on that may hold data begins.
fn next_data(device: &Device, mut offset: Bytes) -> Option<Bytes> {
    while offset < device.capacity() {
        // Asking about one sector first spares a walk to the end of a long run of data.
        let (_, holds_data) = device.allocation(offset, device.sector_size());
        if holds_data {
            return Some(offset);
        }
        let (hole, _) = device.allocation(offset, Bytes(device.capacity().0 - offset.0));
        offset.0 += hole.0;
    }
    None
}
