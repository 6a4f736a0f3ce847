//! Sleeps until a descriptor is readable or a time has passed, on io_uring or else with `ppoll`.

#![allow(unsafe_code)]

use std::io;
use std::os::fd::{AsRawFd, BorrowedFd};
use std::time::Duration;

use io_uring::{IoUring, opcode, types};
use nix::poll::{PollFd, PollFlags, ppoll};

/// The bell, ublk and NBD.
pub(super) const MAX_SOURCES: usize = 3;

pub(super) enum Sleeper {
    Ring { ring: Box<IoUring>, armed: [bool; MAX_SOURCES] },
    Poll,
}

impl Sleeper {
    pub fn new() -> Self {
        // Cooperative task work keeps a poll that is still armed from interrupting a spin.
        match IoUring::builder().setup_coop_taskrun().build(MAX_SOURCES as u32) {
            Ok(ring) => Self::Ring { ring: Box::new(ring), armed: [false; MAX_SOURCES] },
            Err(error) => {
                tracing::info!("io_uring is not available ({error}); waiting with ppoll instead");
                Self::Poll
            }
        }
    }

    /// May return early. A position in `sources` must hold the same descriptor at every call.
    pub fn sleep(&mut self, sources: &[BorrowedFd<'_>], limit: Option<Duration>) -> io::Result<()> {
        let slept = match self {
            Self::Ring { ring, armed } => sleep_on_ring(ring, armed, sources, limit),
            Self::Poll => sleep_on_poll(sources, limit),
        };
        match slept {
            Err(error) if matches!(error.raw_os_error(), Some(libc::ETIME | libc::EINTR)) => Ok(()),
            other => other,
        }
    }
}

fn sleep_on_ring(
    ring: &mut IoUring,
    armed: &mut [bool],
    sources: &[BorrowedFd<'_>],
    limit: Option<Duration>,
) -> io::Result<()> {
    for fired in ring.completion() {
        armed[fired.user_data() as usize] = false;
    }
    for (position, source) in sources.iter().enumerate() {
        if !std::mem::replace(&mut armed[position], true) {
            let poll = opcode::PollAdd::new(types::Fd(source.as_raw_fd()), libc::POLLIN as u32);
            let entry = poll.build().user_data(position as u64);
            // SAFETY: a poll points at no memory, and the kernel holds its own reference to the file.
            unsafe { ring.submission().push(&entry) }.map_err(io::Error::other)?;
        }
    }
    match limit.map(types::Timespec::from) {
        Some(limit) => {
            ring.submitter().submit_with_args(1, &types::SubmitArgs::new().timespec(&limit))
        }
        None => ring.submit_and_wait(1),
    }
    .map(drop)
}

fn sleep_on_poll(sources: &[BorrowedFd<'_>], limit: Option<Duration>) -> io::Result<()> {
    let mut polls: [PollFd<'_>; MAX_SOURCES] =
        std::array::from_fn(|at| PollFd::new(sources[at % sources.len()], PollFlags::POLLIN));
    // The kernel lets a poll overrun by up to a two-hundredth, whatever the timer slack.
    let limit = limit.map(|limit| (limit - limit / 200).into());
    ppoll(&mut polls[..sources.len()], limit, None)?;
    Ok(())
}
