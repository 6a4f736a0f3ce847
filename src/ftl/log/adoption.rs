//! What a log does for stripes that are filled outside it, as those of zones are.

use super::evacuation::Purpose;
use super::frontiers::FrontierId;
use super::{AddressMap, Log};
use crate::error::IoResult;
use crate::ftl::flash::Flash;
use crate::units::{BlockId, StripeId, Time};

impl Log {
    /// Rescues and collects until the default stream can take a page, and says when it can.
    pub fn make_room_for_default_stream(
        &mut self,
        flash: &mut Flash,
        map: &mut impl AddressMap,
        now: Time,
    ) -> IoResult<Time> {
        self.make_room_in(flash, map, FrontierId::HOST, 1, now)
    }

    /// Takes in the valid pages of a block that has failed, when it next makes room.
    pub fn adopt_failing(&mut self, block: BlockId) {
        self.failing.push(block);
    }

    /// Makes `stripe` one of its own, and its victim. Any earlier victim must be
    /// [done with](Self::finish_victim).
    pub fn adopt_victim(&mut self, flash: &mut Flash, stripe: StripeId) {
        self.good_pages += u64::from(flash.good_pages_in(stripe));
        self.start_victim(flash, stripe, Purpose::Collect);
        flash.stats.collections += 1;
    }
}
