//! Linux traces a request at several points on its way. One of them is replayed.

/// The points that stand for a request, the most wanted first.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, clap::ValueEnum)]
pub(crate) enum BlockEvent {
    /// Queued, before merging
    #[value(name = "Q")]
    Queued,
    /// Issued to the driver
    #[value(name = "D")]
    Issued,
    /// Inserted into the scheduler
    #[value(name = "I")]
    Inserted,
    /// Completed
    #[value(name = "C")]
    Completed,
}

impl BlockEvent {
    /// The one asked for, else the most wanted of those `seen` at the start of the trace.
    pub(super) fn choose(asked: Option<Self>, seen: impl Iterator<Item = Self>) -> Self {
        asked.or_else(|| seen.min()).unwrap_or(Self::Queued)
    }

    pub fn letter(self) -> &'static str {
        ["Q", "D", "I", "C"][self as usize]
    }

    pub(super) fn note(self) -> String {
        format!("the requests are the {} events; --block-event picks others", self.letter())
    }
}
