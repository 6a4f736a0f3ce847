//! The buffer's policies. A new one is one file and one line in [`POLICIES`].

mod contract;
mod lru;

pub use contract::{Access, Frame, Policy, Room, Shape, VictimCost};

use crate::config::Config;
use crate::error::Error;

/// A policy as `buffer.policy` names it.
pub(crate) struct PolicyKind {
    pub name: &'static str,
    /// The keys that only some policies read, and this one does.
    pub settings: &'static [&'static str],
    pub build: fn(&Shape, &Config) -> Result<Box<dyn Policy>, Error>,
}

#[rustfmt::skip]
pub(crate) const POLICIES: &[PolicyKind] = &[
    PolicyKind { name: "lru", settings: &[], build: |shape, _| Ok(Box::new(lru::Lru::new(shape))) },
];
