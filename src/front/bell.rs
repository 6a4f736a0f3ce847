//! Wakes the data thread. While it is awake, checking the bell takes no system call.

use std::io;
use std::os::fd::{AsFd, BorrowedFd};
use std::sync::atomic::{AtomicU64, Ordering};

use nix::sys::eventfd::{EfdFlags, EventFd};

pub(super) struct Bell {
    event: EventFd,
    /// Never less than the descriptor's count, so a readable descriptor is always noticed.
    unheard: AtomicU64,
}

impl Bell {
    pub fn new() -> io::Result<Self> {
        let event = EventFd::from_flags(EfdFlags::EFD_NONBLOCK | EfdFlags::EFD_CLOEXEC)?;
        Ok(Self { event, unheard: AtomicU64::new(0) })
    }

    pub fn ring(&self) {
        self.unheard.fetch_add(1, Ordering::SeqCst);
        // This fails only when the count overflows.
        let _ = self.event.write(1);
    }

    /// Whether the bell has rung since the last call.
    pub fn hear(&self) -> bool {
        let rung = self.unheard.load(Ordering::SeqCst) > 0;
        if rung {
            self.unheard.fetch_sub(self.event.read().unwrap_or(0), Ordering::SeqCst);
        }
        rung
    }
}

impl AsFd for Bell {
    fn as_fd(&self) -> BorrowedFd<'_> {
        self.event.as_fd()
    }
}
