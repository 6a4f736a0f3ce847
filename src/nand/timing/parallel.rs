//! `parallel`: dies work at once, and share channels and the host link.

use super::calendar::Calendar;
use super::{Direction, Timing};
use crate::config::TimingSection;
use crate::medium::{Geometry, PageAddress};
use crate::units::{BlockId, Bytes, Rate, Span, Time};

#[derive(Clone, Default)]
struct Die {
    channel: usize,
    busy_until: Time,
    busy: Span,
}

impl Die {
    fn occupy(&mut self, start: Time, end: Time) -> Time {
        self.busy += end - start;
        self.busy_until = end;
        end
    }
}

pub(super) struct Parallel {
    geometry: Geometry,
    read: Span,
    program: Span,
    erase: Span,
    page_transfer: Span,
    link_rate: Rate,
    dies: Vec<Die>,
    channels: Vec<Calendar>,
    link: [Calendar; 2],
}

impl Parallel {
    pub fn new(timing: &TimingSection, geometry: &Geometry) -> Self {
        let die =
            |number: u32| Die { channel: (number % geometry.channels) as usize, ..Die::default() };
        Self {
            geometry: *geometry,
            read: timing.read,
            program: timing.program,
            erase: timing.erase,
            page_transfer: timing.channel_rate.time_for(Bytes(geometry.page_size.into())),
            link_rate: timing.link_rate,
            dies: (0..geometry.dies()).map(die).collect(),
            channels: (0..geometry.channels).map(|_| Calendar::new()).collect(),
            link: [Calendar::new(), Calendar::new()],
        }
    }
}

impl Timing for Parallel {
    /// The die holds the page in its register until the channel has taken it.
    fn read(&mut self, at: PageAddress, ready: Time) -> Time {
        let die = &mut self.dies[self.geometry.die_of(at.block)];
        let start = ready.max(die.busy_until);
        let end = self.channels[die.channel].book(self.page_transfer, start + self.read);
        die.occupy(start, end)
    }

    fn program(&mut self, at: PageAddress, ready: Time) -> Time {
        let die = &mut self.dies[self.geometry.die_of(at.block)];
        let start = ready.max(die.busy_until);
        let loaded = self.channels[die.channel].book(self.page_transfer, start);
        die.occupy(start, loaded + self.program)
    }

    fn erase(&mut self, block: BlockId, ready: Time) -> Time {
        let die = &mut self.dies[self.geometry.die_of(block)];
        let start = ready.max(die.busy_until);
        die.occupy(start, start + self.erase)
    }

    fn cross_link(&mut self, direction: Direction, size: Bytes, ready: Time) -> Time {
        self.link[direction as usize].book(self.link_rate.time_for(size), ready)
    }

    fn die_busy(&self) -> Vec<Span> {
        self.dies.iter().map(|die| die.busy).collect()
    }
}
