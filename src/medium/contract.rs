//! What stores flash pages. A medium enforces no rule of NAND: the layer above does.

use super::header::{State, Superblock};
use super::sync::{SyncJob, SyncNeed};
use super::tag::{Slot, Tag};
use crate::error::IoResult;
use crate::units::{BlockId, Ppn, Seq};

/// What a medium remembers of a block.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) struct BlockRecord {
    /// A lower bound: the block's tags may know better.
    pub erase_count: u32,
    pub bad: bool,
    /// The record could not be read, and the fields above are those of a new block.
    pub damaged: bool,
}

/// Whether the chip carried out a program or an erase. A failure retires the block.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[must_use]
pub(crate) enum Outcome {
    Done,
    Failed,
}

/// An error from any method leaves the medium as it was.
///
/// After a crash, programs up to [`settled`](Self::settled) are whole. If the run
/// [synced the host](State::syncs_host), any part of any later one may be missing; otherwise only
/// the newest may be torn. An erase or a bad mark may be undone, bringing back the block's old
/// tags over any data, but it never outlives a program that came before it.
pub(crate) trait Medium: Send {
    fn superblock(&self) -> &Superblock;

    fn state(&self) -> State;

    /// Durably records `state`, and that all programs so far, which end at `newest`, are whole.
    fn set_state(&mut self, state: State, newest: Seq) -> IoResult<()>;

    fn settled(&self) -> Seq;

    /// Whether logical pages have bytes. The FTL's own pages always do.
    fn holds_payload(&self) -> bool {
        true
    }

    fn block_records(&mut self) -> IoResult<Vec<BlockRecord>>;

    /// Reads consecutive pages.
    fn read(&mut self, first: Ppn, data: &mut [u8]) -> IoResult<()>;

    /// Reads the tags of consecutive pages.
    fn read_tags(&mut self, first: Ppn, slots: &mut [Slot]) -> IoResult<()>;

    /// A page from `from` on, before which none has a tag; `None` if none of the rest has one.
    fn next_tagged(&mut self, from: Ppn) -> Option<Ppn> {
        Some(from)
    }

    /// Writes a page with its tag. Empty `data` stands for zeroes.
    fn program(&mut self, page: Ppn, tag: &Tag, data: &[u8]) -> IoResult<Outcome>;

    /// Erases a block, whose count becomes `erase_count`.
    fn erase(&mut self, block: BlockId, erase_count: u32) -> IoResult<Outcome>;

    fn mark_bad(&mut self, block: BlockId, erase_count: u32) -> IoResult<()>;

    /// Replaces a block's [damaged](BlockRecord::damaged) record.
    fn mend_record(&mut self, _block: BlockId, _erase_count: u32) -> IoResult<()> {
        Ok(())
    }

    /// Changes a programmed page's tag: for recovery to void a torn page, and for an emulated
    /// power cut to tear one.
    fn replace_tag(&mut self, page: Ppn, slot: Slot) -> IoResult<()>;

    /// Makes all programs so far survive the death of this process.
    fn commit(&mut self) -> IoResult<()> {
        Ok(())
    }

    /// Does a short part of what a commit would, and says whether it did any. An error is left
    /// for the commit to meet.
    fn write_behind(&mut self) -> bool {
        false
    }

    /// Commits, and adds to `job` whatever else a flush needs.
    fn flush(&mut self, _job: &mut SyncJob) -> IoResult<()> {
        Ok(())
    }

    fn sync_need(&self) -> SyncNeed {
        SyncNeed::None
    }

    /// Bits that a real chip's error correction has put right since it was opened.
    fn corrected_bits(&self) -> u64 {
        0
    }

    /// Whether reads have lately waited for the host's disk, so that [`Self::prefetch`] pays.
    fn is_cold(&self) -> bool {
        false
    }

    /// Starts to bring `count` pages into the host's page cache, without waiting.
    fn prefetch(&mut self, _first: Ppn, _count: u32) {}
}
