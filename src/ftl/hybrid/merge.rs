//! Switch, partial and full merges, which turn logs back into data blocks.

use super::block_map::{BlockMap, used_pages};
use super::copy::{Copier, CopyError, MergeTarget};
use crate::error::{IoError, IoResult};
use crate::ftl::batch::Batch;
use crate::ftl::flash::Flash;
use crate::ftl::pool::Pick;
use crate::medium::{MergeState, Placement};
use crate::stats::Cause;
use crate::units::{Lbn, Lpn, PageRange, StripeId, Time};

/// What a logical block is copied for.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Purpose {
    Merge,
    Levelling,
}

/// The data blocks and logs, with what a scheme can do to them.
pub(in crate::ftl) struct Blocks {
    pub map: BlockMap,
    pub(super) copier: Copier,
    pub(super) most_logs: u32,
}

impl Blocks {
    /// Ends a log by the cheapest merge that it allows.
    pub fn reclaim(&mut self, flash: &mut Flash, log: StripeId, now: Time) -> IoResult<Time> {
        let map = &mut self.map;
        let Some(block) = map.opened_for(log).filter(|&of| map.can_complete(flash, log, of)) else {
            return self.vacate(flash, log, Purpose::Merge, now);
        };
        tracing::trace!("ftl: complete log {log} as logical block {block}");
        let (all, used) = (map.pages_of(block), used_pages(flash, log));
        let rest = PageRange { start: all.start + used, ..all };
        let mut target = MergeTarget::new(log, None, now);
        match self.copier.copy(map, flash, rest, &mut target, Cause::Merge) {
            Ok(()) => {}
            Err(CopyError::BadBlock) => {
                return self.vacate(flash, log, Purpose::Merge, target.done);
            }
            Err(CopyError::Io(error)) => return Err(error),
        }
        if used_pages(flash, log) == used {
            flash.stats.switch_merges += 1;
        } else {
            flash.stats.partial_merges += 1;
        }
        map.switch(log, block);
        let done = target.finish(flash);
        map.erase_retired(flash, done)
    }

    /// Frees `victim` by copying each logical block that has a valid page in it.
    pub(super) fn vacate(
        &mut self,
        flash: &mut Flash,
        victim: StripeId,
        purpose: Purpose,
        mut now: Time,
    ) -> IoResult<Time> {
        let first = flash.geometry.first_page(victim);
        for page in (0..used_pages(flash, victim)).map(|offset| first + offset) {
            if !flash.is_valid(page) {
                continue;
            }
            let owner = Lpn(flash.content_at(page)?.owner);
            if owner.0 >= flash.logical_pages || self.map.home(flash, owner) != Some(page) {
                return Err(IoError::BrokenRule("a valid page is not the one that its tag names"));
            }
            now =
                self.copy_block(flash, self.map.block_of(owner), Batch::default(), purpose, now)?;
        }
        if self.map.is_in_use(victim) {
            self.map.retire(victim);
        }
        self.map.erase_retired(flash, now)
    }

    /// Writes `batch` into a free block, with the rest of its logical block around it.
    pub fn rewrite(&mut self, flash: &mut Flash, batch: Batch<'_>, now: Time) -> IoResult<Time> {
        let block = self.map.block_of(batch.pages[0].page);
        self.copy_block(flash, block, batch, Purpose::Merge, now)
    }

    /// Gives `block` a new data block. Nothing changes until the last page seals it, so an error
    /// or a power cut before then costs only an erase.
    fn copy_block(
        &mut self,
        flash: &mut Flash,
        block: Lbn,
        batch: Batch<'_>,
        purpose: Purpose,
        mut now: Time,
    ) -> IoResult<Time> {
        tracing::trace!("ftl: merge logical block {block} into a free block");
        let pages = self.map.pages_of(block);
        let last_mapped = pages.iter().rfind(|&page| flash.discards.is_mapped(page));
        let seal = last_mapped.max(batch.pages.last().map(|write| write.page));
        let (pick, cause) = match purpose {
            Purpose::Merge => (Pick::LeastWorn, Cause::Merge),
            Purpose::Levelling => (Pick::MostWorn, Cause::Gc),
        };
        let (data, done) = loop {
            let (free, ready) = flash.allocate(pick, now)?;
            let mut target = MergeTarget::new(free, seal, ready);
            match self.fill(flash, &mut target, pages, batch, cause) {
                Ok(()) => break (free, target.finish(flash)),
                Err(CopyError::BadBlock) => now = flash.release(free, target.done)?,
                Err(CopyError::Io(error)) => {
                    self.map.retire(free);
                    return Err(error);
                }
            }
        };

        for page in pages.iter() {
            self.map.forget(flash, page);
        }
        for write in batch.pages {
            flash.discards.map(write.page);
        }
        let first = flash.geometry.first_page(data);
        for (offset, page) in (0..).zip(pages.iter()) {
            if flash.discards.is_mapped(page) {
                flash.admit(page, first + offset);
            }
        }
        self.map.set_data_block(block, data);
        if flash.valid_pages_in(data) as usize == batch.pages.len() {
            flash.stats.switch_merges += 1;
        } else if purpose == Purpose::Merge {
            flash.stats.full_merges += 1;
        }
        self.map.erase_retired(flash, done)
    }

    fn fill(
        &mut self,
        flash: &mut Flash,
        target: &mut MergeTarget,
        mut pages: PageRange,
        batch: Batch<'_>,
        cause: Cause,
    ) -> Result<(), CopyError> {
        let map = &mut self.map;
        for write in batch.pages {
            let before = PageRange { end: write.page, ..pages };
            self.copier.copy(map, flash, before, target, cause)?;
            let content = write.content(Placement::Merge(MergeState::Filling));
            target.put(map, flash, content, batch.data(write), write.cause, Time(0))?;
            pages.start = write.page + 1;
        }
        self.copier.copy(map, flash, pages, target, cause)
    }
}
