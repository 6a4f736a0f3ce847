//! The endurance group: its logs, and the feature that says that it uses FDP.

use super::ENDURANCE_GROUP;
use crate::config::Isolation;
use crate::front::nvme::call::{Call, Outcome, data, done, result};
use crate::front::nvme::health::{
    BAD_TEMPERATURE, SPARE_THRESHOLD_PERCENT, critical_warnings, percent,
};
use crate::front::nvme::identify::IDENTIFY_LEN;
use crate::front::nvme::page::Page;
use crate::front::nvme::status::Status;

/// FDP is enabled, with configuration 0.
const MODE: u32 = 1;

/// A log names its group in the upper half of dword 11, and a feature in the lower half.
fn require_group(call: &Call<'_>, lowest_bit: u32) -> Result<(), Status> {
    let is_ours = call.command.bits(11, lowest_bit, 16) == u32::from(ENDURANCE_GROUP);
    if is_ours { Ok(()) } else { Err(Status::INVALID_FIELD) }
}

pub(super) fn require_log_of_group(call: &Call<'_>) -> Result<(), Status> {
    require_group(call, 16)
}

/// The groups from the one that the command names on.
pub(in crate::front::nvme) fn list(call: &mut Call<'_>) -> Outcome {
    let mut page = Page::new(IDENTIFY_LEN);
    if call.command.bits(11, 0, 16) <= u32::from(ENDURANCE_GROUP) {
        page.u16(0, 1);
        page.u16(2, ENDURANCE_GROUP);
    }
    data(page)
}

pub(in crate::front::nvme) fn mode(call: &mut Call<'_>) -> Outcome {
    require_group(call, 0)?;
    result(MODE)
}

/// The mode cannot change while the group has a namespace, which it always has.
pub(in crate::front::nvme) fn set_mode(call: &mut Call<'_>) -> Outcome {
    require_group(call, 0)?;
    if call.command.bits(12, 0, 16) == MODE { done() } else { Err(Status::SEQUENCE_ERROR) }
}

pub(in crate::front::nvme) fn configurations(call: &mut Call<'_>) -> Outcome {
    const HEADER: usize = 16;
    require_log_of_group(call)?;
    let (device, handles) = (call.device(), call.device().streams());
    let size = (64 + 4 * handles).next_multiple_of(8);
    let mut page = Page::new(HEADER + size);
    page.u32(4, (HEADER + size) as u32);
    page.u16(HEADER, size as u16);
    page.u8(HEADER + 2, 1 << 7 | 1 << 4); // FDPA: valid; with a volatile write cache
    page.u32(HEADER + 4, 1); // NRG
    page.u16(HEADER + 8, handles as u16); // NRUH
    page.u16(HEADER + 10, handles as u16 - 1); // MAXPIDS, from zero
    page.u32(HEADER + 12, 1); // NNSS
    page.u64(HEADER + 16, device.stripe_size().0); // RUNS
    let kind = match device.config().ftl.isolation {
        Isolation::Initial => 1,
        Isolation::Persistent => 2,
    };
    (0..handles).for_each(|handle| page.u8(HEADER + 64 + 4 * handle, kind));
    data(page)
}

pub(in crate::front::nvme) fn usage(call: &mut Call<'_>) -> Outcome {
    const LISTED_BY_A_NAMESPACE: u8 = 1;
    require_log_of_group(call)?;
    let handles = call.device().streams();
    let mut page = Page::new(8 + 8 * handles);
    page.u16(0, handles as u16);
    (0..handles).for_each(|handle| page.u8(8 + 8 * handle, LISTED_BY_A_NAMESPACE));
    data(page)
}

pub(in crate::front::nvme) fn statistics(call: &mut Call<'_>) -> Outcome {
    require_log_of_group(call)?;
    let ((stats, totals), mut page) = (call.port.stats_and_totals(), Page::new(64));
    let page_size = u64::from(stats.device.page_size);
    page.u128(0, totals.bytes_written); // HBMW
    page.u128(16, totals.nand_programs * page_size); // MBMW
    page.u128(32, totals.nand_erases * u64::from(stats.device.pages_per_block) * page_size); // MBE
    data(page)
}

/// The Endurance Group Information log.
pub(in crate::front::nvme) fn information(call: &mut Call<'_>) -> Outcome {
    const DATA_UNIT: u64 = 1_000_000_000;
    require_log_of_group(call)?;
    let ((stats, totals), mut page) = (call.port.stats_and_totals(), Page::new(512));
    let health = &stats.health;
    page.u8(0, critical_warnings(health, call.controller) & !BAD_TEMPERATURE);
    page.u8(3, percent(health.spare_left));
    page.u8(4, SPARE_THRESHOLD_PERCENT);
    page.u8(5, percent(health.life_used));
    page.u128(48, totals.bytes_read.div_ceil(DATA_UNIT));
    page.u128(64, totals.bytes_written.div_ceil(DATA_UNIT));
    page.u128(80, (totals.nand_programs * u64::from(stats.device.page_size)).div_ceil(DATA_UNIT));
    page.u128(96, totals.reads);
    page.u128(112, totals.writes);
    page.u128(128, health.media_errors);
    page.u128(144, call.errors.count);
    page.u128(160, stats.device.capacity);
    data(page)
}
