//! `gen`, `replay`, and recordings on their way to `replay` and to fio.

use std::fs::{self, File};
use std::path::Path;
use std::process::{Command, Stdio};

use serde_json::Value;
use tempfile::tempdir;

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
