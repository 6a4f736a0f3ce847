//! The RAM tier.
pub mod policy;
