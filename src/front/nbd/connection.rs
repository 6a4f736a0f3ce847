//! One client in the transmission phase.

use std::collections::VecDeque;
use std::os::fd::{AsFd, AsRawFd, BorrowedFd, OwnedFd};
use std::sync::Arc;

use nix::errno::Errno;
use nix::sys::socket::{MsgFlags, recv};
use slab::Slab;

use super::buffers::{Buffer, Pool};
use super::inbox::{Inbox, Next};
use super::outbox::Outbox;
use super::wire::{self, Command, EXTENT_LEN, Failure, Header, Session};
use crate::device::Device;
use crate::error::IoResult;
use crate::front::engine::Port;
use crate::front::transport::Tag;
use crate::request::{Op, Request};
use crate::units::Bytes;

/// At either limit a client's further requests stay in its socket until it has taken some replies.
const MAX_UNANSWERED: usize = 1024;
const MAX_UNANSWERED_BYTES: usize = 8 << 20;
/// Requests of one client between two looks at the others.
const MAX_BATCH: usize = 128;
/// Bounds on one block status reply, so that it does not delay other replies for long.
const MAX_EXTENTS: usize = 512;
const MAX_STATUS_RANGE: Bytes = Bytes::mib(256);

/// A submitted request whose reply is not yet due.
pub(super) struct Flight {
    /// `None` once the client has gone.
    pub connection: Option<usize>,
    pub header: Header,
    pub data: Buffer,
}

/// What all connections share. A tag is a key of `flights`.
#[derive(Default)]
pub(super) struct Shared {
    pub flights: Slab<Flight>,
    pub pool: Pool,
}

/// A client that has finished its handshake.
pub(crate) struct Arrival {
    pub(super) socket: OwnedFd,
    pub(super) session: Session,
    /// Counts towards the limit on connections for as long as it is held.
    pub(super) _seat: Arc<()>,
}

#[derive(Clone, Copy, PartialEq, Eq)]
enum Input {
    /// There may be requests in the inbox or the socket.
    Ready,
    /// There may be requests in the inbox, and the socket was empty.
    Buffered,
    Drained,
    Ended,
}

pub(super) struct Connection {
    socket: OwnedFd,
    _seat: Arc<()>,
    inbox: Inbox,
    input: Input,
    /// The client has shut its side, and no further event will tell of the end of the stream.
    half_closed: bool,
    work: Work,
}

/// A connection's requests, from leaving the inbox until their replies are sent.
struct Work {
    key: usize,
    session: Session,
    /// Writes that wait for a host sync, while reads go past them.
    parked: VecDeque<(Header, Request, Buffer)>,
    outbox: Outbox,
    unanswered: usize,
    unanswered_bytes: usize,
}

impl Connection {
    pub fn new(key: usize, Arrival { socket, session, _seat }: Arrival) -> Self {
        let (parked, outbox) = Default::default();
        let work = Work { key, session, parked, outbox, unanswered: 0, unanswered_bytes: 0 };
        Self { socket, _seat, inbox: Inbox::new(), input: Input::Ready, half_closed: false, work }
    }

    pub fn socket(&self) -> BorrowedFd<'_> {
        self.socket.as_fd()
    }

    pub fn became_readable(&mut self, half_closed: bool) {
        self.half_closed |= half_closed;
        if self.input != Input::Ended {
            self.input = Input::Ready;
        }
    }

    /// Whether the client has said goodbye and has had all its replies.
    pub fn is_finished(&self) -> bool {
        self.input == Input::Ended && self.work.unanswered == 0
    }

    pub fn has_replies(&self) -> bool {
        !self.work.outbox.is_empty()
    }

    /// Takes a batch of requests, and returns whether anything happened.
    pub fn receive(&mut self, shared: &mut Shared, port: &mut Port<'_>) -> Result<bool, Errno> {
        let mut active = self.work.resume_parked(shared, port);
        for _ in 0..MAX_BATCH {
            if matches!(self.input, Input::Drained | Input::Ended) || self.work.is_full() {
                break;
            }
            match self.inbox.next() {
                Next::Request(header, payload) => {
                    if !self.work.start(header, payload, shared, port) {
                        self.input = Input::Ended;
                    }
                }
                Next::Incomplete if self.input == Input::Buffered => self.input = Input::Drained,
                Next::Incomplete => self.fill_inbox(port)?,
                Next::Rubbish => return Err(Errno::EPROTO),
            }
            active = true;
            if port.should_yield() {
                break;
            }
        }
        Ok(active)
    }

    pub fn complete(&mut self, flight: Flight, result: IoResult<()>) {
        let result = result.map_err(|error| flight.header.failure(error));
        self.work.reply(&flight.header, result, flight.data);
    }

    /// Sends every reply that is due, or fails with `EAGAIN`.
    pub fn send(&mut self, pool: &mut Pool) -> Result<(), Errno> {
        let work = &mut self.work;
        work.outbox.send(self.socket.as_fd(), |payload| {
            work.unanswered -= 1;
            work.unanswered_bytes -= payload.footprint();
            pool.give(payload);
        })
    }

    fn fill_inbox(&mut self, port: &mut Port<'_>) -> Result<(), Errno> {
        let room = self.inbox.room();
        match recv(self.socket.as_raw_fd(), room, MsgFlags::MSG_DONTWAIT) {
            Ok(0) => self.input = Input::Ended,
            Ok(len) => {
                if len < room.len() && !self.half_closed {
                    self.input = Input::Buffered;
                }
                self.inbox.received(len);
                self.prefetch(port);
            }
            Err(Errno::EAGAIN) => self.input = Input::Drained,
            Err(Errno::EINTR) => {}
            Err(error) => return Err(error),
        }
        Ok(())
    }

    fn prefetch(&self, port: &mut Port<'_>) {
        let session = self.work.session;
        let reads = self.inbox.waiting().filter_map(|header| match header.command(session) {
            Ok(Command::Io(request)) if request.op == Op::Read => Some(request),
            _ => None,
        });
        if reads.clone().nth(1).is_some() {
            reads.take(MAX_BATCH).for_each(|read| port.prefetch(read.offset, read.length));
        }
    }
}

impl Work {
    fn is_full(&self) -> bool {
        self.unanswered >= MAX_UNANSWERED || self.unanswered_bytes >= MAX_UNANSWERED_BYTES
    }

    /// Starts on a request, and returns whether more may follow.
    fn start(
        &mut self,
        header: Header,
        payload: &mut [u8],
        shared: &mut Shared,
        port: &mut Port<'_>,
    ) -> bool {
        match header.command(self.session) {
            Ok(Command::Disconnect) => return false,
            Ok(Command::Io(request)) if request.op == Op::Read => {
                let data = self.borrow(&mut shared.pool, request.length.0 as usize);
                let key =
                    shared.flights.insert(Flight { connection: Some(self.key), header, data });
                port.submit(Tag(key as u32), &request, shared.flights[key].data.bytes_mut());
            }
            Ok(Command::Io(request)) if !self.parked.is_empty() || port.must_wait(request.op) => {
                let mut copy = self.borrow(&mut shared.pool, payload.len());
                copy.bytes_mut().copy_from_slice(payload);
                self.parked.push_back((header, request, copy));
            }
            Ok(Command::Io(request)) => {
                port.submit(self.launch(header, shared), &request, payload);
            }
            Ok(Command::BlockStatus { offset, length, just_one }) => {
                let extents = if just_one { 1 } else { MAX_EXTENTS };
                let mut data = self.borrow(&mut shared.pool, extents * EXTENT_LEN);
                let result = list_extents(port.device(), offset, length, &mut data);
                self.reply(&header, result, data);
            }
            Err(failure) => self.reply(&header, Err(failure), Buffer::default()),
        }
        self.unanswered += 1;
        true
    }

    fn resume_parked(&mut self, shared: &mut Shared, port: &mut Port<'_>) -> bool {
        let mut any = false;
        while self.parked.front().is_some_and(|(_, request, _)| !port.must_wait(request.op))
            && !(any && port.should_yield())
            && let Some((header, request, mut copy)) = self.parked.pop_front()
        {
            port.submit(self.launch(header, shared), &request, copy.bytes_mut());
            self.unanswered_bytes -= copy.footprint();
            shared.pool.give(copy);
            any = true;
        }
        any
    }

    /// A tag for a request whose reply has no payload.
    fn launch(&self, header: Header, shared: &mut Shared) -> Tag {
        let flight = Flight { connection: Some(self.key), header, data: Buffer::default() };
        Tag(shared.flights.insert(flight) as u32)
    }

    fn borrow(&mut self, pool: &mut Pool, len: usize) -> Buffer {
        let buffer = pool.take(len);
        self.unanswered_bytes += buffer.footprint();
        buffer
    }

    fn reply(&mut self, header: &Header, result: Result<(), Failure>, mut data: Buffer) {
        if result.is_err() {
            data.truncate(0);
        }
        self.outbox.push(header.reply(self.session, result.map(|()| data.bytes().len())), data);
    }
}

/// Fills `out` with as many extents from `offset` on as fit, and cuts it to their length.
pub(super) fn list_extents(
    device: &Device,
    mut offset: Bytes,
    length: Bytes,
    out: &mut Buffer,
) -> Result<(), Failure> {
    let aligned = (offset.0 | length.0).is_multiple_of(device.sector_size().0);
    if !aligned || offset.0.saturating_add(length.0) > device.capacity().0 {
        return Err(Failure::Invalid);
    }
    let end = offset.0 + length.min(MAX_STATUS_RANGE).0;
    let mut len = 0;
    while offset.0 < end && len < out.bytes().len() {
        let (run, holds_data) = device.allocation(offset, Bytes(end - offset.0));
        out.bytes_mut()[len..][..EXTENT_LEN]
            .copy_from_slice(&wire::extent(run.0 as u32, holds_data));
        len += EXTENT_LEN;
        offset.0 += run.0;
    }
    out.truncate(len);
    Ok(())
}
