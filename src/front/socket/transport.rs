//! All connections of one protocol, as one transport of the data thread.

use std::os::fd::OwnedFd;
use std::sync::mpsc;

use nix::errno::Errno;
use nix::poll::PollFlags;
use slab::Slab;

use super::connection::Connection;
use super::protocol::Protocol;
use super::requests::Shared;
use crate::error::{Error, IoResult};
use crate::front::Handle;
use crate::front::engine::Port;
use crate::front::poll_set::{MOST_PER_TRANSPORT, PollSet};
use crate::front::reply_queue::RequestId;
use crate::front::transport::Transport;
use crate::request::Op;
use crate::units::Time;

pub(crate) const MAX_CONNECTIONS: usize = MOST_PER_TRANSPORT;

/// Hands connections to the data thread.
pub(crate) struct Connections<P> {
    handle: Handle,
    arrivals: mpsc::Sender<(OwnedFd, P)>,
}

impl<P: Protocol> Connections<P> {
    /// Attaches the protocol's transport to the data thread.
    pub fn open(handle: &Handle, common: P::Common) -> Self {
        let (arrivals, clients) = Clients::new(common);
        handle.call(|server| server.attach(Box::new(clients)));
        Self { handle: handle.clone(), arrivals }
    }

    pub fn admit(&self, socket: OwnedFd, protocol: P) {
        // If the thread has ended, this closes the socket.
        let _ = self.arrivals.send((socket, protocol));
        self.handle.wake();
    }
}

pub(crate) struct Clients<P: Protocol> {
    arrivals: mpsc::Receiver<(OwnedFd, P)>,
    clients: Slab<Connection<P>>,
    common: P::Common,
    shared: Shared<P::Ticket>,
    /// How many connections there have been.
    admitted: u64,
}

impl<P: Protocol> Clients<P> {
    pub fn new(common: P::Common) -> (mpsc::Sender<(OwnedFd, P)>, Self) {
        let (sender, arrivals) = mpsc::channel();
        let (clients, shared) = (Slab::new(), Shared::new());
        (sender, Self { arrivals, clients, common, shared, admitted: 0 })
    }

    fn admit_arrivals(&mut self) {
        while let Ok((socket, protocol)) = self.arrivals.try_recv() {
            if self.clients.len() == MAX_CONNECTIONS && !self.make_room() {
                tracing::warn!("refused an {} connection: {MAX_CONNECTIONS} is the limit", P::NAME);
                continue;
            }
            let key = self.clients.vacant_key();
            self.admitted += 1;
            self.clients.insert(Connection::new(key, self.admitted, socket, protocol));
        }
    }

    /// Closes the oldest connection that is not established, so that idlers lock nobody out.
    fn make_room(&mut self) -> bool {
        let idlers = self.clients.iter().filter(|(_, client)| !client.protocol.is_established());
        let oldest = idlers.min_by_key(|(_, client)| client.number).map(|(key, _)| key);
        oldest.map(|key| self.close(key)).is_some()
    }

    fn close(&mut self, key: usize) {
        self.clients.remove(key).close(&mut self.common, &mut self.shared);
    }

    /// The socket of a client that has hung up is always ready, so it is not watched.
    fn connected(&self) -> impl Iterator<Item = (usize, &Connection<P>)> {
        self.clients.iter().filter(|(_, client)| !client.has_hung_up())
    }

    /// What each client's socket is ready for, by key. Those that rest are left alone.
    fn look(&self) -> Result<[PollFlags; MAX_CONNECTIONS], Errno> {
        let mut found = [PollFlags::empty(); MAX_CONNECTIONS];
        let awake = || self.connected().filter(|(_, client)| !client.is_resting());
        let mut sockets = awake().map(|(_, client)| client.wanted());
        let Some((first, wanted)) = sockets.next() else { return Ok(found) };
        let mut polls = PollSet::<MAX_CONNECTIONS>::new(first, wanted);
        for (socket, wanted) in sockets {
            polls.add(socket, wanted);
        }
        for ((key, _), ready) in awake().zip(polls.look()?) {
            found[key] = ready;
        }
        Ok(found)
    }
}

impl<P: Protocol> Transport for Clients<P> {
    fn watch<'fd>(&'fd self, polls: &mut PollSet<'fd>) {
        for (socket, wanted) in self.connected().map(|(_, client)| client.wanted()) {
            polls.add(socket, wanted);
        }
    }

    fn deadline(&self) -> Option<Time> {
        self.connected().filter_map(|(_, client)| client.protocol.deadline(&self.common)).min()
    }

    fn receive(&mut self, port: &mut Port<'_>) -> Result<bool, Error> {
        self.admit_arrivals();
        for (_, client) in &mut self.clients {
            client.pace(port);
        }
        // Taken before the look, so that a stall of this thread does not count against a client.
        let passed = self.deadline().filter(|&deadline| deadline <= port.now());
        let ready = self.look().map_err(|error| {
            Error::Failed(format!("cannot poll {} connections: {error}", P::NAME))
        })?;
        let mut active = passed.is_some();
        while let Some((id, request)) = port.take_fetched() {
            if request.op == Op::Read {
                self.shared.submit_read(id, &request, port);
            } else {
                self.clients.iter_mut().for_each(|(_, client)| client.note_fetched(id));
            }
            active = true;
        }
        for (key, client) in &mut self.clients {
            client.notice(ready[key]);
            active |= client.receive(&mut self.common, &mut self.shared, port);
            active |= !ready[key].is_empty();
        }
        if passed.is_some() {
            for (_, client) in &mut self.clients {
                if client.protocol.deadline(&self.common) == passed {
                    tracing::info!("dropped an {} connection that had gone silent", P::NAME);
                    client.hang_up(&mut self.shared);
                }
            }
        }
        Ok(active)
    }

    fn complete(&mut self, id: RequestId, result: IoResult<()>) {
        let request = self.shared.in_flight.remove(id.0 as usize);
        if let Some(key) = request.connection {
            self.clients[key].complete(request, result, &mut self.common, &mut self.shared);
        }
    }

    fn send(&mut self) -> Result<(), Error> {
        for (_, client) in &mut self.clients {
            client.send(&mut self.shared);
        }
        while let Some((key, _)) = self.clients.iter().find(|(_, client)| client.is_finished()) {
            self.close(key);
        }
        Ok(())
    }

    fn begin_stop(&mut self) {
        self.admit_arrivals();
        for (_, client) in &mut self.clients {
            client.begin_stop();
        }
    }

    fn is_busy(&self) -> bool {
        !self.clients.is_empty()
    }
}
