//! Starting and stopping: sockets, signals, `--run`, `--record`, and what the daemon costs the host.

use std::fs;
use std::io::Write;
use std::os::unix::fs::{OpenOptionsExt, PermissionsExt};
use std::os::unix::net::{UnixDatagram, UnixListener, UnixStream};
use std::path::Path;
use std::process::Command;
use std::time::Duration;

use nix::sys::signal::Signal;
use nix::sys::stat::Mode;
use nix::unistd::mkfifo;
use serde_json::Value;
use tempfile::tempdir;

use crate::harness::*;
use crate::raw_nbd::*;

fn run(dir: &Path, script: &str) -> Command {
    serve(dir, &["--nbd", "nbd.sock", "--run", script])
}

#[test]
fn a_signal_drains_the_buffer_past_any_delay_and_removes_the_sockets() {
    for signal in [Signal::SIGTERM, Signal::SIGINT] {
        let mut daemon = Daemon::small(&["faults.spike=1h"]);
        let mut client = RawClient::connect(&daemon);
        client.write(0, 4096, 1).unwrap();
        daemon.ctl(&["fault", "spike", "1"]);
        let delayed = client.send(ask(WRITE, 4096, 4096), 1).unwrap();
        wait_until("both are in RAM", || daemon.stats()["buffer"]["dirty_pages"] == 2);
        daemon.process.signal(signal);
        assert!(daemon.process.wait().success());
        assert_eq!(client.receive().unwrap(), (delayed, Ok(vec![])));
        assert!(!daemon.socket().exists() && !daemon.dir().join("run/default").exists());
        daemon.restart();
        assert_eq!(RawClient::connect(&daemon).read(0, 8192), Ok(1));
        assert_eq!(daemon.stats()["health"]["unsafe_shutdowns"], 0);
    }
}

#[test]
fn sockets_and_image_are_private_and_remote_addresses_need_consent() {
    let daemon = Daemon::small(&[]);
    for file in ["nbd.sock", "nandemu.img", "run/default", "run/default/control.sock"] {
        let mode = fs::metadata(daemon.dir().join(file)).unwrap().permissions().mode();
        assert_eq!(mode & 0o077, 0, "{file}");
    }
    let dir = tempdir().unwrap();
    fails(&mut serve(dir.path(), &["--nbd", "0.0.0.0:0"]), 2, "nbd.allow_remote");
    fails(run(dir.path(), "true").args(["--metrics", "0.0.0.0:0"]), 2, "metrics.allow_remote");
    assert!(!dir.path().join("nandemu.img").exists() && !dir.path().join("nbd.sock").exists());
}

#[test]
fn only_a_dead_socket_is_replaced() {
    let dir = tempdir().unwrap();
    let path = dir.path().join("nbd.sock");
    fs::write(&path, "precious").unwrap();
    fails(&mut run(dir.path(), "true"), 1, "not a socket");
    assert_eq!(fs::read_to_string(&path).unwrap(), "precious");
    fs::remove_file(&path).unwrap();
    let live = UnixListener::bind(&path).unwrap();
    fails(&mut run(dir.path(), "true"), 1, "in use");
    drop(live);
    // A child that another test is starting may hold the listener a moment longer.
    wait_until("it is dead", || UnixStream::connect(&path).is_err());
    assert!(path.exists());
    succeeds(&mut run(dir.path(), "true"));
}

#[test]
fn an_image_in_use_or_a_foreign_file_is_left_alone() {
    let daemon = Daemon::small(&[]);
    fails(&mut serve(daemon.dir(), &["--nbd", "other.sock"]), 1, "in use");
    fails(&mut daemon.command(&["format", "--force"]), 1, "in use");
    fs::write(daemon.dir().join("thesis"), "precious").unwrap();
    let format = || {
        let mut format = daemon.command(&["format", "--image", "thesis"]);
        format.args(sets(&SMALL));
        format
    };
    assert!(!format().output().unwrap().status.success());
    assert_eq!(fs::read_to_string(daemon.dir().join("thesis")).unwrap(), "precious");
    succeeds(format().arg("--force"));
}

#[test]
fn preconditioning_leaves_a_used_drive_of_zeroes() {
    for (how, is_worn) in [("fill", false), ("steady", true)] {
        let dir = tempdir().unwrap();
        succeeds(nandemu_in(dir.path()).args(["format", "--precondition", how]).args(sets(&SMALL)));
        let daemon = Daemon::start_in(dir, &["--set", "timing.model=none"], |_| ());
        assert_eq!(RawClient::connect(&daemon).read(0, 16 << 20), Ok(0));
        let stats = daemon.stats();
        assert_eq!(stats["nand"]["reads_by_cause"]["host"], 4096);
        assert_eq!(stats["wear"]["mean"].as_f64().unwrap() > 1.0, is_worn);
    }
}

#[test]
fn run_reports_after_the_command_and_exits_with_its_status() {
    let dir = tempdir().unwrap();
    let script = "fio --name=a --ioengine=nbd --uri=$NANDEMU_URI --rw=write --size=40k; exit 7";
    let mut command = serve(dir.path(), &["--nbd", "a b&c.sock", "--json", "--run", script]);
    let output = command.output().unwrap();
    assert_eq!(output.status.code(), Some(7));
    let report: Value = serde_json::from_slice(&output.stdout).unwrap();
    assert_eq!(report["host"]["writes"], 10);
    assert_eq!(report["lateness_us"]["count"], 10);

    let script = format!("'{}' ctl get timing.model", env!("CARGO_BIN_EXE_nandemu"));
    let text = succeeds(run(dir.path(), &script).args(["--control", "elsewhere.sock"]));
    let ready = format!("ready nbd+unix:///?socket={}/nbd.sock\nnone\n", dir.path().display());
    assert!(text.starts_with(&ready) && text.len() > ready.len(), "{text}");
}

#[test]
fn a_signal_reaches_the_command_which_can_still_use_the_device() {
    let dir = tempdir().unwrap();
    let script = "trap 'nbdcopy $NANDEMU_URI null: && exit 5' TERM; touch trapped; \
                  while :; do sleep 0.05; done";
    let mut command = run(dir.path(), script);
    command.args(sets(&["faults.spike_chance=1", "faults.spike=1h"]));
    let (mut process, _) = Process::start(command.stderr(std::process::Stdio::null()));
    wait_until("the command runs", || dir.path().join("trapped").exists());
    process.signal(Signal::SIGTERM);
    assert_eq!(process.wait().code(), Some(5));
}

#[test]
fn daemons_with_no_options_run_side_by_side_and_are_found_by_name() {
    let dir = tempdir().unwrap();
    let stats = |args: &[&str]| {
        let mut command = nandemu_in(dir.path());
        command.args(["stats", "--json"]).args(args);
        command
    };
    let start = |name: &str, capacity: &str| {
        let (image, socket) = (format!("{name}.img"), format!("{name}.sock"));
        let args = ["--image", &image, "--nbd", &socket, "--set", capacity];
        Process::start(serve(dir.path(), &args).args(["--log", "off"])).0
    };
    fails(&mut stats(&[]), 1, "no daemon is running");
    let first = start("a", "device.capacity=8MiB");
    assert!(succeeds(&mut stats(&[])).contains("\"capacity\": 8388608"));
    let _second = start("b", "device.capacity=4MiB");
    fails(&mut stats(&[]), 2, "default, default-2");
    assert!(succeeds(&mut stats(&["--name", "default-2"])).contains("\"capacity\": 4194304"));
    fails(&mut stats(&["--name", "db"]), 1, "no daemon named db");
    fails(run(dir.path(), "true").args(["--name", "default"]), 1, "already running");
    drop(first);
    assert!(succeeds(&mut stats(&[])).contains("\"capacity\": 4194304"));
}

#[test]
fn systemd_hears_ready_the_watchdog_and_stopping() {
    let dir = tempdir().unwrap();
    let path = dir.path().join("notify");
    let manager = UnixDatagram::bind(&path).unwrap();
    manager.set_read_timeout(Some(PATIENCE)).unwrap();
    let daemon = Daemon::start_in(dir, &sets(&SMALL), |command| {
        command.env("NOTIFY_SOCKET", &path).env("WATCHDOG_USEC", "30000");
    });
    let mut heard = std::iter::repeat_with(|| {
        let mut message = [0; 256];
        let len = manager.recv(&mut message).unwrap();
        String::from_utf8_lossy(&message[..len]).into_owned()
    });
    assert_eq!(heard.next().unwrap(), format!("READY=1\nSTATUS=ready {}\n", daemon.uri()));
    assert!(heard.by_ref().take(3).all(|message| message == "WATCHDOG=1\n"));
    daemon.process.signal(Signal::SIGTERM);
    assert_eq!(heard.find(|message| message != "WATCHDOG=1\n").unwrap(), "STOPPING=1\n");
}

#[test]
fn an_idle_daemon_uses_no_cpu() {
    let daemon =
        Daemon::small(&["timing.model=parallel", "timing.spin=50us", "serve.record=log.io"]);
    let mut client = RawClient::connect(&daemon);
    client.write(0, 1 << 20, 1).and(client.flush()).unwrap();
    let activity = || {
        let threads = fs::read_dir(format!("/proc/{}/task", daemon.process.0.id())).unwrap();
        let of = |thread: fs::DirEntry| {
            let status = fs::read_to_string(thread.path().join("status")).unwrap_or_default();
            let wanted = |line: &&str| line.contains("ctxt_switches") || line.starts_with("State");
            status.lines().filter(wanted).collect::<String>()
        };
        threads.flatten().map(of).collect::<String>()
    };
    wait_until("no thread runs for over a second", || {
        let before = activity();
        std::thread::sleep(Duration::from_millis(1100));
        before == activity() && !before.contains("running")
    });
}

#[test]
fn memory_stays_within_its_budget() {
    let daemon = Daemon::start(&sets(&["device.capacity=256GiB", "timing.spin=0"]));
    let job = "--rw=randrw --bsrange=4k-1M --iodepth=32 --size=64M --numjobs=2";
    succeeds(&mut daemon.fio(job));
    let pages = daemon.stats()["device"]["raw_capacity"].as_u64().unwrap() / 4096;
    assert!(daemon.peak_memory() <= 12 * pages + (16 << 20) + (32 << 20));

    let daemon = Daemon::small(&["device.capacity=64MiB", "timing.model=parallel"]);
    succeeds(&mut daemon.fio(job));
    assert!(daemon.peak_data() <= (1 + 24) << 20, "{} bytes", daemon.peak_data());
}

#[test]
fn a_recording_replays_to_the_report_of_run_with_idle_collection_too() {
    let dir = tempdir().unwrap();
    let fio = "fio --name=a --ioengine=nbd --uri=$NANDEMU_URI --iodepth=8 --norandommap";
    let script = format!(
        "{fio} --rw=randrw --rwmixwrite=80 --bsrange=512-32k --size=16M --io_size=40M --fsync=200 \
         && {fio} --rw=randtrim --bs=6k --io_size=60k && sleep 0.2"
    );
    let report = |command: &mut Command| serde_json::from_str::<Value>(&succeeds(command)).unwrap();
    let idle = ["flash.over_provision=0.5", "ftl.gc_idle=0.5", "ftl.gc_idle_after=1ms"];
    let recording = ["--json", "--record", "run.iolog", "--set", "timing.model=parallel"];
    let live = report(run(dir.path(), &script).args(recording).args(sets(&idle)));
    let replayed = report(nandemu_in(dir.path()).args(["replay", "run.iolog", "--json"]));
    for part in ["host", "buffer", "ftl", "nand"] {
        assert_eq!(replayed[part], live[part], "{part}");
    }
    assert!(live["ftl"]["idle_collections"] != 0 && live["host"]["discards"] != 0, "{live}");
}

#[test]
fn a_recording_with_refused_requests_replays_to_the_same_counters() {
    for read_only in ["device.read_only=false", "device.read_only=true"] {
        let mut daemon = Daemon::small(&[read_only, "serve.record=run.iolog"]);
        let mut client = RawClient::connect(&daemon);
        let written = client.write(0, 1 << 20, 1);
        let refused = [
            ask(READ, 16 << 20, 4096),
            ask(READ, u64::MAX - 511, 1024),
            ask(READ, 1, 512),
            ask(WRITE, 0, 100),
            ask(TRIM, 15 << 20, 2 << 20),
        ];
        refused.iter().for_each(|&request| assert!(client.call(request, 0).is_err()));
        client.read(0, 4096).unwrap();
        let live = daemon.stats();
        assert_eq!(live["host"]["errors"], 5 + u64::from(written.is_err()));
        daemon.terminate();
        for verify in [&[][..], &["--verify"]] {
            let replayed =
                succeeds(daemon.command(&["replay", "run.iolog", "--json"]).args(verify));
            let replayed: Value = serde_json::from_str(&replayed).unwrap();
            for part in ["host", "buffer", "ftl", "nand"] {
                assert_eq!(replayed[part], live[part], "{part}");
            }
        }
    }
}

/// Makes the FIFO `pipe`, and gives an end of it that never blocks.
fn open_pipe(dir: &Path) -> fs::File {
    mkfifo(&dir.join("pipe"), Mode::S_IRWXU).unwrap();
    let mut options = fs::File::options();
    options.read(true).write(true).custom_flags(libc::O_NONBLOCK).open(dir.join("pipe")).unwrap()
}

fn fill(pipe: &mut fs::File) {
    while pipe.write(&[0]).is_ok() {}
}

#[test]
fn a_running_device_refuses_a_fifo_for_any_file() {
    let mut daemon = Daemon::small(&[]);
    mkfifo(&daemon.dir().join("pipe"), Mode::S_IRWXU).unwrap();
    for (assignments, status) in [
        (&["timing.table=pipe"][..], 2),
        (&["timing.table=\"pipe\""], 2),
        (&["buffer.journal=pipe", "buffer.protected=true"], 1),
    ] {
        let mut ctl = Process(daemon.command(&["ctl", "set"]).args(assignments).spawn().unwrap());
        assert_eq!(ctl.wait().code(), Some(status), "{assignments:?}");
    }
    fs::write(daemon.dir().join("table"), "read, 43us").unwrap();
    daemon.ctl(&["set", "timing.table=table"]);
    assert_eq!(daemon.ctl(&["get", "timing.table"]), "table\n");
    daemon.terminate();
}

#[test]
fn a_signal_ends_the_wait_for_a_recordings_reader() {
    let dir = tempdir().unwrap();
    mkfifo(&dir.path().join("pipe"), Mode::S_IRWXU).unwrap();
    let mut command = serve(dir.path(), &["--nbd", "nbd.sock", "--record", "pipe"]);
    let log = dir.path().join("log");
    let mut process = Process(command.stderr(fs::File::create(&log).unwrap()).spawn().unwrap());
    wait_until("it waits", || fs::read_to_string(&log).unwrap().contains("waiting for a reader"));
    process.signal(Signal::SIGTERM);
    process.wait();
    assert!(!dir.path().join("nandemu.img").exists() && !dir.path().join("nbd.sock").exists());
}

#[test]
fn a_pipe_that_nobody_empties_does_not_hold_up_a_stop() {
    for (setting, status, message) in [
        ("serve.record=pipe", 1, "the recording is incomplete"),
        ("metrics.csv=pipe", 0, "the time series has stopped"),
    ] {
        let dir = tempdir().unwrap();
        let mut pipe = open_pipe(dir.path());
        let args = [sets(&SMALL), sets(&[setting, "metrics.interval=10ms"])].concat();
        let mut daemon = Daemon::start_in(dir, &args, |_| ());
        fill(&mut pipe);
        if status == 0 {
            wait_until("a row meets the full pipe", || daemon.log().contains(message));
        }
        RawClient::connect(&daemon).write(0, 4096, 1).unwrap();
        daemon.process.signal(Signal::SIGTERM);
        assert_eq!(daemon.process.wait().code(), Some(status));
        assert!(daemon.log().contains(message), "{}", daemon.log());
    }
}
