//! What the data thread asks of a way to reach the host.

use std::os::fd::BorrowedFd;

use super::engine::Port;
use crate::error::{Error, IoResult};

/// A transport's own name for a request in flight.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct Tag(pub u32);

/// Moves requests and replies. It is made, used and dropped on the data thread, and never blocks.
///
/// An error from any method ends the daemon.
pub(crate) trait Transport {
    /// Polls readable when `receive` has work. The thread sleeps on it once `receive` has returned
    /// `false`. It is always the same descriptor.
    fn readiness(&self) -> BorrowedFd<'_>;

    /// Submits the requests that have arrived, and returns whether anything happened. It is called
    /// on every turn, spinning included, so finding nothing must be cheap.
    fn receive(&mut self, port: &mut Port<'_>) -> Result<bool, Error>;

    /// Queues the reply to a submitted request, which is now due. Each gets exactly one call.
    fn complete(&mut self, tag: Tag, result: IoResult<()>);

    /// Sends what is queued. It is called on every turn, so having nothing must be cheap.
    fn send(&mut self) -> Result<(), Error>;
}
