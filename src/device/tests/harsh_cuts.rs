//! `faults.cut_loses`: cuts that lose all unflushed writes, or some, in any order and torn.

use std::collections::BTreeSet;
use std::ops::Range;

use super::rig::{Case, Rig};
use super::workload::Step;
use crate::error::IoError;
use crate::request::{Op, Request};
use crate::units::{Bytes, Time};

const BARE: Case = Case { ftl: "page", policy: "none" };

fn rig_that_loses(which: &str, mut config: crate::config::Config) -> Rig {
    config.set("faults.cut_loses", which).unwrap();
    Rig::new(&config)
}

/// For each of these 512-byte sectors, the write that it holds.
fn versions(rig: &mut Rig, sectors: Range<usize>) -> Vec<u32> {
    let mut data = vec![0; sectors.len() * 512];
    let (offset, length) = (Bytes(sectors.start as u64 * 512), Bytes(data.len() as u64));
    // Later than anything that the rig has done, which a test must then not go on with.
    let read =
        rig.device().submit(&Request::new(Op::Read, offset, length), &mut data, Time(1 << 60));
    read.result.unwrap();
    data.chunks(512).map(|sector| u32::from_le_bytes(*sector.first_chunk().unwrap())).collect()
}

#[test]
fn any_cut_keeps_the_promises() {
    Case::run(Case::any, 1, |case, seed| {
        let mut rig = rig_that_loses("some", case.odd(seed));
        rig.fill();
        for round in 0..12 {
            // Now and then the memory holds only a few pages.
            rig.set(["faults.cut_memory=1MiB", "faults.cut_memory=20KiB"][round / 2 % 2]);
            rig.set(
                ["faults.cut_loses=some", "faults.cut_loses=some", "faults.cut_loses=all"]
                    [round % 3],
            );
            let (before, nth) = (rig.device().power_cuts(), rig.rng.u64(1..80));
            if round % 2 == 0 {
                rig.work(nth as u32 / 4);
                if case.is_protected() {
                    rig.model.make_durable(rig.all());
                }
                rig.cut_power();
            } else {
                rig.set(&format!("faults.cut_at_op={nth}"));
                while rig.device().power_cuts() == before {
                    assert!(matches!(rig.random_step(), Ok(()) | Err(IoError::PowerCut)));
                }
            }
            rig.verify();
        }
        // What a cut leaves is as durable as if it had been flushed. A cut during idle work will not
        // do for this, since a write follows it.
        rig.work(10);
        rig.set("faults.cut_loses=some");
        rig.cut_power();
        rig.verify();
        rig.model.make_durable(rig.all());
        rig.kill();
        rig.start().unwrap();
        rig.verify();
        0
    });
}

#[test]
fn losing_all_leaves_exactly_what_was_flushed_or_had_fua() {
    Case::run(
        |case| !case.is_protected(),
        1,
        |case, seed| {
            let mut rig = rig_that_loses("all", case.odd(seed));
            let mut expected = vec![0; rig.all().end];
            let mut present = expected.clone();
            for _ in 0..60 {
                let step = rig.grain().step(&mut rig.rng);
                rig.apply(&step).unwrap();
                let (range, fua, version) = match step {
                    Step::Write(range, fua) => (range, fua, rig.model.new_version() - 1),
                    Step::Discard(range, fua) => (range, fua, 0),
                    Step::Flush => (0..0, false, 0),
                    _ => continue,
                };
                present[range.clone()].fill(version);
                if fua {
                    expected[range].fill(version);
                } else if range.is_empty() {
                    expected.clone_from(&present);
                }
            }
            // Far more than the buffer holds, so that it reaches the flash.
            rig.apply(&Step::Write(rig.all(), false)).unwrap();
            rig.cut_power();
            assert_eq!(versions(&mut rig, 0..expected.len()), expected);
            0
        },
    );
}

#[test]
fn losing_some_loses_reorders_and_tears_by_the_seed() {
    // Three writes over the same two pages, of two 4096-byte sectors each.
    let outcome = |seed| {
        let config = BARE.sized(seed, 8192, 4, 256 << 10, &["device.sector_size=4096"]);
        let mut rig = rig_that_loses("some", config);
        (0..3).for_each(|_| rig.apply(&Step::Write(0..32, false)).unwrap());
        rig.apply(&Step::Write(32..40, false)).unwrap();
        rig.cut_power();
        let found = versions(&mut rig, 0..40);
        assert!(found.chunks(8).all(|sector| sector.iter().all(|&part| part == sector[0])));
        found.into_iter().step_by(8).collect::<Vec<_>>()
    };
    let outcomes: Vec<_> = (0..200).map(outcome).collect();
    assert_eq!(outcomes[..20], (0..20).map(outcome).collect::<Vec<_>>());
    let outcomes: BTreeSet<_> = outcomes.into_iter().collect();
    for whole in
        [[0, 0, 0, 0, 0], [3, 3, 3, 3, 4], [0, 0, 0, 0, 4], [1, 1, 1, 1, 4], [2, 2, 2, 2, 0]]
    {
        assert!(outcomes.contains(&whole[..]), "{whole:?} never came");
    }
    assert!(outcomes.iter().any(|sectors| sectors[0] != sectors[1]), "no page was torn");
}

#[test]
fn by_default_a_cut_loses_only_what_the_buffer_holds() {
    let mut rig = Rig::new(&BARE.tiny(0));
    rig.apply(&Step::Write(0..8, false)).unwrap();
    rig.apply(&Step::Pause).unwrap();
    rig.apply(&Step::Read(0..2)).unwrap();
    rig.cut_power();
    assert_eq!(versions(&mut rig, 0..8), [1; 8]);
}

#[test]
fn a_tier_that_ignores_protection_loses_what_was_not_flushed() {
    let writes_through =
        |case: &Case| ["none", "hytia", "flash-lru", "larc"].contains(&case.policy);
    let cases = Case::run(writes_through, 1, |case, seed| {
        let mut config = case.tiny(seed);
        config.apply("buffer.protected=true").unwrap();
        let mut rig = rig_that_loses("all", config);
        rig.apply(&Step::Write(0..8, false)).unwrap();
        rig.apply(&Step::Write(8..16, true)).unwrap();
        rig.cut_power();
        assert_eq!(versions(&mut rig, 0..16), [[0; 8], [2; 8]].concat());
        1
    });
    assert!(cases >= 4);
}

#[test]
fn a_full_memory_lets_the_oldest_writes_through_and_says_so() {
    let mut rig = rig_that_loses("all", BARE.tiny(0));
    // Four pages of 1 KiB, each with two contents.
    rig.set("faults.cut_memory=10000");
    (0..12).for_each(|page| rig.apply(&Step::Write(2 * page..2 * page + 2, false)).unwrap());
    rig.apply(&Step::Pause).unwrap();
    assert_eq!(rig.device().notices().iter().filter(|it| it.contains("cut_memory")).count(), 1);
    rig.cut_power();
    let pages: Vec<_> = versions(&mut rig, 0..24).into_iter().step_by(2).collect();
    assert_eq!(pages, [1, 2, 3, 4, 5, 6, 7, 8, 0, 0, 0, 0]);
}

#[test]
fn a_change_of_the_buffer_makes_earlier_writes_safe() {
    for change in ["buffer.protected=true", "buffer.policy=fab"] {
        let mut rig = rig_that_loses("all", Case { ftl: "page", policy: "lru" }.tiny(0));
        rig.apply(&Step::Write(0..4, false)).unwrap();
        rig.set(change);
        rig.set("buffer.protected=false");
        rig.apply(&Step::Write(4..8, false)).unwrap();
        rig.cut_power();
        assert_eq!(versions(&mut rig, 0..8), [1, 1, 1, 1, 0, 0, 0, 0]);
    }
}

#[test]
fn a_cut_at_any_operation_of_the_recovery_changes_nothing() {
    for nth in 1.. {
        let mut rig = rig_that_loses("all", BARE.tiny(nth));
        rig.fill();
        rig.apply(&Step::Write(0..16, false)).unwrap();
        rig.device().power_cut(true, Time(1 << 50)).unwrap();
        rig.device().ftl.nand_mut().schedule_cut(nth);
        rig.device().power_on().unwrap();
        rig.device().ftl.nand_mut().schedule_cut(0);
        assert_eq!(versions(&mut rig, 0..16), [1; 16]);
        if rig.device().power_cuts() == 1 {
            return assert!(nth > 8);
        }
    }
}

#[test]
fn losses_follow_the_mapping_unit_and_outlast_a_second_cut() {
    let mut rig = rig_that_loses("all", BARE.sized(0, 4096, 4, 64 << 10, &["flash.map_unit=1024"]));
    rig.fill();
    rig.apply(&Step::Write(3..13, false)).unwrap();
    rig.apply(&Step::Write(7..8, true)).unwrap();
    rig.cut_power();
    rig.cut_power();
    assert_eq!(versions(&mut rig, 0..16), [1, 1, 1, 1, 1, 1, 1, 3, 1, 1, 1, 1, 1, 1, 1, 1]);
}
