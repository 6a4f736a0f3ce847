//! Programs: the medium takes each page at once, and the model one whole NAND page at a time.

use super::power::Operation;
use super::{Attempt, Identity, Nand, broken_rule, trace};
use crate::error::{IoError, IoResult};
use crate::medium::{Content, Outcome, PageAddress, Tag, page_check};
use crate::schedule;
use crate::stats::Cause;
use crate::units::{BlockId, Ppn, Time};

impl Nand {
    /// Programs a page, later in its block than any other. Empty `data` stands for zeroes.
    ///
    /// A page that does not fill its NAND page waits in the controller for the rest, or for
    /// [padding](Self::pad). Its attempt ends when the controller has room for it.
    #[inline(always)]
    pub fn program(
        &mut self,
        page: Ppn,
        content: Content,
        data: &[u8],
        cause: Cause,
        ready: Time,
    ) -> IoResult<Attempt> {
        let at = self.geometry.address(page);
        let block = self.good_block(at.block)?;
        if at.page < block.used.into() {
            return Err(broken_rule("it programmed a page twice, or backwards in a block", at));
        }
        let nand_page = PageAddress { page: at.page >> self.geometry.unit_bits, ..at };
        let open = self.packer.open_page(at.block).map(|open| open.at);
        let is_first_unit = open != Some(nand_page);
        let has_bytes = self.checks.are_kept() && !data.is_empty();
        let crc = if has_bytes { self.crc_ahead.crc_of(data) } else { self.crc_of_zeroes };
        let check = page_check(crc, content.role, content.owner);
        let tag = Tag { content, seq: self.newest.next(), erase_count: block.erase_count, check };
        if self.power.fails_now()? {
            self.tear_program(page, &tag, data)?;
            return Err(IoError::PowerCut);
        }
        // A NAND page's fate is drawn with its first unit, while the FTL can still go elsewhere.
        let outcome = if is_first_unit && self.faults.program_fails() && self.may_lose_block() {
            Outcome::Failed
        } else {
            self.medium
                .program(page, &tag, data)
                .inspect_err(|error| self.heed_medium(Some(error)))?
        };
        if is_first_unit && open.is_some() {
            self.pad(at.block, ready);
        }
        if block.used == 0 {
            self.blocks[at.block.index()].is_slc = content.placement.is_slc();
        }
        self.blocks[at.block.index()].used = at.page as u16 + 1;
        let end = match outcome {
            Outcome::Done => self.add_unit(page, nand_page, cause, ready),
            Outcome::Failed => self.time_program(nand_page, cause, ready),
        };
        let identity = Identity { role: content.role, owner: content.owner };
        trace(
            move || format!("program page {page} ({identity}) for {cause:?}: {outcome:?}"),
            ready,
            end,
        );
        if outcome == Outcome::Failed {
            self.lose_block(at.block);
            self.stats.program_failures += 1;
            return Ok(Attempt { outcome, end });
        }
        self.checks.note(page, check);
        self.newest = tag.seq;
        self.power.last_change = Some((Operation::Program(page), end));
        if block.used == 0 {
            self.heed_medium(None);
        }
        Ok(Attempt { outcome, end })
    }

    /// Programs the NAND page of `block` that is part full, if there is one, and gives the end of
    /// that. The rest of it counts as used, and holds nothing.
    #[inline]
    pub fn pad(&mut self, block: BlockId, now: Time) -> Time {
        let Some(page) = self.packer.close(block) else { return now };
        let used = &mut self.blocks[block.index()].used;
        *used = self.geometry.padded((*used).into()) as u16;
        let charged = self.packer.charge(&page);
        self.count_program(page.at, charged);
        let ready = page.ready.max(now);
        let end = self.time_program(page.at, page.main_cause(), ready);
        let at = page.at;
        trace(move || format!("program NAND page {} of block {}", at.page, at.block), ready, end);
        end
    }

    /// Pads all the NAND pages that a flush must wait for.
    #[inline]
    pub fn pad_for_flush(&mut self, now: Time) {
        while let Some(block) = self.packer.block_to_flush() {
            self.pad(block, now);
        }
    }

    #[inline(always)]
    fn add_unit(&mut self, page: Ppn, at: PageAddress, cause: Cause, ready: Time) -> Time {
        if self.geometry.units_per_page() == 1 {
            self.count_program(at, cause);
            return self.time_program(at, cause, ready);
        }
        self.packer.add(at, cause, ready);
        if self.geometry.unit_in_page(page) + 1 == self.geometry.units_per_page() {
            self.pad(at.block, ready)
        } else if cause.is_move() {
            ready
        } else {
            ready.max(self.packer.room_at(self.geometry.lane_of(at.block)))
        }
    }

    #[inline]
    pub(super) fn count_program(&mut self, at: PageAddress, cause: Cause) {
        let in_slc_cache = self.site(at).in_slc_cache;
        self.flash_time += self.nominal.time(schedule::Operation::Program, in_slc_cache);
        self.stats.programs += 1;
        self.stats.programs_by_cause.add(cause, 1);
    }

    #[inline(always)]
    pub(super) fn time_program(&mut self, at: PageAddress, cause: Cause, ready: Time) -> Time {
        let end = self.timing.program(self.site(at), cause, ready);
        let lane = self.geometry.lane_of(at.block);
        self.registers[lane] = None;
        if self.geometry.units_per_page() > 1 && !cause.is_move() {
            self.packer.set_room_at(lane, end);
        }
        end
    }
}
