//! Checksums the pages of a long write many at a time, ahead of their programs.
//!
//! They have left the processor's cache while they waited in the buffer. One pass over many runs
//! at the speed of memory, where a pass over each between two programs waits for it every time.

use std::collections::VecDeque;

use branches::prefetch_read_data;

use crate::collections::shared_bytes::SharedBytes;
use crate::medium::crc32c;
use crate::units::CACHE_LINE;

/// Few enough bytes to be in the cache still when the medium writes them.
const STRETCH: usize = 64 << 10;
const LOOKAHEAD: usize = 8 << 10;

#[derive(Default)]
pub(super) struct CrcAhead {
    /// A long write. Its bytes cannot change while this share of them lives.
    write: Option<SharedBytes>,
    /// Where in it the page that was asked for last ends.
    next: usize,
    /// Of the pages from there on.
    crcs: VecDeque<u32>,
}

impl CrcAhead {
    /// Says that the next pages may lie in `write`.
    #[inline]
    pub fn expect(&mut self, write: &SharedBytes) {
        if !self.write.as_ref().is_some_and(|expected| expected.is_same(write)) {
            self.write = Some(write.clone());
            self.crcs.clear();
        }
    }

    /// Gives up the share.
    pub fn forget(&mut self) {
        self.write = None;
    }

    /// All pages must be of one length.
    #[inline]
    pub fn crc_of(&mut self, page: &[u8]) -> u32 {
        let Some(write) = &self.write else { return crc32c(page) };
        let Some(at) = write.position_of(page) else { return crc32c(page) };
        // Pages that leave the buffer in another order would waste most of each stretch.
        if std::mem::replace(&mut self.next, at + page.len()) != at {
            self.crcs.clear();
        } else if self.crcs.is_empty() {
            let pages = write[at..].chunks_exact(page.len()).take(STRETCH / page.len());
            self.crcs.extend(pages.inspect(|page| warm_beyond(page)).map(crc32c));
        }
        self.crcs.pop_front().unwrap_or_else(|| crc32c(page))
    }
}

/// The processor's own prefetching starts afresh in every 4 KiB.
#[inline]
fn warm_beyond(page: &[u8]) {
    for line in page.chunks(CACHE_LINE) {
        prefetch_read_data::<_, 1>(line.as_ptr().wrapping_add(LOOKAHEAD));
    }
}

#[cfg(test)]
mod tests {
    use std::sync::Arc;

    use super::*;

    #[test]
    fn pages_get_their_own_checksums_in_any_order() {
        const PAGE: usize = 4096;
        let mut random = fastrand::Rng::with_seed(1);
        let writes = [(); 2].map(|()| {
            let mut memory = vec![0; 40 * PAGE + 100];
            random.fill(&mut memory);
            SharedBytes::new(Arc::new(memory.into()))
        });
        let (mut ahead, mut write, mut number) = (CrcAhead::default(), &writes[0], 0);
        let mut known_ahead = 0;
        for _ in 0..5000 {
            match random.u8(..40) {
                0 => write = &writes[random.usize(..2)],
                1 => number = random.usize(..40),
                2 => ahead.forget(),
                3..10 => ahead.expect(write),
                _ => {
                    let page = &write[28 + number * PAGE..][..PAGE];
                    assert_eq!(ahead.crc_of(page), crc32c(page));
                    known_ahead += usize::from(!ahead.crcs.is_empty());
                    number = (number + 1) % 40;
                }
            }
        }
        assert!(known_ahead > 1000, "{known_ahead}");
    }
}
