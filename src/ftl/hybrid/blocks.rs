//! Writes single pages, to their data block or to a log.

use super::copy::Copier;
use super::layout::{Layout, next_page};
use super::logs::Group;
use super::merge::Purpose;
use crate::error::{IoError, IoResult};
use crate::ftl::batch::Batch;
use crate::ftl::flash::Flash;
use crate::ftl::pool::Pick;
use crate::medium::{Outcome, Placement};
use crate::units::{Lpn, StripeId, Time};

/// The data blocks and logs, with what a [`Scheme`](super::Scheme) can do to them.
pub(in crate::ftl) struct Blocks {
    pub layout: Layout,
    pub(super) copier: Copier,
    pub(super) most_logs: u32,
}

/// A block that will take a page, and when.
pub(in crate::ftl) struct Room {
    pub block: StripeId,
    pub placement: Placement,
    pub ready: Time,
}

impl Blocks {
    /// Writes each page in place if it fits there, and otherwise where `find_log` makes room.
    #[inline]
    pub fn write_each(
        &mut self,
        flash: &mut Flash,
        batch: Batch<'_>,
        mut now: Time,
        find_log: impl Fn(&mut Self, &mut Flash, Lpn, Time) -> IoResult<Room>,
    ) -> IoResult<Time> {
        let (mut rest, mut done) = (batch.pages, now);
        while let Some(write) = rest.first() {
            let (page, in_place) = (write.page, self.layout.fits_in_place(flash, write.page));
            let (room, place) = if in_place {
                let room = self.room_in_place(flash, page, now)?;
                let place = self.layout.place_in(room.block, page);
                (room, place)
            } else {
                let room = find_log(self, flash, page, now)?;
                let place = next_page(flash, room.block);
                (room, place.ok_or(IoError::BrokenRule("it chose a full log"))?)
            };
            now = room.ready;
            let content = write.content(room.placement);
            let (outcome, mut end) =
                flash.program(place, content, batch.data(write), write.cause, now)?;
            if outcome == Outcome::Failed {
                now = self.vacate(flash, room.block, Purpose::Merge, end)?;
                continue;
            }
            if !in_place {
                self.layout.log_page(flash, page, place);
                self.layout.logs.note_write(room.block);
                if place == self.layout.place_in(room.block, page) {
                    end = self.switch_if_whole(flash, room.block, page, end)?;
                }
            }
            done = done.max(self.layout.erase_retired(flash, end)?);
            rest = &rest[1..];
        }
        Ok(done)
    }

    fn room_in_place(&mut self, flash: &mut Flash, page: Lpn, now: Time) -> IoResult<Room> {
        let (logical, placement) = (self.layout.block_of(page), Placement::Host);
        if let Some(block) = self.layout.data_block(logical) {
            return Ok(Room { block, placement, ready: now });
        }
        let (block, ready) = flash.allocate(Pick::LeastWorn, now)?;
        self.layout.set_data_block(logical, block);
        Ok(Room { block, placement, ready })
    }

    /// A log that has taken a whole block in order, ending with `page`, is switched in at once.
    fn switch_if_whole(
        &mut self,
        flash: &mut Flash,
        log: StripeId,
        page: Lpn,
        now: Time,
    ) -> IoResult<Time> {
        let block = self.layout.block_of(page);
        let is_whole = page + 1 == self.layout.pages_of(block).end
            && self.layout.opened_for(log) == Some(block)
            && self.layout.can_complete(flash, log, block);
        if is_whole { self.reclaim(flash, log, now) } else { Ok(now) }
    }

    /// Room for `page` in the newest log of `group`, or else in a new one.
    #[inline]
    pub fn room_in_group(
        &mut self,
        flash: &mut Flash,
        (group, most): (Group, u32),
        page: Lpn,
        now: Time,
    ) -> IoResult<Room> {
        let open = self.layout.logs.newest_in(group).filter(|&log| next_page(flash, log).is_some());
        let (block, ready) = match open {
            Some(log) => (log, now),
            None => self.open_log(flash, (group, most), page, now)?,
        };
        Ok(Room { block, placement: Placement::Log, ready })
    }

    /// Opens a log for `page` in a group that may have `most`, reclaiming others to allow it.
    pub fn open_log(
        &mut self,
        flash: &mut Flash,
        (group, most): (Group, u32),
        page: Lpn,
        mut now: Time,
    ) -> IoResult<(StripeId, Time)> {
        while let Some(oldest) = self.layout.logs.excess_in(group, most - 1) {
            now = self.reclaim(flash, oldest, now)?;
        }
        now = self.reclaim_down_to(flash, self.most_logs - 1, now)?;
        let (log, ready) = flash.allocate(Pick::LeastWorn, now)?;
        self.layout.add_log(log, group, self.layout.block_of(page));
        Ok((log, ready))
    }

    /// Reclaims the least recently written logs until only `most` are left.
    #[inline]
    pub(super) fn reclaim_down_to(
        &mut self,
        flash: &mut Flash,
        most: u32,
        mut now: Time,
    ) -> IoResult<Time> {
        while let Some(idlest) = self.layout.logs.excess(most) {
            now = self.reclaim(flash, idlest, now)?;
        }
        Ok(now)
    }
}
