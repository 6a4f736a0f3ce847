//! Public captures from the folder that `NANDEMU_TRACES` names.

use std::path::Path;
use std::process::Command;

use crate::replay::json;

/// File, time unit where the format does not fix it, format, requests and writes.
const TRACES: [(&str, Option<&str>, &str, u64, u64); 8] = [
    ("flashsim_dftl_testfile.ms.disksim", None, "disksim", 322_875, 292_227),
    ("umass_financial1_first10k.ns.disksim", Some("ns"), "disksim", 10_000, 5_923),
    ("umass_websearch_mqsim.ns.disksim", Some("ns"), "disksim", 24_783, 4),
    ("ms_dtrs.us.disksim", Some("us"), "disksim", 127_043, 13_920),
    ("msr_hm_0_part.csv", None, "msr", 7_016, 1_196),
    ("cloudphysics_vm.csv", None, "cloudphysics", 113_872, 66_898),
    ("linux_ext4_java.blkparse.txt", None, "blkparse", 9_887, 848),
    ("linux_sample.blktrace.0", None, "blktrace", 963, 0),
];

/// Replays within 1 GiB of address space.
fn replay(file: &str) -> Command {
    let folder = std::env::var_os("NANDEMU_TRACES").expect("NANDEMU_TRACES is set");
    let mut command = Command::new("prlimit");
    command.args(["--as=1073741824", env!("CARGO_BIN_EXE_nandemu"), "replay"]);
    command.arg(Path::new(&folder).join(file));
    command
}

#[test]
#[ignore = "needs NANDEMU_TRACES"]
fn each_replays_with_no_option_but_its_time_unit() {
    for (file, unit, format, requests, writes) in TRACES {
        let report = json(replay(file).args(unit.map(|unit| format!("--time-unit={unit}"))));
        assert_eq!(report["trace"]["format"], format, "{file}");
        assert_eq!(report["trace"]["requests"], requests, "{file}");
        assert_eq!(report["host"]["writes"], writes, "{file}");
        assert_eq!(report["host"]["reads"], requests - writes, "{file}");
        assert!(!report["notes"].to_string().contains("implausible"), "{file}");
    }
}

#[test]
#[ignore = "needs NANDEMU_TRACES"]
fn a_forgotten_time_unit_is_noticed() {
    for (file, unit, ..) in TRACES.into_iter().filter(|trace| trace.1.is_some()) {
        let report = json(replay(file).arg("--precondition=none"));
        let warning = report["notes"][0].as_str().unwrap();
        let advice = warning.split_once("--time-unit").unwrap().1;
        assert!(advice.contains(unit.unwrap()), "{file}: {warning}");
    }
}
