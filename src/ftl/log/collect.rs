//! Garbage collection and wear levelling: when they run, and on which stripe.

use super::evacuation::Purpose;
use super::frontiers::FrontierId;
use super::room::Room;
use super::{AddressMap, Log};
use crate::config::{GcMode, GcPolicy};
use crate::error::IoResult;
use crate::ftl::flash::Flash;
use crate::units::Time;

/// An idle device leaves a stripe alone unless one page in this many is garbage.
const IDLE_WORTH: u32 = 16;
/// Paced collection stays one part in this many of a stripe ahead of need. That pays for a victim
/// that gains nothing, such as a stripe of cold data.
pub(super) const MARGIN: u64 = 8;

impl Log {
    /// Collects until `pages` can go to a frontier, and gives the time when they can. They must
    /// fit its stripe, or a new one.
    #[inline]
    pub(super) fn make_room_in(
        &mut self,
        flash: &mut Flash,
        map: &mut impl AddressMap,
        id: FrontierId,
        pages: u32,
        now: Time,
    ) -> IoResult<Time> {
        // A new drive that is being filled has nothing to collect.
        if flash.is_preconditioning && self.victims.most_garbage() == 0 && self.is_at_rest() {
            return Ok(now);
        }
        let is_paced = self.settings.gc_mode == GcMode::Paced;
        let is_from_reserve = is_paced && self.separation.is_all_by_scheme();
        if is_from_reserve && flash.geometry.units_per_page() > 1 {
            self.frontiers.skip_padding(flash);
        }
        let mut room = self.room(flash, map);
        if is_paced {
            room = self.keep_pace(flash, map, room, pages, now)?;
        }
        let taken = match self.is_open(flash, id) {
            _ if is_from_reserve => pages,
            true => 0,
            false => flash.geometry.stripe_pages(),
        };
        self.keep_reserve(flash, map, room, taken, now)
    }

    /// Moves as many pages as keep the reserve whole when `written` more come from the host, and
    /// gives the room after that. The host's write does not wait for them, but for the dies that
    /// they keep busy.
    #[inline]
    fn keep_pace(
        &mut self,
        flash: &mut Flash,
        map: &mut impl AddressMap,
        mut room: Room,
        written: u32,
        now: Time,
    ) -> IoResult<Room> {
        let needed = self.least_reserve(flash, map) + self.room_for_frontiers(flash, map);
        let margin = u64::from(flash.geometry.stripe_pages()) / MARGIN;
        let in_frontiers = self.frontiers.exclusive_pages_left();
        if self.victim.is_none()
            && room.reserve + in_frontiers <= needed + margin
            && self.choose_victim(flash, room)
        {
            room = self.room(flash, map);
        }
        let Some(victim) = &mut self.victim else { return Ok(room) };
        let ahead = (room.reserve + in_frontiers).saturating_sub(needed);
        // A collector that has fallen behind wins back its margin over several victims.
        let kept = *self.margin_kept.get_or_insert(margin.min(ahead / 2));
        victim.keep_pace(flash.valid_pages_in(victim.stripe), ahead.saturating_sub(kept), written);
        while let Some(victim) = &self.victim
            && victim.is_due(flash.valid_pages_in(victim.stripe), self.lot.paced)
        {
            room.note_headroom(flash);
            self.collect(flash, map, self.lot.paced, now)?;
            room = self.room(flash, map);
        }
        Ok(room)
    }

    /// Collects whole stripes until `taken` pages can leave the reserve, and rescues failing blocks.
    /// With paced collection only failures, a restart and new streams leave it anything to do.
    #[inline(always)]
    pub(super) fn keep_reserve(
        &mut self,
        flash: &mut Flash,
        map: &mut impl AddressMap,
        room: Room,
        taken: u32,
        now: Time,
    ) -> IoResult<Time> {
        room.note_headroom(flash);
        if taken == 0 && self.failing.is_empty() && room.has_reserve() {
            return Ok(now);
        }
        self.restore_reserve(flash, map, room, taken, now)
    }

    fn restore_reserve(
        &mut self,
        flash: &mut Flash,
        map: &mut impl AddressMap,
        mut room: Room,
        taken: u32,
        now: Time,
    ) -> IoResult<Time> {
        let mut done = now;
        loop {
            let is_short = room.reserve < self.least_reserve(flash, map) + u64::from(taken);
            if is_short && (self.victim.is_some() || self.choose_victim(flash, room)) {
                done = self.collect_at_once(flash, map, done)?;
            } else if !self.failing.is_empty() {
                done = self.rescue(flash, map, done)?;
            } else {
                return Ok(done);
            }
            room = self.room(flash, map);
            room.note_headroom(flash);
        }
    }

    fn is_at_rest(&self) -> bool {
        self.victim.is_none() && self.failing.is_empty()
    }

    pub fn has_idle_work(&self, flash: &Flash, map: &impl AddressMap) -> bool {
        self.has_idle_folding(flash) || self.has_idle_collection(flash, map)
    }

    /// Moves one lot, so that a request which comes meanwhile waits for no more than that.
    pub fn work_while_idle(
        &mut self,
        flash: &mut Flash,
        map: &mut impl AddressMap,
        now: Time,
    ) -> IoResult<Time> {
        if self.has_idle_folding(flash) {
            return self.fold_while_idle(flash, map, now);
        }
        if self.victim.is_none() {
            self.choose_victim(flash, self.room(flash, map));
        }
        self.room(flash, map).note_headroom(flash);
        let collections = flash.stats.collections;
        let done = self.collect(flash, map, self.lot.paced, now)?;
        flash.stats.idle_collections += flash.stats.collections - collections;
        Ok(done)
    }

    fn has_idle_collection(&self, flash: &Flash, map: &impl AddressMap) -> bool {
        let wanted = self.spare(flash, map) as f64 * self.settings.gc_idle;
        let is_worth_it = self.victims.most_garbage() > flash.geometry.stripe_pages() / IDLE_WORTH;
        (self.free(flash, map) as f64) < wanted && (self.victim.is_some() || is_worth_it)
    }

    /// Starts on the victim of `ftl.gc`, unless there is no garbage anywhere.
    fn choose_victim(&mut self, flash: &Flash, room: Room) -> bool {
        // With the reserve broken into, only the cheapest victim is sure to fit.
        let policy = if room.has_reserve() { self.settings.gc } else { GcPolicy::Greedy };
        let Some(stripe) = self.victims.choose(policy, flash) else { return false };
        self.start_victim(flash, stripe, Purpose::Collect);
        true
    }

    /// Finishes the victim, and any cold stripes that follow it, one after another.
    fn collect_at_once(
        &mut self,
        flash: &mut Flash,
        map: &mut impl AddressMap,
        mut now: Time,
    ) -> IoResult<Time> {
        while let Some(victim) = self.victim {
            let done = self.collect(flash, map, self.lot.largest, now)?;
            if self.victim.is_none_or(|next| next.stripe != victim.stripe) {
                now = done;
            }
        }
        Ok(now)
    }

    /// Moves up to `most` pages of the victim. A stripe of cold data may follow each victim, and
    /// more than one while that is not keeping up with the wear.
    fn collect(
        &mut self,
        flash: &mut Flash,
        map: &mut impl AddressMap,
        most: u32,
        now: Time,
    ) -> IoResult<Time> {
        let Some(victim) = self.victim else { return Ok(now) };
        let mut done = self.step_victim(flash, map, most, now)?;
        if self.victim.is_some() {
            return Ok(done);
        }
        if victim.purpose == Purpose::Collect {
            flash.stats.collections += 1;
            self.levels_next = true;
        }
        while self.levels_next && !flash.nand.is_worn_out() {
            let room = self.room(flash, map);
            if !room.has_reserve() {
                break;
            }
            room.note_headroom(flash);
            // A stream or a class that has gone quiet would keep its stripe from wearing for ever.
            let filling =
                |stripe| self.frontiers.filling(stripe).filter(|_| self.separation.is_active());
            let movable = |stripe| {
                self.victims.contains(stripe) || map.holds(stripe) || filling(stripe).is_some()
            };
            let Some(cold) = flash.leveller.next_cold(movable) else { break };
            if let Some(id) = filling(cold) {
                self.close(flash, id);
            }
            self.levels_next = flash.leveller.is_far_behind(cold);
            flash.stats.levelling_moves += 1;
            if !map.holds(cold) {
                self.start_victim(flash, cold, Purpose::Level);
                break;
            }
            done = map.move_cold(flash, cold, done)?;
        }
        Ok(done)
    }
}
