//! The counters as text for people, and as JSON.

mod figures;
mod text;

pub(crate) use text::text;

use crate::stats::Stats;

pub(crate) fn json(stats: &Stats) -> String {
    // Serialising fails only for maps whose keys are not strings, and there are none.
    serde_json::to_string_pretty(stats).unwrap_or_default()
}
