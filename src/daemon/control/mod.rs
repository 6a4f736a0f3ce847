//! The control socket: one line of JSON asks, and one answers.
//!
//! To add a command, give [`Command`] a variant and `execute` an arm.

mod client;
mod protocol;
mod server;

pub(crate) use client::Client;
pub(crate) use protocol::Command;
pub(super) use server::serve;
