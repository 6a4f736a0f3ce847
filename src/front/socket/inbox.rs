//! Cuts a byte stream into frames. A write's payload is used where it was received.

use std::marker::PhantomData;
use std::ops::Range;

use zerocopy::FromBytes;

use crate::collections::payload_memory::PayloadMemory;
use crate::units::CACHE_LINE;

/// What one receive asks for: many small requests, yet few enough to stay in the cache.
const WINDOW: usize = 128 << 10;
/// A payload this long is received on its own, since moving part of it costs more than a receive.
const LONG_PAYLOAD: usize = 32 << 10;
/// Room beyond a power of two, for the headers and checksums round a payload of that length.
const SLACK: usize = 512;
/// The most memory that an idle inbox keeps: enough for the longest writes that are common.
const KEPT_WHEN_IDLE: usize = (1 << 20) + SLACK;

/// The start of a frame, which has a fixed size and says how much follows.
pub(crate) trait FrameHeader: FromBytes + Copy + Send {
    /// A longer payload is passed over.
    const MAX_PAYLOAD: usize;

    /// If not, there is no telling where the next frame starts.
    fn is_valid(&self) -> bool;

    /// Bytes that follow the header.
    fn payload_len(&self) -> usize;
}

pub(crate) enum Next<'a, H> {
    /// The payload is empty if it was too long to keep.
    Frame(H, &'a [u8]),
    /// A payload that takes long to write, so that the inbox should fill again meanwhile.
    /// It leaves with the memory that it arrived in, and its place there.
    LongPayload(H, PayloadMemory, Range<usize>),
    Incomplete,
    Invalid(H),
}

pub(crate) struct Inbox<H> {
    memory: PayloadMemory,
    start: usize,
    end: usize,
    /// Bytes of a refused payload that are still to be passed over.
    to_skip: usize,
    header: PhantomData<H>,
}

impl<H: FrameHeader> Inbox<H> {
    const HEADER_LEN: usize = size_of::<H>();

    pub fn new() -> Self {
        Self {
            memory: PayloadMemory::new(WINDOW + SLACK),
            start: 0,
            end: 0,
            to_skip: 0,
            header: PhantomData,
        }
    }

    /// The inbox takes `spare`, of any length, in place of the memory that a long payload leaves with.
    pub fn next(&mut self, spare: &mut PayloadMemory) -> Next<'_, H> {
        let skipped = self.to_skip.min(self.end - self.start);
        self.start += skipped;
        self.to_skip -= skipped;
        let Some(header) = self.first_header() else { return Next::Incomplete };
        if !header.is_valid() {
            return Next::Invalid(header);
        }
        let (payload, len) = (self.start + Self::HEADER_LEN, header.payload_len());
        if len > H::MAX_PAYLOAD {
            (self.start, self.to_skip) = (payload, len);
            return Next::Frame(header, &[]);
        }
        if payload + len > self.end {
            let needed = CACHE_LINE + self.wanted_len();
            if needed > self.memory.len() && spare.len() >= needed {
                *spare = self.move_to(std::mem::take(spare));
            }
            return Next::Incomplete;
        }
        self.start = payload + len;
        if len <= WINDOW {
            return Next::Frame(header, &self.memory[payload..self.start]);
        }
        let payload = payload..self.start;
        let memory = self.move_to(std::mem::take(spare));
        Next::LongPayload(header, memory, payload)
    }

    /// Whether `next` would say `Incomplete`, and nothing is being passed over.
    pub fn needs_more(&self) -> bool {
        self.to_skip == 0
            && self.first_header().is_none_or(|header| {
                let len = header.payload_len();
                header.is_valid()
                    && len <= H::MAX_PAYLOAD
                    && Self::HEADER_LEN + len > self.end - self.start
            })
    }

    /// The frames that `next` has not yet returned, each with what has arrived of its payload.
    pub fn waiting(&self) -> impl Iterator<Item = (H, &[u8])> + Clone {
        let mut rest = self.memory[self.start..self.end].get(self.to_skip..).unwrap_or_default();
        std::iter::from_fn(move || {
            let (header, after) = H::read_from_prefix(rest).ok().filter(|(it, _)| it.is_valid())?;
            let payload;
            (payload, rest) = after.split_at(header.payload_len().min(after.len()));
            Some((header, payload))
        })
    }

    /// Where to receive, once `next` has said `Incomplete`. It is never empty.
    pub fn room(&mut self) -> &mut [u8] {
        let (wanted, start) = (self.wanted_len(), Self::best_start(&self.memory));
        if CACHE_LINE + wanted > self.memory.len() {
            let len = (CACHE_LINE + wanted - SLACK).next_power_of_two() + SLACK;
            self.move_to(PayloadMemory::new(len));
        } else if self.start != start {
            self.memory.copy_within(self.start..self.end, start);
            (self.start, self.end) = (start, start + self.end - self.start);
        }
        &mut self.memory[self.end..self.start + wanted]
    }

    /// Notes that `len` bytes of the room were filled.
    pub fn received(&mut self, len: usize) {
        self.end += len;
    }

    /// Gives up memory that only a very long write needed, once `next` has said `Incomplete`.
    /// `spare` keeps the larger of that and its own, for the next such write of any client.
    pub fn shrink(&mut self, spare: &mut PayloadMemory) {
        if self.memory.len() > KEPT_WHEN_IDLE && self.wanted_len() <= WINDOW {
            let large = self.move_to(PayloadMemory::new(WINDOW + SLACK));
            if large.len() > spare.len() {
                *spare = large;
            }
        }
    }

    /// How much to have in memory after the next receive: a long payload and the header after it,
    /// or else a window.
    fn wanted_len(&self) -> usize {
        match self.first_header().map(|header| header.payload_len()) {
            Some(len @ LONG_PAYLOAD..) => len + 2 * Self::HEADER_LEN,
            _ => WINDOW,
        }
    }

    /// Carries on in `memory`, and gives back the old.
    fn move_to(&mut self, mut memory: PayloadMemory) -> PayloadMemory {
        let kept = &self.memory[self.start..self.end];
        memory.grow_to(CACHE_LINE + kept.len());
        let start = Self::best_start(&memory);
        memory[start..][..kept.len()].copy_from_slice(kept);
        (self.start, self.end) = (start, start + kept.len());
        std::mem::replace(&mut self.memory, memory)
    }

    /// Where a frame starts whose payload is aligned for fast copies.
    fn best_start(memory: &[u8]) -> usize {
        (memory.as_ptr().addr() + Self::HEADER_LEN).wrapping_neg() % CACHE_LINE
    }

    fn first_header(&self) -> Option<H> {
        H::read_from_prefix(&self.memory[self.start..self.end]).ok().map(|(header, _)| header)
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    #[derive(Clone, Copy, FromBytes)]
    struct Length([u8; 4]);

    impl FrameHeader for Length {
        const MAX_PAYLOAD: usize = 1 << 20;

        fn is_valid(&self) -> bool {
            self.payload_len() <= 2 * Self::MAX_PAYLOAD
        }

        fn payload_len(&self) -> usize {
            u32::from_le_bytes(self.0) as usize
        }
    }

    /// The payloads in `stream`, when it arrives at most `piece` bytes at a time.
    fn payloads(mut stream: &[u8], piece: usize) -> Vec<Vec<u8>> {
        let (mut inbox, mut spare, mut found) =
            (Inbox::<Length>::new(), PayloadMemory::default(), Vec::new());
        loop {
            let needed_more = inbox.needs_more();
            let next = inbox.next(&mut spare);
            assert!(!needed_more || matches!(next, Next::Incomplete));
            match next {
                Next::Frame(_, payload) => found.push(payload.to_vec()),
                Next::LongPayload(_, memory, place) => {
                    found.push(memory[place].to_vec());
                    spare = memory;
                }
                Next::Incomplete if !stream.is_empty() => {
                    inbox.shrink(&mut spare);
                    let room = inbox.room();
                    let len = room.len().min(piece).min(stream.len());
                    assert!(len > 0);
                    room[..len].copy_from_slice(stream.split_off(..len).unwrap());
                    inbox.received(len);
                    assert!(
                        inbox.waiting().all(|(header, part)| part.len() <= header.payload_len())
                    );
                }
                _ => return found,
            }
        }
    }

    fn writes(payloads: &[Vec<u8>]) -> Vec<u8> {
        let framed =
            |payload: &Vec<u8>| [&(payload.len() as u32).to_le_bytes()[..], payload].concat();
        payloads.iter().map(framed).collect::<Vec<_>>().concat()
    }

    proptest! {
        #![proptest_config(ProptestConfig {
            cases: 64,
            rng_seed: prop::test_runner::RngSeed::Fixed(1),
            ..ProptestConfig::default()
        })]

        #[test]
        fn frames_survive_any_cutting(
            lengths in prop::collection::vec(prop_oneof![0..5000usize, 0..3 * WINDOW], 1..12),
            piece in prop_oneof![1..60usize, 1..4 * WINDOW],
        ) {
            let sent: Vec<Vec<u8>> =
                lengths.iter().map(|&len| (0..len).map(|at| (at % 251) as u8).collect()).collect();
            prop_assert!(payloads(&writes(&sent), piece) == sent);
        }
    }

    #[test]
    fn an_overlong_payload_is_passed_over() {
        let stream = writes(&[vec![1; Length::MAX_PAYLOAD + 1], vec![2; 3]]);
        assert_eq!(payloads(&stream, 100_000), [vec![], vec![2; 3]]);
    }
}
