//! The `timing` section.

use super::choices;
use super::key::section;
use crate::units::{Rate, Span};

choices!(
    /// How NAND operations take time.
    TimingModel { None = "none", Fixed = "fixed", Parallel = "parallel" }
);

const MINUTE: Span = Span::millis(60_000);

section!(timing: TimingSection {
    /// `none`; `fixed`, one operation at a time; or `parallel`, with dies, channels and a link.
    model: TimingModel = TimingModel::Parallel;
    /// Reading a page from the cells.
    read: Span = Span::micros(40), from Span(0), to MINUTE;
    /// Programming a page.
    program: Span = Span::micros(200), from Span(0), to MINUTE;
    /// Erasing a block.
    erase: Span = Span::millis(2), from Span(0), to MINUTE;
    /// The speed of each channel under `parallel`, or `unlimited`.
    channel_rate: Rate = Rate(800_000_000);
    /// The speed of the host link in each direction under `parallel`, or `unlimited`.
    link_rate: Rate = Rate(4_000_000_000);
    /// The transport's own latency, which a live device takes off every wait.
    offset: Span = Span(0), from Span(0), to Span::millis(1000);
    /// The longest that a live device spins before a deadline or for the next request. 0 never spins.
    spin: Span = Span::micros(50), from Span(0), to Span::millis(10);
});
