//! What every FTL shares: which pages are valid, the free stripes, and bad blocks.

use std::ops::Range;

use fixedbitset::FixedBitSet;

use super::discards::{DiscardLog, Segment};
use super::levelling::Leveller;
use super::pool::{Pick, Pool};
use super::stream_counts::StreamCounts;
use crate::config::Config;
use crate::error::{IoError, IoResult};
use crate::medium::{Content, Geometry, Outcome, Placement, Role, Slot};
use crate::nand::{Attempt, Condition, Identity, Nand};
use crate::stats::{Cause, FtlStats};
use crate::units::{BlockId, Lpn, PageRange, Ppn, Seq, StripeId, Time};

pub(super) struct Flash {
    pub nand: Nand,
    pub geometry: Geometry,
    pub logical_pages: u32,
    /// The bytes of a logical page, or 0 while pages carry none.
    pub payload_bytes: usize,
    /// Its pages bypass any SLC cache, which a used drive has long since folded.
    pub is_preconditioning: bool,
    pub stats: FtlStats,
    pub stream_counts: StreamCounts,
    pub discards: DiscardLog,
    pub pool: Pool,
    pub leveller: Leveller,
    /// The stripes that [`Flash::recover`] has yet to read, each with its newest program.
    pub unrecovered: Vec<(Seq, StripeId)>,
    /// Snapshots of the discard log that recovery could not read.
    pub unreadable_snapshots: Vec<Ppn>,
    /// The zones whose records recovery is to look for.
    pub recorded_zones: Range<u32>,
    /// Where each logical page was last programmed. Only a flash cache has this filled.
    pub homes: Vec<Ppn>,
    valid: FixedBitSet,
    valid_counts: Vec<u32>,
    good_pages: u64,
    /// With fewer good pages than this, the flash is worn out.
    pages_needed: u64,
    snapshot: Vec<u8>,
}

impl Flash {
    pub fn new(nand: Nand, pages_needed: u64) -> Self {
        let geometry = *nand.geometry();
        let logical_pages = nand.medium().superblock().logical_pages;
        Self {
            geometry,
            logical_pages,
            payload_bytes: if nand.medium().holds_payload() { geometry.page_bytes() } else { 0 },
            is_preconditioning: false,
            stats: FtlStats::default(),
            stream_counts: StreamCounts::default(),
            discards: DiscardLog::new(&geometry, logical_pages),
            pool: Pool::new(0),
            leveller: Leveller::new(0, Vec::new()),
            unrecovered: Vec::new(),
            unreadable_snapshots: Vec::new(),
            recorded_zones: 0..0,
            homes: Vec::new(),
            valid: FixedBitSet::with_capacity(geometry.pages() as usize),
            valid_counts: vec![0; geometry.stripes as usize],
            good_pages: 0,
            pages_needed,
            snapshot: vec![0; geometry.page_bytes()],
            nand,
        }
    }

    /// Forgets all that RAM held, and starts again from a survey's `stripes`.
    pub fn reset(&mut self, stripes: Vec<(Seq, StripeId)>, config: &Config) {
        self.discards = DiscardLog::new(&self.geometry, self.logical_pages);
        self.pool = Pool::new(self.geometry.stripes);
        let wear = self.geometry.all_stripes().map(|stripe| self.wear_of(stripe)).collect();
        self.leveller = Leveller::new(config.ftl.wear_threshold, wear);
        self.unrecovered = stripes;
        self.unreadable_snapshots.clear();
        self.valid.clear();
        self.valid_counts.fill(0);
        let good = self.geometry.all_stripes().map(|stripe| u64::from(self.good_pages_in(stripe)));
        self.good_pages = good.sum();
        if self.good_pages < self.pages_needed {
            self.nand.assume_worn_out();
        }
    }

    #[inline]
    pub fn is_valid(&self, page: Ppn) -> bool {
        self.valid.contains(page.index())
    }

    #[inline]
    pub fn valid_pages_in(&self, stripe: StripeId) -> u32 {
        self.valid_counts[stripe.index()]
    }

    #[inline]
    pub fn validate(&mut self, page: Ppn) {
        self.valid.insert(page.index());
        self.valid_counts[self.geometry.stripe_of(page).index()] += 1;
    }

    /// Marks a valid page as replaced or discarded, and gives its stripe.
    #[inline]
    pub fn invalidate(&mut self, page: Ppn) -> StripeId {
        debug_assert!(self.is_valid(page), "page {page} was invalidated twice");
        let stripe = self.geometry.stripe_of(page);
        self.valid.remove(page.index());
        self.valid_counts[stripe.index()] -= 1;
        stripe
    }

    /// Pages in blocks that have not failed.
    #[inline]
    pub fn good_pages(&self) -> u64 {
        self.good_pages
    }

    /// The good pages beyond those that the FTL needs.
    #[inline]
    pub fn surplus_pages(&self) -> u64 {
        self.good_pages.saturating_sub(self.pages_needed)
    }

    /// The share of the blocks that may fail that are still good.
    pub fn spare_left(&self) -> f64 {
        let may_fail = u64::from(self.geometry.pages()).saturating_sub(self.pages_needed).max(1);
        let left = if self.nand.is_worn_out() { 0 } else { self.good_pages - self.pages_needed };
        left as f64 / may_fail as f64
    }

    fn count_failed_block(&mut self) {
        self.good_pages -= u64::from(self.geometry.pages_per_block);
        if self.good_pages < self.pages_needed {
            self.nand.wear_out("too few good blocks are left");
        }
    }

    pub fn good_pages_in(&self, stripe: StripeId) -> u32 {
        self.good_blocks(stripe).count() as u32 * self.geometry.pages_per_block
    }

    fn good_blocks(&self, stripe: StripeId) -> impl Iterator<Item = BlockId> {
        self.geometry
            .blocks_of(stripe)
            .filter(|&block| self.nand.condition(block) == Condition::Good)
    }

    fn wear_of(&self, stripe: StripeId) -> Option<u32> {
        self.good_blocks(stripe).map(|block| self.nand.erase_count(block)).max()
    }

    /// Programs a page, which becomes valid; the caller invalidates the copy that it replaces. The
    /// pages of a full merge wait for [`Self::admit`], since none counts until the last is there.
    /// After a failure the caller moves the block's valid pages away, and releases or retires it.
    #[inline(always)]
    pub fn program(
        &mut self,
        page: Ppn,
        content: Content,
        data: &[u8],
        cause: Cause,
        ready: Time,
    ) -> IoResult<Attempt> {
        let attempt = self.nand.program(page, content, data, cause, ready)?;
        self.note_program(page, content, attempt.outcome);
        Ok(attempt)
    }

    #[inline(always)]
    fn note_program(&mut self, page: Ppn, content: Content, outcome: Outcome) {
        if outcome == Outcome::Failed {
            self.count_failed_block();
        } else if !content.role.is_logical() {
            self.validate(page);
        } else if !matches!(content.placement, Placement::Merge(_)) {
            self.admit(Lpn(content.owner), page);
        }
    }

    /// Makes `home` a valid copy of `page`, which is then mapped.
    #[inline(always)]
    pub fn admit(&mut self, page: Lpn, home: Ppn) {
        self.validate(home);
        self.discards.map(page);
        if let Some(last) = self.homes.get_mut(page.index()) {
            *last = home;
        }
    }

    /// Programs the snapshot of `segment` without the pending pages among `discarded`, which are
    /// then unmapped.
    /// As with [`Self::program`], the caller invalidates the old snapshot, and those pages.
    pub fn program_snapshot(
        &mut self,
        page: Ppn,
        placement: Placement,
        segment: Segment,
        discarded: PageRange,
        ready: Time,
    ) -> IoResult<Attempt> {
        let content = Content { role: Role::Discards, owner: segment.0, placement, label: 0 };
        self.discards.snapshot(segment, discarded, &mut self.snapshot);
        let attempt = self.nand.program(page, content, &self.snapshot, Cause::Metadata, ready)?;
        self.note_program(page, content, attempt.outcome);
        if attempt.outcome == Outcome::Done {
            self.discards.adopt(segment, &self.snapshot, page);
        }
        Ok(attempt)
    }

    /// What a valid page's tag says.
    #[inline]
    pub fn content_of(page: Ppn, slot: &Slot) -> IoResult<Content> {
        slot.tag().map(|tag| tag.content).ok_or_else(|| {
            tracing::error!(
                "the tag of flash page {page} is damaged; stop and run `nandemu check`"
            );
            IoError::Media
        })
    }

    /// Reads the tag of a valid page.
    pub fn content_at(&mut self, page: Ppn) -> IoResult<Content> {
        let mut slot = [Slot::Erased];
        self.nand.read_tags(page, &mut slot)?;
        Self::content_of(page, &slot[0])
    }

    /// Checks a page that is read, by `done`, in order to move it. A logical page that is unreadable
    /// becomes [`Role::Lost`], so that the move goes on and the host still gets its error. A
    /// translation page becomes [`Role::Void`], as it can be rebuilt from the tags.
    #[inline]
    pub fn verify_to_move(
        &mut self,
        page: Ppn,
        content: &mut Content,
        data: &[u8],
        cause: Cause,
        done: Time,
    ) -> IoResult<Time> {
        let identity = Identity { role: content.role, owner: content.owner };
        match self.nand.verify(page, identity, data, cause, done) {
            Err(IoError::Media) => {
                content.role = if content.role.is_logical() { Role::Lost } else { Role::Void };
                Ok(self.nand.last_failure())
            }
            other => other,
        }
    }

    /// Takes an erased stripe from the pool.
    pub fn allocate(&mut self, pick: Pick, mut now: Time) -> IoResult<(StripeId, Time)> {
        loop {
            let Some(stripe) = self.pool.take(pick) else {
                self.nand.wear_out("no free block is left");
                return Err(IoError::WornOut);
            };
            if self.good_blocks(stripe).all(|block| self.nand.used_pages(block) == 0) {
                return Ok((stripe, now));
            }
            // Recovery found it holding nothing, and left the erase until now.
            now = self.erase(stripe, now).inspect_err(|_| self.add_to_pool(stripe))?;
            if self.good_pages_in(stripe) > 0 {
                return Ok((stripe, now));
            }
        }
    }

    /// Erases a stripe that holds nothing valid, and frees it even if that gives an error.
    pub fn release(&mut self, stripe: StripeId, now: Time) -> IoResult<Time> {
        if self.valid_pages_in(stripe) > 0 {
            return Err(IoError::BrokenRule("it erased pages that were still valid"));
        }
        let erased = self.erase(stripe, now);
        self.add_to_pool(stripe);
        if self.leveller.wear(stripe).is_some() {
            self.pool.just_erased = Some(stripe);
        }
        erased
    }

    pub fn add_to_pool(&mut self, stripe: StripeId) {
        if let Some(wear) = self.wear_of(stripe) {
            self.pool.put(stripe, wear, self.good_pages_in(stripe));
        }
    }

    /// Erases the good blocks, and marks the failing ones bad.
    fn erase(&mut self, stripe: StripeId, now: Time) -> IoResult<Time> {
        let mut done = now;
        for block in self.geometry.blocks_of(stripe) {
            if self.nand.condition(block) == Condition::Good {
                let Attempt { outcome, end } = self.nand.erase(block, now)?;
                done = done.max(end);
                if outcome == Outcome::Failed {
                    self.count_failed_block();
                }
            }
            if self.nand.condition(block) == Condition::Failing {
                self.nand.mark_bad(block)?;
            }
        }
        self.leveller.set_wear(stripe, self.wear_of(stripe));
        Ok(done)
    }
}
