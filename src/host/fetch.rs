//! Reads from the host's disk as values, so that a live device can wait for them off its data thread.

use std::ops::Range;
use std::sync::Arc;

use super::file::HostFile;

/// Brings ranges of a file into the page cache.
pub(crate) struct Fetch {
    pub file: Arc<dyn HostFile>,
    /// A write may need the page at each of its ends. A range that is not needed is empty.
    pub ranges: [Range<u64>; 2],
}

impl Fetch {
    /// Blocks until the host has read them. An error is left for the read that follows to meet.
    pub fn run(self, scratch: &mut [u8]) {
        for Range { start, end } in self.ranges {
            let _ = (start..end).step_by(scratch.len()).try_for_each(|offset| {
                let length = (end - offset).min(scratch.len() as u64);
                self.file.read_at(&mut scratch[..length as usize], offset)
            });
        }
    }
}
