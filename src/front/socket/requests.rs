//! A connection's requests, from leaving the inbox until their replies are sent.

use std::collections::VecDeque;
use std::mem;
use std::os::fd::BorrowedFd;

use nix::errno::Errno;
use slab::Slab;

use super::buffers::{Buffer, Pool};
use super::outbox::{Head, Outbox};
use crate::collections::payload_memory::PayloadMemory;
use crate::front::engine::Port;
use crate::front::reply_queue::RequestId;
use crate::request::{Data, Op, Request};
use crate::units::Bytes;

/// At either limit a client's further requests stay in its socket until it has taken some replies.
const MAX_UNANSWERED: usize = 1024;
const MAX_UNANSWERED_BYTES: usize = 8 << 20;

/// A submitted request whose reply is not yet due.
pub(crate) struct InFlight<T> {
    /// `None` once the client has gone.
    pub(super) connection: Option<usize>,
    pub ticket: T,
    /// What it has read.
    pub data: Buffer,
    pub appended_at: Option<Bytes>,
}

/// What all connections share. A request's id is its key in `in_flight`.
pub(super) struct Shared<T> {
    pub in_flight: Slab<InFlight<T>>,
    pool: Pool,
    /// Names the next fetch for a parked write, which is not in flight yet.
    next_fetch: RequestId,
    /// What an inbox fills while its last payload is being written.
    pub spare_inbox: PayloadMemory,
}

impl<T> Shared<T> {
    pub fn new() -> Self {
        Self {
            in_flight: Slab::new(),
            pool: Pool::default(),
            next_fetch: RequestId(0),
            spare_inbox: PayloadMemory::default(),
        }
    }

    /// Submits a read that has its id and its buffer, unless its client has gone since.
    pub fn submit_read(&mut self, id: RequestId, request: &Request, port: &mut Port<'_>) {
        let read = &mut self.in_flight[id.0 as usize];
        if read.connection.is_some() {
            let _ = port.submit(id, request, Data::Exclusive(read.data.bytes_mut()), || {});
        } else {
            self.in_flight.remove(id.0 as usize);
        }
    }

    /// Starts the fetch that a write needs from a slow origin, if it needs one.
    #[inline]
    fn fetch_for_write(&mut self, request: &Request, port: &mut Port<'_>) -> Option<RequestId> {
        let next = RequestId(self.next_fetch.0.wrapping_add(1));
        port.fetch_first(self.next_fetch, request).then(|| mem::replace(&mut self.next_fetch, next))
    }
}

/// A write that waits for a host sync, a fetch or an earlier write, while reads go past it.
struct Parked<T> {
    ticket: T,
    request: Request,
    data: Buffer,
    fetch: Option<RequestId>,
}

/// The requests of one connection whose replies have not been sent.
pub(super) struct Unanswered<T> {
    /// The connection's place among all of them.
    key: usize,
    parked: VecDeque<Parked<T>>,
    in_flight: usize,
    outbox: Outbox,
    /// The memory of all the buffers that the connection has.
    bytes: usize,
}

impl<T> Unanswered<T> {
    pub fn new(key: usize) -> Self {
        Self { key, parked: VecDeque::new(), in_flight: 0, outbox: Outbox::default(), bytes: 0 }
    }

    pub fn is_empty(&self) -> bool {
        self.len() == 0
    }

    pub fn has_replies(&self) -> bool {
        !self.outbox.is_empty()
    }

    pub fn is_full(&self) -> bool {
        self.len() >= MAX_UNANSWERED || self.bytes >= MAX_UNANSWERED_BYTES
    }

    pub fn note_completion(&mut self) {
        self.in_flight -= 1;
    }

    /// Lets the write that waited for `fetch` go on, if it is this connection's.
    pub fn note_fetched(&mut self, fetch: RequestId) {
        if let Some(write) = self.parked.iter_mut().find(|write| write.fetch == Some(fetch)) {
            write.fetch = None;
        }
    }

    pub fn with<'a>(&'a mut self, shared: &'a mut Shared<T>) -> Requests<'a, T> {
        Requests { own: self, shared }
    }

    fn len(&self) -> usize {
        self.parked.len() + self.in_flight + self.outbox.len()
    }
}

/// A protocol's way to submit requests and to reply. Each request has a ticket, of type `T`.
pub(crate) struct Requests<'a, T> {
    own: &'a mut Unanswered<T>,
    shared: &'a mut Shared<T>,
}

impl<T> Requests<'_, T> {
    /// Carries out a request, whose ticket comes back when its reply is due. A write is made from
    /// `payload` where it lies, and a long one calls `on_progress`.
    pub fn submit(
        &mut self,
        ticket: T,
        request: &Request,
        payload: &[u8],
        port: &mut Port<'_>,
        on_progress: impl FnMut(),
    ) {
        if request.op == Op::Read {
            let data = self.take_buffer(request.length.0 as usize);
            let id = self.register(ticket, data);
            if !port.fetch_first(id, request) {
                self.shared.submit_read(id, request, port);
            }
            return;
        }
        let fetch = self.shared.fetch_for_write(request, port);
        if fetch.is_some() || !self.own.parked.is_empty() || port.must_wait(request.op) {
            let mut data = self.take_buffer(payload.len());
            data.bytes_mut().copy_from_slice(payload);
            self.own.parked.push_back(Parked { ticket, request: *request, data, fetch });
        } else {
            self.submit_change(ticket, request, payload, port, on_progress);
        }
    }

    /// `len` bytes with any content, which go into a reply or are given back.
    pub fn take_buffer(&mut self, len: usize) -> Buffer {
        let buffer = self.shared.pool.take(len);
        self.own.bytes += buffer.footprint();
        buffer
    }

    pub fn give_back(&mut self, buffer: Buffer) {
        self.own.bytes -= buffer.footprint();
        self.shared.pool.give(buffer);
    }

    /// Queues `head` and then `payload` for sending.
    pub fn reply(&mut self, head: Head, payload: Buffer) {
        self.own.outbox.push(head, payload);
    }

    pub(super) fn resume_parked(&mut self, port: &mut Port<'_>) -> bool {
        let (mut any, power_cuts) = (false, port.device().power_cuts());
        // After a cut the connection may be lost, and the rest with it.
        while port.device().power_cuts() == power_cuts
            && let Some(next) = self.own.parked.front()
            && next.fetch.is_none()
            && !port.must_wait(next.request.op)
            && !(any && port.should_yield())
            && let Some(Parked { ticket, request, data, .. }) = self.own.parked.pop_front()
        {
            self.submit_change(ticket, &request, data.bytes(), port, || {});
            self.give_back(data);
            any = true;
        }
        any
    }

    /// Sends every reply that is due and gives their mean payload, or fails with `EAGAIN`.
    pub(super) fn send(&mut self, socket: BorrowedFd<'_>) -> Result<usize, Errno> {
        let (mut replies, mut bytes) = (0, 0);
        self.own.outbox.send(socket, |payload| {
            replies += 1;
            bytes += payload.bytes().len();
            self.own.bytes -= payload.footprint();
            self.shared.pool.give(payload);
        })?;
        Ok(bytes / replies.max(1))
    }

    /// Frees at once the replies of a client that has hung up, however long they are delayed.
    pub(super) fn drop_replies(&mut self) {
        let key = self.own.key;
        let in_flight = self.shared.in_flight.iter_mut().filter_map(|(_, request)| {
            request.connection.take_if(|owner| *owner == key)?;
            Some(mem::take(&mut request.data))
        });
        for buffer in in_flight.chain(self.own.outbox.drain()) {
            self.own.bytes -= buffer.footprint();
            self.shared.pool.give(buffer);
        }
        self.own.in_flight = 0;
    }

    pub(super) fn drop_parked(&mut self) {
        while let Some(parked) = self.own.parked.pop_front() {
            self.give_back(parked.data);
        }
    }

    fn submit_change(
        &mut self,
        ticket: T,
        request: &Request,
        payload: &[u8],
        port: &mut Port<'_>,
        on_progress: impl FnMut(),
    ) {
        let id = self.register(ticket, Buffer::default());
        let completion = port.submit(id, request, Data::Shared(payload), on_progress);
        self.shared.in_flight[id.0 as usize].appended_at = completion.appended_at;
    }

    fn register(&mut self, ticket: T, data: Buffer) -> RequestId {
        self.own.in_flight += 1;
        let request = InFlight { connection: Some(self.own.key), ticket, data, appended_at: None };
        RequestId(self.shared.in_flight.insert(request) as u32)
    }
}
