//! A host file that knows whether it needs a sync.

use std::sync::atomic::{AtomicU64, Ordering::SeqCst};
use std::sync::{Arc, Mutex, PoisonError};

use super::host_file::HostFile;
use super::sync::HostSync;
use crate::error::{IoError, IoResult};

/// Its owner names each state of the file with a mark that grows, and syncs up to a mark.
pub(crate) struct SyncedFile {
    pub file: Arc<dyn HostFile>,
    synced: AtomicU64,
    /// Held through a sync. A failed one is final: the host may have dropped what it could not
    /// write, and would call the next sync a success.
    failure: Mutex<Option<IoError>>,
}

impl SyncedFile {
    pub fn new(file: Arc<dyn HostFile>) -> Self {
        Self { file, synced: AtomicU64::new(0), failure: Mutex::new(None) }
    }

    /// The highest mark that is durable.
    #[inline]
    pub fn synced(&self) -> u64 {
        self.synced.load(SeqCst)
    }

    /// Syncs unless `mark` is durable already, and if so runs `then` before any other sync starts.
    pub fn sync_then(&self, mark: u64, then: impl FnOnce()) -> IoResult<()> {
        if self.synced() >= mark {
            return Ok(());
        }
        let mut failure = self.failure.lock().unwrap_or_else(PoisonError::into_inner);
        if self.synced() < mark {
            *failure = failure.or_else(|| self.file.sync().err().map(IoError::from));
            failure.map_or(Ok(()), Err)?;
            self.synced.store(mark, SeqCst);
            then();
        }
        Ok(())
    }
}

impl HostSync for SyncedFile {
    fn sync_to(&self, mark: u64) -> IoResult<()> {
        self.sync_then(mark, || {})
    }
}
