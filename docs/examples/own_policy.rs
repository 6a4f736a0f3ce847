//! A buffer policy written outside the crate, and run beside the built-in `lru`.

use nandemu::policy::{Access, Frame, Policy, Room, Shape};
use nandemu::stats::Stats;
use nandemu::{Backing, Bytes, Config, Device, Error, Lpn, Op, Request, Time};

/// CLOCK: a hand sweeps the frames, and spares once each page that was rewritten.
struct Clock {
    rewritten: Vec<bool>,
    held: usize,
    hand: usize,
}

impl Clock {
    fn new(shape: &Shape) -> Self {
        Self { rewritten: vec![false; shape.frames as usize], held: 0, hand: 0 }
    }
}

impl Policy for Clock {
    fn make_room(&mut self, _incoming: Lpn, victims: &mut Vec<Frame>) -> Room {
        if self.held < self.rewritten.len() {
            return Room::Ready;
        }
        loop {
            self.hand = (self.hand + 1) % self.rewritten.len();
            if !std::mem::take(&mut self.rewritten[self.hand]) {
                victims.push(Frame(self.hand as u32));
                return Room::Evict;
            }
        }
    }

    fn inserted(&mut self, access: Access) {
        self.rewritten[access.frame.index()] = false;
        self.held += 1;
    }

    fn hit(&mut self, access: Access) {
        self.rewritten[access.frame.index()] = true;
    }

    fn removed(&mut self, _page: Lpn, _frame: Frame) {
        self.held -= 1;
    }
}

/// Writes 160 hot pages in turn with a stream of cold ones, each as soon as the last is done.
fn run(mut device: Device) -> Result<Stats, Error> {
    let mut now = Time(0);
    for turn in 0..10_000_u64 {
        let hot = turn.wrapping_mul(turn).wrapping_mul(0x9E37_79B9_7F4A_7C15) / (u64::MAX / 160);
        for page in [hot, 1000 + turn] {
            let write = Request::new(Op::Write, Bytes::kib(4 * page), Bytes::kib(4));
            let completion = device.submit(&write, &mut [], now);
            completion.result?;
            now = completion.at;
        }
    }
    Ok(device.stats())
}

/// The counters of `lru`, then those of [`Clock`].
fn compare() -> Result<[Stats; 2], Error> {
    let mut config = Config::profile("ssd")?;
    config.set("buffer.size", "1MiB")?;
    config.set("buffer.writeback", "on-demand")?;
    let built_in = Device::open(&config, Backing::NoPayload)?;
    let mut own = Device::open(&config, Backing::NoPayload)?;
    own.use_policy(|shape| Box::new(Clock::new(shape)))?;
    Ok([run(built_in)?, run(own)?])
}

fn main() -> Result<(), Error> {
    for (name, stats) in ["lru", "clock"].into_iter().zip(compare()?) {
        println!("{name}: {} hits, {} pages programmed", stats.buffer.hits, stats.nand.programs);
    }
    Ok(())
}

#[test]
fn clock_keeps_more_hot_pages_than_lru() {
    let [lru, clock] = compare().unwrap();
    assert!(clock.buffer.hits > lru.buffer.hits && clock.nand.programs < lru.nand.programs);
}
