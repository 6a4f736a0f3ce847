//! Long writes: polling during them, and sharing their memory.

use std::sync::Arc;

use crate::collections::payload_memory::PayloadMemory;
use crate::collections::shared_bytes::SharedBytes;
use crate::request::Data;
use crate::tier::Poller;
use crate::{Backing, Bytes, Config, Device, Op, Request, Time};

#[test]
fn every_kind_of_tier_polls_and_that_changes_no_result() {
    for policy in ["none", "lru", "hytia"] {
        let mut config = Config::default();
        let settings = "device.capacity=64MiB flash.channels=2 flash.pages_per_block=16";
        settings.split(' ').for_each(|setting| config.apply(setting).unwrap());
        config.set("buffer.policy", policy).unwrap();
        let [mut plain, mut polling] =
            [(); 2].map(|()| Device::open(&config, Backing::NoPayload).unwrap());
        for (length, expected) in [(Bytes::kib(64), 0), (Bytes::mib(1), 15), (Bytes::mib(32), 511)]
        {
            let (write, mut taken) = (Request::new(Op::Write, Bytes(0), length), 0);
            let mut count = || taken += 1;
            let done = polling.submit_polling(
                &write,
                &mut Data::Shared(&[]),
                Time(0),
                &mut Poller::new(&mut count),
            );
            assert_eq!((done.result, taken), (Ok(()), expected), "{policy}");
            assert_eq!(done.at, plain.submit(&write, &mut [], Time(0)).at, "{policy}");
        }
        assert_eq!(polling.stats().nand.programs, plain.stats().nand.programs, "{policy}");
    }
}

#[test]
fn a_buffer_keeps_a_share_of_a_long_write_until_that_is_in_the_image() {
    let mut config = Config::default();
    config.apply("device.capacity=64MiB").unwrap();
    let mut device = Device::open(&config, Backing::Memory).unwrap();
    let memory = Arc::new(PayloadMemory::from(vec![7; 64 << 10]));
    let (write, shared) =
        (Request::new(Op::Write, Bytes(0), Bytes::kib(64)), SharedBytes::new(memory.clone()));
    device.offer(&shared);
    let data = &mut Data::Shared(&shared);
    device.submit_polling(&write, data, Time(0), &mut Poller::default()).result.unwrap();
    drop(shared);
    // Now only the buffer can have a share.
    device.offer(&SharedBytes::new(Arc::default()));
    assert_eq!(Arc::strong_count(&memory), 2);

    // Part of a shared page is written to a copy.
    let part = Request::new(Op::Write, Bytes(512), Bytes(512));
    device.submit(&part, &mut [9; 512], Time(0)).result.unwrap();
    device.submit(&Request::flush(), &mut [], Time(0)).result.unwrap();
    assert_eq!(Arc::strong_count(&memory), 1);
    let (mut read, mut expected) = (vec![0; 64 << 10], memory.to_vec());
    expected[512..1024].fill(9);
    device.submit(&Request { op: Op::Read, ..write }, &mut read, Time(0)).result.unwrap();
    assert!(read == expected);
}
