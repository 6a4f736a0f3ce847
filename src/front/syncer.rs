//! Runs host syncs on a side thread, one at a time, so that they stall no read.

use std::io;
use std::sync::Arc;
use std::sync::mpsc::{Receiver, SyncSender, TryRecvError, sync_channel};

use super::bell::Bell;
use super::host;
use crate::device::SyncJob;
use crate::error::{IoError, IoResult};

const THREAD_GONE: IoError = IoError::Host(libc::EIO);

pub(super) struct Syncer {
    jobs: SyncSender<SyncJob>,
    results: Receiver<IoResult<()>>,
    running: bool,
}

impl Syncer {
    /// `bell` rings when a job ends.
    pub fn spawn(bell: Arc<Bell>) -> io::Result<Self> {
        let (jobs, inbox) = sync_channel::<SyncJob>(1);
        let (outbox, results) = sync_channel(1);
        std::thread::Builder::new().name("nandemu-sync".into()).spawn(move || {
            // The data thread reports the same failure.
            let _ = host::prepare_io_thread();
            for job in inbox {
                if outbox.send(job.run()).is_ok() {
                    bell.ring();
                }
            }
        })?;
        Ok(Self { jobs, results, running: false })
    }

    pub fn is_running(&self) -> bool {
        self.running
    }

    pub fn start(&mut self, job: SyncJob) -> IoResult<()> {
        self.jobs.send(job).map_err(|_| THREAD_GONE)?;
        self.running = true;
        Ok(())
    }

    /// The result of the running job, if it has ended.
    pub fn poll(&mut self) -> Option<IoResult<()>> {
        let result = match self.results.try_recv() {
            Err(TryRecvError::Empty) => return None,
            received => received.unwrap_or(Err(THREAD_GONE)),
        };
        self.running = false;
        Some(result)
    }

    /// Waits for the running job, if there is one.
    pub fn wait(&mut self) -> Option<IoResult<()>> {
        std::mem::take(&mut self.running).then(|| self.results.recv().unwrap_or(Err(THREAD_GONE)))
    }
}
