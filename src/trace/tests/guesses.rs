//! Files that look like one format and are another, or are in other units.

use super::*;
use crate::trace::units::Unit;

/// Sector, sectors and whether it is a read. Three of them start where the one before ends.
const ROWS: [(u64, u64, bool); 7] = [
    (800, 8, false),
    (808, 24, false),
    (832, 8, false),
    (64, 128, true),
    (192, 8, true),
    (9000, 512, false),
    (16, 16, true),
];

/// [`ROWS`], 2 ms apart, as `line` spells each from its milliseconds and its row.
fn spelled(header: &str, line: impl Fn(u64, u64, u64, u8) -> String) -> String {
    let lines = (0..).zip(ROWS).map(|(at, (sector, sectors, is_read))| {
        line(2 * at, sector, sectors, is_read.into()) + "\n"
    });
    format!("{header}\n{}", lines.collect::<String>())
}

fn rows() -> Vec<Timed> {
    let op = |is_read| if is_read { Op::Read } else { Op::Write };
    (0..)
        .zip(ROWS)
        .map(|(n, (sector, sectors, is_read))| {
            at(2000 * n, op(is_read), sector * 512, sectors * 512)
        })
        .collect()
}

fn letter(is_read: u8) -> char {
    if is_read == 1 { 'R' } else { 'W' }
}

#[test]
fn other_units_are_read_rightly_with_a_note_that_names_the_way_back() {
    for text in [
        spelled("", |ms, at, n, r| format!("{ms} 0 {} {} {r}", at * 512, n * 512)),
        spelled("", |ms, at, n, r| format!("{ms} 0 {at} {} {r}", n / 8)),
        spelled("", |ms, at, n, r| format!("{ms} 0 {at} {} {r}", n * 512)),
        spelled("", |ms, at, n, r| {
            format!("8,0 0 1 0.{ms:03} 9 D {} {at} + {} [db]", letter(r), n * 512)
        }),
    ] {
        let trace = read(&text);
        assert_eq!(requests(&trace), rows(), "{text}");
        assert!(trace.notes[0].contains("--address-unit sectors --size-unit sectors"), "{text}");

        let options = ReadOptions { size_unit: Some(Unit::SECTOR), ..ReadOptions::default() };
        let insisted = read_with(&text, &options).unwrap();
        assert_ne!(requests(&insisted), rows());
        assert!(!insisted.notes.concat().contains("-unit"));
    }
}

#[test]
fn what_is_truly_ambiguous_is_read_as_usual_with_a_warning() {
    for (text, option) in [
        ("0 0 8192 4096 0\n1 0 40960 4096 1\n2 0 4096 4096 0", "--size-unit bytes"),
        ("0 0 8 1 0\n1 0 16 1 0\n2 0 24 1 0", "--size-unit pages"),
    ] {
        let trace = read(text);
        assert!(trace.notes[0].contains(option), "{:?}", trace.notes);
        assert_eq!(requests(&trace)[0].1.offset.0 % 4096, 0);
        assert!(
            trace.notes[0].starts_with("the trace was read with addresses and sizes in sectors")
        );
    }
    let aligned_bytes = "8,0 0 1 0.0 9 D R 4096 + 1048576 [db]\n8,0 0 2 0.1 9 D R 0 + 1048576 [db]";
    assert!(read(aligned_bytes).notes[0].contains("--size-unit bytes"));
    let devices_galore: String =
        (1..20).map(|n| format!("{},{},4096,W,0.003\n", n * 100, n * 77)).collect();
    assert!(read(devices_galore).notes.concat().contains("may not be spc"));
}

#[test]
fn ordinary_disksim_traces_get_no_note() {
    let mut rng = fastrand::Rng::with_seed(1);
    let mixes: [&[u64]; 6] =
        [&[1], &[8], &[1, 2, 4, 8, 16], &[512, 1024, 2048], &[8, 4096, 32_768], &[4096]];
    for (sizes, step) in mixes.into_iter().zip([1, 8, 8, 2048, 512, 8]) {
        for sequential in [0.0, 0.5] {
            let (mut text, mut next) = (String::new(), 0);
            for time in 0..300 {
                let address = if rng.f64() < sequential { next } else { rng.u64(..5000) * step };
                let size = rng.choice(sizes).unwrap();
                next = address + size;
                text += &format!("{time} 0 {address} {size} {}\n", rng.u8(..2));
            }
            assert_eq!(read(text).notes, [""; 0], "{sizes:?} {sequential}");
        }
    }
    let strided = "0 0 0 8 0\n1 0 64 8 0\n2 0 128 8 0\n3 0 192 8 0";
    let with_header =
        spelled("time,dev,lba,size,type", |ms, at, n, r| format!("{ms},0,{at},{n},{r}"));
    assert!(read(strided).notes.is_empty() && read(&with_header).notes.is_empty());
    assert_eq!(
        (requests(&read(&with_header)), &*read(with_header).summary.format),
        (rows(), "disksim")
    );
}

#[test]
fn a_header_wins_over_the_guess() {
    for text in [
        spelled("time_us,disk,offset_bytes,size_bytes,is_write", |ms, at, n, r| {
            format!("{},0,{},{},{}", ms * 1000, at * 512, n * 512, 1 - r)
        }),
        spelled("# time dev lba size_kib flag", |ms, at, n, r| {
            format!("{ms} 0 {at} {} {r}", n / 2)
        }),
        spelled("ts_ns,offset,size,op,latency_s", |ms, at, n, r| {
            format!("{},{},{},{},0.5", ms * 1_000_000, at * 512, n * 512, letter(r))
        }),
        spelled("Type;Start LBA;Size;Arrival Time (ms);Comment", |ms, at, n, r| {
            format!("{};{at};{n};{ms},0;", letter(r))
        }),
        spelled("Op\tLBA\tLength\tTimestamp", |ms, at, n, r| {
            format!("{}S\t{at}\t{}\t{}", letter(r), n * 512, 1_700_000_000_000_000 + ms * 1000)
        }),
        spelled("time,pid,sector,sectors,rw", |ms, at, n, r| {
            format!("{ms},{},{at},{n},{}", ms % 4, letter(r))
        }),
        spelled("time_ms,action,rwbs,sector,sectors", |ms, at, n, r| {
            format!("{ms},D,{0},{at},{n}\n{ms},C,{0},{at},{n}", letter(r))
        }),
    ] {
        let trace =
            read_with(&text, &ReadOptions::default()).unwrap_or_else(|error| panic!("{error}"));
        assert_eq!((requests(&trace), trace.summary.devices), (rows(), 1), "{text}");
        assert!(trace.notes[0].contains("header"), "{text}");
    }
}

#[test]
fn a_header_that_leaves_a_doubt_is_refused_with_an_option_that_works() {
    let text = spelled("time,op,lba,sectors", |ms, at, n, r| format!("{ms},{},{at},{n}", 1 - r));
    let error = complaint(&text);
    let columns = error.split("--columns ").nth(1).unwrap().split(' ').next().unwrap();
    let options = ReadOptions { columns: columns.parse().ok(), ..ReadOptions::default() };
    assert_eq!(requests(&read_with(text, &options).unwrap()), rows());
    assert!(complaint("time,latency,depth,size,priority\n1,80,7,9,0").contains("says otherwise"));
}

#[test]
fn a_fio_log_is_a_trace_only_with_offsets() {
    for end in [", 0", ", 0x6004", ""] {
        let with = spelled("", |ms, at, n, r| {
            format!("{ms}, 950, {}, {}, {}{end}", 1 - r, n * 512, at * 512)
        });
        assert_eq!(requests(&read(with)), rows());
        let without = spelled("", |ms, _, n, r| format!("{ms}, 950, {}, {}{end}", 1 - r, n * 512));
        assert!(complaint(without).contains("without offsets"), "{end}");
    }
    assert!(complaint("500, 9000, 1, 0, 0, 0\n1000, 9100, 1, 0, 0, 0").contains("log_avg_msec"));
}

#[test]
fn cloudphysics_times_may_be_seconds() {
    let trace = read("1,50,2a,512,9\n1,50,28,512,3\n1,50,2a,512,9\n1,52,2a,512,4\n1,52,2a,512,7");
    assert_eq!((&*trace.summary.time_unit, trace.summary.duration_s), ("s", 2.0));
    assert!(trace.notes[0].contains("--time-unit us"));
}

#[test]
fn the_first_time_unit_advised_is_right_and_ends_the_advice() {
    for (first, step, unit) in [
        (0.0, 2500.0, "us"),
        (0.0, 3e6, "ns"),
        (0.0, 0.0004, "s"),
        (1.7e15, 1500.0, "us"),
        (1.7e18, 4096.0, "ns"),
        (1.3e17, 4096.0, "100ns"),
    ] {
        let text: String =
            (0..50).map(|n| format!("{} 0 8 8 0\n", first + step * f64::from(n))).collect();
        let note = read(&text).notes.remove(0);
        assert!(note.contains(&format!("add --time-unit {unit} ")), "{note}");
        let time_unit = clap::ValueEnum::from_str(unit, false).ok();
        assert_eq!(
            read_with(text, &ReadOptions { time_unit, ..ReadOptions::default() }).unwrap().notes,
            [""; 0]
        );
    }
    let idle_volume =
        "130000000000000000,web,2,Write,0,512,7\n130000090000000000,web,2,Write,0,512,7";
    assert_eq!(read(idle_volume).notes, [""; 0]);
}

#[test]
fn an_rwbs_column_keeps_its_flushes_and_fua() {
    let trace = read("time,rwbs,sector,sectors\n0,FWFS,8,8\n1,FWS,0,0\n2,R,8,8\n");
    let found: Vec<_> =
        requests(&trace).iter().map(|(_, request)| (request.op, request.fua)).collect();
    let (flush, read) = ((Op::Flush, false), (Op::Read, false));
    assert_eq!(found, [flush, (Op::Write, true), flush, read]);
}

#[test]
fn advice_about_unknown_codes_keeps_the_headers_units() {
    let advice = complaint("time,op,lba,size_kib\n0,1,800,4\n2,0,64,64\n");
    assert!(advice.contains("--address-unit sectors --size-unit 1KiB"), "{advice}");
}
