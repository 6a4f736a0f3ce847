//! One client: when to read from its socket, and when to write.

use std::os::fd::{AsFd, AsRawFd, BorrowedFd, OwnedFd};

use nix::errno::Errno;
use nix::poll::PollFlags;
use nix::sys::socket::{Shutdown, shutdown};

use super::backlog;
use super::inbox::Next;
use super::intake::Intake;
use super::protocol::{Flow, Protocol};
use super::requests::{InFlight, Shared, Unanswered};
use crate::error::IoResult;
use crate::front::engine::Port;
use crate::front::reply_queue::RequestId;
use crate::units::{Span, Time};

/// Requests of one client between two looks at the others.
const MAX_BATCH: usize = 128;

/// In the last two states the writes that have arrived are still carried out, unless the client
/// will send them again. Reads are passed over.
#[derive(Clone, Copy, PartialEq, Eq)]
enum State {
    Open,
    /// The daemon is stopping, and the client can send no more.
    Stopping,
    /// The client takes no more replies.
    HungUp,
}

pub(super) struct Connection<P: Protocol> {
    state: State,
    socket: OwnedFd,
    pub protocol: P,
    /// Higher for a later connection.
    pub number: u64,
    intake: Intake<P::Header>,
    unanswered: Unanswered<P::Ticket>,
    /// The socket has no room for replies.
    is_blocked: bool,
    /// The mean payload of the replies that were sent since the last turn.
    just_sent: Option<usize>,
    /// Set while the client is left alone to read its replies.
    rests_until: Option<Time>,
}

impl<P: Protocol> Connection<P> {
    /// `key` is its place among all connections.
    pub fn new(key: usize, number: u64, socket: OwnedFd, protocol: P) -> Self {
        Self {
            state: State::Open,
            socket,
            protocol,
            number,
            intake: Intake::new(),
            unanswered: Unanswered::new(key),
            is_blocked: false,
            just_sent: None,
            rests_until: None,
        }
    }

    /// The socket, and what to wait for on it. A client at its limits is not listened to.
    pub fn wanted(&self) -> (BorrowedFd<'_>, PollFlags) {
        let mut wanted = PollFlags::empty();
        wanted.set(PollFlags::POLLIN, self.takes_requests());
        wanted.set(PollFlags::POLLOUT, self.is_blocked);
        (self.socket.as_fd(), wanted)
    }

    /// Takes note of what the socket is ready for.
    pub fn notice(&mut self, ready: PollFlags) {
        if ready.intersects(PollFlags::POLLHUP | PollFlags::POLLERR) {
            self.state = State::HungUp;
        }
        self.intake.is_readable |= ready.contains(PollFlags::POLLIN) || self.has_hung_up();
        self.is_blocked &= !ready.contains(PollFlags::POLLOUT);
    }

    pub fn has_hung_up(&self) -> bool {
        self.state == State::HungUp
    }

    /// Ends the stream of requests after those that are in the socket now.
    pub fn begin_stop(&mut self) {
        if self.state == State::Open {
            let shut = shutdown(self.socket.as_raw_fd(), Shutdown::Read);
            self.state = if shut.is_ok() { State::Stopping } else { State::HungUp };
            self.intake.has_ended |= P::CLIENT_RETRIES;
        }
    }

    /// Starts a rest if the client has a [`backlog`] of replies, or ends one that is over.
    pub fn pace(&mut self, port: &Port<'_>) {
        if let Some(reply_bytes) = self.just_sent.take().filter(|_| port.longest_rest() > Span(0)) {
            let rest =
                backlog::busy_time(self.socket.as_fd(), reply_bytes).min(port.longest_rest());
            self.rests_until = (rest > Span(0)).then(|| port.now() + rest);
        }
        self.rests_until.take_if(|end| *end <= port.now());
    }

    pub fn is_resting(&self) -> bool {
        self.rests_until.is_some()
    }

    /// Whether the client has said goodbye and has had all its replies.
    pub fn is_finished(&self) -> bool {
        self.intake.has_ended
            && self.unanswered.is_empty()
            && !(self.state == State::Stopping && backlog::is_in_transit(self.socket.as_fd()))
    }

    /// Takes a batch of frames, and returns whether anything happened.
    pub fn receive(
        &mut self,
        common: &mut P::Common,
        shared: &mut Shared<P::Ticket>,
        port: &mut Port<'_>,
    ) -> bool {
        self.protocol.begin_turn(port);
        let mut active =
            !self.is_lost(common, port) && self.unanswered.with(shared).resume_parked(port);
        for _ in 0..MAX_BATCH {
            if !self.takes_requests() || self.is_lost(common, port) {
                break;
            }
            match self.take_frame(common, shared, port) {
                None => break,
                Some(Flow::Continue) => {}
                Some(Flow::Finish) => self.intake.has_ended = true,
                Some(Flow::HangUp) => self.hang_up(shared),
            }
            active = true;
            if port.should_yield() {
                break;
            }
        }
        if self.is_lost(common, port) {
            self.hang_up(shared);
            active = true;
        }
        active
    }

    /// `None` if there is nothing to do until more arrives.
    fn take_frame(
        &mut self,
        common: &mut P::Common,
        shared: &mut Shared<P::Ticket>,
        port: &mut Port<'_>,
    ) -> Option<Flow> {
        let protocol = &mut self.protocol;
        match self.intake.inbox.next(&mut shared.spare_inbox) {
            Next::Frame(header, payload)
                if self.state != State::Open
                    && protocol.read_in(header, payload, port.device()).is_some() =>
            {
                Some(Flow::Continue)
            }
            Next::Frame(header, payload) => {
                let requests = &mut self.unanswered.with(shared);
                Some(protocol.start(header, payload, common, requests, port, || {}))
            }
            Next::LongPayload(header, mut memory, place) => {
                let loan = port.lend(&mut memory);
                let payload = &loan.as_deref().unwrap_or(&memory)[place];
                let requests = &mut self.unanswered.with(shared);
                let read_ahead = || self.intake.read_ahead(self.socket.as_fd());
                let flow = protocol.start(header, payload, common, requests, port, read_ahead);
                shared.spare_inbox = memory;
                Some(self.after_receiving(port).unwrap_or(flow))
            }
            Next::Incomplete if !self.intake.is_readable => {
                self.intake.inbox.shrink(&mut shared.spare_inbox);
                None
            }
            Next::Incomplete => {
                self.intake.fill(self.socket.as_fd());
                Some(self.after_receiving(port).unwrap_or(Flow::Continue))
            }
            Next::Invalid(header) => {
                Some(protocol.reject(header, &mut self.unanswered.with(shared)))
            }
        }
    }

    pub fn note_fetched(&mut self, fetch: RequestId) {
        self.unanswered.note_fetched(fetch);
    }

    pub fn complete(
        &mut self,
        request: InFlight<P::Ticket>,
        result: IoResult<()>,
        common: &mut P::Common,
        shared: &mut Shared<P::Ticket>,
    ) {
        self.unanswered.note_completion();
        let requests = &mut self.unanswered.with(shared);
        self.protocol.complete(request, result, common, requests);
    }

    /// Takes no more frames and sends no more replies.
    pub fn hang_up(&mut self, shared: &mut Shared<P::Ticket>) {
        self.state = State::HungUp;
        self.intake.has_ended = true;
        if P::CLIENT_RETRIES {
            self.unanswered.with(shared).drop_parked();
        }
    }

    /// Closes the socket, whatever is unanswered.
    pub fn close(mut self, common: &mut P::Common, shared: &mut Shared<P::Ticket>) {
        let mut requests = self.unanswered.with(shared);
        requests.drop_parked();
        requests.drop_replies();
        self.protocol.close(common, &mut requests);
    }

    /// Sends the replies that are due, as far as the socket has room.
    pub fn send(&mut self, shared: &mut Shared<P::Ticket>) {
        if self.has_hung_up() {
            self.unanswered.with(shared).drop_replies();
        } else if !self.is_blocked && self.unanswered.has_replies() {
            match self.unanswered.with(shared).send(self.socket.as_fd()) {
                Ok(reply_bytes) => self.just_sent = Some(reply_bytes),
                Err(Errno::EAGAIN | Errno::EINTR) => self.is_blocked = true,
                // The next poll finds that the client has hung up.
                Err(_) => {
                    let _ = shutdown(self.socket.as_raw_fd(), Shutdown::Both);
                }
            }
        }
    }

    fn takes_requests(&self) -> bool {
        !self.intake.has_ended && !self.unanswered.is_full()
    }

    fn is_lost(&self, common: &P::Common, port: &Port<'_>) -> bool {
        P::CLIENT_RETRIES && self.has_hung_up() || self.protocol.is_lost(common, port.device())
    }

    /// Announces the reads that have arrived, and says if the end of the stream is a hang-up.
    fn after_receiving(&self, port: &mut Port<'_>) -> Option<Flow> {
        let read_in = |(header, payload), port: &Port<'_>| {
            self.protocol.read_in(header, payload, port.device())
        };
        let waiting = self.intake.inbox.waiting();
        if waiting.clone().filter_map(|frame| read_in(frame, port)).nth(1).is_some() {
            for frame in waiting.take(MAX_BATCH) {
                if let Some(read) = read_in(frame, port) {
                    port.prefetch(read.offset, read.length);
                }
            }
        }
        (P::CLIENT_RETRIES && self.intake.has_ended).then_some(Flow::HangUp)
    }
}
