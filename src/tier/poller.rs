//! Lets a front end poll its client during a long write, and so receive the next one meanwhile.

use crate::ftl::PageIo;

/// Data between polls: a fraction of what a client's socket holds, so that it does not fill up.
const INTERVAL: usize = 64 << 10;

/// Polls change nothing that the model or the counters see. The default makes none.
#[derive(Default)]
pub(crate) struct Poller<'a> {
    poll: Option<&'a mut dyn FnMut()>,
    /// How much of the request's data had been taken at the last one.
    last: usize,
}

impl<'a> Poller<'a> {
    pub fn new(poll: &'a mut dyn FnMut()) -> Self {
        Self { poll: Some(poll), last: 0 }
    }

    /// Polls if that is due, now that `taken` bytes of the request's data are dealt with.
    #[inline]
    pub fn poll_if_due(&mut self, taken: usize, ftl: &mut dyn PageIo) {
        if let Some(poll) = self.poll.as_mut().filter(|_| taken >= self.last + INTERVAL) {
            self.last = taken;
            poll();
            // Pages are copied to the image twice as fast while their checksums have them in the cache.
            if ftl.write_behind() {
                poll();
            }
        }
    }
}
