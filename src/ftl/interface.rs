//! All that a tier sees of the FTL.

use std::ops::Range;

use super::batch::Batch;
use crate::error::IoResult;
use crate::host::SyncJob;
use crate::medium::State;
use crate::request::Context;
use crate::stats::Cause;
use crate::units::{Lpn, PageRange, Span, Time};

pub(crate) const EVERY_PAGE: PageRange = PageRange { start: Lpn(0), end: Lpn(u32::MAX) };

/// The sizes behind a [`PageIo`].
#[derive(Clone, Copy)]
pub(crate) struct Dimensions {
    pub pages: u32,
    pub page_size: u32,
    /// The bytes that a page really has: its size, or 0 with no payload.
    pub page_bytes: usize,
    pub pages_per_block: u32,
    /// Blocks in a hybrid's log.
    pub log_blocks: u32,
}

/// Flash as logical pages that can be overwritten.
///
/// Methods that take a [`Context`] give the time at which their work ends. What they change, but
/// for discards, is in flash when they return; only the host's files may still need a sync.
pub(crate) trait PageIo {
    fn is_mapped(&self, page: Lpn) -> bool;

    /// Whether the host's writes must be refused. The FTL still takes what a buffer drains.
    fn is_worn_out(&self) -> bool;

    /// Reads whole pages into `data`, which is empty with no payload.
    fn read(
        &mut self,
        pages: PageRange,
        data: &mut [u8],
        cause: Cause,
        cx: Context,
    ) -> IoResult<Time>;

    /// As [`Self::read`], for one page of which the host wants only the bytes of `part`.
    fn read_part(
        &mut self,
        page: Lpn,
        part: Range<usize>,
        data: &mut [u8],
        cx: Context,
    ) -> IoResult<Time>;

    fn write(&mut self, batch: Batch<'_>, cx: Context) -> IoResult<Time>;

    /// Unmaps pages, which then read as zeroes. Until that is recorded, a crash brings them back.
    fn discard(&mut self, pages: PageRange, cx: Context) -> IoResult<Time>;

    /// Puts the discards of `pages` in flash. The FTL also does that by itself, in batches.
    fn record_discards(&mut self, pages: PageRange, cx: Context) -> IoResult<Time>;

    /// How many pages have a discard that is not recorded yet.
    fn unrecorded_pages(&self) -> u32;

    fn first_unrecorded(&self, pages: PageRange) -> Option<Lpn>;

    /// Starts the host reading `pages` from the image, if it has lately had to wait for the disk.
    fn prefetch(&mut self, pages: PageRange);

    /// Writes a little of what waits for the image, and says whether there was any.
    fn write_behind(&mut self) -> bool;

    /// Adds the host syncs that make all writes so far durable.
    fn add_syncs(&mut self, job: &mut SyncJob) -> IoResult<()>;

    /// All NAND operations so far, at their nominal times.
    fn flash_time(&self) -> Span;

    fn labelled(&mut self) -> &mut dyn LabelIo;
}

/// What a tier needs besides, if it keeps a map of its own in the pages' labels.
pub(crate) trait LabelIo {
    /// Every page whose label is not 0, from the least recently programmed on.
    /// [`Self::copy_out`] works once this has been called.
    fn labels(&mut self) -> IoResult<Vec<(Lpn, u64)>>;

    /// The label that `page` has now. After a failed write, it says whether the page was written.
    fn label(&mut self, page: Lpn, now: Time) -> IoResult<u64>;

    /// Copies a page out of the medium unseen by the model: no counter, clock, map cache or
    /// injected fault notices. If it says that it could not, [`PageIo::read`] still may.
    fn copy_out(&mut self, page: Lpn, data: &mut [u8]) -> bool;

    /// When the latest read that failed gave up.
    fn last_failure(&self) -> Time;

    /// Whether [`PageIo::prefetch`] does anything now.
    fn is_cold(&self) -> bool;

    fn state(&self) -> State;

    /// Changes the medium's state durably, and with it all that has been programmed.
    fn change_state(&mut self, change: &dyn Fn(&mut State)) -> IoResult<()>;
}
