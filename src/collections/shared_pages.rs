//! A table of pages that still lie in the memory of the long write that brought them.
//!
//! It keeps one share of each write. A share for each page would cost two atomic operations, and
//! those wait for every store before them.

use slab::Slab;

use super::shared_bytes::SharedBytes;

struct Write {
    bytes: SharedBytes,
    /// How many places in the table have a page of it.
    pages: u32,
}

#[derive(Clone, Copy)]
struct Page {
    write: u32,
    /// Where it starts in the write's bytes.
    at: u32,
}

pub(crate) struct SharedPages {
    places: usize,
    page_bytes: usize,
    /// By place. It is empty until the first is filled.
    pages: Vec<Option<Page>>,
    writes: Slab<Write>,
    newest_write: usize,
}

impl SharedPages {
    pub fn new(places: usize, page_bytes: usize) -> Self {
        Self { places, page_bytes, pages: Vec::new(), writes: Slab::new(), newest_write: 0 }
    }

    #[inline]
    pub fn holds(&self, place: usize) -> bool {
        self.page(place).is_some()
    }

    #[inline(always)]
    pub fn get(&self, place: usize) -> Option<&[u8]> {
        let Page { write, at } = self.page(place)?;
        Some(&self.writes[write as usize].bytes[at as usize..][..self.page_bytes])
    }

    /// The whole write that the page in `place` is part of.
    #[inline]
    pub fn write_of(&self, place: usize) -> Option<&SharedBytes> {
        Some(&self.writes[self.page(place)?.write as usize].bytes)
    }

    /// Fills an empty `place` with `page` if that lies in `write`, and says whether it does.
    #[inline]
    pub fn insert(&mut self, place: usize, page: &[u8], write: &SharedBytes) -> bool {
        let Some(Ok(at)) = write.position_of(page).map(u32::try_from) else { return false };
        let newest = self.writes.get(self.newest_write);
        if !newest.is_some_and(|newest| newest.bytes.is_same(write)) {
            self.newest_write = self.writes.insert(Write { bytes: write.clone(), pages: 0 });
            self.pages.resize(self.places, None);
        }
        self.writes[self.newest_write].pages += 1;
        self.pages[place] = Some(Page { write: self.newest_write as u32, at });
        true
    }

    #[inline]
    pub fn remove(&mut self, place: usize) {
        let Some(page) = self.pages.get_mut(place).and_then(Option::take) else { return };
        let write = &mut self.writes[page.write as usize];
        write.pages -= 1;
        if write.pages == 0 {
            self.writes.remove(page.write as usize);
        }
    }

    /// Starts fetching the entry of `place` into the processor's cache.
    #[inline]
    pub fn warm(&self, place: usize) {
        branches::prefetch_read_data::<_, 0>(self.pages.as_ptr().wrapping_add(place));
    }

    #[inline]
    fn page(&self, place: usize) -> Option<Page> {
        *self.pages.get(place)?
    }
}

#[cfg(test)]
mod tests {
    use std::sync::Arc;

    use super::*;

    #[test]
    fn a_write_is_kept_until_its_last_page_leaves() {
        let memories = [0, 10].map(|first| Arc::new(Vec::from_iter(first..first + 6).into()));
        let [one, other] = memories.clone().map(SharedBytes::new);
        let mut table = SharedPages::new(4, 2);
        assert!(!table.insert(0, &other[..2], &one) && !table.holds(0));
        assert!(table.insert(3, &one[2..4], &one) && table.insert(0, &one[4..], &one));
        assert!(table.insert(1, &other[..2], &other));
        drop((one, other));
        assert_eq!(table.get(0), Some(&[4, 5][..]));
        assert_eq!(table.get(1), Some(&[10, 11][..]));
        for (place, owners) in [(0, [2, 2]), (2, [2, 2]), (3, [1, 2]), (1, [1, 1])] {
            table.remove(place);
            assert_eq!(memories.each_ref().map(Arc::strong_count), owners);
        }
    }
}
