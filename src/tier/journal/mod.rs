//! The capacitor of a protected buffer: a bounded journal of writes and discards, on the host.
//!
//! The model never sees it. Before one half is full, the other starts with a checkpoint.

mod checkpoint;
mod format;
mod overlay;
mod replay;
mod tail;

use std::ops::Range;
use std::sync::Arc;

use fastrand::Rng;

pub(crate) use checkpoint::OnlyInRam;
pub(crate) use format::Header;
use format::{HALVES_AT, Kind, MOST_DATA, RECORD_BYTES, Record, SYNCED_AT};
pub(crate) use overlay::Overlay;
pub(crate) use replay::Contents;
use tail::{Draft, Tail};

use crate::config::Durability;
use crate::error::{IoError, IoResult};
use crate::host::{HostFile, HostSync, SyncJob, SyncedFile};
use crate::medium::State;
use crate::units::{Bytes, Stream};

/// A half has room for this many checkpoints of a buffer that is all dirty.
const CHECKPOINTS_PER_HALF: u64 = 3;

/// The identity of the journal that holds writes which the flash lacks, or zeroes.
pub(crate) fn id_in(state: &State) -> [u8; 16] {
    state.user_bytes[0]
}

pub(crate) fn set_id_in(state: &mut State, id: [u8; 16]) {
    state.user_bytes[0] = id;
}

/// The size of a half for a buffer of `frames` pages.
pub(crate) fn half_bytes(frames: u64, page_size: Bytes) -> u64 {
    // A partly dirty page needs no more: each further record follows a clean sector, which is left
    // out and is larger than a record.
    let checkpoint = frames * (page_size.0 + RECORD_BYTES as u64) + 2 * RECORD_BYTES as u64;
    (CHECKPOINTS_PER_HALF * checkpoint).next_multiple_of(HALVES_AT)
}

/// The file, as the thread that syncs it needs it. Marks are positions.
struct Shared {
    header: Header,
    bytes: SyncedFile,
}

impl HostSync for Shared {
    fn sync_to(&self, position: u64) -> IoResult<()> {
        self.bytes.sync_then(position, || {
            // Without this, damage to the newest records only looks like a torn tail.
            let _ = self.bytes.file.write_at(&self.header.encode_synced(position), SYNCED_AT);
        })
    }
}

pub(crate) struct Journal {
    shared: Arc<Shared>,
    syncs_host: bool,
    tail: Tail,
    /// The position at which this half's checkpoint ended.
    began_at: u64,
    draft: Option<Draft>,
    /// The records may not say what the device holds, so a checkpoint must come before any more.
    is_stale: bool,
    salts: Rng,
    /// Records on their way to the file.
    pending: Vec<u8>,
}

impl Journal {
    /// The journal in `file`. It takes no records before a checkpoint.
    /// `seed` must differ from one start to the next.
    pub fn new(file: Arc<dyn HostFile>, header: Header, durability: Durability, seed: u64) -> Self {
        Self {
            shared: Arc::new(Shared { header, bytes: SyncedFile::new(file) }),
            syncs_host: durability == Durability::Host,
            tail: Tail::default(),
            began_at: 0,
            draft: None,
            is_stale: true,
            salts: Rng::with_seed(seed),
            pending: Vec::with_capacity(2 * (RECORD_BYTES + MOST_DATA)),
        }
    }

    /// Starts a journal in `file`.
    pub fn write_header(file: &dyn HostFile, header: &Header) -> std::io::Result<()> {
        file.write_at(&header.encode(), 0)?;
        file.sync()
    }

    pub fn header(&self) -> &Header {
        &self.shared.header
    }

    pub fn is_stale(&self) -> bool {
        self.is_stale
    }

    /// Asks for a checkpoint, as when a request that failed may have changed some of its sectors.
    pub fn make_stale(&mut self) {
        self.is_stale = true;
    }

    /// Adds a write that has been carried out, or turns stale if there is no room.
    #[inline]
    pub fn record_write(&mut self, offset: Bytes, stream: Stream, data: &[u8]) -> IoResult<()> {
        let size = data.len().div_ceil(MOST_DATA) * RECORD_BYTES + data.len();
        self.record(size, |journal, tail| journal.push_write(tail, offset, stream, data))
    }

    /// The same for a discard.
    pub fn record_discard(&mut self, bytes: Range<u64>) -> IoResult<()> {
        if bytes.is_empty() {
            return Ok(());
        }
        self.record(RECORD_BYTES, |journal, tail| journal.push_discard(tail, bytes.clone()))
    }

    #[inline]
    fn record(
        &mut self,
        size: usize,
        push: impl Fn(&mut Self, &mut Tail) -> IoResult<()>,
    ) -> IoResult<()> {
        self.is_stale |= self.tail.length + size as u64 > self.header().half_bytes();
        if !self.is_stale {
            self.tail = self.extend(self.tail, &push)?;
            // The checkpoint that a stale journal takes meets any error again.
            let _ = self.extend_draft(&push);
        }
        Ok(())
    }

    /// How many discards a checkpoint has room for, beside a buffer that is all dirty.
    pub fn most_discards(&self) -> u64 {
        self.header().half_bytes() / CHECKPOINTS_PER_HALF / RECORD_BYTES as u64
    }

    /// Writes the records that `push` adds after `tail`, and gives the new tail. An error makes the
    /// journal stale.
    #[inline]
    fn extend(
        &mut self,
        mut tail: Tail,
        push: impl FnOnce(&mut Self, &mut Tail) -> IoResult<()>,
    ) -> IoResult<Tail> {
        self.pending.clear();
        let written = push(self, &mut tail).and_then(|()| self.write_pending(&tail));
        self.is_stale |= written.is_err();
        written.map(|()| tail)
    }

    fn push_discard(&mut self, tail: &mut Tail, bytes: Range<u64>) -> IoResult<()> {
        self.push(tail, Record::new(Kind::Discard, [bytes.start, bytes.end - bytes.start]), &[])
    }

    fn push_write(
        &mut self,
        tail: &mut Tail,
        offset: Bytes,
        stream: Stream,
        data: &[u8],
    ) -> IoResult<()> {
        (offset.0..).step_by(MOST_DATA).zip(data.chunks(MOST_DATA)).try_for_each(
            |(offset, data)| {
                let record = Record::new(Kind::Write, [offset, data.len() as u64]);
                self.push(tail, record.in_stream(stream), data)
            },
        )
    }

    fn push(&mut self, tail: &mut Tail, record: Record, data: &[u8]) -> IoResult<()> {
        tail.link = record.append(&mut self.pending, tail.link, data);
        tail.length += (RECORD_BYTES + data.len()) as u64;
        if self.pending.len() >= MOST_DATA { self.write_pending(tail) } else { Ok(()) }
    }

    fn write_pending(&mut self, tail: &Tail) -> IoResult<()> {
        if tail.length > self.header().half_bytes() {
            return Err(IoError::Host(libc::EFBIG));
        }
        if self.pending.is_empty() {
            return Ok(());
        }
        let at = self.start_of_half(tail.generation) + tail.length - self.pending.len() as u64;
        self.shared.bytes.file.write_at(&self.pending, at)?;
        self.pending.clear();
        Ok(())
    }

    fn start_of_half(&self, generation: u64) -> u64 {
        HALVES_AT + generation % 2 * self.header().half_bytes()
    }

    /// Grows with every record, from one generation to the next too.
    pub fn position(&self) -> u64 {
        let Tail { generation, length, .. } = self.tail;
        generation.saturating_mul(self.header().half_bytes()).saturating_add(length)
    }

    pub fn syncs_host(&self) -> bool {
        self.syncs_host
    }

    #[inline]
    fn is_synced(&self, position: u64) -> bool {
        !self.syncs_host || self.shared.bytes.synced() >= position
    }

    pub fn add_sync(&self, job: &mut SyncJob) {
        if !self.is_synced(self.position()) {
            job.add(self.shared.clone(), self.position());
        }
    }
}
