//! Submits a trace's requests one by one, and accounts for what had to be changed or failed.

use super::layout::Layout;
use super::outcome::{Outcome, TraceReport};
use super::pace::Pace;
use super::request_log::RequestLog;
use super::settings::Options;
use super::sizing::is_as_recorded;
use super::verify::Verifier;
use crate::device::Device;
use crate::error::{Error, IoError};
use crate::request::{Op, Request};
use crate::trace::{Record, Trace};
use crate::units::{Bytes, Time};

/// A replay that lasts 1.1 times as long as its trace, plus this, did not keep up.
const BACKLOG_S: f64 = 1.0;

pub(super) struct Player<'a> {
    device: Device,
    trace: &'a Trace,
    layout: &'a Layout,
    options: &'a Options,
    pace: Pace,
    now: Time,
    widens: bool,
    verifier: Option<Verifier>,
    report: TraceReport,
    first_failure: Option<String>,
    pub log: Option<RequestLog>,
}

impl<'a> Player<'a> {
    pub fn new(device: Device, trace: &'a Trace, layout: &'a Layout, options: &'a Options) -> Self {
        let start = trace.recording.as_ref().map_or(Time(0), |recording| recording.start);
        let report = TraceReport {
            summary: trace.summary.clone(),
            depth: options.depth,
            gaps_closed: layout.closes_gaps,
            ..TraceReport::default()
        };
        Self {
            widens: !is_as_recorded(trace, device.config()),
            device,
            trace,
            layout,
            options,
            pace: Pace::new(options.depth, start),
            now: Time(0),
            verifier: options.verify.then(Verifier::default),
            report,
            first_failure: None,
            log: None,
        }
    }

    #[inline]
    pub fn play(&mut self, record: &Record) -> Result<(), Error> {
        let request = self.adapt(self.layout.place(record));
        self.now = self.pace.next(record.arrival(), self.now);
        let completion = match &mut self.verifier {
            None => self.device.submit(&request, &mut [], self.now),
            Some(verifier) => verifier
                .submit(&mut self.device, &request, self.now)
                .map_err(|why| Error::Failed(format!("{}: {why}", self.trace.place_of(record))))?,
        };
        self.pace.completes(completion.at);
        if let Some(log) = &mut self.log {
            log.add(&request, self.now, &completion, record.line)?;
        }
        completion.result.or_else(|error| self.note_failure(record, error))
    }

    /// Makes a request whole sectors, and brings it inside the device if that was asked for.
    #[inline]
    fn adapt(&mut self, mut request: Request) -> Request {
        let (sector, capacity) = (self.device.sector_size().0, self.device.capacity().0);
        let Request { offset: Bytes(mut offset), length: Bytes(mut length), .. } = request;
        if (offset | length) & (sector - 1) != 0 && self.widens {
            self.report.widened_requests += 1;
            length = (offset % sector + length).next_multiple_of(sector);
            offset -= offset % sector;
        }
        if self.options.wrap && offset.saturating_add(length) > capacity {
            self.report.wrapped_requests += 1;
            length = length.min(capacity);
            offset = (offset % capacity).min(capacity - length);
        }
        if request.op != Op::Flush {
            (request.offset, request.length) = (Bytes(offset), Bytes(length));
        }
        request
    }

    /// The device counts failures. Only one that shows a bug ends the replay.
    #[cold]
    fn note_failure(&mut self, record: &Record, error: IoError) -> Result<(), Error> {
        let describe = || format!("{}: {error}", self.trace.place_of(record));
        if matches!(error, IoError::BrokenRule(_)) {
            return Err(Error::Failed(describe()));
        }
        self.first_failure.get_or_insert_with(describe);
        Ok(())
    }

    pub fn finish(mut self) -> Outcome {
        let end = self.trace.recording.as_ref().and_then(|recording| recording.end);
        if let Some(end) = end.filter(|_| self.options.depth.is_none()) {
            self.now = self.now.max(end);
            self.device.advance(self.now);
        }
        let drained =
            if self.options.drain { self.device.drain(self.now).map(drop) } else { Ok(()) };
        let mut stats = self.device.stats();
        let mut notes = Vec::new();
        if let Some(first) = self.first_failure {
            let failed = stats.host.errors;
            notes.push(format!("requests that FAILED, and are in no other figure: {failed}; the first is at {first}"));
        }
        if let Err(error) = drained {
            notes.push(format!("the buffer could not be drained: {error}"));
        }
        let duration = self.trace.summary.duration_s;
        if self.options.depth.is_none() && stats.elapsed_s > 1.1 * duration + BACKLOG_S {
            notes.push(
                "the device fell behind the trace, so response times are mostly queueing; --depth \
                 lets the device set the pace"
                    .into(),
            );
        }
        let TraceReport { widened_requests: widened, wrapped_requests: wrapped, .. } = self.report;
        if widened > 0 {
            notes.push(format!("requests widened to whole sectors: {widened}"));
        }
        if wrapped > 0 {
            notes.push(format!("requests folded into the capacity: {wrapped}"));
        }
        stats.notes.splice(..0, notes);
        self.report.verified_reads = self.verifier.map(|verifier| verifier.reads);
        Outcome { stats, trace: self.report }
    }
}
