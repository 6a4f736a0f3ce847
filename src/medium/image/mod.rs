//! Flash pages in a sparse file. docs/image-format.md gives the format.

mod files;
mod layout;
mod staging;
mod watermark;

use std::collections::VecDeque;
use std::io;
use std::sync::Arc;

use fixedbitset::FixedBitSet;

pub(crate) use files::sync_folder_of;
pub(crate) use layout::Layout;
use layout::{HEADER_BYTES, RECORD_BYTES, STATE_AT, WATERMARK_AT};
use staging::Staging;
use watermark::Watermark;

use super::contract::{BlockRecord, Medium, Outcome};
use super::geometry::Geometry;
use super::header::{HeaderError, State, Superblock};
use super::host_file::HostFile;
use super::sync::{SyncJob, SyncNeed};
use super::tag::{RawTag, Slot, TAG_BYTES, Tag};
use crate::error::IoResult;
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
    /// Starts an image in `file`, which is all zeroes.
    pub fn format(file: Arc<dyn HostFile>, superblock: Superblock) -> io::Result<Self> {
        let state = State::default();
        let watermark = layout::encode_watermark(Seq(0));
        file.write_at(&[&superblock.encode()[..], &state.encode(), &watermark].concat(), 0)?;
        file.sync()?;
        let mut image = Self::new(file, superblock, state, Seq(0));
        image.untouched.insert_range(..);
        Ok(image)
    }

    /// The image in `file`, whose first bytes are `header`.
    pub fn from_header(file: Arc<dyn HostFile>, header: &[u8]) -> Result<Self, HeaderError> {
        let superblock = Superblock::decode(header)?;
        let header = header.get(..HEADER_BYTES).ok_or(HeaderError::Damaged)?;
        let state = State::decode(&header[STATE_AT..WATERMARK_AT])?;
        let settled = layout::decode_watermark(&header[WATERMARK_AT..])?;
        Ok(Self::new(file, superblock, state, settled))
    }

    fn new(file: Arc<dyn HostFile>, superblock: Superblock, state: State, settled: Seq) -> Self {
        let geometry = superblock.geometry;
        Self {
            watermark: Arc::new(Watermark::new(file.clone(), settled)),
            file,
            superblock,
            geometry,
            layout: Layout::of(&geometry),
            state,
            newest: settled,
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
            self.watermark.anchor(self.newest)?;
            self.apply_deferred();
        }
        Ok(())
    }

    /// Writes the block records that have become safe. Nothing may be staged.
    fn apply_deferred(&mut self) {
        let safe = if self.state.syncs_host { self.watermark.anchored() } else { self.newest };
        while let Some(next) = self.deferred.front().filter(|next| next.after <= safe) {
            // A record that is lost only undoes its erase, which recovery allows for.
            let record = layout::encode_record(next.record);
            let _ = self.file.write_at(&record, Layout::record_at(next.block));
            self.waiting.remove(next.block.index());
            self.deferred.pop_front();
        }
    }

    /// The oldest erase that waits for a sync.
    fn oldest_unsafe(&self) -> Option<&Deferred> {
        self.deferred.get(self.deferred.partition_point(|d| d.after <= self.watermark.anchored()))
    }
}

impl Medium for Image {
    fn superblock(&self) -> &Superblock {
        &self.superblock
    }

    fn state(&self) -> State {
        self.state
    }

    fn set_state(&mut self, state: State, newest: Seq) -> IoResult<()> {
        self.commit()?;
        self.newest = newest;
        if state.syncs_host || self.state.syncs_host {
            self.watermark.anchor(newest)?;
        } else {
            self.watermark.write(newest)?;
        }
        self.apply_deferred();
        self.file.write_at(&state.encode(), STATE_AT as u64)?;
        if state.syncs_host || self.state.syncs_host {
            self.watermark.anchor(newest)?;
        }
        self.state = state;
        Ok(())
    }

    fn settled(&self) -> Seq {
        self.watermark.written()
    }

    fn block_records(&mut self) -> IoResult<Vec<BlockRecord>> {
        // After an emulated cut erases may still be waiting. Recovery would take the pages that
        // they removed for lost ones, unless the watermark has passed them.
        if let Some(last) = self.deferred.back().map(|last| last.after) {
            self.commit()?;
            if self.state.syncs_host {
                self.watermark.anchor(last)?;
                self.apply_deferred();
            }
        }
        let mut raw = vec![[0; RECORD_BYTES]; self.geometry.blocks() as usize];
        self.file.read_at(raw.as_flattened_mut(), Layout::record_at(BlockId(0)))?;
        Ok(raw.iter().map(layout::decode_record).collect())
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

    fn next_tagged(&mut self, from: Ppn) -> Option<Ppn> {
        if self.staging.write_out(&*self.file, &self.layout).is_err() {
            return Some(from);
        }
        self.layout.page_of_tag(self.file.next_data(self.layout.tag_at(from))?)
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
        self.defer(block, BlockRecord { erase_count, bad: false, damaged: false })?;
        Ok(Outcome::Done)
    }

    fn mark_bad(&mut self, block: BlockId, erase_count: u32) -> IoResult<()> {
        self.defer(block, BlockRecord { erase_count, bad: true, damaged: false })
    }

    fn mend_record(&mut self, block: BlockId, erase_count: u32) -> IoResult<()> {
        self.defer(block, BlockRecord { erase_count, bad: false, damaged: false })
    }

    fn replace_tag(&mut self, page: Ppn, slot: Slot) -> IoResult<()> {
        self.wait_for(self.geometry.address(page).block)?;
        self.commit()?;
        // Recovery may then vouch for nothing new, and this must be synced all the same.
        self.watermark.want_anchor();
        Ok(self.file.write_at(&slot.encode(), self.layout.tag_at(page))?)
    }

    fn commit(&mut self) -> IoResult<()> {
        self.staging.write_out(&*self.file, &self.layout)?;
        self.apply_deferred();
        Ok(())
    }

    fn write_behind(&mut self) -> bool {
        self.staging.has_finished_run()
            && self.staging.write_oldest(&*self.file, &self.layout).is_ok()
    }

    fn flush(&mut self, job: &mut SyncJob) -> IoResult<()> {
        self.commit()?;
        let unsettled = self.newest > self.watermark.written();
        if !self.state.syncs_host {
            return if unsettled { self.watermark.write(self.newest) } else { Ok(()) };
        }
        if !self.deferred.is_empty() {
            self.watermark.want_anchor();
        }
        if unsettled || !self.deferred.is_empty() {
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
