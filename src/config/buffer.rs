//! The `buffer` section.

use std::path::PathBuf;

use super::key::section;
use super::{Value, choices, fold_name};
use crate::units::Bytes;

choices!(
    /// When the buffer evicts.
    Writeback { OnDemand = "on-demand", Background = "background" }
);

choices!(
    /// Which block `clash` evicts from its b-space.
    BlockOrder { Lru = "lru", Fifo = "fifo", Lfu = "lfu" }
);

choices!(
    /// When `clash` reads the missing pages of a block.
    Merge { Late = "late", Early = "early" }
);

/// Where `lbuffer` gets its α.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Alpha {
    Fixed(f64),
    Host,
    Device,
}

impl Value for Alpha {
    fn parse(text: &str) -> Result<Self, String> {
        match (fold_name(text).as_str(), f64::parse(text)) {
            ("host", _) => Ok(Self::Host),
            ("device", _) => Ok(Self::Device),
            (_, Ok(alpha)) if alpha.abs() <= 1.0 => Ok(Self::Fixed(alpha)),
            _ => Err("expected a number from -1 to 1, host or device".into()),
        }
    }

    fn show(&self) -> String {
        match self {
            Self::Fixed(alpha) => alpha.show(),
            Self::Host => "host".into(),
            Self::Device => "device".into(),
        }
    }
}

section!(buffer: BufferSection {
    /// The RAM tier's policy. [Policies](policies.md) lists them.
    policy: String = "lru".into();
    /// RAM for pages. Unset, 16 MiB, or 15% of `cache.size` in front of a flash cache.
    size: Option<Bytes> = None, from Some(Bytes(0)), to Some(Bytes::gib(16));
    /// `on-demand`: evict only for a page that needs the room, and that request waits.
    /// `background`: evict ahead, keeping an eighth of the frames free or on their way to flash.
    writeback: Writeback = Writeback::Background;
    /// A capacitor-backed buffer: a flush leaves pages in RAM, and they survive a cut or a crash.
    protected: bool = false;
    /// The file that keeps a protected buffer's content. Unset, the image's path plus `.journal`.
    journal: Option<PathBuf> = None;
    /// `bplru` and `ref` pad a victim that has more than this share of its block.
    pad_above: f64 = 0.5, from 0.0, to 1.0;
    /// The share of the groups, newest first, that `clc` protects.
    protected_share: f64 = 0.1, from 0.0, to 0.99;
    /// The share of the pages, oldest first, among which `ref` finds victims.
    victim_window: f64 = 0.75, from 0.0, to 1.0;
    /// How many blocks `ref` takes victims from at a time.
    victim_blocks: u32 = 3, from 1, to 256;
    /// The most groups that `cluster` holds. Unset, `buffer.size` divided by the block size.
    clusters: Option<u32> = None, from Some(1), to Some(u32::MAX);
    /// Whole blocks in the b-space of `clash`. The rest of `buffer.size` is its p-space.
    b_blocks: u32 = 2, from 1, to 256;
    /// Which block leaves the b-space: `lru`, `fifo` or `lfu`.
    b_order: BlockOrder = BlockOrder::Lru;
    /// `clash` reads a block's missing pages as it leaves the b-space (`late`) or enters (`early`).
    merge: Merge = Merge::Late;
    /// How `lbuffer` weighs age against size: a number from -1 (age alone) to 1 (size alone), or
    /// tuned by exact shadows (`host`) or compact ones (`device`).
    alpha: Alpha = Alpha::Device;
    /// `lbuffer` pads a victim with more dirty pages than this. Unset, it is tuned.
    lambda: Option<u32> = None, from Some(0), to Some(4096);
    /// Write requests between one tuning of `lbuffer` and the next.
    period: u32 = 8192, from 1, to u32::MAX;
    /// Shadows that `lbuffer` runs, with α spread evenly from -1 to 1.
    shadows: u32 = 3, from 2, to 17;
    /// The most logical blocks that a compact shadow follows in the log.
    log_nodes: u32 = 3000, from 1, to 1_000_000;
    /// The share of the pages, oldest first, among which `cflru` looks for a clean one.
    clean_window: f64 = 0.5, from 0.0, to 0.9;
    /// The groups, oldest first, among which `cbf` finds its victim.
    window: u32 = 60, from 1, to 1024;
});

impl BufferSection {
    /// The size of a buffer that is not in front of a flash cache.
    pub fn size_or_default(&self) -> Bytes {
        self.size.unwrap_or(Bytes::mib(16))
    }
}
