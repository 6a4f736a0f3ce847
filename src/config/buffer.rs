//! The `buffer` section.

use super::choices;
use super::key::section;
use crate::units::Bytes;

choices!(
    /// When the buffer evicts.
    Writeback { OnDemand = "on-demand", Background = "background" }
);

section!(buffer: BufferSection {
    /// The RAM tier's policy. [Policies](policies.md) lists them.
    policy: String = "lru".into();
    /// RAM for pages. Unset, 16 MiB.
    size: Option<Bytes> = None, from Some(Bytes(0)), to Some(Bytes::gib(16));
    /// `on-demand`: evict only for a page that needs the room, and that request waits.
    /// `background`: evict ahead, keeping an eighth of the frames free or on their way to flash.
    writeback: Writeback = Writeback::Background;
});

impl BufferSection {
    /// The size of a buffer that is not in front of a flash cache.
    pub fn size_or_default(&self) -> Bytes {
        self.size.unwrap_or(Bytes::mib(16))
    }
}
