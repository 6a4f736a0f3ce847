//! Static wear levelling in every FTL, with nine tenths of the data cold.

use crate::config::Config;
use crate::device::{Backing, Device, Precondition};
use crate::ftl::FTLS;
use crate::request::{Op, Request};
use crate::units::{Bytes, Time};

const PAGE: u64 = 512;
const PAGES: u64 = 1600;

/// The widest that erase counts spread while the most worn block gets to 150.
fn widest_spread(ftl: &str, threshold: u32) -> u32 {
    let mut config = Config::default();
    let settings = format!(
        "ftl.kind={ftl} ftl.wear_threshold={threshold} ftl.map_cache=256 buffer.policy=none \
         device.capacity={} flash.page_size={PAGE} flash.pages_per_block=8 flash.channels=2 \
         flash.dies_per_channel=1 timing.model=none",
        PAGES * PAGE
    );
    settings.split(' ').for_each(|setting| config.apply(setting).unwrap());
    let mut device = Device::open(&config, Backing::NoPayload).unwrap();
    device.precondition(Precondition::Fill).unwrap();
    let submit = |device: &mut Device, op, page: u64| {
        let request = Request::new(op, Bytes(page * PAGE), Bytes(PAGE));
        device.submit(&request, &mut [], Time(0)).result.unwrap();
    };
    // These leave a snapshot of the discard log and a log block that nothing else disturbs.
    submit(&mut device, Op::Discard, PAGES - 1);
    submit(&mut device, Op::Write, PAGES - 16);
    let (mut rng, mut widest) = (config.rng("workload"), 0);
    loop {
        (0..200).for_each(|_| submit(&mut device, Op::Write, rng.u64(..PAGES / 10)));
        let wear = device.stats().wear;
        widest = widest.max(wear.max - wear.min);
        if wear.max >= 150 {
            return widest;
        }
    }
}

#[test]
fn the_spread_of_erase_counts_stays_within_twice_the_threshold() {
    for ftl in FTLS.iter().map(|kind| kind.name) {
        let spreads = [0, 8, 32].map(|threshold| widest_spread(ftl, threshold));
        println!("{ftl}: {spreads:?}");
        assert!(spreads[0] > 140 && spreads[1] <= 16 && spreads[2] <= 64, "{ftl}: {spreads:?}");
    }
}
