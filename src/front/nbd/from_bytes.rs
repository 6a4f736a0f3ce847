//! Takes a client's bytes through every parser with no socket, for the fuzz target.

use super::handshake::{Export, Handshake, Step};
use super::transmission::list_extents;
use super::wire::{Command, EXTENT_LEN, Header, Session};
use crate::collections::payload_memory::PayloadMemory;
use crate::device::Device;
use crate::front::socket::{Inbox, Next, Pool};
use crate::request::Op;
use crate::units::Time;

const HAS_ROOM: bool = true;

/// After the handshake, `stream` arrives at most `piece` bytes at a time.
pub(crate) fn serve_bytes(device: &mut Device, mut stream: &[u8], piece: usize) {
    let (mut handshake, mut step) = Handshake::start(Export::of(device));
    let session = loop {
        step = match step {
            Step::Read(length) => match stream.split_off(..length) {
                Some(input) => handshake.feed(input, HAS_ROOM),
                None => return,
            },
            Step::Transmit(session) => break session,
            Step::Close => return,
        };
    };
    let (mut inbox, mut spare, mut pool) =
        (Inbox::<Header>::new(), PayloadMemory::default(), Pool::default());
    loop {
        match inbox.next(&mut spare) {
            Next::Frame(header, payload) => answer(device, header, session, payload, &mut pool),
            Next::LongPayload(header, memory, place) => {
                answer(device, header, session, &memory[place], &mut pool);
                spare = memory;
            }
            Next::Incomplete if !stream.is_empty() => {
                let room = inbox.room();
                let (now, later) = stream.split_at(room.len().min(piece).min(stream.len()));
                assert!(!now.is_empty(), "the inbox has no room");
                room[..now.len()].copy_from_slice(now);
                inbox.received(now.len());
                for command in inbox.waiting().map(|(header, _)| header.command(session)) {
                    if let Ok(Command::Io(request)) = command {
                        device.prefetch(request.offset, request.length);
                    }
                }
                stream = later;
            }
            Next::Incomplete | Next::Invalid(_) => return,
        }
    }
}

fn answer(device: &mut Device, header: Header, session: Session, payload: &[u8], pool: &mut Pool) {
    let outcome = header.command(session).and_then(|command| {
        let mut data = pool.take(match command {
            Command::Io(request) if request.op == Op::Read => request.length.0 as usize,
            Command::BlockStatus { .. } => 4 * EXTENT_LEN,
            _ => 0,
        });
        let result = match command {
            Command::Io(request) => {
                let bytes = if request.op == Op::Read {
                    data.bytes_mut()
                } else {
                    &mut payload.to_vec()[..]
                };
                device
                    .submit(&request, bytes, Time(0))
                    .result
                    .map_err(|error| header.failure(error))
            }
            Command::BlockStatus { offset, length, .. } => {
                list_extents(device, offset, length, &mut data)
            }
            Command::Disconnect => Ok(()),
        };
        let length = data.bytes().len();
        pool.give(data);
        result.map(|()| length)
    });
    header.reply(session, outcome);
}
