//! Tests that drive the `nandemu` binary.

#![allow(clippy::unwrap_used, clippy::expect_used, clippy::panic)]

mod harness;
mod nbd_tools;
