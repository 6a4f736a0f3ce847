//! All NBD connections, as one transport of the data thread.

use std::os::fd::{AsFd, BorrowedFd, OwnedFd};
use std::sync::{Arc, mpsc};

use nix::errno::Errno;
use nix::sys::epoll::{Epoll, EpollCreateFlags, EpollEvent, EpollFlags, EpollTimeout};
use slab::Slab;

use super::connection::{Arrival, Connection, Shared};
use super::wire::Session;
use crate::error::{Error, IoResult};
use crate::front::Handle;
use crate::front::engine::Port;
use crate::front::transport::{Tag, Transport};

const MAX_CONNECTIONS: usize = 64;

/// Edge-triggered, so that a client at its limits is ignored without a system call.
const READING: EpollFlags =
    EpollFlags::EPOLLIN.union(EpollFlags::EPOLLRDHUP).union(EpollFlags::EPOLLET);

/// Hands negotiated connections to the data thread.
pub(crate) struct Entrance {
    handle: Handle,
    arrivals: mpsc::Sender<Arrival>,
    seats: Arc<()>,
}

impl Entrance {
    /// Attaches the NBD transport to the data thread.
    pub fn open(handle: &Handle) -> Result<Self, Error> {
        let epoll = Epoll::new(EpollCreateFlags::EPOLL_CLOEXEC).map_err(epoll_failed)?;
        let (arrivals, inbox) = mpsc::channel();
        let nbd = Nbd { epoll, arrivals: inbox, clients: Slab::new(), shared: Shared::default() };
        handle.call(|server| server.attach(Box::new(nbd)));
        Ok(Self { handle: handle.clone(), arrivals, seats: Arc::new(()) })
    }

    /// A place among the connections, if one is free. Dropping it frees it.
    pub fn seat(&self) -> Option<Arc<()>> {
        (Arc::strong_count(&self.seats) <= MAX_CONNECTIONS).then(|| self.seats.clone())
    }

    pub fn admit(&self, socket: OwnedFd, session: Session, seat: Arc<()>) {
        // If the thread has ended, this closes the socket.
        let _ = self.arrivals.send(Arrival { socket, session, _seat: seat });
        self.handle.wake();
    }
}

fn epoll_failed(error: Errno) -> Error {
    Error::Failed(format!("cannot poll NBD connections: {error}"))
}

struct Client {
    connection: Connection,
    /// The socket is full, and epoll is to tell when it has room.
    blocked: bool,
}

struct Nbd {
    epoll: Epoll,
    arrivals: mpsc::Receiver<Arrival>,
    clients: Slab<Client>,
    shared: Shared,
}

impl Nbd {
    fn admit_arrivals(&mut self) {
        for arrival in self.arrivals.try_iter() {
            let entry = self.clients.vacant_entry();
            let connection = Connection::new(entry.key(), arrival);
            match self.epoll.add(connection.socket(), EpollEvent::new(READING, entry.key() as u64))
            {
                Ok(()) => drop(entry.insert(Client { connection, blocked: false })),
                Err(error) => tracing::warn!("cannot take an NBD client: {error}"),
            }
        }
    }

    /// Returns whether there were any events.
    fn note_events(&mut self) -> Result<bool, Errno> {
        let mut events = [EpollEvent::empty(); 16];
        let count = match self.epoll.wait(&mut events, EpollTimeout::ZERO) {
            Err(Errno::EINTR) => 0,
            count => count?,
        };
        for event in &events[..count] {
            let (key, flags) = (event.data() as usize, event.events());
            let Some(client) = self.clients.get_mut(key) else { continue };
            if flags.intersects(EpollFlags::EPOLLHUP | EpollFlags::EPOLLERR) {
                dismiss(&self.epoll, &mut self.shared, key, client, Errno::EPIPE);
                self.clients.remove(key);
                continue;
            }
            if flags.contains(EpollFlags::EPOLLIN) {
                client.connection.became_readable(flags.contains(EpollFlags::EPOLLRDHUP));
            }
            if flags.contains(EpollFlags::EPOLLOUT) {
                client.blocked = false;
                self.epoll.modify(
                    client.connection.socket(),
                    &mut EpollEvent::new(READING, key as u64),
                )?;
            }
        }
        Ok(count > 0)
    }

    /// Runs `step` on each client, and closes those that fail it or are finished.
    fn for_each_client(
        &mut self,
        mut step: impl FnMut(usize, &mut Client, &mut Shared, &Epoll) -> Result<(), Errno>,
    ) {
        self.clients.retain(|key, client| {
            let stepped = step(key, client, &mut self.shared, &self.epoll);
            let stays = stepped.is_ok() && !client.connection.is_finished();
            if !stays {
                let why = stepped.err().unwrap_or(Errno::ESHUTDOWN);
                dismiss(&self.epoll, &mut self.shared, key, client, why);
            }
            stays
        });
    }
}

/// Frees at once all that a departing client holds, however long its replies are delayed.
fn dismiss(epoll: &Epoll, shared: &mut Shared, key: usize, client: &Client, why: Errno) {
    tracing::debug!("NBD client {key} is gone: {why}");
    // Closing is not enough while a child that is being started has a copy of the descriptor.
    let _ = epoll.delete(client.connection.socket());
    for (_, flight) in &mut shared.flights {
        if flight.connection.take_if(|owner| *owner == key).is_some() {
            shared.pool.give(std::mem::take(&mut flight.data));
        }
    }
}

impl Transport for Nbd {
    fn readiness(&self) -> BorrowedFd<'_> {
        self.epoll.0.as_fd()
    }

    fn receive(&mut self, port: &mut Port<'_>) -> Result<bool, Error> {
        self.admit_arrivals();
        let mut active = !self.clients.is_empty() && self.note_events().map_err(epoll_failed)?;
        self.for_each_client(|_, client, shared, _| {
            client.connection.receive(shared, port).map(|any| active |= any)
        });
        Ok(active)
    }

    fn complete(&mut self, tag: Tag, result: IoResult<()>) {
        let flight = self.shared.flights.remove(tag.0 as usize);
        if let Some(key) = flight.connection {
            self.clients[key].connection.complete(flight, result);
        }
    }

    fn send(&mut self) -> Result<(), Error> {
        self.for_each_client(|key, client, shared, epoll| {
            if client.blocked || !client.connection.has_replies() {
                return Ok(());
            }
            match client.connection.send(&mut shared.pool) {
                Err(Errno::EAGAIN | Errno::EINTR) => {
                    client.blocked = true;
                    let mut event = EpollEvent::new(READING | EpollFlags::EPOLLOUT, key as u64);
                    epoll.modify(client.connection.socket(), &mut event)
                }
                sent => sent,
            }
        });
        Ok(())
    }
}
