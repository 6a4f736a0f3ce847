//! The flash as a write-back cache over an origin, with RAM in front of it.
//!
//! A policy only says which levels a page goes to. All that touches data is written once, here.

mod flash;
mod lru_index;
mod origin;
mod pages;
mod policy;
mod ram;
mod slots;

use std::sync::Arc;

use flash::FlashLevel;
pub(crate) use origin::{Arm, Origin, OriginFile, take_capacity};
pub(crate) use policy::{CACHES, CacheKind};
use policy::{Policy, RamUse};
use ram::Ram;
pub(crate) use slots::{Holding, holdings, page_named_by};

use crate::config::Config;
use crate::error::{Error, IoResult};
use crate::ftl::{Dimensions, EVERY_PAGE, PageIo};
use crate::host::{Fetch, SyncJob, SyncNeed};
use crate::request::Context;
use crate::stats::{BufferStats, CacheStats, Stats};
use crate::tier::frames::{Frame, Frames};
use crate::tier::interface::Allocation;
use crate::tier::{Poller, SectorRange, Tier};
use crate::units::{Bytes, Lpn, PageRange, Time};

/// Unset, the flash holds one page in this many of the origin, as in HyTIA's evaluation.
const ORIGIN_PAGES_PER_SLOT: u64 = 10;
/// Unset, RAM is this many hundredths of the flash, up to the limit of `buffer.size`.
const RAM_PERCENT: u64 = 15;
const MOST_RAM: Bytes = Bytes::gib(16);

/// `cache.size`, or its default, in whole pages.
pub(crate) fn flash_size(config: &Config) -> Result<Bytes, Error> {
    let page = config.flash.unit_size();
    let origin_pages = config.device.capacity.0.div_ceil(page.0);
    if origin_pages >= u32::MAX.into() {
        let why = format!("an origin has fewer than {} pages; use larger pages", u32::MAX);
        return Err(config.invalid("device.capacity", why));
    }
    match config.cache.size {
        None => Ok(Bytes((origin_pages / ORIGIN_PAGES_PER_SLOT).max(1) * page.0)),
        Some(size) if size < page => {
            Err(config.invalid("cache.size", format!("that is less than one page of {page}")))
        }
        Some(size) => Ok(Bytes(size.0 / page.0 * page.0)),
    }
}

/// The pages of RAM that a cache of `kind` has.
fn ram_frames(kind: &CacheKind, config: &Config) -> Result<u32, Error> {
    let page = config.flash.unit_size();
    let size = match config.buffer.size {
        _ if kind.ram == RamUse::None => Bytes(0),
        None => Bytes(flash_size(config)?.0 * RAM_PERCENT / 100).clamp(page, MOST_RAM),
        Some(size) if size < page => {
            let why = "that is less than one page; for no RAM, set buffer.policy to flash-lru";
            return Err(config.invalid("buffer.size", why));
        }
        Some(size) => size,
    };
    Ok((size.0 / page.0) as u32)
}

/// The sizes of the two levels, if `config` is a valid one for a flash cache.
pub(crate) fn pages_of_flash_and_ram(config: &Config) -> Option<(u64, u64)> {
    let kind = CACHES.iter().find(|kind| config.choice("buffer.policy", &[kind.name]).is_ok())?;
    let slots = flash_size(config).ok()?.0 / config.flash.unit_size().0;
    Some((slots, ram_frames(kind, config).ok()?.into()))
}

pub(crate) struct Cache {
    kind: &'static CacheKind,
    policy: Box<dyn Policy>,
    ram: Ram,
    ram_stats: BufferStats,
    flash: FlashLevel,
    /// A read-only device leaves both the flash and the origin as they are.
    fills_flash: bool,
    chosen: Vec<Frame>,
    /// The page being read or written.
    page: Vec<u8>,
}

impl Cache {
    /// The cache that the flash holds, with empty RAM.
    pub fn recover(
        kind: &'static CacheKind,
        ftl: &mut dyn PageIo,
        below: Dimensions,
        origin: Arc<Origin>,
        config: &Config,
    ) -> Result<Self, Error> {
        let frames = ram_frames(kind, config)?;
        Ok(Self {
            kind,
            policy: (kind.build)(below.pages, config),
            ram: Ram::new(Frames::new(frames, below.page_bytes, config)?),
            ram_stats: BufferStats::default(),
            flash: FlashLevel::recover(ftl, below, origin, config)?,
            fills_flash: !config.device.read_only,
            chosen: Vec::with_capacity(frames as usize),
            page: vec![0; below.page_bytes],
        })
    }

    /// One step of writing back to the origin. Says where to go on, if anywhere.
    pub fn write_back(
        &mut self,
        ftl: &mut dyn PageIo,
        from: u32,
        cx: Context,
    ) -> Result<Option<u32>, Error> {
        self.flash.check_slots_known()?;
        let next = self.flash.write_back_some(ftl, from, cx)?;
        if next.is_none() {
            let frames = &mut self.ram.frames;
            self.flash.finish_write_back(ftl, frames, cx)?;
            frames.find_dirty(PageRange::new(Lpn(0), self.flash.origin.pages()), &mut self.chosen);
            self.ram_stats.pages_flushed += self.chosen.len() as u64;
            for &frame in &self.chosen {
                frames.make_clean(frame);
            }
        }
        Ok(next)
    }

    /// What the host should read from the origin before a read of `pages`, if that would wait.
    pub fn fetch_for_read(&self, pages: PageRange) -> Option<Fetch> {
        let mut missing = pages.iter().filter(|&page| self.misses(page));
        let start = missing.next()?;
        let end = missing.next_back().unwrap_or(start) + 1;
        self.flash.origin.fetch([Some(PageRange { start, end }), None])
    }

    /// The same for a write or a discard, which reads the rest of a page that it covers in part.
    pub fn fetch_for_change(&self, range: SectorRange) -> Option<Fetch> {
        let mut pages = range.pages().iter();
        let is_read = |&page: &Lpn| !range.piece(page).whole && self.misses(page);
        let ends = [pages.next(), pages.next_back()];
        self.flash.origin.fetch(ends.map(|end| Some(PageRange::new(end.filter(is_read)?, 1))))
    }

    fn misses(&self, page: Lpn) -> bool {
        !self.flash.in_flash(page) && self.ram.frames.find(page).is_none()
    }

    /// The origin's timing.
    pub fn arm(&mut self) -> &mut Arm {
        &mut self.flash.arm
    }
}

impl Tier for Cache {
    fn read(
        &mut self,
        ftl: &mut dyn PageIo,
        range: SectorRange,
        data: &mut [u8],
        cx: Context,
    ) -> IoResult<Time> {
        self.flash.start_request()?;
        range.pieces().try_fold(cx.now, |done, piece| {
            let read = self.read_page(ftl, piece.page, cx)?;
            piece.load(&self.page, data);
            Ok(done.max(read))
        })
    }

    fn write(
        &mut self,
        ftl: &mut dyn PageIo,
        range: SectorRange,
        data: &[u8],
        cx: Context,
        poller: &mut Poller<'_>,
    ) -> IoResult<Time> {
        self.flash.start_request()?;
        ftl.record_discards(EVERY_PAGE, cx)?;
        range.pieces().try_fold(cx.now, |done, piece| {
            poller.poll_if_due(piece.at, ftl);
            Ok(done.max(self.write_piece(ftl, &piece, data, cx)?))
        })
    }

    fn discard(&mut self, ftl: &mut dyn PageIo, pages: PageRange, cx: Context) -> IoResult<Time> {
        self.flash.start_request()?;
        if pages.is_empty() {
            return Ok(cx.now);
        }
        let done = self.flash.discard(ftl, pages, cx);
        self.ram.frames.find_all(pages, &mut self.chosen);
        for &frame in &self.chosen {
            // What lies below a dirty frame after a failure may be older than the frame.
            if done.is_ok() || !self.ram.frames.is_dirty(frame) {
                self.ram.remove(frame);
            }
        }
        // A checkpoint cannot hold the discard of a slot, so a cache that may be protected has the
        // FTL record it now.
        if self.writes_through() {
            done
        } else {
            Ok(done?.max(ftl.record_discards(EVERY_PAGE, cx)?))
        }
    }

    fn flush(&mut self, ftl: &mut dyn PageIo, pages: PageRange, cx: Context) -> IoResult<Time> {
        self.flash.start_request()?;
        self.ram.frames.find_dirty(pages, &mut self.chosen);
        self.chosen.sort_unstable_by_key(|&frame| self.ram.frames.page(frame));
        let mut done = ftl.record_discards(EVERY_PAGE, cx)?;
        for at in 0..self.chosen.len() {
            done = done.max(self.clean(ftl, self.chosen[at], cx)?);
            self.ram_stats.pages_flushed += 1;
        }
        Ok(done.max(self.flash.arm.writes_done()))
    }

    fn add_syncs(&self, job: &mut SyncJob) {
        self.flash.origin.add_sync(job);
    }

    fn sync_need(&self) -> SyncNeed {
        self.flash.sync_need()
    }

    /// The origin's holes must not steer the counters, which a replay has to match without it.
    fn holds_data(&self, _ftl: &dyn PageIo, _page: Lpn) -> bool {
        true
    }

    fn allocation(&self, _ftl: &dyn PageIo, pages: PageRange) -> Allocation {
        let in_origin = self.flash.origin.allocation(pages);
        if in_origin.holds_data {
            return in_origin;
        }
        let is_dirty = |page| self.flash.is_dirty(page) || self.ram.frames.has_dirty(page);
        Allocation::of(PageRange::new(pages.start, in_origin.pages), is_dirty)
    }

    fn frames(&self) -> Option<&Frames> {
        Some(&self.ram.frames)
    }

    fn writes_through(&self) -> bool {
        self.kind.ram != RamUse::WriteBack
    }

    fn prefetch(&mut self, ftl: &mut dyn PageIo, pages: PageRange) {
        if ftl.labelled().is_cold() {
            let slots = pages.iter().filter_map(|page| self.flash.slots.index.find(page));
            slots.for_each(|slot| ftl.prefetch(PageRange::new(slots::page_of(slot), 1)));
        }
        if self.flash.origin.is_cold() && pages.iter().any(|page| self.misses(page)) {
            self.flash.origin.prefetch(pages);
        }
    }

    fn report(&self, stats: &mut Stats) {
        let dirty_pages = self.flash.slots.dirty_pages().into();
        stats.cache = CacheStats { dirty_pages, ..self.flash.stats.clone() };
        if self.kind.ram != RamUse::None {
            let (accesses, dirty_pages) =
                (stats.cache.accesses, self.ram.frames.dirty_pages().into());
            stats.buffer = BufferStats { accesses, dirty_pages, ..self.ram_stats.clone() };
        }
    }

    fn reset_stats(&mut self) {
        self.ram_stats = BufferStats::default();
        self.flash.stats = CacheStats::default();
    }
}
