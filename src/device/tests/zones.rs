//! Zones: what they cost, and what the conformance suite leaves out.

use super::rig::{Case, Rig};
use super::workload::Step;
use crate::config::Config;
use crate::device::{Backing, Device, Precondition, ZoneState};
use crate::error::{IoError, ZoneError};
use crate::request::{Completion, Op, Request};
use crate::units::{Bytes, Span, Time};

const ZONE: u64 = 1 << 20;
const CAPACITY: u64 = 768 << 10;
const PAGE: u64 = 16 << 10;
const SECTOR: u64 = 4 << 10;
const DIES: u64 = 4;

/// Eight zones over four dies, and the time when its last request ended.
struct Drive(Device, Time);

fn config(more: &[&str]) -> Config {
    let mut config = Config::profile("zns").unwrap();
    let small = [
        "device.capacity=8MiB",
        "zones.size=1MiB",
        "zones.capacity=768KiB",
        "flash.channels=4",
        "flash.dies_per_channel=1",
        "flash.planes=1",
        "buffer.size=128KiB",
    ];
    small.iter().chain(more).for_each(|setting| config.apply(setting).unwrap());
    config
}

impl Drive {
    fn new(more: &[&str]) -> Self {
        Self(Device::open(&config(more), Backing::Memory).unwrap(), Time(0))
    }

    fn submit(&mut self, request: Request) -> Completion {
        let mut data = vec![7; if request.op.has_data() { request.length.0 as usize } else { 0 }];
        let completion = self.0.submit(&request, &mut data, self.1);
        self.1 = completion.at;
        completion
    }

    fn ask(&mut self, op: Op, offset: u64, length: u64) -> Result<(), IoError> {
        self.submit(Request::new(op, Bytes(offset), Bytes(length))).result
    }

    /// Gives the time that it took.
    fn command(&mut self, op: Op, zone: u64) -> Span {
        let start = self.1;
        self.ask(op, zone * ZONE, ZONE).unwrap();
        self.1 - start
    }

    fn states(&self) -> Vec<ZoneState> {
        self.0.zones(Bytes(0)).map(|zone| zone.state).collect()
    }
}

#[test]
fn flushing_every_sector_through_cuts_programs_each_page_once() {
    for policy in ["buffer.policy=none", "buffer.policy=lru"] {
        let mut drive = Drive::new(&[policy]);
        for _ in 0..2 {
            for sector in 0..8 * CAPACITY / SECTOR {
                drive.ask(Op::Append, sector % 8 * ZONE, SECTOR).unwrap();
                drive.submit(Request::flush()).result.unwrap();
                if sector % 101 == 0 {
                    drive.0.power_cut(false, drive.1).unwrap();
                }
            }
            drive.ask(Op::ResetZone, 0, 8 * ZONE).unwrap();
        }
        let stats = drive.0.stats();
        let by_cause = &stats.nand.programs_by_cause;
        assert_eq!((by_cause.host, by_cause.gc), (2 * 8 * CAPACITY / PAGE, 0), "{policy}");
        assert_eq!((stats.nand.erases, stats.ftl.collections), (2 * 8 * DIES, 0));
        assert!((1.0..1.01).contains(&stats.waf), "{}", stats.waf);
    }
}

/// btrfs finds fault with its own metadata if a write pointer is left inside a tree block.
#[test]
fn a_cut_never_leaves_a_write_pointer_inside_a_write_of_one_nand_page() {
    for buffer in ["buffer.policy=none", "buffer.size=20KiB"] {
        let mut pointers = Vec::new();
        for nth in 1..40 {
            let mut drive = Drive::new(&[buffer, &format!("faults.cut_at_op={nth}")]);
            while drive.ask(Op::Append, 0, PAGE).is_ok() {}
            let written = |drive: &Drive| drive.0.zones(Bytes(0)).next().unwrap().written.0;
            let after_cut = written(&drive);
            assert_eq!(after_cut % PAGE, 0, "{buffer}, cut at {nth}");
            // What the cut dropped must not come back behind a shorter write.
            drive.ask(Op::Append, 0, SECTOR).unwrap();
            drive.ask(Op::Flush, 0, 0).unwrap();
            drive.0.power_cut(false, drive.1).unwrap();
            assert_eq!(written(&drive), after_cut + SECTOR, "{buffer}, cut at {nth}");
            pointers.push(after_cut);
        }
        assert!(pointers.last() > pointers.first(), "{pointers:?}");
    }
}

#[test]
fn a_finish_costs_what_it_pads_and_a_reset_an_erase() {
    let times = ["timing.program=1ms", "timing.erase=5ms", "timing.cell=slc", "timing.jitter=0"];
    for written in [0, SECTOR, CAPACITY / 2, CAPACITY - PAGE] {
        let mut drive = Drive::new(&times);
        drive.ask(Op::Write, 0, written).unwrap();
        drive.submit(Request::flush()).result.unwrap();
        let took = drive.command(Op::FinishZone, 0).as_micros();
        let rows = (CAPACITY - written).div_ceil(PAGE * DIES) as f64;
        assert!((1000.0..1200.0).contains(&(took / rows)), "{took} us for {rows} rows");
        assert_eq!(drive.0.stats().nand.programs, CAPACITY / PAGE);
        assert_eq!(drive.ask(Op::Write, written, SECTOR), Err(ZoneError::Full.into()));

        let took = drive.command(Op::ResetZone, 0).as_micros();
        assert!((5000.0..5100.0).contains(&took), "{took}");
        assert!(drive.command(Op::ResetZone, 0) < Span::micros(100));
        assert_eq!(drive.0.stats().nand.erases, DIES);
    }
}

#[test]
fn the_zone_that_was_written_longest_ago_is_closed_to_make_room() {
    use ZoneState::{Closed, ExplicitlyOpen, ImplicitlyOpen};
    let mut drive = Drive::new(&["zones.max_open=3"]);
    drive.command(Op::OpenZone, 0);
    for zone in [1, 2, 1, 3] {
        drive.ask(Op::Append, zone * ZONE, SECTOR).unwrap();
    }
    assert_eq!(drive.states()[..4], [ExplicitlyOpen, ImplicitlyOpen, Closed, ImplicitlyOpen]);
    assert_eq!(drive.0.stats().zones.unwrap().implicit_closes, 1);
}

#[test]
fn requests_that_name_no_sequential_zone_are_refused() {
    let mut drive = Drive::new(&["zones.conventional=1", "faults.write_errors=2052KiB+4KiB"]);
    for (op, offset, length, error) in [
        (Op::Append, 0, SECTOR, ZoneError::NotAZone),
        (Op::Append, ZONE + SECTOR, SECTOR, ZoneError::NotAZone),
        (Op::Append, 8 * ZONE, 0, ZoneError::NotAZone),
        (Op::ResetZone, 0, ZONE, ZoneError::NotAZone),
        (Op::ResetZone, ZONE, 0, ZoneError::NotAZone),
        (Op::FinishZone, ZONE + SECTOR, ZONE, ZoneError::NotAZone),
        (Op::Write, ZONE - SECTOR, 2 * SECTOR, ZoneError::Boundary),
        (Op::Discard, ZONE - SECTOR, 2 * SECTOR, ZoneError::Discard),
    ] {
        assert_eq!(drive.ask(op, offset, length), Err(error.into()), "{op:?} at {offset}");
    }
    assert_eq!(drive.ask(Op::OpenZone, 8 * ZONE, ZONE), Err(IoError::OutOfRange));
    assert_eq!(drive.0.zones(Bytes(u64::MAX)).count(), 0);
    assert_eq!(drive.states()[1..], [ZoneState::Empty; 7]);
    // An injected error meets an append where it lands.
    drive.ask(Op::Append, 2 * ZONE, SECTOR).unwrap();
    assert_eq!(drive.ask(Op::Append, 2 * ZONE, SECTOR), Err(IoError::Media));

    let mut plain = Drive(Device::open(&Config::default(), Backing::Memory).unwrap(), Time(0));
    for (op, length) in [(Op::Append, SECTOR), (Op::ResetZone, ZONE)] {
        assert_eq!(plain.ask(op, 0, length), Err(ZoneError::NotZoned.into()));
    }
}

#[test]
fn settings_that_make_no_sense_with_zones_are_refused_by_name() {
    for setting in [
        "zones.size=3MiB",
        "zones.size=4KiB",
        "zones.capacity=2MiB",
        "zones.capacity=20KiB",
        "zones.capacity=0",
        "zones.conventional=8",
        "device.capacity=1MiB",
        "device.capacity=8200KiB",
        "flash.map_unit=16KiB",
        "flash.slc_cache=1MiB",
        "ftl.kind=dftl",
        "ftl.streams=2",
        "ftl.placement=dac",
        "buffer.policy=bplru",
        "buffer.policy=hytia",
        "ublk.recovery=true",
    ] {
        let error = Device::open(&config(&[setting]), Backing::Memory).err().expect(setting);
        let key = setting.split('=').next().unwrap();
        assert!(error.to_string().starts_with(key) && error.exit_status() == 2, "{error}");
    }
    let refusal = |more| Device::open(&config(more), Backing::Memory).err().unwrap().to_string();
    assert!(refusal(&["zones.max_open=5", "zones.max_active=4"]).starts_with("zones.max_open"));
    assert!(refusal(&["zones.size=0"]).contains("set zones.size too"));

    let Drive(mut device, now) = Drive::new(&["zones.max_active=4"]);
    assert_eq!(device.config().zones.max_open, 4);
    assert!(device.set(&["buffer.policy=fab".into()], now).is_err());
    assert!(device.set(&["zones.max_open=1".into()], now).is_err());
    assert!(device.precondition(Precondition::Steady).is_err());
    device.set(&["buffer.policy=none".into()], now).unwrap();
}

#[test]
fn preconditioning_fills_whole_zones() {
    let mut drive = Drive::new(&["zones.conventional=1"]);
    drive.0.precondition_share(Precondition::Fill, 0.45).unwrap();
    drive.0.power_cut(false, Time(0)).unwrap();
    let written: Vec<_> = drive.0.zones(Bytes(ZONE)).map(|zone| zone.written.0).collect();
    assert_eq!(written, [CAPACITY, CAPACITY, CAPACITY, 0, 0, 0, 0]);
    drive.ask(Op::Read, 0, 2 * ZONE).unwrap();
    assert_eq!(drive.0.stats().nand.reads_by_cause.host, (ZONE + CAPACITY) / PAGE);
}

#[test]
fn a_harsh_cut_takes_write_pointers_back_but_not_past_a_flush() {
    let after_cut = |loses: &str, seed: u64| {
        let mut drive = Drive::new(&[loses, &format!("seed={seed}")]);
        drive.ask(Op::Append, 0, 2 * SECTOR).unwrap();
        drive.submit(Request::flush()).result.unwrap();
        drive.ask(Op::Append, 0, CAPACITY / 2).unwrap();
        drive.0.power_cut(false, drive.1 + Span::millis(100)).unwrap();
        drive.0.zones(Bytes(0)).next().unwrap().written.0 - 2 * SECTOR
    };
    assert!((1..CAPACITY / 2).contains(&after_cut("faults.cut_loses=buffer", 0)));
    assert_eq!(after_cut("faults.cut_loses=all", 0), 0);
    let kept: Vec<_> = (0..20).map(|seed| after_cut("faults.cut_loses=some", seed)).collect();
    assert!(kept.iter().any(|&it| it < CAPACITY / 8) && kept.iter().any(|&it| it > CAPACITY / 3));
}

#[test]
fn harsh_cuts_keep_the_promises_and_the_active_limit() {
    Case::run_zoned(8, |case, seed| {
        let mut rig = Rig::new(&case.odd_zoned(seed));
        rig.set(["faults.cut_loses=all", "faults.cut_loses=some"][seed as usize % 2]);
        for _ in 0..20 {
            let steps = rig.rng.u32(1..30);
            rig.work(steps);
            rig.cut_power();
            rig.verify();
        }
        0
    });
}

#[test]
fn a_journal_brings_back_zeroes_and_a_read_only_start_shows_its_write_pointers() {
    let case = Case { ftl: "page", policy: "lru+protected" };
    for seed in 0..8 {
        let mut rig = Rig::new(&case.tiny_zoned(seed));
        rig.work(40);
        rig.kill();
        let mut read_only = rig.fork_with("device.read_only=true");
        read_only.verify();
        let pointers = |rig: &mut Rig| -> Vec<_> {
            rig.device().zones(Bytes(0)).map(|zone| zone.written).collect()
        };
        let before = pointers(&mut read_only);
        read_only.device().power_cut(false, Time(1 << 60)).unwrap();
        assert_eq!(pointers(&mut read_only), before);
    }
    let mut drive = Drive::new(&["buffer.protected=true"]);
    let append = Request::new(Op::Append, Bytes(0), Bytes(SECTOR));
    for fill in [0, 1, 0] {
        drive.0.submit(&append, &mut [fill; SECTOR as usize], Time(0)).result.unwrap();
    }
    drive.0.power_cut(false, Time(0)).unwrap();
    drive.0.drain(Time(0)).unwrap();
    assert_eq!(drive.0.ftl.zone_progress(crate::units::ZoneId(0)).written.0, 3 * SECTOR);
}

#[test]
fn bad_and_failing_blocks_lose_nothing_and_leave_every_zone_its_capacity() {
    let failures = Case::run_zoned(6, |case, seed| {
        let mut config = case.odd_zoned(seed);
        for setting in ["flash.over_provision=4", "faults.factory_bad=0.2"] {
            config.apply(setting).unwrap();
        }
        let mut rig = Rig::new(&config);
        rig.fill();
        rig.set("faults.program_failure=0.02");
        rig.set("faults.erase_failure=0.02");
        for round in 0..40 {
            if rig.device().stats().health.spare_left < 0.6 {
                break;
            }
            let worked = (0..5).try_for_each(|_| rig.random_step());
            assert!(matches!(worked, Ok(()) | Err(IoError::WornOut)));
            if round % 4 == 3 {
                rig.cut_power();
            }
            rig.verify();
        }
        rig.set("faults.program_failure=0");
        rig.set("faults.erase_failure=0");
        if rig.device().is_read_only() {
            return 0;
        }
        rig.fill();
        rig.apply(&Step::Flush).unwrap();
        rig.cut_power();
        rig.verify();
        rig.device().stats().nand.program_failures
    });
    assert!(failures > 10, "{failures}");
}

/// Each cut wastes a page of a zone's stripe, so the zones' data outgrows their own flash.
#[test]
fn pages_that_cuts_spoil_never_use_up_the_spare() {
    let moved = Case::run_zoned(2, |case, seed| {
        let mut config = case.tiny_zoned(seed);
        config.device.capacity.0 *= 3;
        config.zones.conventional = 0;
        let mut rig = Rig::new(&config);
        let sector = rig.grain().sector;
        for _ in 0..400 {
            let nth = rig.rng.u64(..4);
            rig.set(&format!("faults.cut_at_op={nth}"));
            let start = rig.rng.usize(rig.all()) / sector * sector;
            let written = rig.apply(&Step::Write(start..start + sector, true));
            assert!(matches!(written, Ok(()) | Err(IoError::PowerCut)), "{written:?}");
            rig.set("faults.cut_at_op=0");
            rig.verify();
        }
        assert!(!rig.device().is_read_only());
        rig.device().stats().nand.programs_by_cause.gc
    });
    assert!(moved > 0);
}
