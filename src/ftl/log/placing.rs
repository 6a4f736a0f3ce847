//! Chooses the placement of each page that is written or moved.

use super::frontiers::FrontierId;
use super::separation::affordable_classes;
use super::{AddressMap, Log};
use crate::error::IoResult;
use crate::ftl::batch::PageWrite;
use crate::ftl::flash::Flash;
use crate::medium::{Class, Content, Placement};
use crate::units::{Lpn, Stream, Time};

impl Log {
    /// Collects until `write` can be appended. Gives its placement, and the time when it can.
    #[inline]
    pub fn make_room(
        &mut self,
        flash: &mut Flash,
        map: &mut impl AddressMap,
        write: &PageWrite,
        now: Time,
    ) -> IoResult<(Placement, Time)> {
        if self.slc.stripes > 0 && !flash.is_preconditioning {
            let placement = Placement::Slc(self.separation.known(write.stream));
            return Ok((placement, self.make_room_in_slc(flash, map, now)?));
        }
        let wanted = self.placement_of_write(write.page, write.stream);
        self.make_room_at(flash, map, wanted, now)
    }

    /// As [`Self::make_room`], for a snapshot of the discard log. Those are short-lived.
    pub fn make_room_for_snapshot(
        &mut self,
        flash: &mut Flash,
        map: &mut impl AddressMap,
        now: Time,
    ) -> IoResult<(Placement, Time)> {
        let wanted = match self.separation.scheme {
            Some(_) => Placement::Class(Class(0)),
            None => Placement::Host(Stream::DEFAULT),
        };
        self.make_room_at(flash, map, wanted, now)
    }

    #[inline(always)]
    fn make_room_at(
        &mut self,
        flash: &mut Flash,
        map: &mut impl AddressMap,
        wanted: Placement,
        now: Time,
    ) -> IoResult<(Placement, Time)> {
        let ready = self.make_room_in(flash, map, self.frontier_of(wanted), 1, now)?;
        Ok((self.with_room(flash, map, wanted), ready))
    }

    #[inline]
    pub(super) fn placement_of_write(&mut self, page: Lpn, stream: Stream) -> Placement {
        match (&mut self.separation.scheme, stream) {
            (Some(scheme), Stream::DEFAULT) => Placement::Class(scheme.written(page)),
            _ => Placement::Host(self.separation.known(stream)),
        }
    }

    #[inline]
    pub(super) fn placement_of_move(&mut self, content: &Content) -> Placement {
        match (&mut self.separation.scheme, content.placement.stream()) {
            (Some(scheme), Stream::DEFAULT) => {
                let from = class_of(content.placement);
                let is_logical = content.role.is_logical();
                Placement::Class(if is_logical {
                    scheme.moved(Lpn(content.owner), from)
                } else {
                    from
                })
            }
            _ => self.separation.after_move(content.placement),
        }
    }

    pub fn flushed(&mut self) {
        if let Some(scheme) = &mut self.separation.scheme {
            scheme.flushed();
        }
    }

    /// The room in the stripe that the host's writes in `stream` are filling, past any padding.
    pub fn pages_left_for(&self, flash: &Flash, stream: Stream) -> u64 {
        let open = self.frontiers.get(FrontierId::of_writes(self.separation.known(stream)));
        open.copied().map_or(0, |mut open| open.peek(flash).map_or(0, |_| open.pages_left()))
    }

    /// Leaves the rest of that stripe unused, so that the stream goes on in a new one. The log
    /// must have streams, or that room could be part of its reserve.
    pub fn end_stripe(&mut self, flash: &mut Flash, stream: Stream, now: Time) {
        let id = FrontierId::of_writes(self.separation.known(stream));
        if let Some(open) = self.frontiers.get(id) {
            for block in flash.geometry.blocks_of(open.stripe) {
                flash.nand.pad(block, now);
            }
            self.close(flash, id);
        }
    }

    #[inline]
    pub(super) fn frontier_of(&self, placement: Placement) -> FrontierId {
        self.separation.frontier_of(placement).unwrap_or(FrontierId::HOST)
    }

    /// `wanted`, or another class if that one needs a new stripe and should not have it.
    #[inline(always)]
    pub(super) fn with_room(
        &mut self,
        flash: &Flash,
        map: &impl AddressMap,
        wanted: Placement,
    ) -> Placement {
        match wanted {
            Placement::Class(class) if !self.is_open(flash, FrontierId::of_class(class)) => {
                Placement::Class(self.class_to_go_on_in(flash, map, class))
            }
            _ => wanted,
        }
    }

    #[cold]
    fn class_to_go_on_in(&mut self, flash: &Flash, map: &impl AddressMap, wanted: Class) -> Class {
        // As blocks fail the drive affords fewer classes, and the stripes of the rest are used up.
        let in_use = self.separation.scheme.as_ref().map_or(1, |scheme| scheme.classes_in_use());
        let affordable = in_use.min(self.separation.classes).min(affordable_classes(flash));
        let wanted = wanted.min(Class(affordable - 1));
        let has_free_stripe = self.free(flash, map) >= flash.geometry.stripe_pages().into();
        let open = (0..Class::LIMIT).map(Class);
        let open = open.filter(|&class| self.is_open(flash, FrontierId::of_class(class)));
        let stand_ins = open.filter(|class| class.0 >= affordable || !has_free_stripe);
        stand_ins.min_by_key(|class| class.0.abs_diff(wanted.0)).unwrap_or(wanted)
    }
}

/// The class of a page of the default stream.
#[inline]
pub(super) fn class_of(placement: Placement) -> Class {
    match placement {
        Placement::Class(class) => class,
        Placement::Moved(_) => Class(1),
        _ => Class(0),
    }
}
