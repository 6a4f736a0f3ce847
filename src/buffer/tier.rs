//! What stands between the host's requests and the FTL.

use super::extent::Extent;
use crate::error::IoResult;
use crate::ftl::Ftl;
use crate::medium::SyncJob;
use crate::stats::Stats;
use crate::units::{Lpn, PageRange, Time};

/// A request's `data` is empty with no payload. Methods that take `now` give the time at which
/// the host may be answered. After an error, each sector holds its old content or its new one.
pub(crate) trait Tier: Send {
    fn read(&mut self, ftl: &mut Ftl, extent: Extent, data: &mut [u8], now: Time)
    -> IoResult<Time>;

    fn write(&mut self, ftl: &mut Ftl, extent: Extent, data: &[u8], now: Time) -> IoResult<Time>;

    /// Makes whole pages read as zeroes.
    fn discard(&mut self, ftl: &mut Ftl, pages: PageRange, now: Time) -> IoResult<Time>;

    /// Writes out whatever of `pages` is only in RAM.
    fn flush(&mut self, ftl: &mut Ftl, pages: PageRange, now: Time) -> IoResult<Time>;

    /// Adds the syncs that a flush needs besides the medium's.
    fn add_syncs(&mut self, _job: &mut SyncJob) -> IoResult<()> {
        Ok(())
    }

    /// False only if the page surely reads as zeroes.
    fn holds_data(&self, ftl: &Ftl, page: Lpn) -> bool;

    /// Whether every write has left RAM by the time it is acknowledged.
    fn writes_through(&self) -> bool;

    /// Starts the host reading what a read of `pages` will need.
    fn prefetch(&mut self, ftl: &mut Ftl, pages: PageRange) {
        ftl.prefetch(pages);
    }

    fn report(&self, _stats: &mut Stats) {}

    fn reset_stats(&mut self) {}
}
