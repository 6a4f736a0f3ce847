//! The flash translation layer: logical pages that can be overwritten, on flash that cannot.
//! A new kind is one file and one entry in [`FTLS`].

mod audit;
mod batch;
mod control;
mod discards;
mod flash;
mod hybrid;
mod interface;
mod labels;
mod levelling;
mod log;
mod mapping;
mod mount;
mod page_map;
mod pending;
mod pool;
mod precondition;
mod read;
mod read_ahead;
mod recording;
mod recovery;
mod stream_counts;
mod streams;
mod zone_commands;
mod zoned;

use std::ops::Range;

pub(crate) use audit::Tagged;
pub(crate) use batch::{Batch, PageWrite, Payload};
pub(crate) use control::BlockUse;
use flash::Flash;
pub(crate) use interface::{Dimensions, EVERY_PAGE, LabelIo, PageIo};
pub(crate) use log::schemes::{SCHEMES, kind_of as scheme_of};
pub(crate) use mapping::FtlKind;
use mapping::Mapping;
pub(crate) use mount::Findings;
pub(crate) use precondition::Aging;
use read_ahead::ReadAhead;
pub(crate) use stream_counts::Reallocation;
pub(crate) use zone_commands::ZoneProgress;

use crate::config::Config;
use crate::error::{Error, IoResult};
use crate::host::SyncJob;
use crate::medium::Geometry;
pub(crate) use crate::nand::Service;
use crate::request::{Context, trace};
use crate::stats::{Cause, FtlStats, Stats};
use crate::units::{Lpn, PageRange, Ppn, Span, Time};

crate::collections::table::table! {
    FTLS: FtlKind =
    page,
    dftl,
    block,
    bast,
    sast,
    fast,
}

pub(crate) fn kind_of(config: &Config) -> Result<&'static FtlKind, Error> {
    let names: Vec<_> = FTLS.iter().map(|kind| kind.name).collect();
    let kind = &FTLS[config.choice("ftl.kind", &names)?];
    Ok(if config.zones.are_on() && kind.name == zoned::KIND.name { &zoned::KIND } else { kind })
}

/// Tiers see it as [`PageIo`]. What the device needs besides is in `control.rs`, `streams.rs` and
/// `zone_commands.rs`.
pub(crate) struct Ftl {
    flash: Flash,
    kind: &'static FtlKind,
    mapping: Box<dyn Mapping>,
    read_ahead: ReadAhead,
    /// Whether the model knows of transfers shorter than a page.
    transfers_parts: bool,
}

impl Ftl {
    #[cfg(test)]
    pub fn nand_mut(&mut self) -> &mut crate::nand::Nand {
        &mut self.flash.nand
    }

    pub fn geometry(&self) -> &Geometry {
        &self.flash.geometry
    }

    /// How many pages from the start of `pages` hold no data.
    pub fn unmapped_run(&self, pages: PageRange) -> u32 {
        self.flash.discards.unmapped_run(pages)
    }

    pub fn has_idle_work(&self) -> bool {
        (self.unrecorded_pages() > 0 || self.mapping.has_idle_work(&self.flash))
            && !self.is_worn_out()
    }

    /// Does one short step of it.
    pub fn work_while_idle(&mut self, cx: Context) -> IoResult<Time> {
        self.start_request(cx);
        if self.unrecorded_pages() > 0 {
            return self.record_oldest(cx);
        }
        self.mapping.work_while_idle(&mut self.flash, cx.now)
    }

    pub fn reset_stats(&mut self) {
        self.flash.stats = FtlStats::default();
        self.flash.stream_counts.reset_stats();
        self.flash.nand.reset_stats();
    }

    pub fn report(&self, stats: &mut Stats) {
        self.flash.nand.report(stats);
        stats.ftl = self.flash.stats.clone();
        stats.streams = self.flash.stream_counts.stats();
        stats.device.ftl = self.kind.name.into();
        stats.health.spare_left = self.flash.spare_left();
    }
}

impl PageIo for Ftl {
    #[inline]
    fn is_mapped(&self, page: Lpn) -> bool {
        self.flash.discards.holds_data(page)
    }

    #[inline]
    fn is_worn_out(&self) -> bool {
        self.flash.nand.is_worn_out()
    }

    #[inline]
    fn read(
        &mut self,
        pages: PageRange,
        data: &mut [u8],
        cause: Cause,
        cx: Context,
    ) -> IoResult<Time> {
        self.read_from_each(pages, 0..self.geometry().page_size, data, cause, cx)
    }

    fn read_part(
        &mut self,
        page: Lpn,
        part: Range<usize>,
        data: &mut [u8],
        cx: Context,
    ) -> IoResult<Time> {
        let whole = 0..self.geometry().page_size;
        let part = if self.transfers_parts { part.start as u32..part.end as u32 } else { whole };
        self.read_from_each(PageRange::new(page, 1), part, data, Cause::Host, cx)
    }

    #[inline]
    fn write(&mut self, batch: Batch<'_>, cx: Context) -> IoResult<Time> {
        if batch.pages.is_empty() {
            return Ok(cx.now);
        }
        trace!(cx, "ftl: write {} pages from {}", batch.pages.len(), batch.pages[0].page);
        self.mapping.start_request(cx.request);
        if let Some(shared) = batch.first_shared() {
            self.offer(shared);
        }
        if self.unrecorded_pages() == 0 {
            return self.mapping.write(&mut self.flash, batch, cx.now);
        }
        // This comes first so that its errors change nothing. The write does not wait for it.
        self.flash.discards.pending.credit += batch.pages.len() as u64;
        self.record_paid_for(cx)?;
        let done = self.mapping.write(&mut self.flash, batch, cx.now)?;
        for write in batch.pages {
            self.flash.discards.pending.remove(write.page);
        }
        Ok(done)
    }

    fn discard(&mut self, pages: PageRange, cx: Context) -> IoResult<Time> {
        trace!(cx, "ftl: discard {} pages from {}", pages.len(), pages.start);
        self.add_discards(pages, cx)
    }

    fn record_discards(&mut self, pages: PageRange, cx: Context) -> IoResult<Time> {
        self.record_within(pages, cx)
    }

    fn unrecorded_pages(&self) -> u32 {
        self.flash.discards.pending.count()
    }

    fn first_unrecorded(&self, pages: PageRange) -> Option<Lpn> {
        self.flash.discards.pending.first_in(pages)
    }

    fn prefetch(&mut self, pages: PageRange) {
        if !self.is_cold() {
            return;
        }
        let mut run: Option<(Ppn, u32)> = None;
        for page in pages.iter().map(Some).chain([None]) {
            let mapped = page.filter(|&page| self.is_mapped(page));
            match (&mut run, mapped.and_then(|page| self.mapping.peek(&self.flash, page))) {
                (Some((first, count)), Some(home)) if *first + *count == home => *count += 1,
                (_, home) => {
                    if let Some((first, count)) = run {
                        self.flash.nand.medium_mut().prefetch(first, count);
                    }
                    run = home.map(|home| (home, 1));
                }
            }
        }
    }

    fn write_behind(&mut self) -> bool {
        self.flash.nand.medium_mut().write_behind()
    }

    fn add_syncs(&mut self, job: &mut SyncJob) -> IoResult<()> {
        self.flash.nand.flush(job)
    }

    fn flash_time(&self) -> Span {
        self.flash.nand.flash_time()
    }

    fn labelled(&mut self) -> &mut dyn LabelIo {
        self
    }
}

#[cfg(test)]
mod tests {
    #[test]
    fn the_manual_describes_every_ftl() {
        for kind in super::FTLS {
            let row = format!("| `{}` | {} |", kind.name, kind.description);
            assert!(include_str!("../../docs/ftls.md").contains(&row), "docs/ftls.md lacks {row}");
            assert!(kind.fixed_settings.iter().all(|key| kind.settings.contains(key)));
        }
    }
}
