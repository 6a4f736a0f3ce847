//! Writes, resets and finishes sequential zones.

use super::map::ZoneMap;
use super::record::{JOINED, ZoneRecord};
use crate::error::{IoError, IoResult};
use crate::ftl::batch::PageWrite;
use crate::ftl::flash::Flash;
use crate::ftl::log::{Frontier, Log};
use crate::ftl::pool::Pick;
use crate::medium::{Content, Outcome, Placement, Role};
use crate::nand::Attempt;
use crate::stats::Cause;
use crate::units::{PageRange, Ppn, Stream, Time, ZoneId};

pub(super) const IN_LOG: Placement = Placement::Host(Stream::DEFAULT);

pub(in crate::ftl) struct ZonedFtl {
    pub(super) map: ZoneMap,
    pub(super) log: Log,
}

impl ZonedFtl {
    /// How many pages of a zone are in flash, and whether it was finished.
    pub fn progress(&self, id: ZoneId) -> (u32, bool) {
        let zone = &self.map.zones[id.index()];
        (zone.written, zone.is_finished)
    }

    /// Makes each aligned run of `run` of these pages come through a crash whole or not at all.
    pub fn join(&mut self, pages: PageRange, run: u32) {
        for page in pages.iter() {
            let next = page + 1;
            self.map.joined.set(page.index(), next < pages.end && !next.0.is_multiple_of(run));
        }
    }

    /// Writes the page at `position` of a zone.
    #[inline]
    pub(super) fn append(
        &mut self,
        flash: &mut Flash,
        (id, position): (ZoneId, u32),
        write: &PageWrite,
        data: &[u8],
        mut now: Time,
    ) -> IoResult<Time> {
        let capacity = self.map.shape.capacity;
        let joined = if self.map.joined[write.page.index()] { JOINED } else { 0 };
        let zone = self.map.zone(id);
        // A buffer writes a whole batch again if it failed half-way.
        if position < zone.written {
            return Ok(now);
        }
        if position > zone.written || position >= capacity || zone.is_finished {
            return Err(IoError::BrokenRule("a zone was written away from its write pointer"));
        }
        let label = u64::from(zone.generation) | joined;
        let content = Content { label, ..write.content(Placement::Zone) };
        while let Some(page) = self.next_page(flash, id, &mut now)? {
            let Attempt { outcome, end } = flash.program(page, content, data, write.cause, now)?;
            let block = flash.geometry.address(page).block;
            if outcome == Outcome::Failed {
                self.log.adopt_failing(block);
                let rescued = self.make_room(flash, end);
                self.map.account(flash, id);
                now = rescued?;
                continue;
            }
            self.map.pages.replace(write.page, Some(page));
            self.map.zone(id).written += 1;
            flash.nand.hold_open(page);
            let is_full = position + 1 == capacity;
            return Ok(if is_full { end.max(flash.nand.pad(block, now)) } else { end });
        }
        let (home, end) = self.append_to_log(flash, content, data, write.cause, now)?;
        self.map.pages.replace(write.page, Some(home));
        self.map.zone(id).written += 1;
        self.map.account(flash, id);
        Ok(end)
    }

    /// Drops a zone's pages but for the first `kept`, and erases the stripes that this empties.
    pub fn rewind(
        &mut self,
        flash: &mut Flash,
        id: ZoneId,
        kept: u32,
        now: Time,
    ) -> IoResult<Time> {
        let zone = self.map.zone(id);
        let (written, generation) = (zone.written, zone.generation.wrapping_add(1));
        if written <= kept && !zone.is_finished {
            return Ok(now);
        }
        let record = ZoneRecord { generation, kept, is_finished: false };
        let mut done = self.record(flash, id, record, now)?;
        for position in kept..written {
            let page = self.map.shape.start_of(id) + position;
            if let Some(home) = self.map.pages.replace(page, None) {
                flash.discards.unmap(page);
                self.log.invalidate(flash, home);
            }
        }
        self.map.account(flash, id);
        while let Some(&empty) =
            self.map.zone(id).stripes.iter().find(|&&stripe| flash.valid_pages_in(stripe) == 0)
        {
            self.map.give_up(flash, id, empty);
            done = done.max(flash.release(empty, now)?);
        }
        Ok(done)
    }

    /// Makes a zone full, by padding the rest of its capacity.
    pub fn finish(&mut self, flash: &mut Flash, id: ZoneId, mut now: Time) -> IoResult<Time> {
        let zone = self.map.zone(id);
        let record =
            ZoneRecord { generation: zone.generation, kept: zone.written, is_finished: true };
        let mut done = self.record(flash, id, record, now)?;
        let mut left = self.map.shape.capacity - record.kept;
        while left > 0
            && let Some(page) = self.next_page(flash, id, &mut now)?
        {
            done = done.max(flash.nand.pad_from(page, now));
            let geometry = &flash.geometry;
            left = left.saturating_sub(geometry.units_per_page() - geometry.unit_in_page(page));
        }
        Ok(done)
    }

    fn record(
        &mut self,
        flash: &mut Flash,
        id: ZoneId,
        record: ZoneRecord,
        now: Time,
    ) -> IoResult<Time> {
        let (role, label) = (Role::Zone, record.label());
        let content = Content { role, owner: id.0, placement: IN_LOG, label };
        let (home, done) = self.append_to_log(flash, content, &[], Cause::Metadata, now)?;
        let zone = self.map.zone(id);
        (zone.generation, zone.written) = (record.generation, record.kept);
        zone.is_finished = record.is_finished;
        if let Some(old) = zone.record.replace(home) {
            self.log.invalidate(flash, old);
        }
        Ok(done)
    }

    /// Where a zone goes on in its own stripes, unless it has all that it may and they are full.
    #[inline]
    fn next_page(
        &mut self,
        flash: &mut Flash,
        id: ZoneId,
        now: &mut Time,
    ) -> IoResult<Option<Ppn>> {
        let zone = self.map.zone(id);
        if let Some(last) = zone.resumes_after {
            flash.nand.reopen_after(last)?;
            zone.frontier = Some(Frontier::resume(flash, flash.geometry.stripe_of(last)));
            zone.resumes_after = None;
        }
        loop {
            let zone = self.map.zone(id);
            if let Some(page) = zone.frontier.as_mut().and_then(|frontier| frontier.peek(flash)) {
                return Ok(Some(page));
            }
            if zone.claim < self.map.shape.stripe_pages.cast_signed() {
                return Ok(None);
            }
            *now = self.make_room(flash, *now)?;
            // After failures, the log may have had to take what was set aside.
            if flash.pool.pages() < self.map.shape.stripe_pages {
                return Ok(None);
            }
            let (stripe, ready) = flash.allocate(Pick::LeastWorn, *now)?;
            *now = ready;
            let zone = self.map.zone(id);
            zone.stripes.push(stripe);
            zone.frontier = Some(Frontier::resume(flash, stripe));
            self.map.account(flash, id);
        }
    }

    pub(super) fn append_to_log(
        &mut self,
        flash: &mut Flash,
        content: Content,
        data: &[u8],
        cause: Cause,
        now: Time,
    ) -> IoResult<(Ppn, Time)> {
        let now = self.make_room(flash, now)?;
        self.log.append(flash, Content { placement: IN_LOG, ..content }, data, cause, now)
    }

    /// Lets the log rescue and collect until it can take a page. Pages that cuts have spoiled push
    /// their zones' last pages into the log, which would fill up unless it got that waste back.
    pub(super) fn make_room(&mut self, flash: &mut Flash, mut now: Time) -> IoResult<Time> {
        loop {
            now = self.log.make_room_for_default_stream(flash, &mut self.map, now)?;
            if self.map.overdrawn < self.map.shape.stripe_pages {
                return Ok(now);
            }
            let Some((id, stripe)) = self.map.most_wasteful(flash) else { return Ok(now) };
            now = self.log.finish_victim(flash, &mut self.map, now)?;
            self.map.give_up(flash, id, stripe);
            self.log.adopt_victim(flash, stripe);
            now = self.log.finish_victim(flash, &mut self.map, now)?;
        }
    }
}
