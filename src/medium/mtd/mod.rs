//! Flash pages on a real NAND chip. docs/mtd.md gives the format.

mod abi;
mod book;
mod chip;
mod driver;
mod format;
mod kernel;
mod ledger;
#[cfg(test)]
mod memory_chip;
mod scan;

use std::ops::Range;

use fixedbitset::FixedBitSet;

use book::{Book, Entry};
pub(crate) use chip::Chip;
use chip::ChipPage;
pub(crate) use driver::Driver;
pub(crate) use kernel::KernelChip;
use ledger::Ledger;
#[cfg(test)]
pub(crate) use memory_chip::MemoryChip;

use super::contract::{BlockRecord, Medium, Outcome};
use super::geometry::Geometry;
use super::header::{State, Superblock};
use super::tag::{RawTag, Slot, TAG_BYTES, Tag, crc32c, page_check};
use crate::error::{IoError, IoResult};
use crate::units::{BlockId, Ppn, Seq};

/// A block is erased just before its first program, and not when the FTL asks. So none is used on
/// the strength of an erase that an earlier run may not have finished.
pub(crate) struct Mtd {
    driver: Driver,
    ledger: Ledger,
    superblock: Superblock,
    geometry: Geometry,
    book: Book,
    /// A copy of the chip's, read once for each recovery.
    tags: Vec<RawTag>,
    /// The blocks that the chip itself has failed. An injected fault must not mark it for good.
    failed: FixedBitSet,
    zeroes: Vec<u8>,
}

impl Mtd {
    /// Where flash page 0 is on the chip, in bytes.
    pub fn first_page_offset(&self) -> u64 {
        self.driver.geometry(self.driver.ledger_blocks()).raw_capacity().0
    }

    fn locate(&self, page: Ppn) -> ChipPage {
        let at = self.geometry.address(page);
        ChipPage { block: self.driver.place_of(at.block), page: at.page }
    }

    fn pages_of(&self, block: BlockId) -> Range<usize> {
        let pages = self.geometry.pages_per_block as usize;
        block.index() * pages..(block.index() + 1) * pages
    }

    fn record(&mut self) -> IoResult<()> {
        self.ledger.record(&mut self.driver, &self.superblock, &mut self.book)
    }

    /// A chip whose ledger is worn out takes no more programs, and must still open for reading.
    fn record_unless_worn_out(&mut self) -> IoResult<()> {
        self.record().or_else(|error| if error == IoError::WornOut { Ok(()) } else { Err(error) })
    }

    fn erase_for_use(&mut self, block: BlockId) -> IoResult<Outcome> {
        if !self.book.is_recorded(block) {
            self.record()?;
        }
        let outcome = self.driver.erase(self.driver.place_of(block))?;
        if outcome == Outcome::Done {
            self.book.set_entry(block, Entry { written: true, ..self.book.entry(block) });
        }
        Ok(outcome)
    }
}

impl Medium for Mtd {
    fn superblock(&self) -> &Superblock {
        &self.superblock
    }

    fn state(&self) -> State {
        self.book.state
    }

    fn set_state(&mut self, state: State, newest: Seq) -> IoResult<()> {
        let before = (self.book.state, self.book.settled);
        (self.book.state, self.book.settled) = (state, newest);
        self.record_unless_worn_out().inspect_err(|_| (self.book.state, self.book.settled) = before)
    }

    fn settled(&self) -> Seq {
        self.book.settled
    }

    /// Recovery starts with this, so it forgets what RAM held and reads the chip.
    fn block_records(&mut self) -> IoResult<Vec<BlockRecord>> {
        let loaded = Ledger::load(&mut self.driver)?.ok();
        (self.ledger, _, self.book) =
            loaded.filter(|(_, found, _)| *found == self.superblock).ok_or(IoError::Media)?;
        self.scan()?;
        let entries = (0..self.geometry.blocks()).map(|block| self.book.entry(BlockId(block)));
        let record =
            |Entry { erase_count, bad, .. }| BlockRecord { erase_count, bad, damaged: false };
        Ok(entries.map(record).collect())
    }

    /// A page that ECC cannot correct comes back wrong, and so fails its checksum by itself
    /// without taking its neighbours along.
    fn read(&mut self, first: Ppn, data: &mut [u8]) -> IoResult<()> {
        for (page, data) in (first.0..).map(Ppn).zip(data.chunks_mut(self.geometry.page_bytes())) {
            let raw = self.tags.get(page.index()).ok_or(IoError::OutOfRange)?;
            let slot = Slot::decode(raw);
            self.driver.read_until(self.locate(page), data, |data, _, _| {
                slot.tag().is_none_or(|Tag { content, check, .. }| {
                    page_check(crc32c(data), content.role, content.owner) == *check
                })
            })?;
        }
        Ok(())
    }

    fn read_tags(&mut self, first: Ppn, slots: &mut [Slot]) -> IoResult<()> {
        let tags = self.tags.get(first.index()..first.index() + slots.len());
        for (slot, raw) in slots.iter_mut().zip(tags.ok_or(IoError::OutOfRange)?) {
            *slot = Slot::decode(raw);
        }
        for &page in self.book.voids.range(first..first + slots.len() as u32) {
            let erase_count = self.book.entry(self.geometry.address(page).block).erase_count;
            slots[page.index() - first.index()] = Slot::Tagged(Tag::void(erase_count));
        }
        Ok(())
    }

    fn program(&mut self, page: Ppn, tag: &Tag, data: &[u8]) -> IoResult<Outcome> {
        if !self.ledger.has_begun() {
            self.record()?;
        }
        let block = self.geometry.address(page).block;
        if !self.book.entry(block).written && self.erase_for_use(block)? == Outcome::Failed {
            self.failed.insert(block.index());
            return Ok(Outcome::Failed);
        }
        let data = if data.is_empty() { &self.zeroes } else { data };
        let raw = tag.encode();
        let outcome = self.driver.program(self.locate(page), data, raw)?;
        if outcome == Outcome::Done {
            self.tags[page.index()] = raw;
        } else {
            self.failed.insert(block.index());
            self.replace_tag(page, Slot::Garbage)?;
        }
        Ok(outcome)
    }

    fn erase(&mut self, block: BlockId, erase_count: u32) -> IoResult<Outcome> {
        self.book.set_entry(block, Entry { erase_count, written: false, bad: false });
        let pages = self.pages_of(block);
        self.tags[pages].fill([0; TAG_BYTES]);
        Ok(Outcome::Done)
    }

    fn mark_bad(&mut self, block: BlockId, erase_count: u32) -> IoResult<()> {
        self.book.set_entry(block, Entry { erase_count, written: false, bad: true });
        self.record_unless_worn_out()?;
        // Marking erases the block, which is safe only once the ledger says that it is bad.
        if self.failed.contains(block.index()) && self.book.is_recorded(block) {
            self.driver.mark_bad(self.driver.place_of(block));
        }
        Ok(())
    }

    /// No corrected tag is ever reported, so every replacement means that the page is void.
    fn replace_tag(&mut self, page: Ppn, _slot: Slot) -> IoResult<()> {
        let is_written = self.book.entry(self.geometry.address(page).block).written;
        if is_written && self.book.voids.insert(page) {
            self.record_unless_worn_out()?;
        }
        Ok(())
    }

    fn corrected_bits(&self) -> u64 {
        self.driver.corrected_bits
    }
}
