//! An NVMe/TCP host that can send anything. It shares no code with the target.

use std::io::{ErrorKind, Read, Write};
use std::net::{SocketAddr, TcpStream};

use crc_fast::crc32_iscsi as crc32c;

use crate::harness::{Daemon, PATIENCE};

pub const DISCOVERY: &str = "nqn.2014-08.org.nvmexpress.discovery";
pub const BOTH_DIGESTS: u8 = 3;
/// Longer data waits until the target asks for it.
const IN_CAPSULE: usize = 8192;

pub const CAPSULE: u8 = 4;
pub const DATA_TO_TARGET: u8 = 6;
const INITIALIZED: u8 = 1;
const TERMINATE: u8 = 3;
const RESPONSE: u8 = 5;
const DATA_TO_HOST: u8 = 7;
const READY_TO_TRANSFER: u8 = 9;

/// The little-endian number in `len` bytes at `at`.
pub fn number(bytes: &[u8], at: usize, len: usize) -> u64 {
    bytes[at..][..len].iter().rev().fold(0, |sum, &byte| sum << 8 | u64::from(byte))
}

/// The text in `len` bytes at `at`, without its padding.
pub fn text(bytes: &[u8], at: usize, len: usize) -> &str {
    str::from_utf8(&bytes[at..][..len]).unwrap().trim_end_matches([' ', '\0'])
}

#[derive(Clone)]
pub struct Target {
    pub address: SocketAddr,
    pub nqn: String,
}

impl Target {
    /// A small daemon that serves NVMe too.
    pub fn start(settings: &[&str]) -> (Daemon, Self) {
        let daemon = Daemon::small(&[&["nvme.listen=127.0.0.1:0"], settings].concat());
        let target = Self::of(&daemon);
        (daemon, target)
    }

    pub fn of(daemon: &Daemon) -> Self {
        let (_, place) = daemon.uri().split_once("nvme+tcp://").unwrap();
        let (address, nqn) = place.split_once('/').unwrap();
        Self { address: address.parse().unwrap(), nqn: nqn.into() }
    }
}

/// A submission queue entry.
#[derive(Clone, Copy)]
pub struct Command(pub [u8; 64]);

impl Command {
    /// On namespace 1, with no data.
    pub fn new(opcode: u8) -> Self {
        Self([0; 64]).with(0, &[opcode, 0x40]).dword(1, 1).with(39, &[0x5a])
    }

    pub fn with(mut self, at: usize, bytes: &[u8]) -> Self {
        self.0[at..][..bytes.len()].copy_from_slice(bytes);
        self
    }

    pub fn dword(self, number: usize, value: u32) -> Self {
        self.with(4 * number, &value.to_le_bytes())
    }

    pub fn data_len(self, len: usize) -> Self {
        self.dword(8, len as u32)
    }

    pub fn in_capsule(self, len: usize) -> Self {
        self.data_len(len).with(39, &[1])
    }

    pub fn on_sectors(opcode: u8, first: u64, count: usize) -> Self {
        Self::new(opcode).with(40, &first.to_le_bytes()).dword(12, count as u32 - 1)
    }

    /// Of 512-byte sectors, like `write`.
    pub fn read(first: u64, len: usize) -> Self {
        Self::on_sectors(2, first, len / 512).data_len(len)
    }

    pub fn write(first: u64, len: usize) -> Self {
        Self::on_sectors(1, first, len / 512).data_len(len)
    }

    pub fn identify(kind: u32) -> Self {
        Self::new(6).dword(10, kind).data_len(4096)
    }

    pub fn log(id: u32, len: usize) -> Self {
        Self::new(2).dword(1, u32::MAX).dword(10, id | (len as u32 / 4 - 1) << 16).data_len(len)
    }

    pub fn get_feature(id: u32) -> Self {
        Self::new(0x0a).dword(10, id)
    }

    pub fn set_feature(id: u32, value: u32) -> Self {
        Self::new(9).dword(10, id).dword(11, value)
    }

    pub fn keep_alive() -> Self {
        Self::new(0x18)
    }

    /// Sets the controller configuration.
    pub fn configure(value: u32) -> Self {
        Self::new(0x7f).dword(1, 0).dword(11, 0x14).dword(12, value)
    }

    pub fn controller_status() -> Self {
        Self::new(0x7f).dword(1, 4).dword(11, 0x1c)
    }
}

/// The parameters of a Connect.
#[derive(Clone)]
pub struct Connect {
    pub nqn: String,
    pub host_nqn: &'static str,
    pub host_id: u8,
    pub controller: u16,
    pub queue: u16,
    pub entries: u16,
}

impl Connect {
    pub fn admin(nqn: &str) -> Self {
        Self {
            nqn: nqn.into(),
            host_nqn: "nqn.2014-08.org.example:host",
            host_id: 1,
            controller: 0xffff,
            queue: 0,
            entries: 32,
        }
    }

    pub fn io(nqn: &str, controller: u16, queue: u16) -> Self {
        Self { controller, queue, entries: 1024, ..Self::admin(nqn) }
    }

    pub fn command_and_data(&self) -> (Command, Vec<u8>) {
        let mut data = vec![0; 1024];
        data[..16].fill(self.host_id);
        data[16..18].copy_from_slice(&self.controller.to_le_bytes());
        data[256..][..self.nqn.len()].copy_from_slice(self.nqn.as_bytes());
        data[512..][..self.host_nqn.len()].copy_from_slice(self.host_nqn.as_bytes());
        let command = Command::new(0x7f).dword(10, u32::from(self.queue) << 16);
        (command.dword(11, u32::from(self.entries) - 1), data)
    }
}

#[derive(Debug)]
pub struct Reply {
    pub id: u16,
    /// The status code and its type.
    pub status: u16,
    pub may_retry: bool,
    pub result: u64,
    pub head: u16,
    pub data: Vec<u8>,
}

impl Reply {
    #[track_caller]
    pub fn ok(self) -> Self {
        assert!(self.status == 0, "status {:#x}", self.status);
        self
    }
}

/// What the target asks to be sent.
pub struct Transfer {
    pub id: u16,
    pub tag: u16,
    pub len: usize,
}

/// One connection.
pub struct Queue {
    pub stream: TcpStream,
    digests: u8,
    alignment: usize,
    last_id: u16,
}

impl Queue {
    /// Sends nothing.
    pub fn open(address: SocketAddr) -> Self {
        Self::over(TcpStream::connect(address).unwrap())
    }

    pub fn over(stream: TcpStream) -> Self {
        stream.set_read_timeout(Some(PATIENCE)).unwrap();
        stream.set_nodelay(true).unwrap();
        Self { stream, digests: 0, alignment: 4, last_id: 0 }
    }

    pub fn greeting(digests: u8, alignment: usize) -> Vec<u8> {
        let mut pdu = vec![0, 0, 128, 0, 128, 0, 0, 0, 0, 0, (alignment / 4 - 1) as u8, digests];
        pdu.resize(128, 0);
        pdu
    }

    pub fn greet(mut self, digests: u8, alignment: usize) -> Self {
        self.send_bytes(&Self::greeting(digests, alignment));
        let (header, _) = self.receive_pdu();
        assert_eq!((header[0], header.len(), header[11]), (INITIALIZED, 128, digests));
        Self { digests, alignment, ..self }
    }

    pub fn plain(target: &Target) -> Self {
        Self::open(target.address).greet(0, 4)
    }

    pub fn connect(&mut self, connect: &Connect) -> Reply {
        let (command, data) = connect.command_and_data();
        self.call_with(command, &data)
    }

    /// Connects an admin queue and enables its controller, whose id it returns.
    pub fn enable(&mut self, connect: &Connect) -> u16 {
        let controller = self.connect(connect).ok().result as u16;
        self.call(Command::configure(1)).ok();
        assert_eq!(self.call(Command::controller_status()).ok().result, 1);
        controller
    }

    pub fn call(&mut self, command: Command) -> Reply {
        self.call_with(command, &[])
    }

    /// Sends a command with its data, and waits for the reply.
    pub fn call_with(&mut self, command: Command, data: &[u8]) -> Reply {
        let id = match data.len() {
            0 => self.send(command, &[]),
            len @ ..=IN_CAPSULE => self.send(command.in_capsule(len), data),
            len => {
                let id = self.send(command.data_len(len), &[]);
                let transfer = self.receive_transfer();
                assert_eq!((transfer.id, transfer.len), (id, len));
                self.send_bytes(&self.data_pdu(&transfer, 0, data));
                id
            }
        };
        let reply = self.receive();
        assert_eq!(reply.id, id);
        reply
    }

    /// Gives the command an id, and returns that.
    pub fn send(&mut self, command: Command, data: &[u8]) -> u16 {
        self.last_id = self.last_id.wrapping_add(1);
        self.send_bytes(&self.pdu(CAPSULE, &command.with(2, &self.last_id.to_le_bytes()).0, data));
        self.last_id
    }

    pub fn send_bytes(&mut self, bytes: &[u8]) {
        self.stream.write_all(bytes).unwrap();
    }

    pub fn data_pdu(&self, transfer: &Transfer, offset: usize, data: &[u8]) -> Vec<u8> {
        let ids = u32::from(transfer.id) | u32::from(transfer.tag) << 16;
        let header = [ids, offset as u32, data.len() as u32, 0].map(u32::to_le_bytes);
        let mut flags = self.digests;
        if offset + data.len() == transfer.len {
            flags |= 4;
        }
        self.pdu_with_flags(DATA_TO_TARGET, flags, header.as_flattened(), data)
    }

    pub fn pdu(&self, kind: u8, header: &[u8], data: &[u8]) -> Vec<u8> {
        self.pdu_with_flags(kind, self.digests & if data.is_empty() { 1 } else { 3 }, header, data)
    }

    fn pdu_with_flags(&self, kind: u8, flags: u8, header: &[u8], data: &[u8]) -> Vec<u8> {
        let digest = |bit: u8, of: &[u8]| match flags & bit {
            0 => Vec::new(),
            _ => crc32c(of).to_le_bytes().into(),
        };
        let (header_len, data_digest) = (8 + header.len(), digest(2, data));
        let data_at = header_len + 4 * usize::from(flags & 1);
        let len = (data_at + data.len() + data_digest.len()) as u32;
        let common =
            [kind, flags, header_len as u8, if data.is_empty() { 0 } else { data_at as u8 }];
        let header = [&common[..], &len.to_le_bytes(), header].concat();
        [&header[..], &digest(1, &header), data, &data_digest].concat()
    }

    pub fn receive(&mut self) -> Reply {
        let (mut header, mut data) = self.receive_pdu();
        if header[0] == DATA_TO_HOST {
            assert_eq!((header[1] & 4, number(&header, 12, 4)), (4, 0), "it is not all the data");
            assert_eq!(number(&header, 16, 4), data.len() as u64);
            let owner = number(&header, 8, 2);
            header = self.receive_pdu().0;
            assert_eq!(number(&header, 20, 2), owner);
        } else {
            data.clear();
        }
        assert_eq!(header[0], RESPONSE, "{header:?}");
        let [head, id, status] = [16, 20, 22].map(|at| number(&header, at, 2) as u16);
        let (result, may_retry) = (number(&header, 8, 8), status >> 15 == 0);
        Reply { id, status: status >> 1 & 0x7ff, may_retry, result, head, data }
    }

    pub fn receive_transfer(&mut self) -> Transfer {
        let (header, _) = self.receive_pdu();
        assert_eq!((header[0], number(&header, 12, 4)), (READY_TO_TRANSFER, 0), "{header:?}");
        let [id, tag] = [8, 10].map(|at| number(&header, at, 2) as u16);
        Transfer { id, tag, len: number(&header, 16, 4) as usize }
    }

    /// The fatal error status with which the target ends the connection.
    pub fn receive_termination(&mut self) -> u64 {
        self.digests = 0;
        let (header, _) = self.receive_pdu();
        assert_eq!(header[0], TERMINATE, "{header:?}");
        self.expect_end();
        number(&header, 8, 2)
    }

    /// Waits until the target closes the connection, with nothing more said.
    #[track_caller]
    pub fn expect_end(&mut self) {
        match self.stream.read(&mut [0]) {
            Ok(len) => assert_eq!(len, 0, "the target goes on"),
            Err(error) => assert_eq!(error.kind(), ErrorKind::ConnectionReset),
        }
    }

    /// The header and the data, once their digests and alignment are checked.
    fn receive_pdu(&mut self) -> (Vec<u8>, Vec<u8>) {
        let mut pdu = vec![0; 8];
        self.stream.read_exact(&mut pdu).unwrap();
        pdu.resize(number(&pdu, 4, 4) as usize, 0);
        self.stream.read_exact(&mut pdu[8..]).unwrap();
        let (header, data_at) = (&pdu[..pdu[2].into()], usize::from(pdu[3]));
        assert_eq!(pdu[1] & 3, self.digests & if data_at == 0 { 1 } else { 3 });
        if pdu[1] & 1 != 0 {
            assert_eq!(number(&pdu, header.len(), 4), u64::from(crc32c(header)));
        }
        if data_at == 0 {
            return (header.into(), Vec::new());
        }
        assert_eq!(data_at % self.alignment, 0);
        let data = &pdu[data_at..pdu.len() - 2 * usize::from(pdu[1] & 2)];
        if pdu[1] & 2 != 0 {
            assert_eq!(number(&pdu, pdu.len() - 4, 4), u64::from(crc32c(data)));
        }
        (header.into(), data.into())
    }
}

/// An enabled controller with one I/O queue.
pub struct Host {
    pub admin: Queue,
    pub io: Queue,
    pub controller: u16,
}

impl Host {
    pub fn connect(target: &Target) -> Self {
        Self::connect_with(target, 0, 4)
    }

    pub fn connect_with(target: &Target, digests: u8, alignment: usize) -> Self {
        let [mut admin, mut io] =
            [(); 2].map(|()| Queue::open(target.address).greet(digests, alignment));
        let controller = admin.enable(&Connect::admin(&target.nqn));
        io.connect(&Connect::io(&target.nqn, controller, 1)).ok();
        Self { admin, io, controller }
    }

    #[track_caller]
    pub fn read(&mut self, first: u64, len: usize) -> Vec<u8> {
        self.io.call(Command::read(first, len)).ok().data
    }

    #[track_caller]
    pub fn write(&mut self, first: u64, data: &[u8]) {
        self.io.call_with(Command::write(first, data.len()), data).ok();
    }

    #[track_caller]
    pub fn flush(&mut self) {
        self.io.call(Command::new(0)).ok();
    }
}
