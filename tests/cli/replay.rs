//! `gen`, `replay`, and recordings on their way to `replay` and to fio.

use std::collections::HashMap;
use std::fs::{self, File};
use std::path::Path;
use std::process::{Command, Stdio};

use serde_json::Value;
use tempfile::tempdir;

use crate::damage::FTLS;
use crate::harness::*;

/// The binary in `dir`, with `line` split at spaces.
pub fn command(dir: &Path, line: &str) -> Command {
    let mut command = nandemu_in(dir);
    command.args(line.split_whitespace());
    command
}

#[track_caller]
pub fn json(command: &mut Command) -> Value {
    serde_json::from_str(&succeeds(command.arg("--json"))).unwrap()
}

#[test]
fn a_generated_trace_replays_alike_from_a_file_and_a_pipe_in_both_formats() {
    let dir = tempdir().unwrap();
    let run = |line: &str| command(dir.path(), line);
    let generate = "gen -n 3000 --span 24MiB --size 512-16KiB --writes 60% --seed 4";
    succeeds(run(generate).args(["-o", "t.iolog"]));
    let from_file = json(&mut run("replay t.iolog --drain --verify"));
    assert_eq!(
        (&from_file["trace"]["format"], &from_file["trace"]["requests"]),
        (&"fio-v3".into(), &3000.into())
    );
    assert_eq!(from_file["trace"]["verified_reads"], from_file["host"]["reads"]);

    let mut source = Process(
        run(generate).args(["--format", "disksim"]).stdout(Stdio::piped()).spawn().unwrap(),
    );
    let from_pipe = json(run("replay - --drain").stdin(source.0.stdout.take().unwrap()));
    assert_eq!(from_pipe["trace"]["time_unit"], "ms");
    for part in ["host", "buffer", "nand", "latency_us"] {
        assert_eq!(from_pipe[part], from_file[part], "{part}");
    }
    assert!(succeeds(&mut run("replay t.iolog")).contains("fio-v3, time unit us, 3,000 requests"));
    assert_ne!(
        succeeds(&mut run("gen -n 9 --format disksim")),
        succeeds(&mut run("gen -n 9 --format disksim --seed 1"))
    );
}

#[test]
fn bad_usage_exits_with_2_and_a_bad_trace_with_1() {
    let dir = tempdir().unwrap();
    let run = |line| command(dir.path(), line);
    fs::write(dir.path().join("t"), "0 0 0 8 0\n1 0 99999 8 1\n2 0 eight 8 1").unwrap();
    fails(&mut run("replay t"), 1, "t, line 3: `eight`");
    fails(&mut run("replay absent"), 1, "cannot open absent");
    fails(&mut run("replay absent --set buffer.sise=1MiB"), 2, "buffer.size");
    fails(&mut run("replay t --skip-malformed --set device.capacity=16MiB"), 2, "t, line 2");
    fails(&mut run("replay t --skip-malformed --device 4"), 2, "--device takes 0");
    fails(&mut run("replay t --depth 0"), 2, "--depth");
    fails(&mut run("gen --writes 80"), 2, "100%");
    fails(&mut run("gen --size 4KB"), 2, "4KiB is 4096");
    fails(&mut run("gen --size 1MiB --span 64KiB"), 2, "--span");
    fails(run("gen").stdout(File::create("/dev/full").unwrap()), 1, "cannot write");
}

#[test]
fn a_recorded_fio_run_replays_exactly_and_fio_replays_it_too() {
    let mut daemon =
        Daemon::small(&["serve.record=run.iolog", "timing.model=parallel", "ftl.gc_idle=0"]);
    let job = "--rw=randrw --rwmixwrite=80 --bsrange=512-32k --iodepth=8 --size=16M --io_size=48M --norandommap";
    succeeds(daemon.fio(job).arg("--fsync=200"));
    let live = daemon.stats();
    daemon.terminate();
    assert!(
        live["nand"]["erases"].as_u64() > Some(0) && live["host"]["flushes"].as_u64() > Some(0)
    );

    let replayed = json(&mut daemon.command(&["replay", "run.iolog"]));
    for part in ["host", "buffer", "nand", "ftl", "latency_us"] {
        assert_eq!(replayed[part], live[part], "{part}");
    }

    File::create(daemon.dir().join("target")).unwrap().set_len(16 << 20).unwrap();
    let mut fio = Command::new("fio");
    fio.current_dir(daemon.dir()).args([
        "--name=again",
        "--read_iolog=run.iolog",
        "--replay_redirect=target",
    ]);
    let again: Value =
        serde_json::from_str(&succeeds(fio.args(["--replay_no_stall=1", "--output-format=json"])))
            .unwrap();
    assert_eq!(again["jobs"][0]["write"]["io_bytes"], live["host"]["bytes_written"]);
    assert_eq!(again["jobs"][0]["read"]["io_bytes"], live["host"]["bytes_read"]);
}

#[test]
fn each_request_is_written_with_its_latency_and_the_file_replays_alike() {
    let dir = tempdir().unwrap();
    let run = |line: &str| command(dir.path(), line);
    succeeds(&mut run("gen -n 500 --span 16MiB --writes 50% --rate 20000 -o t"));
    let report = json(&mut run("replay t --requests out.csv"));
    let rows: Vec<HashMap<String, String>> = csv::Reader::from_path(dir.path().join("out.csv"))
        .unwrap()
        .deserialize()
        .map(Result::unwrap)
        .collect();
    assert_eq!((rows.len(), &*rows[0]["line"]), (500, "4"));
    let total: f64 = rows.iter().map(|row| row["latency_us"].parse::<f64>().unwrap()).sum();
    let mean = report["latency_us"]["all"]["mean"].as_f64().unwrap();
    assert!(mean > 1.0 && (total / 500.0 - mean).abs() < 0.01, "{total} for {mean}");

    let again = json(&mut run("replay out.csv"));
    assert_eq!((&again["host"], &again["latency_us"]), (&report["host"], &report["latency_us"]));
    assert_eq!(
        succeeds(&mut run("replay t --requests -")),
        fs::read_to_string(dir.path().join("out.csv")).unwrap()
    );
    fails(&mut run("replay t --requests ./t"), 2, "also an input");
    fails(
        run("replay - --requests t").stdin(File::open(dir.path().join("t")).unwrap()),
        2,
        "also an input",
    );
    fails(&mut run("replay t --requests /dev/full"), 1, "cannot write");
    fails(&mut run("replay t --requests - --json"), 2, "only one report");
}

#[test]
fn a_memory_limit_ends_in_a_message_and_not_in_an_abort() {
    let dir = tempdir().unwrap();
    fs::write(dir.path().join("t"), "0 0 0 8 0").unwrap();
    let limited = |limit: &str, line: &str| {
        let mut command = Command::new("prlimit");
        command.current_dir(dir.path()).args([limit, env!("CARGO_BIN_EXE_nandemu")]);
        command.args(line.split(' '));
        command
    };
    let replay = "replay t --set device.capacity=80GiB";
    fails(&mut limited("--as=200000000", replay), 1, "left under ulimit -v");
    fails(&mut limited("--data=200000000", replay), 1, "left under ulimit -d");
    succeeds(&mut limited("--as=200000000", "replay t"));
    fails(
        &mut limited("--as=200000000", "format --image i --set device.capacity=1TiB"),
        1,
        "out of memory",
    );
    assert!(!dir.path().join("i").exists());
}

#[test]
fn settings_refuses_a_policy_or_an_ftl_that_does_not_exist() {
    fails(
        nandemu().args(["settings", "--set", "buffer.policy=lur"]),
        2,
        "\"lur\": did you mean \"lru\"",
    );
    fails(nandemu().args(["settings", "timing", "--set", "ftl.kind=pgae"]), 2, "\"page\"");
}

#[test]
fn preconditioning_can_fill_a_share_of_the_drive() {
    let dir = tempdir().unwrap();
    let run = |line: &str| command(dir.path(), line);
    fs::write(dir.path().join("scan"), "0 0 0 32768 1").unwrap();
    for ftl in FTLS {
        let vary = "--vary precondition=fill:0,25%,steady:0.5,FILL";
        let report = json(&mut run(&format!("compare scan --set ftl.kind={ftl} {vary}")));
        let runs = report["runs"].as_array().unwrap().iter().map(|run| &run["result"]);
        let found: Vec<_> = runs
            .map(|run| {
                (
                    run["trace"]["precondition"].as_str().unwrap(),
                    run["nand"]["reads_by_cause"]["host"].as_u64().unwrap(),
                )
            })
            .collect();
        assert_eq!(
            found,
            [("fill:0%", 0), ("fill:25%", 1024), ("steady:50%", 2048), ("fill", 4096)],
            "{ftl}"
        );
    }

    succeeds(&mut run("gen -n 8000 --span 32MiB --writes 1 --sequential 0 --locality 0 -o t"));
    let waf = |how: &str| {
        json(&mut run(&format!(
            "replay t --set buffer.policy=none --set device.capacity=64MiB --precondition {how}"
        )))["waf"]
            .as_f64()
            .unwrap()
    };
    let (half, whole) = (waf("steady:50%"), waf("steady"));
    assert!(1.0 < half && half < 0.8 * whole, "{half} against {whole}");

    succeeds(&mut run("format --image i --set device.capacity=16MiB --precondition fill:75%"));
    assert_eq!(json(&mut run("inspect i"))["pages"]["live"], 3072);
    for bad in ["fill:150%", "none:50%", "half"] {
        fails(run("replay t --precondition").arg(bad), 2, "fill:50%");
    }
}
