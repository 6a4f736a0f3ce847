//! Replies that are not to be sent yet: they wait for their time, and some for a host sync first.

use std::cmp::Ordering;
use std::collections::BinaryHeap;

use super::transport::Tag;
use crate::error::{IoError, IoResult};
use crate::units::Time;

const USUAL_DEPTH: usize = 1024;

#[derive(Debug, PartialEq, Eq)]
pub(super) struct Reply {
    pub due: Time,
    /// Replies due together go in the order of their requests.
    pub arrival: u64,
    pub transport: usize,
    pub tag: Tag,
    pub result: IoResult<()>,
}

/// The earliest is the greatest, and so the top of the heap.
impl Ord for Reply {
    fn cmp(&self, other: &Self) -> Ordering {
        (other.due, other.arrival).cmp(&(self.due, self.arrival))
    }
}

impl PartialOrd for Reply {
    fn partial_cmp(&self, other: &Self) -> Option<Ordering> {
        Some(self.cmp(other))
    }
}

pub(super) struct Held {
    timed: BinaryHeap<Reply>,
    /// A sync that was already running when these arrived does not cover them.
    for_next_sync: Vec<Reply>,
    for_running_sync: Vec<Reply>,
}

impl Held {
    pub fn new() -> Self {
        Self {
            timed: BinaryHeap::with_capacity(USUAL_DEPTH),
            for_next_sync: Vec::with_capacity(USUAL_DEPTH),
            for_running_sync: Vec::with_capacity(USUAL_DEPTH),
        }
    }

    pub fn hold(&mut self, reply: Reply, needs_sync: bool) {
        if needs_sync { self.for_next_sync.push(reply) } else { self.timed.push(reply) }
    }

    pub fn next_due(&self) -> Option<Time> {
        self.timed.peek().map(|reply| reply.due)
    }

    pub fn take_due(&mut self, now: Time) -> Option<Reply> {
        if self.next_due()? <= now { self.timed.pop() } else { None }
    }

    pub fn wants_sync(&self) -> bool {
        !self.for_next_sync.is_empty()
    }

    pub fn sync_started(&mut self) {
        self.for_running_sync.append(&mut self.for_next_sync);
    }

    pub fn sync_ended(&mut self, result: IoResult<()>) {
        let synced = self.for_running_sync.drain(..);
        self.timed.extend(synced.map(|reply| Reply { result: reply.result.and(result), ..reply }));
    }

    /// Makes every reply a failure that is due by `now`.
    pub fn fail_all(&mut self, error: IoError, now: Time) {
        let mut replies = std::mem::take(&mut self.timed).into_vec();
        replies.append(&mut self.for_running_sync);
        replies.append(&mut self.for_next_sync);
        for reply in &mut replies {
            (reply.due, reply.result) = (reply.due.min(now), Err(error));
        }
        self.timed = replies.into();
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn reply(tag: u32, due: u64) -> Reply {
        Reply { due: Time(due), arrival: tag.into(), transport: 0, tag: Tag(tag), result: Ok(()) }
    }

    fn due_by(held: &mut Held, now: u64) -> Vec<(u32, IoResult<()>)> {
        std::iter::from_fn(|| held.take_due(Time(now))).map(|r| (r.tag.0, r.result)).collect()
    }

    #[test]
    fn replies_leave_by_time_then_by_arrival() {
        let mut held = Held::new();
        for (tag, due) in [(0, 30), (1, 10), (2, 10), (3, 10), (4, 31)] {
            held.hold(reply(tag, due), false);
        }
        assert_eq!(due_by(&mut held, 9), []);
        assert_eq!(due_by(&mut held, 30), [1, 2, 3, 0].map(|tag| (tag, Ok(()))));
    }

    #[test]
    fn a_sync_covers_only_what_came_before_it() {
        let mut held = Held::new();
        held.hold(reply(0, 5), true);
        held.sync_started();
        held.hold(reply(1, 5), true);
        assert_eq!(due_by(&mut held, 9), []);
        held.sync_ended(Ok(()));
        assert_eq!(due_by(&mut held, 4), []);
        assert_eq!(due_by(&mut held, 9), [(0, Ok(()))]);
        assert!(held.wants_sync());
        held.sync_started();
        held.sync_ended(Err(IoError::Host(28)));
        assert_eq!(due_by(&mut held, 9), [(1, Err(IoError::Host(28)))]);
    }

    #[test]
    fn a_cut_fails_every_reply_at_once() {
        let mut held = Held::new();
        held.hold(reply(0, 1000), true);
        held.sync_started();
        held.hold(reply(1, 1000), true);
        held.hold(reply(2, 1000), false);
        held.fail_all(IoError::PowerCut, Time(7));
        assert_eq!(due_by(&mut held, 7), [0, 1, 2].map(|tag| (tag, Err(IoError::PowerCut))));
    }
}
