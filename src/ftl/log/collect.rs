//! Garbage collection: when it runs, and how it empties a stripe.

use super::{Log, Owner, RESERVE_STRIPES};
use crate::config::GcPolicy;
use crate::error::IoResult;
use crate::ftl::discards::Segment;
use crate::ftl::flash::Flash;
use crate::ftl::pool::Pick;
use crate::medium::{Content, Geometry, Placement, Role, Slot};
use crate::nand::Condition;
use crate::stats::Cause;
use crate::units::{Lpn, PageRange, Ppn, StripeId, Time};

/// With narrow stripes, up to this many blocks are held back against a run of failures.
const RESERVE_BLOCKS: u64 = 8;
/// An idle device leaves a stripe alone unless one page in this many is garbage.
const IDLE_WORTH: u32 = 16;
const COPY_BYTES: usize = 512 << 10;

struct Move {
    from: Ppn,
    content: Content,
    ready: Time,
}

/// Pages are moved in lots, all read before any is programmed, so that the dies work at once.
#[derive(Default)]
pub(super) struct Scratch {
    slots: Vec<Slot>,
    lot: Vec<Move>,
    data: Vec<u8>,
}

impl Scratch {
    pub fn new(geometry: &Geometry) -> Self {
        let wanted = (COPY_BYTES / geometry.page_bytes()).max(geometry.stripe_width as usize);
        let lot = wanted.min(8 * COPY_BYTES / geometry.page_bytes());
        Self {
            slots: vec![Slot::Erased; geometry.stripe_pages() as usize],
            lot: Vec::with_capacity(lot),
            data: vec![0; lot * geometry.page_bytes()],
        }
    }
}

/// The good pages that the host cannot fill.
fn spare(flash: &Flash, owner: &impl Owner) -> u64 {
    flash.good_pages().saturating_sub(u64::from(flash.logical_pages) + owner.set_aside().total)
}

/// The pages in the pool that the log may take.
#[inline]
fn free(flash: &Flash, owner: &impl Owner) -> u64 {
    flash.pool.pages().saturating_sub(owner.set_aside().unused)
}

impl Log {
    /// Collects until `stream` can take a page, and gives the time when it can.
    #[inline]
    pub fn make_room(
        &mut self,
        flash: &mut Flash,
        owner: &mut impl Owner,
        stream: Placement,
        now: Time,
    ) -> IoResult<Time> {
        let reserve = RESERVE_STRIPES * u64::from(flash.geometry.stripe_pages());
        let at_ease = self.failing.is_empty() && free(flash, owner) >= reserve;
        if at_ease && self.next_page(flash, stream).is_some() {
            return Ok(now);
        }
        self.collect_for(flash, owner, stream, now)
    }

    fn collect_for(
        &mut self,
        flash: &mut Flash,
        owner: &mut impl Owner,
        stream: Placement,
        now: Time,
    ) -> IoResult<Time> {
        let stripe_pages = u64::from(flash.geometry.stripe_pages());
        let reserve = RESERVE_STRIPES * stripe_pages;
        let mut done = now;
        loop {
            let against_failures = RESERVE_BLOCKS * u64::from(flash.geometry.pages_per_block);
            let threshold = reserve
                .max(against_failures.min(spare(flash, owner) / 4))
                .max((spare(flash, owner) as f64 * self.settings.gc_forced) as u64);
            let opening = if self.next_page(flash, stream).is_some() { 0 } else { stripe_pages };
            // With the reserve broken into, only the cheapest victim is sure to fit.
            let policy =
                if free(flash, owner) < reserve { GcPolicy::Greedy } else { self.settings.gc };
            if free(flash, owner) < threshold + opening
                && let Some(victim) = self.victims.choose(policy, flash)
            {
                done = self.collect(flash, owner, victim, done)?;
            } else if !self.failing.is_empty() {
                done = self.rescue(flash, owner, done)?;
            } else {
                return Ok(done);
            }
        }
    }

    pub fn has_idle_work(&self, flash: &Flash, owner: &impl Owner) -> bool {
        (free(flash, owner) as f64) < spare(flash, owner) as f64 * self.settings.gc_idle
            && self.victims.most_garbage() > flash.geometry.stripe_pages() / IDLE_WORTH
    }

    pub fn collect_while_idle(
        &mut self,
        flash: &mut Flash,
        owner: &mut impl Owner,
        now: Time,
    ) -> IoResult<Time> {
        let Some(victim) = self.victims.choose(self.settings.gc, flash) else { return Ok(now) };
        flash.stats.idle_collections += 1;
        self.collect(flash, owner, victim, now)
    }

    /// Reclaims `victim`, and then a stripe of cold data if wear has spread too far; more only
    /// while one at a time is not keeping up.
    fn collect(
        &mut self,
        flash: &mut Flash,
        owner: &mut impl Owner,
        victim: StripeId,
        now: Time,
    ) -> IoResult<Time> {
        let mut done = self.reclaim(flash, owner, victim, now)?;
        flash.stats.collections += 1;
        while free(flash, owner) >= RESERVE_STRIPES * u64::from(flash.geometry.stripe_pages()) {
            let movable = |stripe| self.victims.contains(stripe) || owner.holds(stripe);
            let Some(cold) = flash.leveller.next_cold(movable) else { break };
            let falling_behind = flash.leveller.is_far_behind(cold);
            flash.stats.levelling_moves += 1;
            done = if owner.holds(cold) {
                owner.move_cold(flash, cold, done)?
            } else {
                self.move_cold(flash, owner, cold, done)?
            };
            if !falling_behind {
                break;
            }
        }
        Ok(done)
    }

    /// Reclaims a stripe that has sat still, and gives its pages a worn one if they need another.
    pub(super) fn move_cold(
        &mut self,
        flash: &mut Flash,
        owner: &mut impl Owner,
        cold: StripeId,
        now: Time,
    ) -> IoResult<Time> {
        self.pick = Pick::MostWorn;
        let done = self.reclaim(flash, owner, cold, now);
        self.pick = Pick::LeastWorn;
        done
    }

    pub(super) fn reclaim(
        &mut self,
        flash: &mut Flash,
        owner: &mut impl Owner,
        stripe: StripeId,
        now: Time,
    ) -> IoResult<Time> {
        let moved = self.evacuate(flash, owner, stripe, |_| true, now)?;
        self.victims.remove(stripe);
        self.held -= u64::from(flash.good_pages_in(stripe));
        let erased = flash.release(stripe, moved)?;
        Ok(erased.max(owner.settle(flash, moved)?))
    }

    /// Moves the valid pages out of one block whose program failed, and marks it bad.
    pub(super) fn rescue(
        &mut self,
        flash: &mut Flash,
        owner: &mut impl Owner,
        now: Time,
    ) -> IoResult<Time> {
        let (block, geometry) = (self.failing[0], flash.geometry);
        let mut done = now;
        // Collection may have dealt with it already.
        if flash.nand.condition(block) == Condition::Failing {
            let in_block = |page| geometry.address(page).block == block;
            done = self.evacuate(flash, owner, geometry.stripe_of_block(block), in_block, now)?;
            flash.nand.mark_bad(block)?;
        }
        self.failing.remove(0);
        owner.settle(flash, done)
    }

    /// Moves those valid pages of `stripe` that `chosen` accepts.
    fn evacuate(
        &mut self,
        flash: &mut Flash,
        owner: &mut impl Owner,
        stripe: StripeId,
        chosen: impl Fn(Ppn) -> bool,
        now: Time,
    ) -> IoResult<Time> {
        if flash.valid_pages_in(stripe) == 0 {
            return Ok(now);
        }
        let mut scratch = std::mem::take(&mut self.scratch);
        let first = flash.geometry.first_page(stripe);
        let lot_size = scratch.data.len() / flash.geometry.page_bytes();
        let result = flash.nand.read_tags(first, &mut scratch.slots).and_then(|()| {
            let mut pages = (first.0..).map(Ppn).zip(&scratch.slots);
            let mut done = now;
            loop {
                scratch.lot.clear();
                let wanted =
                    pages.by_ref().filter(|&(page, _)| flash.is_valid(page) && chosen(page));
                for (from, slot) in wanted.take(lot_size) {
                    scratch.lot.push(Move {
                        from,
                        content: Flash::content_of(from, slot)?,
                        ready: now,
                    });
                }
                if scratch.lot.is_empty() {
                    return Ok(done);
                }
                read_lot(flash, &mut scratch.lot, &mut scratch.data)?;
                done = done.max(self.program_lot(flash, owner, &scratch.lot, &scratch.data)?);
            }
        });
        self.scratch = scratch;
        result
    }

    fn program_lot(
        &mut self,
        flash: &mut Flash,
        owner: &mut impl Owner,
        lot: &[Move],
        data: &[u8],
    ) -> IoResult<Time> {
        let mut done = Time(0);
        for (page, data) in lot.iter().zip(data.chunks_exact(flash.geometry.page_bytes())) {
            let content = Content { placement: self.moves_to, ..page.content };
            let end = if content.role == Role::Discards {
                let unchanged = (Segment(content.owner), PageRange::new(Lpn(0), 0));
                self.append_snapshot(flash, self.moves_to, unchanged, page.ready)?
            } else if content.role == Role::Void {
                self.invalidate(flash, page.from);
                owner.lost(&content);
                page.ready
            } else {
                let data = &data[..bytes_of(flash, content.role)];
                let (to, end) = self.append(flash, content, data, Cause::Gc, page.ready)?;
                self.invalidate(flash, page.from);
                owner.moved(&content, to);
                end
            };
            done = done.max(end);
        }
        Ok(done)
    }
}

/// How many bytes a move of a page with `role` copies.
#[inline]
fn bytes_of(flash: &Flash, role: Role) -> usize {
    match role {
        Role::Data => flash.payload_bytes,
        Role::Map => flash.geometry.page_bytes(),
        Role::Lost | Role::Discards | Role::Void => 0,
    }
}

/// Reads the pages of `lot` into `data`, neighbours in one piece.
fn read_lot(flash: &mut Flash, lot: &mut [Move], mut data: &mut [u8]) -> IoResult<()> {
    let page_bytes = flash.geometry.page_bytes();
    for run in lot.chunk_by_mut(|a, b| a.from + 1 == b.from && a.content.role == b.content.role) {
        let (fetched, rest) = data.split_at_mut(run.len() * page_bytes);
        data = rest;
        if matches!(run[0].content.role, Role::Lost | Role::Discards) {
            continue;
        }
        let bytes = bytes_of(flash, run[0].content.role);
        flash.nand.fetch(run[0].from, &mut fetched[..run.len() * bytes])?;
        for (page, data) in run.iter_mut().zip(fetched.chunks_exact(page_bytes)) {
            page.ready = flash.sense_to_move(
                page.from,
                &mut page.content,
                &data[..bytes],
                Cause::Gc,
                page.ready,
            )?;
        }
    }
    Ok(())
}
