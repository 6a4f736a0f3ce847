//! The data thread and the transport together, watched from inside the process.

use std::io::{self, Read, Write};
use std::os::unix::net::UnixStream;
use std::sync::{Arc, Mutex};
use std::time::Duration;

use zerocopy::IntoBytes;

use super::Connections;
use super::wire::{CMD_FLUSH, CMD_READ, CMD_TRIM, CMD_WRITE, Header, Session};
use crate::config::Config;
use crate::device::{Backing, Device};
use crate::front::DataThread;
use crate::front::socket::FrameHeader;
use crate::host::{HostFile, MemoryFile};
use crate::trace::Recorder;
use crate::units::Bytes;

const PAGES: u64 = 1024;
const PAGE: usize = 4096;

fn small_config() -> Config {
    let mut config = Config::default();
    let settings = "device.capacity=4MiB flash.channels=2 flash.pages_per_block=16 \
                    buffer.size=64KiB timing.spin=0 timing.program=10us timing.erase=10us";
    settings.split(' ').for_each(|setting| config.apply(setting).unwrap());
    config
}

struct Peer(UnixStream);

impl Peer {
    fn connect(thread: &DataThread) -> Self {
        let (ours, theirs) = UnixStream::pair().unwrap();
        ours.set_read_timeout(Some(Duration::from_secs(120))).unwrap();
        let connections = Connections::open(&thread.handle);
        let permit = connections.permit().unwrap();
        connections.admit(theirs.into(), Session::default(), permit);
        Self(ours)
    }

    /// A write fills its page with `fill`.
    fn send(&mut self, kind: u16, page: u64, fill: u8) {
        self.send_long(kind, page, if kind == CMD_FLUSH { 0 } else { PAGE }, fill);
    }

    fn send_long(&mut self, kind: u16, page: u64, length: usize, fill: u8) {
        self.send_at(kind, Bytes(page * PAGE as u64), length, fill);
    }

    fn send_at(&mut self, kind: u16, offset: Bytes, length: usize, fill: u8) {
        let header = Header::new(kind, offset, length as u32);
        let mut message = [header.as_bytes(), &vec![fill; header.payload_len()]].concat();
        // The kind doubles as the cookie.
        message[15] = kind as u8;
        self.0.write_all(&message).unwrap();
    }

    /// The kind of the next request to succeed, and the first byte of what it read.
    fn receive(&mut self) -> (u16, u8) {
        let (mut head, mut data) = ([0; 16], [0; PAGE]);
        self.0.read_exact(&mut head).unwrap();
        assert_eq!(head[4..8], [0; 4]);
        if u16::from(head[15]) == CMD_READ {
            self.0.read_exact(&mut data).unwrap();
        }
        (head[15].into(), data[0])
    }
}

#[test]
fn the_data_thread_allocates_nothing_per_request() {
    const DEPTH: usize = 16;
    let (dir, mut config) = (tempfile::tempdir().unwrap(), small_config());
    config.flash.image = Some(dir.path().join("image"));
    let recorder = Recorder::create(&dir.path().join("recording"), &config).unwrap();
    let device = Device::open(&config, Backing::Configured).unwrap();
    let thread = DataThread::spawn(device, Some(recorder)).unwrap();
    let (mut peer, mut random) = (Peer::connect(&thread), fastrand::Rng::with_seed(1));
    let mut allocations_after = |batches| {
        for _ in 0..batches {
            for _ in 0..DEPTH {
                match random.u8(..100) {
                    0 => peer.send(CMD_FLUSH, 0, 0),
                    1..5 => peer.send(CMD_TRIM, random.u64(..PAGES), 0),
                    5..50 => peer.send(CMD_READ, random.u64(..PAGES), 0),
                    _ => peer.send(CMD_WRITE, random.u64(..PAGES), 1),
                }
            }
            (0..DEPTH).for_each(|_| _ = peer.receive());
        }
        thread.handle.call(|_| crate::allocations::so_far()).wait().unwrap()
    };
    let warm = allocations_after(300);
    let made = allocations_after(600) - warm;
    // Pools and queues still grow whenever more is in flight than ever before.
    assert!(warm > 0 && made <= DEPTH as u64 + 8, "{made} allocations for 9600 requests");
    let stats = thread.stop().unwrap();
    assert!(stats.ftl.collections > 0 && stats.host.flushes > 50);
}

/// A file whose syncs last for as long as the test holds `gate`.
#[derive(Default)]
struct SlowToSync {
    file: MemoryFile,
    gate: Mutex<()>,
}

impl HostFile for SlowToSync {
    fn read_at(&self, data: &mut [u8], offset: u64) -> io::Result<()> {
        self.file.read_at(data, offset)
    }

    fn write_at(&self, data: &[u8], offset: u64) -> io::Result<()> {
        self.file.write_at(data, offset)
    }

    fn sync(&self) -> io::Result<()> {
        drop(self.gate.lock());
        Ok(())
    }
}

#[test]
fn a_host_sync_holds_flushes_and_in_the_end_writes_but_never_reads() {
    let (file, mut config) = (Arc::new(SlowToSync::default()), small_config());
    config.apply("timing.model=none").unwrap();
    let thread = DataThread::spawn(
        Device::format_in(&config, file.clone(), Arc::new(MemoryFile::default())).unwrap(),
        None,
    )
    .unwrap();
    let (mut peer, mut random) = (Peer::connect(&thread), fastrand::Rng::with_seed(1));
    let gate = file.gate.lock().unwrap();
    peer.send(CMD_WRITE, 0, 7);
    peer.send(CMD_FLUSH, 0, 0);
    assert_eq!(peer.receive().0, CMD_WRITE);

    let held_page = (0..10 * PAGES).find_map(|_| {
        let page = random.u64(2..PAGES);
        peer.send(CMD_WRITE, page, 1);
        peer.send(CMD_READ, 0, 0);
        match peer.receive() {
            (CMD_WRITE, _) => assert_eq!(peer.receive(), (CMD_READ, 7)),
            overtaking => return Some(page).inspect(|_| assert_eq!(overtaking, (CMD_READ, 7))),
        }
        None
    });
    let held_page = held_page.expect("flash cannot be reused for ever without a sync");
    peer.send(CMD_WRITE, held_page, 9);
    peer.send(CMD_READ, 0, 0);
    assert_eq!(peer.receive(), (CMD_READ, 7));

    drop(gate);
    assert_eq!([(); 3].map(|()| peer.receive().0), [CMD_FLUSH, CMD_WRITE, CMD_WRITE]);
    peer.send(CMD_READ, held_page, 0);
    assert_eq!(peer.receive(), (CMD_READ, 9));
    thread.stop().unwrap();
}

/// A file that is never in the page cache, and whose reads last for as long as the test holds `gate`.
#[derive(Default)]
struct SlowToRead {
    file: MemoryFile,
    gate: Mutex<()>,
}

impl HostFile for SlowToRead {
    fn read_at(&self, data: &mut [u8], offset: u64) -> io::Result<()> {
        drop(self.gate.lock());
        self.file.read_at(data, offset)
    }

    fn write_at(&self, data: &[u8], offset: u64) -> io::Result<()> {
        self.file.write_at(data, offset)
    }

    fn sync(&self) -> io::Result<()> {
        Ok(())
    }

    fn would_wait(&self, _offset: u64) -> bool {
        true
    }
}

/// A flash cache whose origin has fives in pages 9 to 11.
fn cache_over_a_slow_origin(policy: &str) -> (DataThread, Arc<SlowToRead>) {
    let (origin, mut config) = (Arc::new(SlowToRead::default()), small_config());
    config.apply("timing.model=none").unwrap();
    config.set("buffer.policy", policy).unwrap();
    origin.write_at(&[5; 3 * PAGE], 9 * PAGE as u64).unwrap();
    let device = Device::format_in(&config, Arc::new(MemoryFile::default()), origin.clone());
    (DataThread::spawn(device.unwrap(), None).unwrap(), origin)
}

#[test]
fn a_read_of_a_slow_origin_holds_up_no_other_request() {
    for policy in crate::tier::cache::CACHES {
        let (thread, origin) = cache_over_a_slow_origin(policy.name);
        let mut peer = Peer::connect(&thread);
        let gate = origin.gate.lock().unwrap();
        peer.send(CMD_READ, 9, 0);
        peer.send(CMD_WRITE, 1, 7);
        assert_eq!(peer.receive().0, CMD_WRITE, "{}", policy.name);
        drop(gate);
        assert_eq!(peer.receive(), (CMD_READ, 5), "{}", policy.name);
        assert_eq!(thread.stop().unwrap().cache.origin_reads, 1);
    }
}

#[test]
fn a_change_to_part_of_a_slow_origins_page_holds_up_only_its_clients_later_changes() {
    // The offset from page 9 on, the length, and whether each of the three pages starts in that.
    let ranges = [
        (0, 512, [true, false, false]),
        (512, 2 * PAGE - 512, [false, true, false]),
        (512, 2 * PAGE, [false, true, true]),
    ];
    for policy in crate::tier::cache::CACHES {
        for (kind, fill) in [(CMD_WRITE, 7), (CMD_TRIM, 0)] {
            for (offset, length, changed) in ranges {
                let case = format!("{}, command {kind}, {length} bytes", policy.name);
                let (thread, origin) = cache_over_a_slow_origin(policy.name);
                let (mut peer, mut other) = (Peer::connect(&thread), Peer::connect(&thread));
                let gate = origin.gate.lock().unwrap();
                peer.send_at(kind, Bytes((9 * PAGE + offset) as u64), length, fill);
                peer.send(CMD_FLUSH, 0, 0);
                other.send(CMD_WRITE, 1, 7);
                assert_eq!(other.receive().0, CMD_WRITE, "{case}");
                peer.0.set_nonblocking(true).unwrap();
                assert!(peer.0.read(&mut [0]).is_err(), "{case}: it did not wait for the origin");
                peer.0.set_nonblocking(false).unwrap();

                drop(gate);
                assert_eq!([(); 2].map(|()| peer.receive().0), [kind, CMD_FLUSH], "{case}");
                for (page, is_changed) in (9..).zip(changed) {
                    peer.send(CMD_READ, page, 0);
                    let first_byte = if is_changed { fill } else { 5 };
                    assert_eq!(peer.receive(), (CMD_READ, first_byte), "{case}, page {page}");
                }
                thread.stop().unwrap();
            }
        }
    }
}

#[test]
fn a_write_that_waits_for_the_origin_is_carried_out_after_its_client_has_gone() {
    let (thread, origin) = cache_over_a_slow_origin("flash-lru");
    let (mut peer, mut other) = (Peer::connect(&thread), Peer::connect(&thread));
    let gate = origin.gate.lock().unwrap();
    peer.send_long(CMD_WRITE, 9, 512, 7);
    drop(peer);
    other.send(CMD_WRITE, 1, 7);
    assert_eq!(other.receive().0, CMD_WRITE);
    drop(gate);
    assert_eq!(thread.stop().unwrap().host.writes, 2);
}

#[test]
fn long_writes_keep_their_data_and_take_no_new_memory() {
    const LONG: usize = 256 << 10;
    for policy in ["none", "lru", "fab"] {
        let mut config = small_config();
        let settings =
            ["timing.model=none", "buffer.size=1MiB", &format!("buffer.policy={policy}")];
        settings.iter().for_each(|setting| config.apply(setting).unwrap());
        let thread =
            DataThread::spawn(Device::open(&config, Backing::Memory).unwrap(), None).unwrap();
        let mut peer = Peer::connect(&thread);
        let mut allocations = Vec::new();
        for number in 0..200u64 {
            let first = |number: u64| number * 7 % 16 * (LONG / PAGE) as u64;
            peer.send_long(CMD_WRITE, first(number), LONG, number as u8);
            assert_eq!(peer.receive().0, CMD_WRITE);
            // The write before last is still held, in memory that must not have been used again.
            if let Some(earlier) = number.checked_sub(2) {
                peer.send(CMD_READ, first(earlier) + 63, 0);
                assert_eq!(peer.receive(), (CMD_READ, earlier as u8), "{policy}");
            }
            allocations.push(thread.handle.call(|_| crate::allocations::so_far()).wait().unwrap());
        }
        assert!(allocations[199] - allocations[100] <= 8, "{policy}: {allocations:?}");
        thread.stop().unwrap();
    }
}
