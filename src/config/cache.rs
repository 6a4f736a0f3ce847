//! The `cache` and `origin` sections: the flash as a cache, and the disk behind it.

use std::path::PathBuf;

use super::key::section;
use crate::units::{Bytes, Rate, Span};

section!(cache: CacheSection {
    /// How much of the origin the flash holds, in whole pages. Unset, a tenth.
    /// [Flash cache](flash-cache.md) has the policies that read this.
    size: Option<Bytes> = None, from Some(Bytes(512)), to Some(Bytes::gib(8192));
    /// Addresses in the demotion filter of `hytia`.
    filter: u32 = 1000, from 1, to 1 << 24;
});

section!(origin: OriginSection {
    /// The file or block device behind a flash cache. A file is created, sparse, if there is none.
    path: Option<PathBuf> = None;
    /// Reaching a place that does not follow the last, rotation included.
    seek: Span = Span::millis(8), from Span(0), to Span::millis(60_000);
    /// The speed of transfers, or `unlimited`.
    rate: Rate = Rate(150_000_000);
    /// Take `origin.path` as this cache's origin even if it is another file than last time, or has
    /// changed. The dirty pages in the flash then count as newer than it.
    accept: bool = false;
});
