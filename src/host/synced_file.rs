//! Syncs a file that is in use, and deals with a failed sync.

use std::sync::atomic::{AtomicU64, Ordering::SeqCst};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

use super::file::HostFile;
use super::sync::HostSync;
use crate::error::{IoError, IoResult};

/// Its owner names each state of the file with a mark that grows, and syncs up to a mark.
///
/// A failed sync is final: the host may have dropped what it could not write, and would call the
/// next sync a success. The next owner [reloads](HostFile::reload_from_disk) the file.
pub(crate) struct SyncedFile {
    pub file: Arc<dyn HostFile>,
    synced: AtomicU64,
    failure: Mutex<Option<IoError>>,
}

/// The sole right to sync a file, for work that no other thread's sync may come between.
pub(crate) struct SyncGuard<'a> {
    owner: &'a SyncedFile,
    failure: MutexGuard<'a, Option<IoError>>,
}

impl SyncGuard<'_> {
    /// Syncs the file, whose state is `mark` or later.
    pub fn sync(&mut self, mark: u64) -> IoResult<()> {
        if self.failure.is_none()
            && let Err(error) = self.owner.file.sync()
        {
            tracing::error!(
                "the host failed a sync: {error}. Writes since the last flush may be lost, and \
                 flushes fail from now on; repair the host's disk, and then restart nandemu"
            );
            *self.failure = Some(error.into());
        }
        if let Some(error) = *self.failure {
            return Err(error);
        }
        self.owner.synced.store(mark, SeqCst);
        Ok(())
    }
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

    /// Waits for any sync that is under way.
    pub fn lock(&self) -> SyncGuard<'_> {
        let failure = self.failure.lock().unwrap_or_else(PoisonError::into_inner);
        SyncGuard { owner: self, failure }
    }

    /// Syncs unless `mark` is durable already, and if so runs `then` before any other sync starts.
    pub fn sync_then(&self, mark: u64, then: impl FnOnce()) -> IoResult<()> {
        if self.synced() >= mark {
            return Ok(());
        }
        let mut guard = self.lock();
        if self.synced() < mark {
            guard.sync(mark)?;
            then();
        }
        Ok(())
    }
}

impl Drop for SyncedFile {
    /// The write that was lost may be the very one that tells the next owner to reload.
    fn drop(&mut self) {
        if self.lock().failure.is_some() {
            self.file.reload_from_disk();
        }
    }
}

impl HostSync for SyncedFile {
    fn sync_to(&self, mark: u64) -> IoResult<()> {
        self.sync_then(mark, || {})
    }
}
