//! The RAM of a buffer or a cache: page frames, what each holds, and which of its sectors are dirty.

use branches::prefetch_read_data;
use fixedbitset::FixedBitSet;
use memmap2::{Advice, MmapMut};

use super::fills::FillTimes;
use super::range::{Piece, SectorMask};
use crate::collections::huge_array::HugeArray;
use crate::collections::index::Index;
use crate::collections::list::{Links, List};
use crate::collections::shared_bytes::SharedBytes;
use crate::collections::shared_pages::SharedPages;
use crate::config::Config;
use crate::error::Error;
use crate::ftl::{Batch, PageWrite, Payload};
use crate::units::{Bytes, CACHE_LINE, Lpn, PageRange, Stream, index_type};

index_type!(
    /// A page frame of the buffer, below `Shape::frames`. A page keeps its frame until it leaves.
    pub Frame
);

#[derive(Clone, Copy)]
pub(crate) enum Half {
    First,
    Second,
}

/// Of a larger buffer, so little could be shared that the table is not worth its memory.
const MOST_SHARING_FRAMES: u32 = 1 << 15;

pub(crate) struct Frames {
    memory: MmapMut,
    /// For each frame, the part of a long write that stands in for its own memory.
    shared: SharedPages,
    /// The page size, or 0 with no payload.
    page_bytes: usize,
    pub all_sectors: SectorMask,
    by_page: Index<Lpn>,
    in_use: FixedBitSet,
    /// Frames that have their clean sectors too.
    whole: FixedBitSet,
    dirty_sectors: HugeArray<SectorMask>,
    /// The stream that last wrote to each frame. It is empty on a drive with only one.
    streams: Vec<Stream>,
    dirty: List,
    dirty_links: Links,
    pub fills: FillTimes,
}

impl Frames {
    pub fn new(count: u32, page_bytes: usize, config: &Config) -> Result<Self, Error> {
        let memory = MmapMut::map_anon(count as usize * page_bytes).map_err(|error| {
            config.invalid("buffer.size", format!("{error}; use a smaller buffer"))
        })?;
        // Only a hint, which a kernel without huge pages refuses.
        let _ = memory.advise(Advice::HugePage);
        Ok(Self {
            memory,
            shared: SharedPages::new(count as usize, page_bytes),
            page_bytes,
            all_sectors: SectorMask::of(0..config.flash.unit_size().0 as usize),
            by_page: Index::new(count),
            in_use: FixedBitSet::with_capacity(count as usize),
            whole: FixedBitSet::with_capacity(count as usize),
            dirty_sectors: HugeArray::zeroed(count as usize),
            streams: vec![Stream::DEFAULT; if config.ftl.streams > 1 { count as usize } else { 0 }],
            dirty: List::default(),
            dirty_links: Links::new(count),
            fills: FillTimes::new(count),
        })
    }

    #[inline]
    pub fn find(&self, page: Lpn) -> Option<Frame> {
        self.by_page.find(page).map(Frame)
    }

    /// Fills `found` with the frames that hold any of `pages`, by whichever search is shorter.
    pub fn find_all(&self, pages: PageRange, found: &mut Vec<Frame>) {
        found.clear();
        if pages.len() < self.by_page.places() {
            found.extend(pages.iter().filter_map(|page| self.find(page)));
        } else {
            let frames = self.in_use.ones().map(|frame| Frame(frame as u32));
            found.extend(frames.filter(|&frame| pages.contains(self.page(frame))));
        }
    }

    /// As [`Self::find_all`], for dirty frames.
    pub fn find_dirty(&self, pages: PageRange, found: &mut Vec<Frame>) {
        if pages.len() < self.dirty.len() {
            self.find_all(pages, found);
        } else {
            found.clear();
            found.extend(self.dirty_frames());
        }
        found.retain(|&frame| self.is_dirty(frame) && pages.contains(self.page(frame)));
    }

    #[inline]
    pub fn page(&self, frame: Frame) -> Lpn {
        self.by_page.key(frame.0)
    }

    #[inline]
    pub fn dirty_sectors(&self, frame: Frame) -> SectorMask {
        self.dirty_sectors[frame.index()]
    }

    /// The stream of a dirty frame.
    #[inline]
    pub fn stream(&self, frame: Frame) -> Stream {
        self.streams.get(frame.index()).copied().unwrap_or_default()
    }

    #[inline]
    pub fn is_whole(&self, frame: Frame) -> bool {
        self.whole.contains(frame.index())
    }

    pub fn is_in_use(&self, frame: Frame) -> bool {
        self.in_use.contains(frame.index())
    }

    /// With no dirty frame at all, the first test saves a miss in the processor's cache.
    #[inline]
    pub fn is_dirty(&self, frame: Frame) -> bool {
        self.dirty.len() > 0 && !self.dirty_sectors(frame).is_empty()
    }

    pub fn has_dirty(&self, page: Lpn) -> bool {
        self.find(page).is_some_and(|frame| self.is_dirty(frame))
    }

    pub fn dirty_frames(&self) -> impl Iterator<Item = Frame> {
        self.dirty_links.iter(&self.dirty).map(Frame)
    }

    /// Each run of a frame's dirty sectors, with its offset on the device. It must have bytes.
    pub fn dirty_runs(&self, frame: Frame) -> impl Iterator<Item = (Bytes, &[u8])> {
        let start = u64::from(self.page(frame).0) * self.page_bytes as u64;
        let runs = self.dirty_sectors(frame).runs();
        runs.map(move |run| (Bytes(start + run.start as u64), &self.data(frame)[run]))
    }

    pub fn count(&self) -> u32 {
        self.by_page.places()
    }

    pub fn dirty_pages(&self) -> u32 {
        self.dirty.len()
    }

    #[inline]
    pub fn free_frames(&self) -> usize {
        (self.by_page.places() - self.by_page.len()) as usize
    }

    #[inline]
    pub fn page_bytes(&self) -> usize {
        self.page_bytes
    }

    /// Where a [`Self::batch`] has the frame's bytes.
    #[inline]
    pub fn payload(&self, frame: Frame) -> Payload {
        match self.shared.holds(frame.index()) {
            true => Payload::Shared(frame.index()),
            false => Payload::Main(frame.index() * self.page_bytes),
        }
    }

    #[inline]
    pub fn batch<'a>(&'a self, pages: &'a [PageWrite], extra: &'a [u8]) -> Batch<'a> {
        Batch {
            pages,
            main: &self.memory,
            extra,
            shared: Some(&self.shared),
            page_bytes: self.page_bytes,
        }
    }

    #[inline]
    pub fn data(&self, frame: Frame) -> &[u8] {
        match self.shared.get(frame.index()) {
            Some(shared) => shared,
            None => &self.memory[frame.index() * self.page_bytes..][..self.page_bytes],
        }
    }

    #[inline(always)]
    pub fn data_mut(&mut self, frame: Frame) -> &mut [u8] {
        let own = &mut self.memory[frame.index() * self.page_bytes..][..self.page_bytes];
        if let Some(shared) = self.shared.get(frame.index()) {
            own.copy_from_slice(shared);
            self.shared.remove(frame.index());
        }
        own
    }

    /// Puts a piece of a request's `data` in a frame. A whole page that lies in `offered` stays there.
    #[inline]
    pub fn store(
        &mut self,
        frame: Frame,
        piece: &Piece,
        data: &[u8],
        offered: Option<&SharedBytes>,
    ) {
        if piece.whole {
            self.shared.remove(frame.index());
            if let Some(write) = offered.filter(|_| self.count() <= MOST_SHARING_FRAMES)
                && self.shared.insert(frame.index(), &data[piece.at..][..self.page_bytes], write)
            {
                return;
            }
        }
        piece.store(data, self.data_mut(frame));
    }

    #[inline]
    pub fn is_shared(&self, frame: Frame) -> bool {
        self.shared.holds(frame.index())
    }

    /// Starts fetching what a search for `page` reads first.
    #[inline]
    pub fn warm_search(&self, page: Lpn) {
        self.by_page.warm_key(page);
    }

    /// Starts to bring half of a frame into the processor's second-level cache. Asking for all of
    /// it at once would stall as long as reading it does.
    #[inline(always)]
    pub fn warm_bytes(&self, frame: Option<Frame>, half: Half) {
        let Some(frame) = frame else { return };
        let length = self.page_bytes / 2;
        for line in self.data(frame)[half as usize * length..][..length].chunks(CACHE_LINE) {
            prefetch_read_data::<_, 1>(line.as_ptr());
        }
    }

    /// Starts fetching all that the eviction of `frame` reads here, so that it waits only once.
    #[inline(always)]
    pub fn warm_state(&self, frame: Frame) {
        if self.dirty.len() > 0 {
            self.dirty_sectors.warm(frame.index());
            self.dirty_links.warm(frame.0);
        }
        self.by_page.warm_key(self.page(frame));
    }

    /// Does the same for the frames that became dirty after this dirty one. In a stream they leave
    /// next. Each step reads only what the call for the frame before has fetched.
    #[inline]
    pub fn warm_states_after(&self, frame: Frame) {
        let Some(next) = self.dirty_links.newer(frame.0) else { return };
        self.by_page.warm_key(self.page(Frame(next)));
        let Some(later) = self.dirty_links.newer(next) else { return };
        self.dirty_sectors.warm(later as usize);
        self.dirty_links.warm(later);
        self.by_page.warm_place(later);
        self.shared.warm(later as usize);
    }

    /// Starts fetching what [`Self::page`] reads.
    #[inline]
    pub fn warm_page_number(&self, frame: Frame) {
        self.by_page.warm_place(frame.0);
    }

    /// Gives `page` a frame, clean and with nothing in it yet.
    #[inline(always)]
    pub fn insert(&mut self, page: Lpn) -> Option<Frame> {
        let frame = (self.free_frames() > 0).then(|| Frame(self.by_page.add(page)))?;
        self.in_use.insert(frame.index());
        self.whole.remove(frame.index());
        Some(frame)
    }

    /// Frees a frame, and gives the page that it held.
    #[inline(always)]
    pub fn remove(&mut self, frame: Frame) -> Lpn {
        self.make_clean(frame);
        self.shared.remove(frame.index());
        self.in_use.remove(frame.index());
        self.by_page.remove(frame.0);
        self.page(frame)
    }

    /// Marks `sectors` dirty, and says how many were not. The whole page joins `stream`.
    #[inline(always)]
    pub fn make_dirty(&mut self, frame: Frame, sectors: SectorMask, stream: Stream) -> u32 {
        if let Some(last) = self.streams.get_mut(frame.index()) {
            *last = stream;
        }
        let before = self.dirty_sectors(frame);
        if before.is_empty() {
            self.dirty_links.push_newest(&mut self.dirty, frame.0);
        }
        self.dirty_sectors[frame.index()] = before.with(sectors);
        if before.with(sectors) == self.all_sectors {
            self.make_whole(frame);
        }
        sectors.without(before).count()
    }

    #[inline(always)]
    pub fn make_clean(&mut self, frame: Frame) {
        if self.is_dirty(frame) {
            self.dirty_sectors[frame.index()] = SectorMask::default();
            self.dirty_links.remove(&mut self.dirty, frame.0);
        }
    }

    #[inline]
    pub fn make_whole(&mut self, frame: Frame) {
        self.whole.insert(frame.index());
    }
}
