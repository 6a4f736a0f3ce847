//! When each request is submitted.

use std::cmp::Reverse;
use std::collections::BinaryHeap;
use std::num::NonZeroU32;

use crate::units::{Span, Time};

pub(super) enum Pace {
    /// At the trace's times, plus this, however far behind the device is.
    Open(Span),
    /// As soon as fewer than `depth` are outstanding.
    Closed { depth: usize, outstanding: BinaryHeap<Reverse<Time>> },
}

impl Pace {
    pub fn new(depth: Option<NonZeroU32>, start: Time) -> Self {
        depth.map_or(Self::Open(start - Time(0)), |depth| Self::Closed {
            depth: depth.get() as usize,
            outstanding: BinaryHeap::new(),
        })
    }

    /// The time for a request stamped `arrival`, when the one before it was submitted at `now`.
    #[inline]
    pub fn next(&mut self, arrival: Time, now: Time) -> Time {
        match self {
            Self::Open(start) => arrival + *start,
            Self::Closed { depth, outstanding } if outstanding.len() < *depth => now,
            Self::Closed { outstanding, .. } => {
                outstanding.pop().map_or(now, |done| done.0.max(now))
            }
        }
    }

    #[inline]
    pub fn completes(&mut self, at: Time) {
        if let Self::Closed { outstanding, .. } = self {
            outstanding.push(Reverse(at));
        }
    }
}
