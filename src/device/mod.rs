//! The device: requests in, completion times out.
//!
//! From here down there are no threads, sleeps or clock reads. A request is carried out at once,
//! and its caller decides what to do about the time that it would have taken.

mod breakdown;
mod chip;
mod controller;
mod files;
mod harsh_cuts;
#[cfg(any(test, feature = "fuzzing"))]
mod in_memory;
mod meter;
pub(crate) mod offline;
mod open;
mod partial_discards;
mod plan;
mod power;
mod precondition;
mod protection;
mod report;
mod response_times;
mod start_state;
mod streams;
mod submit;
mod target;
#[cfg(test)]
mod tests;
mod tiers;
mod tune;
mod unflushed;
mod write_back;
mod zone_recovery;
mod zoned;
mod zones;

use std::path::PathBuf;
use std::sync::Arc;

use fastrand::Rng;

use controller::Controller;
use files::HostFiles;
pub(crate) use files::image_path;
use meter::Meter;
use partial_discards::PartialDiscards;
pub use precondition::Precondition;
pub(crate) use response_times::ResponseTimes;
pub(crate) use start_state::StartState;
pub use target::Backing;
use tiers::PolicyMaker;
use unflushed::Unflushed;
use zones::ZoneTable;
pub use zones::{Zone, ZoneState};

use crate::config::Config;
use crate::error::IoResult;
use crate::ftl::{Ftl, PageIo};
use crate::host::{Access, Fetch};
pub(crate) use crate::host::{SyncJob, SyncNeed};
use crate::request::{Context, Op, Request};
use crate::tier::cache::{Origin, OriginFile};
use crate::tier::{Protected, SectorRange, Tier};
use crate::units::{Bytes, Span, Time};

/// Idle work rests this long between two steps for each page that one moves, so that it cannot
/// keep a live device's thread busy even when NAND takes no time.
const IDLE_REST_PER_PAGE: Span = Span::micros(2);

/// An SSD: a RAM tier over an FTL over NAND.
pub struct Device {
    config: Config,
    controller: Controller,
    ftl: Ftl,
    tier: Protected,
    /// Only on a zoned device.
    zones: Option<ZoneTable>,
    files: HostFiles,
    /// Read-only if no byte of the medium, the journal or the origin may change.
    access: Access,
    /// What a flash cache caches. It outlives the tier, which a power cut replaces.
    origin: Option<Arc<Origin>>,
    /// None too if something stands in for `origin.path`.
    origin_file: Option<OriginFile>,
    journal_path: Option<PathBuf>,
    own_policy: Option<PolicyMaker>,
    meter: Meter,
    response_times: ResponseTimes,
    partial_discards: PartialDiscards,
    notices: Vec<String>,
    spikes: Rng,
    /// One page of them, or none with no payload.
    zeroes: Vec<u8>,
    /// An earlier tier lost a write, and no flush has failed for it yet.
    lost_write: bool,
    defers_syncs: bool,
    is_off: bool,
    /// How many contexts have been handed out.
    requests: u64,
    power_cuts: u64,
    flushes_to_cut: u64,
    /// Only with `faults.cut_loses`.
    unflushed: Option<Unflushed>,
    /// When idle collection may next run. `None` until a request comes.
    idle_from: Option<Time>,
}

impl Device {
    /// The settings in force, with those that the image supplied.
    pub fn config(&self) -> &Config {
        &self.config
    }

    /// The size that the host sees.
    pub fn capacity(&self) -> Bytes {
        self.config.device.capacity
    }

    /// The logical sector size.
    pub fn sector_size(&self) -> Bytes {
        self.config.device.sector_size
    }

    /// Whether writes are refused: by `device.read_only`, or because the flash is worn out.
    pub fn is_read_only(&self) -> bool {
        self.config.device.read_only || self.ftl.is_worn_out() || self.tier.is_overlaid()
    }

    /// Warnings about the settings and the image, oldest first. The report repeats them.
    pub fn notices(&self) -> &[String] {
        &self.notices
    }

    /// When the device wants [`Self::advance`] to be called, if no request comes first.
    #[inline]
    pub fn next_idle_work(&self) -> Option<Time> {
        self.idle_from.filter(|_| self.ftl.has_idle_work() && !self.config.device.read_only)
    }

    /// Does the idle work that starts by `now`. A request does this first, so the counters do not
    /// depend on whether or when it is called in between.
    #[inline]
    pub fn advance(&mut self, now: Time) {
        while self.idle_from.is_some_and(|from| from <= now)
            && let Some(start) = self.next_idle_work()
        {
            let rest = IDLE_REST_PER_PAGE.scaled(self.ftl.geometry().row_pages().into());
            let cx = self.new_context(start);
            // After an error the next request meets the cause, and reports it.
            self.idle_from = self.ftl.work_while_idle(cx).ok().map(|done| done + rest);
            self.notice_cut();
        }
    }

    pub(crate) fn id(&self) -> [u8; 16] {
        self.ftl.superblock().id
    }

    /// Whether the death of this process would lose no write or discard that has been acknowledged.
    pub(crate) fn keeps_acknowledged_writes(&self) -> bool {
        self.tier.writes_through() && self.expects_recovery() || self.tier.is_on()
    }

    /// Says that ublk will resume this device after a crash, even if `ublk.recovery` is unset.
    pub(crate) fn expect_recovery(&mut self) {
        self.config.ublk.recovery = Some(true);
    }

    fn expects_recovery(&self) -> bool {
        self.config.ublk.recovery == Some(true)
    }

    /// How far from `offset`, up to `limit`, all holds data or all reads as zeroes; and which.
    pub(crate) fn allocation(&self, offset: Bytes, limit: Bytes) -> (Bytes, bool) {
        let Some(range) = self.range_within(offset, limit).filter(|_| !self.is_off) else {
            return (limit, true);
        };
        let run = self.tier.allocation(&self.ftl, range.pages());
        let change = Some(range.pages().start + run.pages).filter(|&page| page < range.pages().end);
        (change.map_or(range.length, |page| Bytes(range.piece(page).at as u64)), run.holds_data)
    }

    /// Starts the host reading what a read of this range will need, so that misses overlap.
    #[inline]
    pub(crate) fn prefetch(&mut self, offset: Bytes, length: Bytes) {
        if let Some(range) = self.range_within(offset, length).filter(|_| !self.is_off) {
            self.tier.prefetch(&mut self.ftl, range.pages());
        }
    }

    /// What to run on another thread before `request`, if that would wait for a flash cache's origin.
    #[inline]
    pub(crate) fn fetch_for(&mut self, request: &Request) -> Option<Fetch> {
        let range = self.range_within(request.offset, request.length).filter(|_| !self.is_off)?;
        let cache = self.tier.cache()?;
        match request.op {
            Op::Read => cache.fetch_for_read(range.pages()),
            Op::Write | Op::Discard => cache.fetch_for_change(range),
            _ => None,
        }
    }

    pub(crate) fn has_origin(&self) -> bool {
        self.origin.is_some()
    }

    /// Uses a spare moment to write to the image, and says whether there was anything to write.
    /// It changes no counter.
    pub(crate) fn write_behind(&mut self) -> bool {
        self.ftl.write_behind()
    }

    /// Leaves host syncs to the caller; see [`Self::sync_job`].
    pub(crate) fn defer_syncs(&mut self) {
        self.defers_syncs = true;
    }

    /// The host syncs that make every flush so far durable, to be run on any thread.
    pub(crate) fn sync_job(&mut self) -> IoResult<SyncJob> {
        // With the power off, a sync would vouch for the page that the cut tore.
        if self.is_off || self.access == Access::ReadOnly {
            return Ok(SyncJob::default());
        }
        self.tier.sync_job(&mut self.ftl)
    }

    #[inline]
    pub(crate) fn sync_need(&self) -> SyncNeed {
        if self.is_off || self.access == Access::ReadOnly {
            return SyncNeed::None;
        }
        self.ftl.sync_need().max(self.tier.sync_need())
    }

    /// Adds a notice, unless it is there already.
    fn notify(&mut self, notice: String) {
        if !self.notices.contains(&notice) {
            self.notices.push(notice);
        }
    }

    fn take_lost_write(&mut self) -> bool {
        std::mem::take(&mut self.lost_write) | self.tier.take_lost_write(self.all_sectors())
    }

    fn all_sectors(&self) -> SectorRange {
        SectorRange::new(Bytes(0), self.capacity(), self.ftl.geometry().page_size)
    }

    /// The context of a new request, be it the host's or the device's own.
    #[inline]
    fn new_context(&mut self, now: Time) -> Context {
        self.requests += 1;
        Context { now, request: self.requests, ..Context::default() }
    }

    /// The part of a range that is on the device, unless that is nothing.
    #[inline]
    fn range_within(&self, offset: Bytes, length: Bytes) -> Option<SectorRange> {
        let length = Bytes(length.0.min(self.capacity().0.saturating_sub(offset.0)));
        (length.0 > 0).then(|| SectorRange::new(offset, length, self.ftl.geometry().page_size))
    }
}
