//! The Network Block Device protocol, after `doc/proto.md` of the NBD project.

mod buffers;
mod client;
mod connection;
mod handshake;
mod inbox;
mod outbox;
#[cfg(test)]
mod tests;
mod transport;
mod wire;

pub(crate) use client::Client;
pub(crate) use handshake::{Export, Handshake, Step};
pub(crate) use transport::Entrance;
