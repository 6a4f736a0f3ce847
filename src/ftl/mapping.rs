//! What one kind of FTL must supply. The rest is shared, in [`Flash`].

use std::any::Any;

use super::batch::Batch;
use super::flash::Flash;
use super::log::Log;
use crate::config::Config;
use crate::error::IoResult;
use crate::medium::Geometry;
use crate::units::{Lpn, PageRange, Ppn, Time};

/// Logical pages that lie side by side in flash.
#[derive(Clone, Copy, Debug)]
pub(super) struct PageRun {
    pub first: Ppn,
    pub count: u32,
    /// When the look-up ends.
    pub ready: Time,
}

/// Maps logical pages to physical ones, and reclaims space.
///
/// Recovery takes the newest copy of each page, so a mapping may program only current content,
/// and may release a stripe only when no page of it is valid. Any operation on the flash can
/// fail; the mapping must then still be right about every page, and able to go on. Methods that
/// take `now` give the time at which their work ends.
pub(super) trait Mapping: Any + Send {
    /// Comes before each read, write and discard, with the identity of the request that it serves.
    fn start_request(&mut self, _request: u64) {}

    /// Finds the first of `pages`, which is mapped, and as many more as are cheap to add.
    fn locate(&mut self, flash: &mut Flash, pages: PageRange, now: Time) -> IoResult<PageRun>;

    /// Where a mapped page is, if that is known without touching the flash.
    fn peek(&self, flash: &Flash, page: Lpn) -> Option<Ppn>;

    fn write(&mut self, flash: &mut Flash, batch: Batch<'_>, now: Time) -> IoResult<Time>;

    /// Unmaps the pending discards among `pages`, which lie in one segment of the discard log. There
    /// may be none.
    /// The log's snapshot must be programmed before any of them becomes invalid.
    fn discard(&mut self, flash: &mut Flash, pages: PageRange, now: Time) -> IoResult<Time>;

    /// Whether an idle device should call [`Self::work_while_idle`].
    fn has_idle_work(&self, _flash: &Flash) -> bool {
        false
    }

    fn work_while_idle(&mut self, _flash: &mut Flash, now: Time) -> IoResult<Time> {
        Ok(now)
    }

    /// False for the pages past the capacity of a zone.
    fn is_writable(&self, _page: Lpn) -> bool {
        true
    }

    /// Its log of logical pages, if it has one that can keep streams apart.
    fn log(&self) -> Option<&Log> {
        None
    }

    fn log_mut(&mut self) -> Option<&mut Log> {
        None
    }

    /// Blocks in the log, for a hybrid.
    fn log_blocks(&self) -> u32 {
        0
    }

    /// Gives new flash the state that random writes to the first `pages` would settle in, without
    /// playing them, and says how many must still follow. None if they must all be played.
    fn build_steady_state(
        &mut self,
        _flash: &mut Flash,
        _pages: u32,
        _config: &Config,
    ) -> IoResult<Option<u64>> {
        Ok(None)
    }

    /// Random page writes that take a full device to its steady state. Under a page map, the spare
    /// is used up and then every page is rewritten about twice.
    fn writes_to_steady_state(&self, flash: &Flash) -> u64 {
        flash.good_pages() + u64::from(flash.logical_pages)
    }
}

/// An FTL as `ftl.kind` names it.
pub(crate) struct FtlKind {
    pub name: &'static str,
    /// One sentence, for the reference.
    pub description: &'static str,
    /// The keys that only some FTLs read, and this one does.
    pub settings: &'static [&'static str],
    /// Those of `settings` that every image of this kind stores. The device fixes the ones that need
    /// format version 2.
    pub fixed_settings: &'static [&'static str],
    /// Whether a stripe spans every die, or is one block.
    pub striped: bool,
    /// Whether it keeps its map on flash, so that no table by page should stay in RAM either.
    pub saves_ram: bool,
    /// The fewest good pages with which it can go on writing to this many logical pages.
    /// The geometry's count of stripes is not known yet.
    pub pages_needed: fn(&Geometry, u32, &Config) -> u64,
    /// Builds the maps through [`Flash::recover`], changing nothing on the flash.
    pub(super) mount: fn(&mut Flash, &Config) -> IoResult<Box<dyn Mapping>>,
}
