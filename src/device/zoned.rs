//! The path of a request on a zoned device. The table of zones stands in front of the tier.

use super::Device;
use super::zones::{Zone, ZoneState, ZoneTable};
use crate::config::CutLoses;
use crate::error::{IoResult, ZoneError};
use crate::ftl::ZoneProgress;
use crate::request::{Completion, Context, Data, Op, Request};
use crate::tier::{Poller, SectorRange};
use crate::units::{Bytes, Lpn, PageRange, Time, ZoneId};

impl Device {
    /// The zones in order, from the one that holds `offset`. An ordinary device has none.
    pub fn zones(&self, offset: Bytes) -> impl Iterator<Item = Zone> + Clone {
        self.zones.iter().flat_map(move |table| {
            let first = table.id_at(offset.min(self.capacity()));
            (first.0..table.count()).map(|id| table.zone(ZoneId(id)))
        })
    }

    pub(super) fn zone_table(&mut self) -> Result<&mut ZoneTable, ZoneError> {
        self.zones.as_mut().ok_or(ZoneError::NotZoned)
    }

    pub(super) fn carry_out_zoned(
        &mut self,
        request: &Request,
        data: &mut Data<'_>,
        cx: Context,
        poller: &mut Poller<'_>,
    ) -> IoResult<Completion> {
        let Request { op, offset, length, .. } = *request;
        let first_sequential = self.zone_table()?.first_sequential();
        let is_conventional = offset.0.saturating_add(length.0) <= first_sequential.0;
        match op {
            _ if op.manages_zones() => self.manage_zones(request, cx),
            Op::Append if offset == self.capacity() => Err(ZoneError::NotAZone.into()),
            Op::Append => self.write_to_zone(request, data, cx, poller),
            Op::Write | Op::Discard if !is_conventional && length.0 > 0 => match op {
                Op::Discard => Err(ZoneError::Discard.into()),
                _ if offset < first_sequential => Err(ZoneError::Boundary.into()),
                _ => self.write_to_zone(request, data, cx, poller),
            },
            _ => self.carry_out_anywhere(request, data, cx, poller),
        }
    }

    fn write_to_zone(
        &mut self,
        request: &Request,
        data: &mut Data<'_>,
        cx: Context,
        poller: &mut Poller<'_>,
    ) -> IoResult<Completion> {
        let offset = self.zone_table()?.place(request)?;
        let write = Request { op: Op::Write, offset, fua: false, ..*request };
        // Only now is it known whether an append meets an injected error.
        self.admit(&write, data)?;
        let table = self.zone_table()?;
        let id = table.id_at(offset);
        table.open(id, ZoneState::ImplicitlyOpen)?;
        let before = table.zone(id);
        if let Some(unflushed) = &mut self.unflushed {
            unflushed.zones.entry(id).or_insert(before.written);
        }

        if let Some(range) = self.range_within(offset, write.length) {
            // A checkpoint leaves out pages that are in flash, so with a journal each must survive
            // a cut without the rest of its NAND page.
            self.ftl.expect_zone_write(range.pages(), !self.tier.is_on())?;
        }
        let result = self.carry_out(&write, data, cx, poller);
        let taken =
            if result.is_ok() { write.length } else { self.held_from(offset, write.length) };
        let table = self.zone_table()?;
        table.advance(id, taken);
        let zone = table.zone(id);
        let mut completion = result?;

        // A full zone gives its place among the active ones to another, so its last pages must be
        // in flash before that one's. And a cut can keep some unflushed writes only if they are.
        let pages = self.written_pages(&zone);
        if zone.state == ZoneState::Full || self.config.faults.cut_loses == CutLoses::Some {
            self.tier.inner.flush(&mut self.ftl, pages, cx.at(completion.at))?;
        }
        if request.fua {
            completion = self.make_durable(pages, cx.at(completion.at))?;
            self.keep_through_cuts(id);
        }
        if request.op == Op::Append {
            self.zone_table()?.counts.appends += 1;
            completion.appended_at = Some(offset);
        }
        Ok(completion)
    }

    /// How much of a write that failed the device has taken all the same.
    #[cold]
    fn held_from(&self, offset: Bytes, length: Bytes) -> Bytes {
        let (run, holds_data) = self.allocation(offset, length);
        if holds_data { run } else { Bytes(0) }
    }

    fn written_pages(&self, zone: &Zone) -> PageRange {
        let pages = self.range_within(zone.start, zone.written);
        pages.as_ref().map_or(PageRange::new(Lpn(0), 0), SectorRange::pages)
    }

    /// Puts all that has been written to a zone beyond the reach of `faults.cut_loses`.
    fn keep_through_cuts(&mut self, id: ZoneId) {
        if let Some(unflushed) = &mut self.unflushed {
            unflushed.zones.remove(&id);
        }
    }

    fn manage_zones(&mut self, request: &Request, cx: Context) -> IoResult<Completion> {
        let op = request.op;
        let selection = self.zone_table()?.select(request)?;
        let cx = cx.at(self.controller.take_command(op, cx.now));
        let (mut done, mut has_changed_flash) = (Ok(cx.now), false);
        for id in selection.zones.clone().map(ZoneId) {
            let Ok(so_far) = done else { break };
            if self.zone_table()?.is_changed_by(op, id, &selection) {
                // The old journal may have a zone's first pages and lack later ones, so a cut during
                // the reset would bring back part of the zone. A new checkpoint has the first page
                // only if it has them all.
                if op == Op::ResetZone && !has_changed_flash && self.tier.is_on() {
                    self.tier.restart_journal(&mut self.ftl)?;
                }
                has_changed_flash |= matches!(op, Op::ResetZone | Op::FinishZone);
                done = self.change_zone(op, id, cx).map(|end| end.max(so_far));
            }
        }
        if has_changed_flash && !self.ftl.is_off() {
            // A journal knows only writes, and must not bring any back into a zone that was reset.
            if self.tier.is_on() {
                self.tier.restart_journal(&mut self.ftl)?;
            }
            self.ftl.commit()?;
        }
        if request.fua {
            return self.make_durable(PageRange::new(Lpn(0), 0), cx.at(done?));
        }
        done.map(Completion::success)
    }

    fn change_zone(&mut self, op: Op, id: ZoneId, cx: Context) -> IoResult<Time> {
        let table = self.zone_table()?;
        match op {
            Op::ResetZone => return self.reset_zone(id, cx),
            Op::FinishZone => return self.finish_zone(id, cx),
            Op::OpenZone => table.open(id, ZoneState::ExplicitlyOpen)?,
            _ => table.set_state(id, ZoneState::Closed),
        }
        Ok(cx.now)
    }

    fn reset_zone(&mut self, id: ZoneId, cx: Context) -> IoResult<Time> {
        let erased = self.ftl.rewind_zone(id, Bytes(0), cx);
        // An error may come before the reset is recorded, or after.
        if self.ftl.zone_progress(id) == ZoneProgress::default() {
            let table = self.zone_table()?;
            let zone = table.zone(id);
            table.restore(id, Bytes(0));
            table.counts.resets += 1;
            self.keep_through_cuts(id);
            let pages = self.written_pages(&zone);
            self.tier.inner.discard(&mut self.ftl, pages, cx)?;
        }
        erased
    }

    fn finish_zone(&mut self, id: ZoneId, cx: Context) -> IoResult<Time> {
        let zone = self.zone_table()?.zone(id);
        let pages = self.written_pages(&zone);
        let drained = self.tier.inner.flush(&mut self.ftl, pages, cx)?;
        let padded = self.ftl.finish_zone(id, cx);
        if self.ftl.zone_progress(id).is_finished {
            let table = self.zone_table()?;
            table.set_state(id, ZoneState::Full);
            table.counts.finishes += 1;
            self.keep_through_cuts(id);
        }
        Ok(padded?.max(drained))
    }
}
