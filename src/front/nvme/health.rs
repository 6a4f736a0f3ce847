//! The SMART log, the extended one of the Open Compute Project (OCP), and events about them.

use super::call::{Call, Outcome, data};
use super::controller::{Controller, TEMPERATURE};
use super::page::Page;
use crate::device::Device;
use crate::stats::Health;

pub(super) const SMART_LOG: u8 = 0x02;

const LOG_LEN: usize = 512;
const DATA_UNIT: u64 = 512_000;
pub(super) const SPARE_THRESHOLD_PERCENT: u8 = 10;

const LOW_SPARE: u8 = 1;
pub(super) const BAD_TEMPERATURE: u8 = 1 << 1;
const UNRELIABLE: u8 = 1 << 2;
const READ_ONLY: u8 = 1 << 3;

const OCP_LOG_VERSION: u16 = 3;
const OCP_LOG_GUID: u128 = 0xafd5_14c9_7c6f_4f9c_a4f2_bfea_2810_afc5;

/// Rounded down, and at most 255.
pub(super) fn percent(share: f64) -> u8 {
    (share * 100.0) as u8
}

pub(super) fn critical_warnings(health: &Health, controller: &Controller) -> u8 {
    let [upper, lower] = controller.settings.temperature_thresholds;
    let warnings = [
        (LOW_SPARE, percent(health.spare_left) < SPARE_THRESHOLD_PERCENT),
        (BAD_TEMPERATURE, TEMPERATURE >= upper || TEMPERATURE <= lower),
        (UNRELIABLE, health.life_used >= 1.0),
        (READ_ONLY, health.read_only),
    ];
    warnings.into_iter().filter(|(_, applies)| *applies).map(|(warning, _)| warning).sum()
}

pub(super) fn smart_log(call: &mut Call<'_>) -> Outcome {
    if call.command.namespace() != 0 {
        call.command.require_namespace_or_all()?;
    }
    let ((stats, totals), mut page) = (call.port.stats_and_totals(), Page::new(LOG_LEN));
    let health = &stats.health;
    page.u8(0, critical_warnings(health, call.controller));
    page.u16(1, TEMPERATURE);
    page.u8(3, percent(health.spare_left));
    page.u8(4, SPARE_THRESHOLD_PERCENT);
    page.u8(5, percent(health.life_used));
    page.u128(32, totals.bytes_read.div_ceil(DATA_UNIT));
    page.u128(48, totals.bytes_written.div_ceil(DATA_UNIT));
    page.u128(64, totals.reads);
    page.u128(80, totals.writes);
    page.u128(112, call.device().power_cuts() + 1); // Power cycles
    page.u128(128, call.port.now().0 / 3_600_000_000_000); // Power-on hours
    page.u128(144, health.unsafe_shutdowns);
    page.u128(160, health.media_errors);
    page.u128(176, call.errors.count);
    data(page)
}

pub(super) fn ocp_log(call: &mut Call<'_>) -> Outcome {
    let ((stats, totals), mut page) = (call.port.stats_and_totals(), Page::new(LOG_LEN));
    let (device, health) = (call.device(), &stats.health);
    let bytes_in = |pages: u64| u128::from(pages) * u128::from(stats.device.page_size);
    page.u128(0, bytes_in(totals.nand_programs));
    page.u128(16, bytes_in(totals.nand_reads));
    page.bytes(32, &health.bad_blocks.to_le_bytes()[..6]);
    page.u16(38, percent(health.spare_left).into()); // The same, normalised
    page.u16(46, 100); // The same for system blocks, of which there are none
    page.u64(56, health.media_errors); // Uncorrectable reads
    page.u64(64, totals.read_retries); // Soft ECC errors
    page.u32(88, stats.wear.max);
    page.u32(92, stats.wear.min);
    page.u8(103, 2); // The major version of the OCP specification
    page.u64(152, device.capacity().0 / device.sector_size().0); // NUSE
    let rated_erases = u128::from(device.config().faults.endurance);
    page.u128(176, rated_erases * u128::from(stats.device.raw_capacity)); // Endurance, in bytes
    page.u16(494, OCP_LOG_VERSION);
    page.u128(496, OCP_LOG_GUID);
    data(page)
}

/// The id of an event request to complete, and its result, if a warning that the host has asked
/// for is new.
pub(super) fn take_event(controller: &mut Controller, device: &Device) -> Option<(u16, u64)> {
    const SMART_EVENT: u64 = 1;
    let wanted = controller.settings.event_mask & !controller.announced_warnings;
    if wanted == 0 || controller.is_discovery || controller.event_requests.is_empty() {
        return None;
    }
    let new = critical_warnings(&device.counters().health, controller) & wanted;
    let events = [(UNRELIABLE | READ_ONLY, 0), (BAD_TEMPERATURE, 1), (LOW_SPARE, 2)];
    let (warnings, event) = events.into_iter().find(|(warnings, _)| new & warnings != 0)?;
    controller.announced_warnings |= new & warnings;
    Some((controller.event_requests.pop()?, u64::from(SMART_LOG) << 16 | event << 8 | SMART_EVENT))
}
