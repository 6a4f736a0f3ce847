//! The device on the wall clock: what every transport shares.

use std::time::Instant;

use super::fetcher::{Fetcher, WaitingRequest};
use super::lender::Lender;
use super::offset::AutoOffset;
use super::recording::Recording;
use super::reply_queue::{Reply, ReplyQueue, RequestId};
use super::syncer::Syncer;
use super::tally::{Reading, Times};
use super::totals::Totals;
use crate::collections::histogram::TimeHistogram;
use crate::collections::payload_memory::PayloadMemory;
use crate::collections::shared_bytes::SharedBytes;
use crate::config::{Offset, TimingModel};
use crate::device::{Device, SyncNeed};
use crate::error::{Error, IoError, IoResult};
use crate::request::{Completion, Data, Op, Request};
use crate::stats::Stats;
use crate::tier::Poller;
use crate::units::{Bytes, Span, Time};

/// How long a due reply may wait for others to share its system call.
const BATCHING_WHEN_TIMED: Span = Span::micros(3);
const BATCHING_WHEN_UNTIMED: Span = Span::micros(25);
/// Leaving a busy client alone for longer than this gains no more.
const LONGEST_REST: Span = Span::micros(40);
/// About the longest that one step of writing to the image takes.
const WRITE_BEHIND: Span = Span::micros(60);
/// The sync that is running may predate an urgent need, but the one after it cannot.
const SYNCS_A_WRITE_WAITS: u32 = 2;

pub(crate) struct Engine {
    device: Device,
    started: Instant,
    replies: ReplyQueue,
    arrivals: u64,
    power_cuts: u64,
    failed_writes: u64,
    delays_off: bool,
    /// With one core, spinning for a request only keeps the client from sending it.
    has_core_to_spare: bool,
    lender: Lender,
    /// Only for a flash cache.
    fetcher: Option<Fetcher>,
    syncer: Syncer,
    syncs_since_write: u32,
    last_sync_failed: bool,
    recording: Option<Recording>,
    /// What resets have taken out of the stats.
    earlier_totals: Totals,
    lateness: TimeHistogram,
    /// While `timing.offset` is `auto`.
    auto_offset: Option<AutoOffset>,
    last_logged: Option<IoError>,
    notices_logged: usize,
}

impl Engine {
    pub(super) fn new(
        mut device: Device,
        syncer: Syncer,
        fetcher: Option<Fetcher>,
        recording: Option<Recording>,
    ) -> Self {
        device.defer_syncs();
        let mut engine = Self {
            power_cuts: device.power_cuts(),
            device,
            started: Instant::now(),
            replies: ReplyQueue::default(),
            arrivals: 0,
            failed_writes: 0,
            delays_off: false,
            has_core_to_spare: std::thread::available_parallelism().is_ok_and(|n| n.get() > 1),
            lender: Lender::default(),
            fetcher,
            syncer,
            syncs_since_write: 0,
            last_sync_failed: false,
            recording,
            earlier_totals: Totals::default(),
            lateness: TimeHistogram::default(),
            auto_offset: None,
            last_logged: None,
            notices_logged: 0,
        };
        engine.log_notices();
        engine.notice_offset();
        engine
    }

    pub fn device(&self) -> &Device {
        &self.device
    }

    /// Runs `change` on the device at the present time.
    pub fn with_device<T>(&mut self, change: impl FnOnce(&mut Device, Time) -> T) -> T {
        let now = whole_micros(self.now());
        let result = change(&mut self.device, now);
        self.notice_power_cut(now);
        self.log_notices();
        self.notice_offset();
        result
    }

    /// The counters, and the times since the last reading. `empty` takes the place of those.
    pub(super) fn read(&mut self, empty: Times) -> Reading {
        let mut times = empty;
        self.device.swap_response_times(&mut times.responses);
        std::mem::swap(&mut self.lateness, &mut times.lateness);
        let mut counters = self.device.counters();
        counters.offset_us = self.auto_offset.as_ref().map(|auto| auto.get().as_micros());
        Reading { counters, times, is_timed: self.is_timed() }
    }

    pub(super) fn reset_counters(&mut self) {
        self.earlier_totals = self.earlier_totals.plus(&self.device.counters());
        self.device.reset_counters();
    }

    /// How many writes, discards and flushes the device has ever failed with the power on.
    pub fn failed_writes(&self) -> u64 {
        self.failed_writes
    }

    /// From now on no reply waits for its time, so that no injected delay holds up shutdown.
    pub fn end_delays(&mut self) {
        self.delays_off = true;
    }

    pub fn resume_delays(&mut self) {
        self.delays_off = false;
    }

    pub(super) fn now(&self) -> Time {
        Time(self.started.elapsed().as_nanos() as u64)
    }

    /// How long the thread stays awake for another request.
    pub(super) fn spin_for_requests(&self) -> Span {
        if self.has_core_to_spare { self.device.config().timing.spin } else { Span(0) }
    }

    pub(super) fn port(&mut self, transport: usize) -> Port<'_> {
        Port { engine: self, transport }
    }

    pub(super) fn next_due(&self) -> Option<Time> {
        self.replies.next_due()
    }

    /// The next reply that is due by `now`, which counts as sent then.
    pub(super) fn take_due(&mut self, now: Time) -> Option<Reply> {
        let reply = self.replies.take_due(if self.delays_off { Time(u64::MAX) } else { now })?;
        self.lateness.record(now - reply.due);
        if let Some(auto) = &mut self.auto_offset {
            auto.note_reply(reply.due, now);
        }
        if let Err(error) = reply.result {
            self.log(error);
        }
        Some(reply)
    }

    /// Does what no request asks for: idle work that is due, and starting a sync.
    pub(super) fn do_background_work(&mut self, now: Time) {
        if self.device.next_idle_work().is_some_and(|at| at <= now) {
            self.with_device(Device::advance);
        }
        let wanted = !self.last_sync_failed && !matches!(self.device.sync_need(), SyncNeed::None);
        if wanted || self.replies.wants_sync() {
            self.start_sync();
        }
    }

    /// Writes to the image if there is time before the next reply, and says whether it did.
    pub(super) fn write_behind(&mut self, now: Time) -> bool {
        self.next_due().is_none_or(|due| due - now > WRITE_BEHIND) && self.device.write_behind()
    }

    /// Says that no request has come up to `now`.
    pub(super) fn note_idle(&mut self, now: Time) {
        if let Some(auto) = &mut self.auto_offset {
            auto.note_idle(now);
        }
    }

    /// Takes note of what the side threads have finished.
    pub(super) fn collect_results(&mut self) {
        if let Some(fetcher) = &mut self.fetcher {
            fetcher.collect();
        }
        if let Some(result) = self.syncer.poll() {
            self.end_sync(result);
        }
    }

    /// Waits until no reply needs a sync.
    pub(super) fn finish_syncs(&mut self) {
        loop {
            if let Some(result) = self.syncer.wait() {
                self.end_sync(result);
            }
            if !self.replies.wants_sync() {
                return;
            }
            self.start_sync();
        }
    }

    /// Returns the counters as they were before the final drain, where the recording ends too.
    pub(super) fn close(mut self) -> Result<Reading, Error> {
        let now = whole_micros(self.now());
        self.device.advance(now);
        let reading = self.read(Times::default());
        let closed = self.device.close();
        let recorded = self.recording.map_or(Ok(()), |recording| recording.finish(now));
        closed.and(recorded).map(|()| reading)
    }

    fn is_timed(&self) -> bool {
        self.device.config().timing.model != TimingModel::None
    }

    fn offset(&self) -> Span {
        match self.device.config().timing.offset {
            Offset::Fixed(offset) => offset,
            Offset::Auto => self.auto_offset.as_ref().map_or(Span(0), AutoOffset::get),
        }
    }

    fn notice_offset(&mut self) {
        match self.device.config().timing.offset {
            Offset::Fixed(_) => self.auto_offset = None,
            Offset::Auto => _ = self.auto_offset.get_or_insert_with(AutoOffset::measure),
        }
    }

    fn start_sync(&mut self) {
        if self.syncer.is_running() {
            return;
        }
        self.replies.sync_started();
        let job = self.with_device(|device, _| device.sync_job());
        if let Err(error) = job.and_then(|job| self.syncer.start(job)) {
            self.end_sync(Err(error));
        }
    }

    fn end_sync(&mut self, result: IoResult<()>) {
        self.replies.sync_ended(result);
        self.syncs_since_write = self.syncs_since_write.saturating_add(1);
        self.last_sync_failed = result.is_err();
        if let Err(error) = result {
            self.log(error);
        }
    }

    fn notice_power_cut(&mut self, now: Time) {
        let cuts = self.device.power_cuts();
        if std::mem::replace(&mut self.power_cuts, cuts) != cuts {
            self.replies.fail_all(IoError::PowerCut, now);
        }
    }

    fn log_notices(&mut self) {
        for notice in self.device.notices().iter().skip(self.notices_logged) {
            tracing::warn!("{notice}");
            self.notices_logged += 1;
        }
    }

    /// Explains, once, a failure that a client sees only as a number.
    fn log(&mut self, error: IoError) {
        let lasting = matches!(error, IoError::Host(_) | IoError::WornOut | IoError::BrokenRule(_));
        if lasting && self.last_logged.replace(error) != Some(error) {
            tracing::error!("{error}");
        }
    }
}

/// A recording has whole microseconds, and its replay must see the times that the device saw.
fn whole_micros(time: Time) -> Time {
    Time(time.0 - time.0 % 1000)
}

/// One transport's way into the device.
pub(crate) struct Port<'a> {
    engine: &'a mut Engine,
    transport: usize,
}

impl Port<'_> {
    pub fn device(&self) -> &Device {
        &self.engine.device
    }

    pub fn stats_and_totals(&self) -> (Stats, Totals) {
        let stats = self.engine.device.counters();
        let totals = self.engine.earlier_totals.plus(&stats);
        (stats, totals)
    }

    pub fn expect_recovery(&mut self) {
        self.engine.device.expect_recovery();
    }

    pub fn now(&self) -> Time {
        self.engine.now()
    }

    /// How long a busy client's requests may be left in its socket. With timing, not at all: the
    /// model would see them arrive late.
    pub fn longest_rest(&self) -> Span {
        let engine = &*self.engine;
        if engine.is_timed() { Span(0) } else { LONGEST_REST.min(engine.spin_for_requests()) }
    }

    /// Lends the device the memory in which a long write has arrived, unless it has borrowed too much.
    /// Other memory, or none, is left in its place.
    pub fn lend(&mut self, memory: &mut PayloadMemory) -> Option<SharedBytes> {
        let buffer = self.engine.device.config().buffer.size_or_default();
        let loan = self.engine.lender.lend(memory, buffer)?;
        self.engine.device.offer(&loan);
        Some(loan)
    }

    /// Whether `request` has been put aside, because it would wait for a flash cache's origin. It
    /// then comes back from [`Self::take_fetched`], to be submitted.
    #[inline]
    pub fn fetch_first(&mut self, id: RequestId, request: &Request) -> bool {
        let Some(fetcher) = &mut self.engine.fetcher else { return false };
        let waiting = WaitingRequest { transport: self.transport, id, request: *request };
        let fetch = self.engine.device.fetch_for(request);
        fetch.is_some_and(|fetch| fetcher.start(fetch, waiting))
    }

    #[inline]
    pub fn take_fetched(&mut self) -> Option<(RequestId, Request)> {
        let fetched = self.engine.fetcher.as_mut()?.take(self.transport)?;
        Some((fetched.id, fetched.request))
    }

    /// Carries out `request` now. The transport's `complete` gets `id` when the reply is due, and
    /// the result there is final.
    ///
    /// `on_progress` is called every so often during a long write. With timing it is not, since
    /// that would keep other replies waiting for longer.
    #[inline]
    pub fn submit(
        &mut self,
        id: RequestId,
        request: &Request,
        mut data: Data<'_>,
        mut on_progress: impl FnMut(),
    ) -> Completion {
        let engine = &mut *self.engine;
        let arrived = engine.now();
        let now = whole_micros(arrived);
        let mut poller =
            if engine.is_timed() { Poller::default() } else { Poller::new(&mut on_progress) };
        let completion = engine.device.submit_polling(request, &mut data, now, &mut poller);
        engine.notice_power_cut(now);
        if request.op != Op::Read {
            engine.syncs_since_write = 0;
            engine.failed_writes +=
                u64::from(completion.result.is_err_and(|error| error != IoError::PowerCut));
        }
        if let Some(recording) = &mut engine.recording {
            recording.record(request, now);
        }
        engine.arrivals += 1;
        if let Some(auto) = &mut engine.auto_offset {
            auto.note_request(arrived);
        }
        let reply = Reply {
            due: arrived.max(completion.at - engine.offset()),
            arrival: engine.arrivals,
            transport: self.transport,
            id,
            result: completion.result,
        };
        if completion.needs_sync {
            engine.replies.hold_until_synced(reply)
        } else {
            engine.replies.hold_until_due(reply)
        }
        completion
    }

    /// Whether to put a request aside, and ask again at the next `receive`: submitting it now
    /// could make the device sync on this thread, and stall every read.
    pub fn must_wait(&mut self, op: Op) -> bool {
        let engine = &mut *self.engine;
        if op == Op::Read
            || engine.syncs_since_write >= SYNCS_A_WRITE_WAITS
            || !matches!(engine.device.sync_need(), SyncNeed::Urgent)
        {
            return false;
        }
        engine.start_sync();
        engine.syncer.is_running()
    }

    /// Announces a read of a batch, before any is submitted, so that page-cache misses overlap.
    pub fn prefetch(&mut self, offset: Bytes, length: Bytes) {
        self.engine.device.prefetch(offset, length);
    }

    /// Whether a reply is overdue, so that `receive` should return and go on at the next turn.
    pub fn should_yield(&self) -> bool {
        let batching =
            if self.engine.is_timed() { BATCHING_WHEN_TIMED } else { BATCHING_WHEN_UNTIMED };
        self.engine.next_due().is_some_and(|due| due + batching < self.engine.now())
    }
}
