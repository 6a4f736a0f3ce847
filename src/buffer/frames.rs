//! The buffer's RAM: page frames, what each holds, and which of its sectors are dirty.

use std::io;

use hashbrown::HashTable;
use memmap2::{Advice, MmapMut};

use super::extent::SectorMask;
use super::policy::Frame;
use crate::list::{Links, List};
use crate::units::{CACHE_LINE, Lpn, PageRange};

#[derive(Clone, Copy, Default)]
pub(super) struct Held {
    pub page: Lpn,
    pub dirty: SectorMask,
    /// Whether the clean sectors are here too.
    pub whole: bool,
    in_use: bool,
}

#[derive(Clone, Copy)]
pub(super) enum Half {
    First,
    Second,
}

pub(super) struct Frames {
    data: MmapMut,
    page_bytes: usize,
    held: Vec<Held>,
    by_page: HashTable<(Lpn, Frame)>,
    /// Last in, first out, so that the frame used next is still in the processor's cache.
    free: Vec<Frame>,
    dirty: List,
    dirty_links: Links,
}

impl Frames {
    pub fn new(count: u32, page_bytes: usize) -> io::Result<Self> {
        let data = MmapMut::map_anon(count as usize * page_bytes)?;
        // Only a hint, which a kernel without huge pages refuses.
        let _ = data.advise(Advice::HugePage);
        Ok(Self {
            data,
            page_bytes,
            held: vec![Held::default(); count as usize],
            // At half load the table cleans itself in place and never grows.
            by_page: HashTable::with_capacity(2 * count as usize + 2),
            free: (0..count).rev().map(Frame).collect(),
            dirty: List::default(),
            dirty_links: Links::new(count),
        })
    }

    #[inline]
    pub fn find(&self, page: Lpn) -> Option<Frame> {
        self.by_page.find(page.table_hash(), |entry| entry.0 == page).map(|entry| entry.1)
    }

    /// Adds to `found` the frames that hold any of `pages`, by whichever search is shorter.
    pub fn find_all(&self, pages: PageRange, found: &mut Vec<Frame>) {
        if (pages.len() as usize) < self.held.len() {
            found.extend(pages.iter().filter_map(|page| self.find(page)));
        } else {
            let frames = (0..).map(Frame).zip(&self.held);
            found
                .extend(frames.filter(|(_, h)| h.in_use && pages.contains(h.page)).map(|(f, _)| f));
        }
    }

    /// As [`Self::find_all`], for dirty frames.
    pub fn find_dirty(&self, pages: PageRange, found: &mut Vec<Frame>) {
        if pages.len() < self.dirty.len() {
            self.find_all(pages, found);
        } else {
            found.extend(self.dirty_frames());
        }
        found.retain(|&frame| self.is_dirty(frame) && pages.contains(self.held(frame).page));
    }

    #[inline]
    pub fn held(&self, frame: Frame) -> &Held {
        &self.held[frame.index()]
    }

    pub fn is_in_use(&self, frame: Frame) -> bool {
        self.held.get(frame.index()).is_some_and(|held| held.in_use)
    }

    #[inline]
    pub fn is_dirty(&self, frame: Frame) -> bool {
        !self.held(frame).dirty.is_empty()
    }

    pub fn dirty_frames(&self) -> impl Iterator<Item = Frame> {
        self.dirty_links.iter(&self.dirty).map(Frame)
    }

    pub fn dirty_pages(&self) -> u32 {
        self.dirty.len()
    }

    #[inline]
    pub fn free_frames(&self) -> usize {
        self.free.len()
    }

    pub fn all_data(&self) -> &[u8] {
        &self.data
    }

    /// Where the frame starts in [`Self::all_data`].
    #[inline]
    pub fn offset(&self, frame: Frame) -> usize {
        frame.index() * self.page_bytes
    }

    #[inline]
    pub fn data(&mut self, frame: Frame) -> &mut [u8] {
        &mut self.data[frame.index() * self.page_bytes..][..self.page_bytes]
    }

    /// As [`Self::find`], unless frames have no bytes.
    #[inline]
    pub fn find_bytes(&self, page: Lpn) -> Option<Frame> {
        (self.page_bytes > 0).then(|| self.find(page)).flatten()
    }

    /// Starts to bring half of a frame into the processor's second-level cache. Asking for all of
    /// it at once would stall as long as reading it does.
    #[inline]
    pub fn warm(&self, frame: Option<Frame>, half: Half) {
        let Some(frame) = frame else { return };
        let length = self.page_bytes / 2;
        let bytes = &self.data[self.offset(frame) + half as usize * length..][..length];
        for line in bytes.chunks(CACHE_LINE) {
            branches::prefetch_read_data::<_, 1>(line.as_ptr());
        }
    }

    /// Gives `page` a frame, clean and with nothing in it yet.
    #[inline]
    pub fn insert(&mut self, page: Lpn) -> Option<Frame> {
        let frame = self.free.pop()?;
        self.held[frame.index()] = Held { page, in_use: true, ..Held::default() };
        self.by_page.insert_unique(page.table_hash(), (page, frame), |entry| entry.0.table_hash());
        Some(frame)
    }

    /// Frees a frame, and gives the page that it held.
    #[inline]
    pub fn remove(&mut self, frame: Frame) -> Lpn {
        self.make_clean(frame);
        let held = &mut self.held[frame.index()];
        held.in_use = false;
        if let Ok(entry) = self.by_page.find_entry(held.page.table_hash(), |entry| entry.1 == frame)
        {
            entry.remove();
        }
        self.free.push(frame);
        held.page
    }

    /// Marks `sectors` dirty, and says how many were not.
    #[inline]
    pub fn make_dirty(&mut self, frame: Frame, sectors: SectorMask, all: SectorMask) -> u32 {
        let held = &mut self.held[frame.index()];
        if held.dirty.is_empty() {
            self.dirty_links.push_newest(&mut self.dirty, frame.0);
        }
        let newly = sectors.without(held.dirty).count();
        held.dirty = held.dirty.with(sectors);
        held.whole |= held.dirty == all;
        newly
    }

    #[inline]
    pub fn make_clean(&mut self, frame: Frame) {
        if !std::mem::take(&mut self.held[frame.index()].dirty).is_empty() {
            self.dirty_links.remove(&mut self.dirty, frame.0);
        }
    }

    pub fn make_whole(&mut self, frame: Frame) {
        self.held[frame.index()].whole = true;
    }
}
