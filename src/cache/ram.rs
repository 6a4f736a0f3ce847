//! The cache's first level: whole pages in RAM.

use fixedbitset::FixedBitSet;

use super::directory::{Directory, Place};
use crate::list::{Links, List};
use crate::units::{Lpn, PageRange};

pub(super) struct Ram {
    pub directory: Directory,
    data: Vec<u8>,
    page_bytes: usize,
    was_hit: FixedBitSet,
    is_dirty: FixedBitSet,
    dirty: List,
    dirty_links: Links,
}

impl Ram {
    pub fn new(frames: u32, page_bytes: usize) -> Self {
        Self {
            directory: Directory::new(frames),
            data: vec![0; frames as usize * page_bytes],
            page_bytes,
            was_hit: FixedBitSet::with_capacity(frames as usize),
            is_dirty: FixedBitSet::with_capacity(frames as usize),
            dirty: List::default(),
            dirty_links: Links::new(frames),
        }
    }

    /// The page in a frame, with its bytes.
    #[inline]
    pub fn held(&self, frame: Place) -> (Lpn, &[u8]) {
        let data = &self.data[frame.index() * self.page_bytes..][..self.page_bytes];
        (self.directory.page(frame), data)
    }

    #[inline]
    pub fn store(&mut self, frame: Place, data: &[u8], dirty: bool) {
        self.data[frame.index() * self.page_bytes..][..self.page_bytes].copy_from_slice(data);
        self.set_dirty(frame, dirty);
    }

    #[inline]
    pub fn hit(&mut self, frame: Place) {
        self.directory.refresh(frame);
        self.was_hit.insert(frame.index());
    }

    pub fn was_hit(&self, frame: Place) -> bool {
        self.was_hit.contains(frame.index())
    }

    #[inline]
    pub fn remove(&mut self, frame: Place) {
        self.set_dirty(frame, false);
        self.was_hit.remove(frame.index());
        self.directory.remove(frame);
    }

    #[inline]
    pub fn is_dirty(&self, frame: Place) -> bool {
        self.is_dirty.contains(frame.index())
    }

    #[inline]
    pub fn set_dirty(&mut self, frame: Place, dirty: bool) {
        match (self.is_dirty(frame), dirty) {
            (false, true) => self.dirty_links.push_newest(&mut self.dirty, frame.0),
            (true, false) => self.dirty_links.remove(&mut self.dirty, frame.0),
            _ => return,
        }
        self.is_dirty.set(frame.index(), dirty);
    }

    pub fn dirty_pages(&self) -> u32 {
        self.dirty.len()
    }

    pub fn dirty_frames(&self) -> impl Iterator<Item = Place> {
        self.dirty_links.iter(&self.dirty).map(Place)
    }

    /// Fills `found` with the dirty frames among `pages`, lowest page first.
    pub fn find_dirty(&self, pages: PageRange, found: &mut Vec<Place>) {
        found.clear();
        if pages.len() < self.dirty.len() {
            found.extend(pages.iter().filter_map(|page| self.directory.find(page)));
        } else {
            found.extend(self.dirty_frames());
        }
        found.retain(|&frame| self.is_dirty(frame) && pages.contains(self.directory.page(frame)));
        found.sort_unstable_by_key(|&frame| self.directory.page(frame));
    }
}
