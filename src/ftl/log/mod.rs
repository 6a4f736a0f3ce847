//! Log-structured space, for the FTLs that can put any page anywhere.

mod address_map;
mod adoption;
mod bare_collector;
mod collect;
mod evacuation;
mod fold;
mod frontier;
mod frontiers;
mod lot;
mod moves;
mod placing;
mod records;
mod recovery;
mod room;
pub(super) mod schemes;
mod separation;
mod slc;
mod space;
mod steady;
mod victims;

pub(super) use address_map::{AddressMap, SetAside};
use evacuation::Evacuation;
pub(super) use frontier::Frontier;
use frontiers::{FrontierId, Frontiers};
use lot::Lot;
pub(super) use records::RecordLog;
pub(super) use recovery::LogRecovery;
use room::{LeastReserve, RESERVE_STRIPES};
use separation::{FEWEST_CLASSES, Separation};
use slc::SlcCache;
use victims::Victims;

use super::discards::{self, Segment};
use super::flash::Flash;
use super::pool::Pick;
use crate::config::{Config, FtlSection};
use crate::error::IoResult;
use crate::medium::{Content, Geometry, Outcome, Placement};
use crate::nand::Attempt;
use crate::stats::Cause;
use crate::units::{BlockId, Lpn, PageRange, Ppn, StripeId, Time};

/// The settings that a log of logical pages reads.
pub(super) const SETTINGS: &[&str] = &[
    "ftl.gc",
    "ftl.gc_mode",
    "ftl.gc_choices",
    "ftl.gc_forced",
    "ftl.gc_idle",
    "ftl.gc_idle_after",
    "ftl.streams",
    "ftl.isolation",
    "ftl.placement",
    "flash.slc_cache",
];

pub(super) struct Log {
    frontiers: Frontiers,
    separation: Separation,
    victims: Victims,
    /// The stripe that is being collected, which is no longer among `victims`.
    victim: Option<Evacuation>,
    /// The room that pacing leaves unused until the victim is done with.
    margin_kept: Option<u64>,
    least_reserve: Option<LeastReserve>,
    /// Whether a stripe of cold data may follow the victim.
    levels_next: bool,
    /// Pages moved since the map last settled.
    unsettled: u32,
    slc: SlcCache,
    settings: FtlSection,
    /// Blocks whose valid pages wait to be rescued.
    failing: Vec<BlockId>,
    /// The stripe that the next frontier gets.
    pick: Pick,
    /// The frontier that took the page that collection moved last.
    moves_into: FrontierId,
    /// The good pages of its stripes.
    good_pages: u64,
    lot: Lot,
}

impl Log {
    /// The fewest good pages for a log of logical pages, whose map takes `map_pages` of flash.
    pub fn pages_needed(
        geometry: &Geometry,
        logical_pages: u32,
        map_pages: u64,
        config: &Config,
    ) -> u64 {
        let live =
            u64::from(logical_pages) + u64::from(discards::segments(geometry, logical_pages));
        let slc = u64::from(SlcCache::stripes_for(geometry, config));
        let being_filled = u64::from(FEWEST_CLASSES) + Separation::stream_stripes(config);
        live + map_pages
            + (RESERVE_STRIPES + being_filled + slc) * u64::from(geometry.stripe_pages())
    }

    #[inline(always)]
    pub fn invalidate(&mut self, flash: &mut Flash, page: Ppn) {
        let stripe = flash.invalidate(page);
        self.victims.lost_page(stripe, flash.nand.newest());
    }

    /// Invalidates `home`, where `page` was until it was discarded.
    pub fn discard(&mut self, flash: &mut Flash, page: Lpn, home: Ppn) {
        self.invalidate(flash, home);
        if let Some(scheme) = &mut self.separation.scheme {
            scheme.discarded(page);
        }
    }

    /// Programs a page where its placement says, and gives its address. This never collects:
    /// [`Self::make_room`] comes first.
    #[inline(always)]
    pub fn append(
        &mut self,
        flash: &mut Flash,
        content: Content,
        data: &[u8],
        cause: Cause,
        now: Time,
    ) -> IoResult<(Ppn, Time)> {
        let placed = self.place(flash, content.placement, now, |flash, page, ready| {
            flash.program(page, content, data, cause, ready)
        })?;
        flash.stream_counts.count(&content, cause);
        Ok(placed)
    }

    /// Appends the discard log's snapshot of `segment`, without the pages of `discarded`.
    pub fn append_snapshot(
        &mut self,
        flash: &mut Flash,
        placement: Placement,
        segment: Segment,
        discarded: PageRange,
        now: Time,
    ) -> IoResult<Time> {
        let old = flash.discards.home(segment);
        let (_, done) = self.place(flash, placement, now, |flash, page, ready| {
            flash.program_snapshot(page, placement, segment, discarded, ready)
        })?;
        if let Some(old) = old {
            self.invalidate(flash, old);
        }
        Ok(done)
    }

    /// Runs `program` on the next page for `placement`, and on further ones until it succeeds.
    #[inline(always)]
    fn place(
        &mut self,
        flash: &mut Flash,
        placement: Placement,
        mut now: Time,
        mut program: impl FnMut(&mut Flash, Ppn, Time) -> IoResult<Attempt>,
    ) -> IoResult<(Ppn, Time)> {
        let id = self.frontier_of(placement);
        loop {
            let Some(page) = self.next_page(flash, id) else {
                now = self.open(flash, id, now)?;
                continue;
            };
            let Attempt { outcome, end: done } = program(flash, page, now)?;
            if let Some(frontier) = self.frontiers.get_mut(id) {
                frontier.step();
            }
            if outcome == Outcome::Done {
                return Ok((page, done));
            }
            self.failing.push(flash.geometry.address(page).block);
            self.good_pages -= u64::from(flash.geometry.pages_per_block);
            now = done;
        }
    }

    /// Gives a frontier a stripe, and says when that is erased.
    #[cold]
    fn open(&mut self, flash: &mut Flash, id: FrontierId, now: Time) -> IoResult<Time> {
        // After failures, the only room left may be in another frontier's stripe.
        if flash.pool.pages() == 0
            && let Some(open) = self.frontiers.take_any()
        {
            self.frontiers.put(id, open);
            return Ok(now);
        }
        let (stripe, ready) = flash.allocate(self.pick, now)?;
        self.frontiers.put(id, Frontier::resume(flash, stripe));
        self.good_pages += u64::from(flash.good_pages_in(stripe));
        if let (Some(scheme), Some(class)) = (&mut self.separation.scheme, id.class()) {
            scheme.opened(stripe, class);
        }
        Ok(ready)
    }

    /// Where a frontier goes on. One that is full is closed.
    #[inline(always)]
    fn next_page(&mut self, flash: &Flash, id: FrontierId) -> Option<Ppn> {
        let page = self.frontiers.get_mut(id)?.peek(flash);
        if page.is_none() {
            self.close(flash, id);
        }
        page
    }

    #[inline(always)]
    fn is_open(&mut self, flash: &Flash, id: FrontierId) -> bool {
        self.next_page(flash, id).is_some()
    }

    fn close(&mut self, flash: &Flash, id: FrontierId) {
        if let Some(frontier) = self.frontiers.take(id) {
            self.add_full(flash, frontier.stripe, id);
        }
    }

    fn add_full(&mut self, flash: &Flash, stripe: StripeId, filled_by: FrontierId) {
        if filled_by == FrontierId::SLC && self.slc.stripes > 0 {
            self.slc.full.push_back(stripe);
        } else {
            self.victims.add(flash, stripe);
        }
    }
}
