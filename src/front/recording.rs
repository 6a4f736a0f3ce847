//! Hands requests to a side thread that writes them down, so that a slow disk delays no reply.

use std::io;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::thread::{self, JoinHandle};
use std::time::Duration;

use crate::error::Error;
use crate::request::Request;
use crate::trace::Recorder;
use crate::units::Time;

/// How long requests gather before they are written.
const GATHERING: Duration = Duration::from_millis(10);
const USUAL_BACKLOG: usize = 1 << 15;
/// 256 MiB of requests. A writer this far behind is stuck.
const MAX_BACKLOG: usize = 1 << 23;

struct Backlog {
    requests: Vec<(Request, Time)>,
    ended_at: Option<Time>,
}

pub(super) struct Recording {
    backlog: Arc<Mutex<Backlog>>,
    writer: JoinHandle<Result<(), Error>>,
    overflowed: bool,
}

impl Recording {
    pub fn spawn(recorder: Recorder) -> io::Result<Self> {
        let requests = Vec::with_capacity(USUAL_BACKLOG);
        let backlog = Arc::new(Mutex::new(Backlog { requests, ended_at: None }));
        let shared = backlog.clone();
        let builder = thread::Builder::new().name("nandemu-record".into());
        let writer = builder.spawn(move || write_down(recorder, &shared))?;
        Ok(Self { backlog, writer, overflowed: false })
    }

    pub fn record(&mut self, request: &Request, now: Time) {
        if self.overflowed {
            return;
        }
        let waiting = {
            let mut backlog = lock(&self.backlog);
            backlog.requests.push((*request, now));
            backlog.requests.len()
        };
        if waiting == 1 {
            self.writer.thread().unpark();
        } else if waiting == MAX_BACKLOG {
            tracing::error!("the recording has stopped: its file does not take data fast enough");
            self.overflowed = true;
        }
    }

    /// `now` is the last time to which the device was advanced.
    pub fn finish(self, now: Time) -> Result<(), Error> {
        let failed = |why| Error::Failed(format!("the recording is incomplete: {why}"));
        lock(&self.backlog).ended_at = Some(now);
        self.writer.thread().unpark();
        self.writer.join().map_err(|_| failed("its thread panicked"))??;
        if self.overflowed { Err(failed("its file was too slow")) } else { Ok(()) }
    }
}

fn write_down(mut recorder: Recorder, backlog: &Mutex<Backlog>) -> Result<(), Error> {
    let mut batch = Vec::with_capacity(USUAL_BACKLOG);
    loop {
        thread::park();
        thread::sleep(GATHERING);
        let ended_at = {
            let mut backlog = lock(backlog);
            std::mem::swap(&mut backlog.requests, &mut batch);
            backlog.ended_at
        };
        batch.drain(..).for_each(|(request, at)| recorder.record(&request, at));
        if let Some(at) = ended_at {
            return recorder.finish(at);
        }
    }
}

fn lock(backlog: &Mutex<Backlog>) -> MutexGuard<'_, Backlog> {
    backlog.lock().unwrap_or_else(PoisonError::into_inner)
}
