//! The counters as text for people, and as JSON.

pub(crate) mod figures;
pub(crate) mod offline;
mod text;

pub(crate) use text::{health, text};

pub(crate) fn json(report: &impl serde::Serialize) -> String {
    // Serialising fails only for maps whose keys are not strings, and there are none.
    serde_json::to_string_pretty(report).unwrap_or_default()
}
