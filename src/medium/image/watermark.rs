//! The newest program known to be whole. Recovery checks every page after it.

use std::sync::atomic::{AtomicBool, AtomicU64, Ordering::SeqCst};
use std::sync::{Arc, Mutex, PoisonError};

use super::layout::{WATERMARK_AT, encode_watermark};
use crate::error::{IoError, IoResult};
use crate::medium::host_file::HostFile;
use crate::medium::sync::HostSync;
use crate::units::Seq;

pub(super) struct Watermark {
    file: Arc<dyn HostFile>,
    /// Held through a sync. A failed one is remembered, because the host may have dropped the
    /// pages that it could not write, and would call the next sync a success.
    failure: Mutex<Option<IoError>>,
    /// What the file says.
    written: AtomicU64,
    /// What the file is sure to say after a crash of the host.
    anchored: AtomicU64,
    /// An erase is waiting for `anchored`, which is worth a second sync.
    anchor_wanted: AtomicBool,
}

impl Watermark {
    pub fn new(file: Arc<dyn HostFile>, settled: Seq) -> Self {
        Self {
            file,
            failure: Mutex::new(None),
            written: AtomicU64::new(settled.0),
            anchored: AtomicU64::new(0),
            anchor_wanted: AtomicBool::new(false),
        }
    }

    pub fn written(&self) -> Seq {
        Seq(self.written.load(SeqCst))
    }

    pub fn anchored(&self) -> Seq {
        Seq(self.anchored.load(SeqCst))
    }

    pub fn want_anchor(&self) {
        self.anchor_wanted.store(true, SeqCst);
    }

    /// Writes the watermark, with no sync.
    pub fn write(&self, settled: Seq) -> IoResult<()> {
        self.file.write_at(&encode_watermark(settled), WATERMARK_AT as u64)?;
        self.written.store(settled.0, SeqCst);
        Ok(())
    }

    /// Syncs the file, and then vouches for the programs up to `settled`.
    pub fn sync_and_write(&self, settled: Seq) -> IoResult<()> {
        let mut failure = self.failure.lock().unwrap_or_else(PoisonError::into_inner);
        let mut sync = || {
            if failure.is_none() {
                *failure = self.file.sync().err().map(IoError::from);
            }
            failure.map_or(Ok(()), Err)?;
            self.anchored.store(self.written.load(SeqCst), SeqCst);
            Ok::<(), IoError>(())
        };
        let anchor_wanted = self.anchor_wanted.swap(false, SeqCst);
        if settled > self.written() {
            sync()?;
            self.write(settled)?;
        }
        if anchor_wanted {
            sync()?;
        }
        Ok(())
    }

    /// Syncs everything in the file, watermark included.
    pub fn anchor(&self, settled: Seq) -> IoResult<()> {
        self.sync_and_write(settled)?;
        // A sync job on another thread may take the wish, but then it is done under the lock.
        self.want_anchor();
        self.sync_and_write(settled)
    }
}

impl HostSync for Watermark {
    fn sync_to(&self, mark: u64) -> IoResult<()> {
        self.sync_and_write(Seq(mark))
    }
}
