//! NVMe/TCP with bad PDUs, stalls, too many hosts, strangers, resets and power cuts.

use std::fs;
use std::io::Write;
use std::net::{Ipv4Addr, SocketAddr, TcpStream};
use std::time::Duration;

use nix::sys::signal::Signal;
use nix::unistd::{Uid, geteuid, setfsuid};

use crate::harness::{Daemon, fails, nandemu_in, say_skipped, wait_until};
use crate::raw_nvme::{BOTH_DIGESTS, CAPSULE, Command, Connect, Host, Queue, Target, Transfer};

const MIB: usize = 1 << 20;
const MAX_CONNECTIONS: usize = 64;
const INVALID_PARAMETER: u16 = 0x182;
const SEQUENCE_ERROR: u16 = 0x0c;

fn changed(mut pdu: Vec<u8>, at: usize, bytes: &[u8]) -> Vec<u8> {
    pdu[at..][..bytes.len()].copy_from_slice(bytes);
    pdu
}

#[test]
fn a_bad_pdu_ends_its_connection_with_the_reason_and_harms_no_other() {
    let (_daemon, target) = Target::start(&[]);
    let mut bystander = Host::connect(&target);
    bystander.write(0, &[7; 512]);
    let greeting = Queue::greeting(0, 4);
    for (pdu, reason) in [
        (b"GET / HTTP/1.1\r\n".into(), 1),
        (changed(greeting.clone(), 8, &[1]), 6),
        (changed(greeting.clone(), 10, &[32]), 1),
        (bystander.io.pdu(CAPSULE, &Command::keep_alive().0, &[]), 2),
    ] {
        let mut queue = Queue::open(target.address);
        queue.send_bytes(&pdu);
        assert_eq!(queue.receive_termination(), reason, "{pdu:?}");
    }

    let sample = Host::connect_with(&target, BOTH_DIGESTS, 4).io;
    let write = Command::write(0, 512).in_capsule(512);
    let (plain, checked) =
        [&bystander.io, &sample].map(|it| it.pdu(CAPSULE, &write.0, &[1; 512])).into();
    let data = |id, tag, offset, len| {
        bystander.io.data_pdu(&Transfer { id, tag, len: 16384 }, offset, &vec![1; len])
    };
    // Each host is first asked for the data of its command 2, under the tag 0.
    for (digests, pdu, reason) in [
        (0, greeting, 2),
        (0, changed(plain.clone(), 0, &[5]), 1),
        (0, changed(plain.clone(), 2, &[24]), 1),
        (0, changed(plain.clone(), 3, &[8]), 1),
        (0, changed(plain.clone(), 4, &[71, 0]), 1),
        (0, changed(plain.clone(), 4, &[0xff; 4]), 5),
        (0, checked.clone(), 1),
        (BOTH_DIGESTS, plain, 1),
        (BOTH_DIGESTS, changed(checked, 48, &[1]), 3),
        (0, data(2, 1, 0, 512), 1),
        (0, data(2, 999, 0, 512), 1),
        (0, data(3, 0, 0, 512), 1),
        (0, changed(data(2, 0, 0, 512), 16, &[1]), 1),
        (0, data(2, 0, 512, 512), 4),
        (0, data(2, 0, 0, 16388), 4),
    ] {
        let mut host = Host::connect_with(&target, digests, 4);
        host.io.send(Command::write(0, 16384), &[]);
        host.io.receive_transfer();
        host.io.send_bytes(&pdu);
        assert_eq!(host.io.receive_termination(), reason, "{:?}", &pdu[..24]);
    }
    assert_eq!(bystander.read(0, 512), [7; 512]);
}

#[test]
fn damaged_data_is_not_written_and_may_be_sent_again() {
    let (_daemon, target) = Target::start(&[]);
    let mut host = Host::connect_with(&target, BOTH_DIGESTS, 4);
    let capsule = host.io.pdu(CAPSULE, &Command::write(0, 512).in_capsule(512).0, &[1; 512]);
    host.io.send_bytes(&changed(capsule, 100, &[2]));
    let in_capsule = host.io.receive();
    host.io.send(Command::write(0, 1024), &[]);
    let transfer = host.io.receive_transfer();
    host.io.send_bytes(&changed(host.io.data_pdu(&transfer, 0, &[1; 512]), 100, &[2]));
    host.io.send_bytes(&host.io.data_pdu(&transfer, 512, &[1; 512]));
    for reply in [in_capsule, host.io.receive()] {
        assert_eq!((reply.status, reply.may_retry), (0x22, true));
    }
    assert_eq!(host.read(0, 1024), [0; 1024]);
}

/// The standard library cannot choose a connection's own address.
fn open_from(ip: [u8; 4], target: &Target) -> Queue {
    let runtime = tokio::runtime::Builder::new_current_thread().enable_io().build().unwrap();
    let socket = tokio::net::TcpSocket::new_v4().unwrap();
    socket.bind((ip, 0).into()).unwrap();
    let stream = runtime.block_on(socket.connect(target.address)).unwrap().into_std().unwrap();
    stream.set_nonblocking(false).unwrap();
    Queue::over(stream)
}

#[test]
fn a_queue_joins_only_its_own_hosts_enabled_controller() {
    let (_daemon, target) = Target::start(&[]);
    let (mut host, mut disabled) = (Host::connect(&target), Queue::plain(&target));
    let admin = Connect::admin(&target.nqn);
    let disabled_id = disabled.connect(&admin).ok().result as u16;
    assert_eq!(disabled.call(Command::identify(1)).status, SEQUENCE_ERROR);
    let (io, mut queue) = (Connect::io(&target.nqn, host.controller, 2), Queue::plain(&target));
    assert_eq!(queue.call(Command::read(0, 512)).status, SEQUENCE_ERROR);
    for (connect, status, field) in [
        (Connect::admin("nqn.2014-08.org.example:other"), INVALID_PARAMETER, 0x1_0100),
        (Connect { controller: host.controller, ..admin }, INVALID_PARAMETER, 0x1_0010),
        (
            Connect { host_nqn: "nqn.2014-08.org.example:b", ..io.clone() },
            INVALID_PARAMETER,
            0x1_0010,
        ),
        (Connect { host_id: 2, ..io.clone() }, INVALID_PARAMETER, 0x1_0010),
        (Connect { controller: 999, ..io.clone() }, INVALID_PARAMETER, 0x1_0010),
        (Connect { queue: 9, ..io.clone() }, INVALID_PARAMETER, 42),
        (Connect { entries: 1, ..io.clone() }, INVALID_PARAMETER, 44),
        (Connect { entries: 1025, ..io.clone() }, INVALID_PARAMETER, 44),
        (Connect { queue: 1, ..io.clone() }, SEQUENCE_ERROR, 0),
        (Connect { controller: disabled_id, ..io.clone() }, SEQUENCE_ERROR, 0),
    ] {
        let reply = queue.connect(&connect);
        assert_eq!((reply.status, reply.result), (status, field));
    }
    let mut elsewhere = open_from([127, 0, 0, 2], &target).greet(0, 4);
    assert_eq!(elsewhere.connect(&io).status, INVALID_PARAMETER);
    queue.connect(&Connect { entries: 3, ..io.clone() }).ok();
    assert_eq!(queue.connect(&io).status, SEQUENCE_ERROR);
    host.write(0, &[7; 512]);
    let heads = [(); 3].map(|()| queue.call(Command::read(0, 512)).ok().head);
    assert_eq!(heads, [0, 1, 2]);

    // More commands than the queue has entries.
    (0..4).for_each(|_| _ = queue.send(Command::write(0, 512), &[]));
    (0..3).for_each(|_| _ = queue.receive_transfer());
    assert_eq!(queue.receive_termination(), 2);
}

#[test]
fn io_queues_end_with_a_reset_with_their_admin_queue_and_when_keep_alives_stop() {
    let (_daemon, target) = Target::start(&["faults.spike=1h", "faults.spike_chance=1"]);
    let mut host = Host::connect(&target);
    host.io.send(Command::read(0, 512), &[]);
    host.admin.call(Command::set_feature(1, 3)).ok();
    assert_eq!([1, 0x101].map(|id| host.admin.call(Command::get_feature(id)).result), [3, 7]);
    host.admin.call(Command::configure(0)).ok();
    host.io.expect_end();
    assert_eq!(host.admin.call(Command::controller_status()).result, 0);
    host.admin.call(Command::configure(1)).ok();
    assert_eq!(host.admin.call(Command::get_feature(1)).result, 7);
    let mut io = Queue::plain(&target);
    io.connect(&Connect::io(&target.nqn, host.controller, 1)).ok();
    drop(host.admin);
    io.expect_end();

    let mut host = Host::connect(&target);
    host.admin.call(Command::set_feature(0x0f, 50)).ok();
    host.admin.expect_end();
    host.io.expect_end();
}

#[test]
fn a_cut_drops_every_connection_and_none_is_taken_until_the_power_is_back() {
    let (daemon, target) = Target::start(&[]);
    let (mut idle, mut host) = (Host::connect(&target), Host::connect(&target));
    host.write(0, &[7; 512]);
    host.flush();
    daemon.ctl(&["set", "faults.cut_at_flush=1"]);
    let late_write = host.io.pdu(CAPSULE, &Command::write(0, 512).in_capsule(512).0, &[9; 512]);
    host.io.send_bytes(&[host.io.pdu(CAPSULE, &Command::new(0).0, &[]), late_write].concat());
    for queue in [&mut host.io, &mut host.admin, &mut idle.io, &mut idle.admin] {
        queue.expect_end();
    }
    let mut host = Host::connect(&target);
    assert_eq!(host.read(0, 512), [7; 512]);

    daemon.ctl(&["power-cut", "--stay-off"]);
    host.admin.expect_end();
    Queue::open(target.address).expect_end();
    daemon.ctl(&["power-on"]);
    assert_eq!(Host::connect(&target).read(0, 512), [7; 512]);
}

#[test]
fn hosts_that_stall_cost_bounded_memory_and_hold_up_neither_others_nor_a_stop() {
    let (mut daemon, target) = Target::start(&[]);
    let [mut bystander, mut deaf, mut slow] = [(); 3].map(|()| Host::connect(&target));
    bystander.write(0, &vec![7; MIB]);
    let before = daemon.peak_memory();
    (0..500).for_each(|_| _ = deaf.io.send(Command::read(0, MIB), &[]));
    (0..500).for_each(|_| _ = slow.io.send(Command::write(0, MIB), &[]));
    for _ in 0..4 {
        let transfer = slow.io.receive_transfer();
        slow.io.send_bytes(&slow.io.data_pdu(&transfer, 0, &vec![1; MIB - 4]));
    }
    slow.io.send_bytes(&[6, 0, 24]);
    (0..50).for_each(|_| assert_eq!(bystander.read(0, 512), [7; 512]));
    assert!(daemon.peak_memory() - before < 24 << 20);
    (0..400).for_each(|_| assert!(deaf.io.receive().ok().data[MIB - 1] == 7));
    daemon.terminate();
    slow.io.expect_end();
}

#[test]
fn connections_are_limited_and_those_that_never_connect_give_way() {
    let (daemon, target) = Target::start(&[]);
    let mut idlers: Vec<_> = (0..MAX_CONNECTIONS).map(|_| Queue::plain(&target)).collect();
    let mut hosts: Vec<_> = (0..MAX_CONNECTIONS / 2).map(|_| Host::connect(&target)).collect();
    idlers.iter_mut().for_each(Queue::expect_end);
    Queue::open(target.address).expect_end();
    assert!(daemon.log().contains("64 is the limit"));
    let Host { admin, mut io, .. } = hosts.remove(0);
    drop(admin);
    io.expect_end();
    hosts.push(Host::connect(&target));
    hosts.iter_mut().for_each(|host| _ = host.read(0, 512));
}

#[test]
fn an_idle_host_never_wakes_the_data_thread() {
    let (daemon, target) = Target::start(&[]);
    let mut host = Host::connect(&target);
    host.admin.call(Command::set_feature(0x0f, 600_000)).ok();
    let _unconnected = Queue::plain(&target);
    let tasks = fs::read_dir(format!("/proc/{}/task", daemon.process.0.id())).unwrap();
    let read = |task: &fs::DirEntry, file| fs::read_to_string(task.path().join(file)).unwrap();
    let thread = tasks.flatten().find(|task| read(task, "comm") == "nandemu-data\n").unwrap();
    let activity =
        || read(&thread, "status").lines().filter(|it| it.contains("ctxt")).collect::<String>();
    wait_until("the thread sleeps", || read(&thread, "status").contains("State:\tS"));
    let before = activity();
    std::thread::sleep(Duration::from_millis(300));
    assert_eq!(activity(), before);
}

/// A socket belongs to the file system user of the thread that makes it.
fn open_as_stranger(address: SocketAddr) -> Queue {
    let open = move || {
        setfsuid(Uid::from_raw(12345));
        Queue::open(address)
    };
    std::thread::spawn(open).join().unwrap()
}

fn has_refused(daemon: &Daemon, why: &str) -> bool {
    daemon.log().contains(&format!("refused an NVMe connection: it is from {why}"))
}

#[test]
fn another_user_is_served_only_if_that_is_allowed() {
    if !geteuid().is_root() {
        return say_skipped("only root can be another user");
    }
    let (daemon, target) = Target::start(&[]);
    let mapped = SocketAddr::from((Ipv4Addr::LOCALHOST.to_ipv6_mapped(), target.address.port()));
    open_as_stranger(target.address).expect_end();
    wait_until("the refusal is logged", || has_refused(&daemon, "user 12345"));
    if TcpStream::connect(mapped).is_ok() {
        open_as_stranger(mapped).expect_end();
        Queue::open(mapped).greet(0, 4);
    } else {
        say_skipped("the IPv4-mapped address, since this host has no IPv6");
    }

    // Not as an I/O queue either, and not by being gone before the daemon looks.
    let mut host = Host::connect(&target);
    let (connect, data) = Connect::io(&target.nqn, host.controller, 2).command_and_data();
    let commands = [
        Queue::greeting(0, 4),
        host.io.pdu(CAPSULE, &connect.in_capsule(1024).0, &data),
        host.io.pdu(CAPSULE, &Command::write(0, 512).in_capsule(512).0, &[9; 512]),
    ];
    daemon.process.signal(Signal::SIGSTOP);
    open_as_stranger(target.address).stream.write_all(&commands.concat()).unwrap();
    daemon.process.signal(Signal::SIGCONT);
    Host::connect(&target);
    assert_eq!(host.read(0, 512), [0; 512]);
    assert!(has_refused(&daemon, "no open socket"));

    let (_daemon, target) = Target::start(&["nvme.allow_remote=true"]);
    open_as_stranger(target.address).greet(0, 4).enable(&Connect::admin(&target.nqn));
}

#[test]
fn an_unfit_address_is_refused_before_an_image_is_made() {
    let dir = tempfile::tempdir().unwrap();
    let serve = |address| {
        let mut command = nandemu_in(dir.path());
        command.args(["serve", "--nvme", address]);
        command
    };
    fails(&mut serve("0.0.0.0:0"), 2, "set nvme.allow_remote=true");
    fails(&mut serve("./nvme.sock"), 2, "NVMe needs HOST:PORT");
    assert!(!dir.path().join("nandemu.img").exists());
}
