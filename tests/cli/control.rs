//! `stats`, `ctl`, `calibrate`, the control socket and the metrics.

use std::fs;
use std::io::{BufRead, BufReader, Read, Write};
use std::net::TcpStream;
use std::os::unix::net::UnixStream;
use std::time::{Duration, Instant};

use crate::harness::{Daemon, fails, nandemu, succeeds, wait_until};
use crate::raw_nbd::*;

#[test]
fn a_power_cut_fails_held_replies_and_loses_only_ram() {
    let daemon = Daemon::small(&[]);
    let mut client = RawClient::connect(&daemon);
    client.write(0, 4096, 1).and(client.flush()).and(client.write(0, 4096, 2)).unwrap();
    daemon.ctl(&["fault", "spike", "100%", "1h"]);
    let held = client.send(ask(READ, 0, 4096), 0).unwrap();
    wait_until("the read is held", || daemon.stats()["host"]["reads"] == 1);
    daemon.ctl(&["power-cut", "--stay-off"]);
    assert_eq!(client.receive().unwrap(), (held, Err(EIO)));
    daemon.ctl(&["fault", "clear"]);
    assert_eq!(client.read(0, 4096), Err(EIO));
    assert_eq!(daemon.stats()["health"]["power_off"], true);
    daemon.ctl(&["power-on"]);
    assert_eq!(client.read(0, 4096), Ok(1));
}

#[test]
fn a_cut_can_be_scheduled_again_and_again() {
    let daemon = Daemon::small(&["buffer.policy=none"]);
    let mut client = RawClient::connect(&daemon);
    for _ in 0..2 {
        daemon.ctl(&["power-cut", "--at-flush", "2"]);
        assert_eq!([(); 3].map(|()| client.flush()), [Ok(()), Err(EIO), Ok(())]);
    }
    client.write(0, 4096, 1).unwrap();
    daemon.ctl(&["power-cut", "--at-op", "3", "--stay-off"]);
    assert_eq!([(); 4].map(|()| client.read(0, 4096)), [Ok(1), Ok(1), Err(EIO), Err(EIO)]);
}

#[test]
fn faults_add_up_are_listed_and_clear() {
    let daemon = Daemon::small(&[]);
    let mut client = RawClient::connect(&daemon);
    daemon.ctl(&["fault", "read-error", "0+4K"]);
    daemon.ctl(&["fault", "read-error", "1M+512"]);
    daemon.ctl(&["fault", "write_errors=8K+4K"]);
    assert_eq!([0, 4096, 1 << 20].map(|at| client.read(at, 512)), [Err(EIO), Ok(0), Err(EIO)]);
    assert_eq!(client.write(8192, 512, 1), Err(EIO));
    let listed = "faults.read_errors=0B+4KiB,1MiB+512B\nfaults.write_errors=8KiB+4KiB\n";
    assert_eq!(daemon.ctl(&["fault", "list"]), listed);
    fails(&mut daemon.command(&["ctl", "fault", "gremlins"]), 2, "--help");
    fails(&mut daemon.command(&["ctl", "fault", "spike", "2"]), 2, "from 0 to 1");
    daemon.ctl(&["fault", "clear"]);
    assert_eq!((client.read(0, 512), daemon.ctl(&["fault", "list"])), (Ok(0), String::new()));
}

#[test]
fn set_changes_all_or_nothing_and_loses_no_data() {
    let daemon = Daemon::small(&[]);
    let mut client = RawClient::connect(&daemon);
    client.write(0, 4096, 1).unwrap();
    let mixed = ["ctl", "set", "timing.read=1s", "flash.channels=4"];
    fails(&mut daemon.command(&mixed), 2, "flash.channels cannot change");
    assert_eq!(daemon.ctl(&["get", "timing.read"]), "40us\n");

    daemon.ctl(&["set", "buffer.policy=none", "timing.model=fixed", "timing.read=50ms"]);
    let started = Instant::now();
    assert_eq!(client.read(0, 4096), Ok(1));
    assert!(started.elapsed() >= Duration::from_micros(49_999), "the reply came early");
    assert_eq!(daemon.stats()["device"]["policy"], "none");
    fails(&mut daemon.command(&["ctl", "set", "buffer.size=2MiB"]), 0, "WARN buffer.size");
}

#[test]
fn stats_resets_watches_and_logs_a_series() {
    let daemon = Daemon::small(&["metrics.csv=own.csv", "metrics.interval=10ms"]);
    RawClient::connect(&daemon).write(0, 4096, 1).unwrap();
    assert!(
        succeeds(&mut daemon.command(&["stats", "--json", "--reset"])).contains("\"writes\": 1")
    );
    let stats = daemon.stats();
    assert!(stats["host"]["writes"] == 0 && stats["lateness_us"]["count"] == 0, "{stats}");

    let watch = |csv| daemon.command(&["stats", "--watch", "10ms", "--count", "2", "--csv", csv]);
    let lines = |file| fs::read_to_string(daemon.dir().join(file)).unwrap().lines().count();
    assert_eq!(succeeds(&mut watch("watch.csv")).lines().count(), 3);
    let json = succeeds(watch("watch.csv").arg("--json"));
    assert_eq!(json.lines().flat_map(serde_json::from_str::<serde_json::Value>).count(), 2);
    assert_eq!(lines("watch.csv"), 5);
    let full = fs::File::options().write(true).open("/dev/full").unwrap();
    fails(watch("watch.csv").stdout(full), 1, "standard output");
    fails(&mut watch("nandemu.img"), 2, "not a time series");
    wait_until("the daemon has logged rows", || lines("own.csv") > 3);
}

#[test]
fn the_control_socket_answers_rubbish_with_an_error() {
    let daemon = Daemon::small(&[]);
    let stream = UnixStream::connect(daemon.dir().join("run/default/control.sock")).unwrap();
    let mut answers = BufReader::new(&stream).lines();
    for (line, answer) in [
        (b"\xff\0{[\n".to_vec(), "{\"invalid\":\"not a control command"),
        (b"{\"command\":\"stats\",\"rest\":true}\n".to_vec(), "{\"invalid\":"),
        (b"{\"command\":\"power-on\"}\n".to_vec(), "{\"ok\":null}"),
        (vec![b'['; (64 << 10) + 1], "{\"invalid\":\"a control command can be 64 KiB"),
    ] {
        (&stream).write_all(&line).unwrap();
        assert!(answers.next().unwrap().unwrap().starts_with(answer), "{answer}");
    }
    assert_eq!(daemon.stats()["host"]["errors"], 0);
}

#[test]
fn prometheus_can_scrape_the_counters() {
    let daemon = Daemon::small(&["metrics.listen=127.0.0.1:0"]);
    RawClient::connect(&daemon).write(0, 8192, 1).unwrap();
    let log = daemon.log();
    let address = log.lines().find_map(|line| line.split_once("/metrics on ")).unwrap().1;
    let get = |request: &str| {
        let (mut stream, mut response) = (TcpStream::connect(address).unwrap(), String::new());
        write!(stream, "{request} HTTP/1.1\r\nHost: localhost\r\n\r\n").unwrap();
        stream.read_to_string(&mut response).unwrap();
        response
    };
    let page = get("GET /metrics");
    assert!(page.starts_with("HTTP/1.1 200"));
    assert!(page.contains("\nnandemu_host_bytes_total{op=\"write\"} 8192\n"), "{page}");
    assert!(page.contains("\nnandemu_lateness_seconds_count 1\n"), "{page}");
    assert!(get("GET /").starts_with("HTTP/1.1 404"));
    assert!(get("POST /metrics").starts_with("HTTP/1.1 405"));
}

#[test]
fn calibrate_prints_a_setting_that_a_daemon_takes() {
    let setting = succeeds(nandemu().args(["calibrate", "--nbd", "--reads", "20"]));
    let offset = setting.trim().strip_prefix("timing.offset=").unwrap();
    assert_ne!(offset, "0us");
    assert_eq!(Daemon::small(&[setting.trim()]).ctl(&["get", "timing.offset"]).trim(), offset);
}

#[test]
fn the_offset_comes_off_every_wait() {
    let daemon = Daemon::small(&["faults.spike_chance=1", "faults.spike=1s", "timing.offset=1s"]);
    let mut client = RawClient::connect(&daemon);
    // With their waits, these would take ten minutes.
    let started = Instant::now();
    for _ in 0..600 {
        assert_eq!(client.read(0, 512), Ok(0));
        assert!(started.elapsed() < crate::harness::PATIENCE);
    }
}
