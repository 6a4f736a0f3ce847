//! Exact times on the virtual clock. A page takes 40 µs to read, 200 to program, 10 on a channel
//! and 1 on the link, and an erase takes 2,000. The controller takes no time.

use nandemu::{Bytes, Op, Request, Time};

use crate::drive::{Drive, PAGE};

const LATER: u64 = 100_000;

/// One die and 32 blocks of 4 pages, unless `settings` say otherwise.
fn drive(settings: &[&str]) -> Drive {
    let base = [
        "device.capacity=512KiB",
        "flash.pages_per_block=4",
        "flash.channels=1",
        "flash.dies_per_channel=1",
        "timing.channel_rate=409.6MB/s",
        "timing.link_rate=4096MB/s",
        "timing.read_latency=0",
        "timing.write_latency=0",
        "timing.read_iops=0",
        "timing.write_iops=0",
        "timing.read_ahead=0",
        "ftl.gc_mode=blocking",
    ];
    Drive::full(&[&base, settings].concat())
}

/// Uses up the free blocks, so that the next write collects, and leaves the die idle by `LATER`.
fn on_the_brink(settings: &[&str], stride: u64) -> Drive {
    let mut drive = drive(settings);
    (0..20).for_each(|n| _ = drive.write(n * stride, 0));
    assert_eq!(drive.0.stats().nand.erases, 0);
    drive
}

#[test]
fn one_read_and_one_write() {
    assert_eq!(drive(&[]).read(0, 0), 51.0);
    assert_eq!(drive(&[]).write(0, 0), 211.0);
}

#[test]
fn the_controller_adds_its_latency_to_each_command() {
    let mut drive = drive(&["timing.read_latency=7us", "timing.write_latency=30us"]);
    assert_eq!([drive.read(0, 0), drive.write(0, 1000)], [58.0, 1241.0]);
}

#[test]
fn only_the_part_asked_for_is_transferred_and_the_next_part_needs_no_read() {
    let mut drive = drive(&[]);
    let mut read =
        |offset, now| drive.submit(Request::new(Op::Read, Bytes(offset), Bytes(1024)), now);
    assert_eq!([read(0, 0), read(1024, 100), read(1024, 200)], [42.75, 102.75, 242.75]);
    assert_eq!(drive.0.stats().nand.reads, 2);
}

#[test]
fn a_read_goes_ahead_of_queued_programs_but_never_of_its_own() {
    for suspend in ["timing.suspend=none", "timing.suspend=both"] {
        let mut drive = drive(&[suspend]);
        assert_eq!(drive.write(0, 0), 211.0);
        assert_eq!(drive.read(0, 30), 262.0, "{suspend}");
    }
    let mut drive = drive(&[]);
    assert_eq!([drive.write(0, 0), drive.write(1, 0), drive.write(2, 0)], [211.0, 421.0, 631.0]);
    assert_eq!(drive.read(100, 30), 262.0);
    assert_eq!(drive.submit(Request::flush(), 40), 681.0);
}

#[test]
fn paced_collection_spreads_over_the_writes() {
    let mut drive = drive(&["ftl.gc_mode=paced", "flash.over_provision=0.5", "ftl.gc_idle=0"]);
    let mut rng = fastrand::Rng::with_seed(1);
    for now in (0..2000).map(|n| n * LATER) {
        // At worst a block's valid pages are moved and it is erased.
        let worst = 3.0 * (50.0 + 210.0) + 2000.0 + 211.0;
        assert!(drive.write(rng.u64(..drive.pages()), now) <= now as f64 + worst);
    }
    assert!(drive.0.stats().nand.programs_by_cause.gc > 500);
}

#[test]
fn two_reads_share_a_die_a_channel_or_only_the_link() {
    for (settings, second_page, end) in [
        ("flash.channels=2", 2, 101.0),
        ("flash.dies_per_channel=2", 1, 61.0),
        ("flash.channels=2", 1, 52.0),
    ] {
        let mut drive = drive(&[settings]);
        assert_eq!([drive.read(0, 0), drive.read(second_page, 0)], [51.0, end], "{settings}");
    }
}

#[test]
fn a_busy_die_does_not_hold_up_its_neighbour() {
    let mut drive = drive(&["flash.dies_per_channel=2"]);
    assert_eq!(drive.write(9, 0), 211.0);
    assert_eq!(drive.read(0, 20), 262.0);
    assert_eq!(drive.read(1, 30), 81.0);
}

#[test]
fn a_read_waits_behind_an_erase_unless_it_may_suspend_it() {
    for (suspend, read_end, next_write_end) in [("none", 2052.0, 2471.0), ("erase", 171.0, 2491.0)]
    {
        let mut drive = on_the_brink(&[&format!("timing.suspend={suspend}")], 1);
        assert_eq!(drive.write(20, LATER), LATER as f64 + 2211.0);
        assert_eq!(drive.read(100, LATER + 100), LATER as f64 + read_end);
        assert_eq!(drive.write(21, LATER + 200), LATER as f64 + next_write_end);
    }
}

#[test]
fn only_both_suspends_a_program() {
    for (suspend, read_end) in [("erase", 262.0), ("both", 121.0)] {
        let mut drive = drive(&[&format!("timing.suspend={suspend}")]);
        drive.write(0, 0);
        assert_eq!(drive.read(100, 50), read_end);
    }
}

#[test]
fn collection_stalls_the_write_that_needs_the_room() {
    let mut drive = on_the_brink(&[], 4);
    // Four victims with three valid pages each free one block.
    let stall = 12.0 * (50.0 + 210.0) + 4.0 * 2000.0;
    assert_eq!(drive.write(80, LATER), LATER as f64 + stall + 211.0);
    let nand = drive.0.stats().nand;
    assert_eq!((nand.programs_by_cause.gc, nand.reads_by_cause.gc, nand.erases), (12, 12, 4));
}

#[test]
fn an_idle_device_collects_ahead() {
    let mut drive = on_the_brink(&["ftl.gc_idle=0.75", "ftl.gc_idle_after=1ms"], 4);
    assert_eq!(drive.write(80, LATER), LATER as f64 + 211.0);
    assert!(drive.0.stats().ftl.idle_collections > 0);
}

#[test]
fn fixed_runs_one_operation_at_a_time_and_charges_nothing_else() {
    let mut drive = drive(&["flash.channels=2", "timing.model=fixed", "timing.read=130.9us"]);
    assert_eq!([drive.read(0, 0), drive.read(1, 0), drive.write(2, 0)], [130.9, 261.8, 461.8]);
}

#[test]
fn planes_work_together_on_the_same_page_only() {
    for (second_page, end) in [(1, 61.0), (3, 101.0)] {
        let mut drive = drive(&["flash.planes=2"]);
        assert_eq!([drive.read(0, 0), drive.read(second_page, 0)], [51.0, end]);
    }
}

#[test]
fn cell_types_have_fast_and_slow_pages() {
    let mut mlc = drive(&["timing.cell=mlc", "timing.read=56us", "timing.program=1575us"]);
    assert_eq!([mlc.read(0, 0), mlc.read(1, 1000)], [59.0, 1075.0]);
    assert_eq!([mlc.write(0, 2000), mlc.write(1, 10_000)], [2861.0, 12_311.0]);
    let mut tlc = drive(&["timing.cell=tlc", "timing.read=80us"]);
    assert_eq!([0, 1, 2].map(|page| tlc.read(page, page * 1000)), [67.5, 1088.5, 2117.0]);
    let mut qlc = drive(&["timing.cell=qlc", "timing.read=121.7us"]);
    assert_eq!(
        [0, 1, 2, 3].map(|page| qlc.read(page, page * 1000)),
        [58.9, 1087.2, 2145.6, 3239.1]
    );
}

fn read_times(settings: &[&str]) -> Vec<f64> {
    let mut drive = drive(settings);
    (0..1000).map(|n| drive.read(0, n * 1000) - (n * 1000 + 11) as f64).collect()
}

#[test]
fn jitter_is_bounded_and_follows_the_seed() {
    let times = read_times(&["timing.jitter=0.25"]);
    assert!(times.iter().all(|time| (30.0..=50.0).contains(time)));
    assert!(times.iter().any(|&time| time < 31.0) && times.iter().any(|&time| time > 49.0));
    assert_eq!(times, read_times(&["timing.jitter=0.25"]));
    assert_ne!(times, read_times(&["timing.jitter=0.25", "seed=1"]));
}

#[test]
fn a_table_is_drawn_from_by_weight() {
    let table = tempfile::NamedTempFile::new().unwrap();
    std::fs::write(&table, "operation,latency,count\nread,30us,9\nRead; 0.5ms # a retry\n")
        .unwrap();
    let setting = format!("timing.table={}", table.path().display());
    let times = read_times(&[&setting]);
    let count = |time| times.iter().filter(|&&other| other == time).count();
    assert_eq!(count(30.0) + count(500.0), 1000);
    assert!((70..130).contains(&count(500.0)));
    assert_eq!(drive(&[&setting]).write(0, 0), 211.0, "programs are not in the table");
}

#[test]
fn on_demand_waits_for_its_victim_and_background_only_for_a_frame() {
    let ends = |writeback: &str| -> Vec<f64> {
        let mut drive = drive(&["buffer.policy=lru", "buffer.size=32KiB", writeback]);
        let ends = (0..9).map(|page| drive.write(page, page * 100) - (page * 100) as f64).collect();
        // Eight pages are left to write one after another, behind any that are on their way.
        assert!(drive.submit(Request::flush(), 900) > 900.0 + 7.0 * 210.0);
        ends
    };
    assert_eq!(ends("buffer.writeback=on-demand")[7..], [1.0, 211.0]);
    assert_eq!(ends("buffer.writeback=background")[7..], [1.0, 111.0]);
}

#[test]
fn a_durable_discard_costs_one_record_and_later_reads_cost_no_nand_time() {
    let mut drive = drive(&[]);
    let discard = Request::new(Op::Discard, Bytes(0), Bytes(100 * PAGE));
    assert_eq!(drive.submit(discard, 0), 0.0);
    let discard = discard.with_fua(true);
    assert_eq!([drive.submit(discard, 0), drive.submit(discard, 1000)], [210.0, 1000.0]);
    assert_eq!(drive.read(5, 2000), 2001.0);
    assert!(drive.0.stats().notes.iter().any(|note| note.contains("found no data")));
}

#[test]
fn retries_and_spikes_take_their_time() {
    assert_eq!(drive(&["faults.spike_chance=1", "faults.spike=7ms"]).read(0, 0), 7051.0);
    // About 328 wrong bits, where a read corrects 250 and one retry 375.
    let mut worn = drive(&["faults.bit_error_rate=0.01", "faults.ecc_bits=250"]);
    assert_eq!(worn.read(0, 0), 101.0);
}

#[test]
fn the_report_has_rates_and_a_latency_for_each_kind_of_request() {
    let mut drive = drive(&["timing.model=fixed", "timing.read=100us", "timing.program=500us"]);
    drive.write(0, 0);
    drive.submit(Request::flush(), 300);
    drive.submit(Request::new(Op::Discard, Bytes(PAGE), Bytes(PAGE)).with_fua(true), 1000);
    for at in [2000, 3000, 3900] {
        drive.read(5, at);
    }
    let stats = drive.0.stats();
    let (rates, times) = (stats.throughput, stats.latency_us);
    assert_eq!([rates.iops, rates.read_iops, rates.write_iops], [1000.0, 750.0, 250.0]);
    assert_eq!([rates.bytes_per_s, rates.write_bytes_per_s], [4_096_000.0, 1_024_000.0]);
    assert_eq!([times.flush.mean, times.discard.mean, times.all.p999], [200.0, 500.0, 500.0]);
    assert_eq!([times.flush.count, times.discard.count, times.all.count], [1, 1, 6]);
}

#[test]
fn turning_the_model_off_ends_the_wait_for_a_nand_page_that_is_being_read() {
    let mut drive = Drive::full(&[
        "device.capacity=1GiB",
        "flash.page_size=16KiB",
        "flash.map_unit=4KiB",
        "timing.read=1s",
    ]);
    assert!(drive.read(0, 0) > 1e6);
    drive.0.set(&["timing.model=none".into()], Time(1000)).unwrap();
    assert_eq!(drive.read(1, 2), 2.0);
}
