//! Puts requests aside while side threads fetch what they need from a slow origin, so that those
//! behind them go on.

use std::collections::VecDeque;
use std::io;
use std::sync::mpsc::{Receiver, SyncSender, sync_channel};
use std::sync::{Arc, Mutex};

use super::bell::Bell;
use super::host;
use super::reply_queue::RequestId;
use crate::host::Fetch;
use crate::request::Request;

/// The host reads ahead for all that wait, so a few threads keep a deep queue.
const THREADS: usize = 8;
/// Beyond this many, requests wait on the data thread.
const MOST_WAITING: usize = 4096;
const SCRATCH_BYTES: usize = 128 << 10;

#[derive(Clone, Copy)]
pub(super) struct WaitingRequest {
    pub transport: usize,
    pub id: RequestId,
    pub request: Request,
}

pub(super) struct Fetcher {
    jobs: SyncSender<(Fetch, WaitingRequest)>,
    results: Receiver<WaitingRequest>,
    fetched: VecDeque<WaitingRequest>,
}

impl Fetcher {
    /// `bell` rings when a fetch ends.
    pub fn spawn(bell: &Arc<Bell>) -> io::Result<Self> {
        let (jobs, inbox) = sync_channel::<(Fetch, WaitingRequest)>(MOST_WAITING);
        let (outbox, results) = sync_channel(MOST_WAITING);
        let inbox = Arc::new(Mutex::new(inbox));
        for _ in 0..THREADS {
            let (inbox, outbox, bell) = (inbox.clone(), outbox.clone(), bell.clone());
            std::thread::Builder::new().name("nandemu-fetch".into()).spawn(move || {
                // The data thread reports the same failure.
                let _ = host::prepare_io_thread();
                let mut scratch = vec![0; SCRATCH_BYTES];
                let next_job = || inbox.lock().ok()?.recv().ok();
                while let Some((fetch, waiting)) = next_job() {
                    fetch.run(&mut scratch);
                    if outbox.send(waiting).is_ok() {
                        bell.ring();
                    }
                }
            })?;
        }
        Ok(Self { jobs, results, fetched: VecDeque::with_capacity(MOST_WAITING) })
    }

    /// Says whether there was room for it.
    pub fn start(&mut self, fetch: Fetch, waiting: WaitingRequest) -> bool {
        self.jobs.try_send((fetch, waiting)).is_ok()
    }

    /// Takes note of the fetches that have ended.
    pub fn collect(&mut self) {
        self.fetched.extend(self.results.try_iter());
    }

    /// The next request of `transport` that can go on.
    pub fn take(&mut self, transport: usize) -> Option<WaitingRequest> {
        self.fetched.remove(self.fetched.iter().position(|each| each.transport == transport)?)
    }
}
