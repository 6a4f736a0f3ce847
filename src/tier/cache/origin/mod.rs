//! The origin: the disk whose pages the flash caches. All of its bytes are the user's.

mod arm;
mod binding;
mod file;

use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

pub(crate) use arm::Arm;
pub(super) use arm::Transfer;
pub(super) use binding::Binding;
pub(crate) use file::{OriginFile, take_capacity};

use crate::config::{Config, Durability};
use crate::error::IoResult;
use crate::host::{Fetch, HostFile, HostSync, SyncJob, SyncedFile};
use crate::tier::interface::Allocation;
use crate::units::{Bytes, Lpn, PageRange};

/// The origin's bytes, which outlive the cache's RAM. With no payload there are none.
pub(crate) struct Origin {
    bytes: Option<Arc<SyncedFile>>,
    size: u64,
    page_size: u64,
    syncs_host: bool,
    /// Counts changes, as a mark for syncs.
    changes: AtomicU64,
}

impl Origin {
    pub fn new(file: Option<Arc<dyn HostFile>>, config: &Config) -> Self {
        Self {
            syncs_host: file.is_some() && config.flash.durability == Durability::Host,
            bytes: file.map(|file| Arc::new(SyncedFile::new(file))),
            size: config.device.capacity.0,
            page_size: config.flash.unit_size().0,
            // A process that was killed may have left writes unsynced.
            changes: AtomicU64::new(1),
        }
    }

    pub(super) fn pages(&self) -> u32 {
        self.size.div_ceil(self.page_size) as u32
    }

    pub(super) fn page_size(&self) -> Bytes {
        Bytes(self.page_size)
    }

    /// Whether a crash of the host must be survived.
    pub(super) fn syncs_host(&self) -> bool {
        self.syncs_host
    }

    /// Where `page` starts, or else where the origin ends.
    pub(super) fn offset(&self, page: Lpn) -> u64 {
        (u64::from(page.0) * self.page_size).min(self.size)
    }

    /// The origin may end within its last page.
    pub(super) fn bytes_in(&self, page: Lpn) -> usize {
        (self.offset(page + 1) - self.offset(page)) as usize
    }

    fn file(&self) -> Option<&dyn HostFile> {
        self.bytes.as_ref().map(|bytes| &*bytes.file)
    }

    pub(super) fn read(&self, page: Lpn, data: &mut [u8]) -> IoResult<()> {
        let Some(file) = self.file() else { return Ok(()) };
        let (inside, beyond) = data.split_at_mut(self.bytes_in(page));
        beyond.fill(0);
        Ok(file.read_at(inside, self.offset(page))?)
    }

    /// Writes `data` from byte `at` of `page` on.
    pub(super) fn write(&self, page: Lpn, at: usize, data: &[u8]) -> IoResult<()> {
        let Some(file) = self.file() else { return Ok(()) };
        let offset = self.offset(page) + at as u64;
        self.changes.fetch_add(1, Relaxed);
        Ok(file.write_at(&data[..data.len().min(self.bytes_in(page) - at)], offset)?)
    }

    pub(super) fn zero(&self, pages: PageRange) -> IoResult<()> {
        let Some(file) = self.file() else { return Ok(()) };
        let offset = self.offset(pages.start);
        self.changes.fetch_add(1, Relaxed);
        Ok(file.zero(offset, self.offset(pages.end) - offset)?)
    }

    /// The run at the start of `pages` that is all a hole, or may all hold data.
    pub(super) fn allocation(&self, pages: PageRange) -> Allocation {
        let Some(file) = self.file() else {
            return Allocation { pages: pages.len(), holds_data: true };
        };
        let start = self.offset(pages.start);
        let pages_up_to = |end: Option<u64>| {
            let count = end.map_or(u64::MAX, |end| (end - start) / self.page_size);
            count.min(pages.len().into()) as u32
        };
        let hole = pages_up_to(file.next_data(start));
        if hole > 0 {
            return Allocation { pages: hole, holds_data: false };
        }
        let end = file.next_hole(start).map(|end| end.next_multiple_of(self.page_size));
        Allocation { pages: pages_up_to(end).max(1), holds_data: true }
    }

    pub(super) fn is_cold(&self) -> bool {
        self.file().is_some_and(HostFile::is_cold)
    }

    pub(super) fn prefetch(&self, pages: PageRange) {
        let offset = self.offset(pages.start);
        self.file().inspect(|file| file.prefetch(offset, self.offset(pages.end) - offset));
    }

    /// What would spare reads of `runs` their wait, if an end of any has one.
    pub(super) fn fetch(&self, runs: [Option<PageRange>; 2]) -> Option<Fetch> {
        let file = &self.bytes.as_ref()?.file;
        let waits = |pages: &PageRange| {
            file.would_wait(self.offset(pages.start))
                || pages.len() > 1 && file.would_wait(self.offset(pages.end) - 1)
        };
        let bytes_of = |pages: PageRange| self.offset(pages.start)..self.offset(pages.end);
        let ranges = runs.map(|run| run.filter(waits).map_or(0..0, bytes_of));
        ranges.iter().any(|bytes| !bytes.is_empty()).then(|| Fetch { file: file.clone(), ranges })
    }

    /// Names all changes so far.
    pub(super) fn mark(&self) -> u64 {
        self.changes.load(Relaxed)
    }

    /// Whether the changes up to `mark` are as durable as `flash.durability` asks.
    #[inline]
    pub(super) fn is_safe(&self, mark: u64) -> bool {
        !self.syncs_host || self.bytes.as_ref().is_none_or(|bytes| bytes.synced() >= mark)
    }

    pub(super) fn make_safe(&self, mark: u64) -> IoResult<()> {
        // A sync on another thread may be about to cover `mark`, and is then waited for.
        self.bytes.as_ref().filter(|_| self.syncs_host).map_or(Ok(()), |bytes| bytes.sync_to(mark))
    }

    /// Syncs, whatever `flash.durability` is.
    pub(super) fn sync(&self) -> IoResult<()> {
        self.bytes.as_ref().map_or(Ok(()), |bytes| bytes.sync_to(self.mark()))
    }

    pub(super) fn add_sync(&self, job: &mut SyncJob) {
        if let Some(bytes) = self.bytes.as_ref().filter(|_| !self.is_safe(self.mark())) {
            job.add(bytes.clone(), self.mark());
        }
    }
}
