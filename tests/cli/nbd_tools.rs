//! Real NBD clients.

use std::fs;
use std::process::Command;

use serde_json::{Value, json};

use crate::harness::{Daemon, fails, succeeds};

const MIB: usize = 1 << 20;

fn tool(daemon: &Daemon, line: &str) -> Command {
    let mut words = line.split(' ').map(|word| if word == "URI" { daemon.uri() } else { word });
    let mut command = Command::new(words.next().unwrap());
    command.args(words).current_dir(daemon.dir());
    command
}

fn json_from(daemon: &Daemon, line: &str) -> Value {
    serde_json::from_str(&succeeds(&mut tool(daemon, line))).unwrap()
}

/// As large as the small device, with data in its second and its sixth MiB.
fn write_source(daemon: &Daemon) -> Vec<u8> {
    let mut content = vec![0; 16 * MIB];
    let mut random = fastrand::Rng::with_seed(1);
    random.fill(&mut content[MIB..2 * MIB]);
    random.fill(&mut content[5 * MIB..6 * MIB]);
    fs::write(daemon.dir().join("source"), &content).unwrap();
    content
}

#[test]
fn fio_verifies_five_overwrites_of_a_full_device() {
    let daemon = Daemon::small(&["device.capacity=32MiB"]);
    succeeds(&mut daemon.fio("--rw=write --bs=1M"));
    for seed in 0..5 {
        let job = "--rw=randwrite --bsrange=512-1M --iodepth=32 --verify=crc32c --verify_fatal=1";
        succeeds(daemon.fio(job).arg(format!("--randseed={seed}")));
    }
    let stats = daemon.stats();
    assert!(stats["host"]["bytes_written"].as_u64().unwrap() >= 6 * 32 * MIB as u64, "{stats}");
    assert!(stats["nand"]["programs_by_cause"]["gc"].as_u64().unwrap() > 0);
}

#[test]
fn nbdinfo_sees_the_export_over_tcp() {
    let daemon = Daemon::small(&["nbd.listen=127.0.0.1:0", "device.sector_size=4096"]);
    assert!(daemon.uri().starts_with("nbd://127.0.0.1:"));
    for line in ["nbdinfo --json URI", "nbdinfo --json --list URI"] {
        let info = json_from(&daemon, line);
        assert_eq!(info["protocol"], "newstyle-fixed");
        let export = &info["exports"][0];
        assert_eq!(export["export-size"], 16 * MIB);
        assert_eq!(export["contexts"], json!(["base:allocation"]));
        assert_eq!(export["block_size_minimum"], 4096);
        assert_eq!(export["is_read_only"], false);
        for ability in ["flush", "fua", "trim", "zero", "fast_zero", "multi_conn", "df"] {
            assert_eq!(export[format!("can_{ability}")], true, "{ability}");
        }
    }
}

#[test]
fn nbdcopy_round_trips_over_several_connections_and_a_restart() {
    let mut daemon = Daemon::small(&[]);
    succeeds(&mut daemon.fio("--rw=write --bs=1M"));
    let content = write_source(&daemon);
    succeeds(&mut tool(&daemon, "nbdcopy --connections=4 --threads=4 source URI"));
    daemon.terminate();
    daemon.restart();
    succeeds(&mut tool(&daemon, "nbdcopy --connections=4 --threads=4 URI copy"));
    assert!(fs::read(daemon.dir().join("copy")).unwrap() == content);
}

#[test]
fn qemu_img_converts_compares_and_maps() {
    let daemon = Daemon::small(&[]);
    write_source(&daemon);
    let compare = "qemu-img compare -f raw -F raw source URI";
    fails(&mut tool(&daemon, compare), 1, "");
    succeeds(&mut tool(&daemon, "qemu-img convert -n -f raw -O raw source URI"));
    succeeds(&mut tool(&daemon, compare));
    let map = json_from(&daemon, "qemu-img map --output=json -f raw URI");
    let data = map.as_array().unwrap().iter().filter(|extent| extent["zero"] == false);
    let data: Vec<_> = data.map(|extent| json!([extent["start"], extent["length"]])).collect();
    assert_eq!(json!(data), json!([[MIB, MIB], [5 * MIB, MIB]]));
    let totals = json_from(&daemon, "nbdinfo --map --totals --json URI");
    assert_eq!((&totals[0]["type"], &totals[0]["size"]), (&json!(0), &json!(2 * MIB)));
}
