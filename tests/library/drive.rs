//! A device without payload, driven by pages and microseconds.

use nandemu::{Backing, Bytes, Config, Device, Op, Precondition, Request, Time};

pub const PAGE: u64 = 4096;

pub fn config(settings: &[&str]) -> Config {
    let mut config = Config::default();
    settings.iter().for_each(|setting| config.apply(setting).unwrap());
    config
}

pub struct Drive(pub Device);

impl Drive {
    /// A device with no buffer, every page of which has been written once.
    pub fn full(settings: &[&str]) -> Self {
        let config = config(&[&["buffer.policy=none"], settings].concat());
        let mut device = Device::open(&config, Backing::NoPayload).unwrap();
        device.precondition(Precondition::Fill).unwrap();
        Self(device)
    }

    pub fn pages(&self) -> u64 {
        self.0.capacity().0 / PAGE
    }

    /// When a request that arrives at `now` completes.
    pub fn submit(&mut self, request: Request, now: u64) -> f64 {
        let completion = self.0.submit(&request, &mut [], Time(now * 1000));
        completion.result.unwrap();
        completion.at.0 as f64 / 1000.0
    }

    pub fn read(&mut self, page: u64, now: u64) -> f64 {
        self.submit(Request::new(Op::Read, Bytes(page * PAGE), Bytes(PAGE)), now)
    }

    pub fn write(&mut self, page: u64, now: u64) -> f64 {
        self.submit(Request::new(Op::Write, Bytes(page * PAGE), Bytes(PAGE)), now)
    }
}
