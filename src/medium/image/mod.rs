//! Flash pages in a sparse file. docs/image-format.md gives the format.

mod files;
mod late_tags;
mod layout;
mod run;
mod staging;
mod watermark;

use std::collections::VecDeque;
use std::io;
use std::path::Path;
use std::sync::Arc;

use fixedbitset::FixedBitSet;

pub(crate) use layout::Layout;
use layout::{HEADER_BYTES, RECORD_BYTES, STATE_AT};
use staging::Staging;
use watermark::Watermark;

use super::contract::{BlockRecord, Formatted, HostCached, Medium, Outcome};
use super::geometry::Geometry;
use super::header::{HeaderError, State, Superblock, UNFINISHED};
use super::tag::{RawTag, Slot, TAG_BYTES, Tag};
use crate::collections::shared_bytes::SharedBytes;
use crate::error::{Error, IoError, IoResult};
use crate::host::{Access, HostFile, SyncJob, SyncNeed};
use crate::units::{BlockId, Ppn, Seq};

/// Recovery reads all that was not synced, so a sync is wanted after this many bytes. It is
/// urgent at twice as many, and done inline at three times.
const UNSYNCED_BYTES: u64 = 128 << 20;
const TAGS_AT_ONCE: usize = 4096;

/// An erase or bad mark that waits until the programs before it are safe.
struct Deferred {
    block: BlockId,
    record: BlockRecord,
    after: Seq,
}

pub(crate) struct Image {
    file: Arc<dyn HostFile>,
    superblock: Superblock,
    geometry: Geometry,
    layout: Layout,
    state: State,
    newest: Seq,
    watermark: Arc<Watermark>,
    staging: Staging,
    deferred: VecDeque<Deferred>,
    /// The blocks in `deferred`.
    waiting: FixedBitSet,
    /// Stripes whose data is known to be a hole, so that zeroes need no writing.
    untouched: FixedBitSet,
    raw_tags: Vec<RawTag>,
}

impl Image {
    /// Whether there is anything at `path` to open. An empty file is as good as none.
    pub fn exists(path: &Path) -> bool {
        path.metadata().is_ok_and(|metadata| !metadata.is_file() || metadata.len() > 0)
    }

    /// Whether the file at `path` is what an interrupted format leaves.
    pub fn is_unfinished(path: &Path) -> bool {
        files::is_unfinished(path)
    }

    pub fn open(path: &Path, access: Access) -> Result<Self, Error> {
        let (file, header) = files::open(path, access)?;
        Self::from_header(file, &header).map_err(|error| Error::file("open", path, error))
    }

    /// Makes an empty, sparse image. Only `force` replaces a file that holds something.
    pub fn create(path: &Path, superblock: Superblock, force: bool) -> Result<Self, Error> {
        let size = Layout::of(&superblock.geometry).file_size;
        files::create(path, size, force, |file| Self::format(file, superblock))
    }

    /// Starts an image in `file`, which is all zeroes.
    pub fn format(file: Arc<dyn HostFile>, superblock: Superblock) -> io::Result<Self> {
        let state = State::default();
        let watermark = layout::encode_watermark(Seq(0));
        file.write_at(UNFINISHED, 0)?;
        file.write_at(&[&state.encode()[..], &watermark].concat(), STATE_AT as u64)?;
        let mut image = Self::new(file, superblock, state, Seq(0));
        image.untouched.insert_range(..);
        Ok(image)
    }

    /// The image in `file`, whose first bytes are `header`.
    pub fn from_header(file: Arc<dyn HostFile>, header: &[u8]) -> Result<Self, HeaderError> {
        let (superblock, mut state, mut whole_to) = layout::decode_header(header)?;
        if state.in_use && state.syncs_host {
            file.reload_from_disk();
            let mut header = [0; HEADER_BYTES];
            file.read_at(&mut header, 0).map_err(|_| HeaderError::Damaged)?;
            (_, state, whole_to) = layout::decode_header(&header)?;
        }
        Ok(Self::new(file, superblock, state, whole_to))
    }

    fn new(file: Arc<dyn HostFile>, superblock: Superblock, state: State, whole_to: Seq) -> Self {
        let geometry = superblock.geometry;
        Self {
            watermark: Arc::new(Watermark::new(file.clone(), whole_to)),
            file,
            superblock,
            geometry,
            layout: Layout::of(&geometry),
            state,
            newest: whole_to,
            staging: Staging::new(geometry.page_bytes()),
            deferred: VecDeque::with_capacity(geometry.blocks() as usize),
            waiting: FixedBitSet::with_capacity(geometry.blocks() as usize),
            untouched: FixedBitSet::with_capacity(geometry.stripes as usize),
            raw_tags: vec![[0; TAG_BYTES]; TAGS_AT_ONCE],
        }
    }

    fn unsynced_bytes(&self) -> u64 {
        self.newest.0.saturating_sub(self.watermark.written().0)
            * u64::from(self.geometry.page_size)
    }

    fn defer(&mut self, block: BlockId, record: BlockRecord) -> IoResult<()> {
        self.wait_for(block)?;
        self.deferred.push_back(Deferred { block, record, after: self.newest });
        self.waiting.insert(block.index());
        Ok(())
    }

    /// Makes it safe to overwrite `block`: whatever replaced its old pages must not be lost.
    fn wait_for(&mut self, block: BlockId) -> IoResult<()> {
        if self.waiting.contains(block.index()) {
            self.commit()?;
        }
        if self.waiting.contains(block.index()) {
            self.watermark.make_durable(self.newest)?;
            self.apply_deferred();
        }
        Ok(())
    }

    /// Writes the block records that have become safe. Nothing may be staged.
    fn apply_deferred(&mut self) {
        let safe = if self.state.syncs_host { self.watermark.durable() } else { self.newest };
        while let Some(next) = self.deferred.front().filter(|next| next.after <= safe) {
            // A record that is lost only undoes its erase, which recovery allows for.
            let record = layout::encode_record(next.record);
            let _ = self.file.write_at(&record, Layout::record_at(next.block));
            self.waiting.remove(next.block.index());
            self.deferred.pop_front();
        }
    }

    /// The stripes whose tags are not all in a hole of the file.
    fn used_stripes(&mut self) -> FixedBitSet {
        let mut used = FixedBitSet::with_capacity(self.geometry.stripes as usize);
        if self.staging.write_out(&*self.file, &self.layout).is_err() {
            used.insert_range(..);
            return used;
        }
        let mut from = Ppn(0);
        while from.0 < self.geometry.pages()
            && let Some(offset) = self.file.next_data(self.layout.tag_at(from))
            && let Some(page) = self.layout.page_of_tag(offset)
        {
            let stripe = self.geometry.stripe_of(page);
            used.insert(stripe.index());
            from = self.geometry.first_page(stripe + 1);
        }
        used
    }

    /// The oldest erase that waits for a sync.
    fn oldest_unsafe(&self) -> Option<&Deferred> {
        self.deferred.get(self.deferred.partition_point(|d| d.after <= self.watermark.durable()))
    }
}

impl Formatted for Image {
    fn superblock(&self) -> &Superblock {
        &self.superblock
    }

    fn finish_format(&mut self) -> Result<(), Error> {
        self.commit()?;
        if self.state.syncs_host {
            self.watermark.make_durable(self.newest)?;
        }
        let written = self.file.write_at(&self.superblock.encode(), 0);
        Ok(written.and_then(|()| self.file.sync()).map_err(IoError::from)?)
    }

    fn state(&self) -> State {
        self.state
    }

    fn set_state(&mut self, state: State, newest: Seq) -> IoResult<()> {
        self.commit()?;
        self.newest = newest;
        if state.syncs_host || self.state.syncs_host {
            self.watermark.make_durable(newest)?;
        } else {
            self.watermark.write(newest)?;
        }
        self.apply_deferred();
        self.file.write_at(&state.encode(), STATE_AT as u64)?;
        if state.syncs_host || self.state.syncs_host {
            self.watermark.make_durable(newest)?;
        }
        self.state = state;
        Ok(())
    }

    fn watermark(&self) -> Seq {
        self.watermark.written()
    }
}

impl Medium for Image {
    fn block_records(&mut self) -> IoResult<Vec<BlockRecord>> {
        // After an emulated cut erases may still be waiting. Recovery would take the pages that
        // they removed for lost ones, unless the watermark has passed them.
        if let Some(last) = self.deferred.back().map(|last| last.after) {
            self.commit()?;
            if self.state.syncs_host {
                self.watermark.make_durable(last)?;
                self.apply_deferred();
            }
        }
        let mut raw = vec![[0; RECORD_BYTES]; self.geometry.blocks() as usize];
        self.file.read_at(raw.as_flattened_mut(), Layout::record_at(BlockId(0)))?;
        let used = self.used_stripes();
        let records = (0..).map(BlockId).zip(&raw).map(|(block, raw)| BlockRecord {
            never_used: !used.contains(self.geometry.stripe_of_block(block).index()),
            ..layout::decode_record(raw)
        });
        Ok(records.collect())
    }

    fn read(&mut self, first: Ppn, data: &mut [u8]) -> IoResult<()> {
        self.file.read_at(data, self.layout.data_at(first))?;
        self.staging.overlay_data(first, data);
        Ok(())
    }

    fn read_tags(&mut self, mut first: Ppn, slots: &mut [Slot]) -> IoResult<()> {
        for slots in slots.chunks_mut(TAGS_AT_ONCE) {
            let raw = &mut self.raw_tags[..slots.len()];
            self.file.read_at(raw.as_flattened_mut(), self.layout.tag_at(first))?;
            self.staging.overlay_tags(first, raw);
            for (slot, raw) in slots.iter_mut().zip(&*raw) {
                *slot = Slot::decode(raw);
            }
            first = first + slots.len() as u32;
        }
        Ok(())
    }

    fn program(&mut self, page: Ppn, tag: &Tag, data: &[u8]) -> IoResult<Outcome> {
        let stripe = self.geometry.stripe_of(page).index();
        let has_data = !data.is_empty() || !self.untouched.contains(stripe);
        if !self.deferred.is_empty() {
            self.wait_for(self.geometry.address(page).block)?;
        }
        if !self.staging.continues_with(page, has_data) {
            if self.state.syncs_host && self.unsynced_bytes() > 3 * UNSYNCED_BYTES {
                self.commit()?;
                self.watermark.sync_and_write(self.newest)?;
            }
            self.staging.start_run(page, &*self.file, &self.layout)?;
        }
        self.untouched.set(stripe, !has_data);
        self.staging.push(tag, has_data.then_some(data));
        self.newest = tag.seq;
        Ok(Outcome::Done)
    }

    fn erase(&mut self, block: BlockId, erase_count: u32) -> IoResult<Outcome> {
        self.defer(block, BlockRecord { erase_count, ..BlockRecord::default() })?;
        Ok(Outcome::Done)
    }

    fn mark_bad(&mut self, block: BlockId, erase_count: u32) -> IoResult<()> {
        self.defer(block, BlockRecord { erase_count, bad: true, ..BlockRecord::default() })
    }

    fn replace_tag(&mut self, page: Ppn, slot: Slot) -> IoResult<()> {
        self.wait_for(self.geometry.address(page).block)?;
        self.commit()?;
        // Recovery may then vouch for nothing new, and this must be synced all the same.
        self.watermark.want_durable();
        Ok(self.file.write_at(&slot.encode(), self.layout.tag_at(page))?)
    }
}

impl HostCached for Image {
    fn commit(&mut self) -> IoResult<()> {
        self.staging.write_out(&*self.file, &self.layout)?;
        self.apply_deferred();
        Ok(())
    }

    fn offer(&mut self, bytes: &SharedBytes) {
        self.staging.offer(bytes);
    }

    fn write_behind(&mut self) -> bool {
        self.staging.has_finished_run()
            && self.staging.write_oldest(&*self.file, &self.layout).is_ok()
    }

    fn flush(&mut self, job: &mut SyncJob) -> IoResult<()> {
        self.commit()?;
        let is_behind = self.newest > self.watermark.written();
        if !self.state.syncs_host {
            return if is_behind { self.watermark.write(self.newest) } else { Ok(()) };
        }
        if !self.deferred.is_empty() {
            self.watermark.want_durable();
        }
        if is_behind || !self.deferred.is_empty() {
            job.add(self.watermark.clone(), self.newest.0);
        }
        Ok(())
    }

    fn sync_need(&self) -> SyncNeed {
        if !self.state.syncs_host {
            return SyncNeed::None;
        }
        // The allocator passes over the stripe erased last, which gives a stripe's time to sync.
        let grace = u64::from(self.geometry.stripe_pages() / 2);
        let for_erases = match self.oldest_unsafe() {
            Some(erase) if self.newest.0 > erase.after.0 + grace => SyncNeed::Urgent,
            Some(_) => SyncNeed::Soon,
            None => SyncNeed::None,
        };
        for_erases.max(match self.unsynced_bytes() / UNSYNCED_BYTES {
            0 => SyncNeed::None,
            1 => SyncNeed::Soon,
            _ => SyncNeed::Urgent,
        })
    }

    fn is_cold(&self) -> bool {
        self.file.is_cold()
    }

    fn prefetch(&mut self, first: Ppn, count: u32) {
        let length = u64::from(count) * u64::from(self.geometry.page_size);
        self.file.prefetch(self.layout.data_at(first), length);
    }
}
