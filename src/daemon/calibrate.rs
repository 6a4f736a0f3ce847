//! Measures what a transport adds to each request, on a scratch device in RAM.

use std::fs::File;
use std::io;
use std::net::TcpStream;
use std::os::unix::fs::{FileExt, OpenOptionsExt};
use std::os::unix::net::UnixStream;
use std::path::{Path, PathBuf};
use std::time::Instant;

use super::attach::{Plan, Way};
use super::lifecycle::{Daemon, serve};
use super::listener::Address;
use crate::collections::histogram::TimeHistogram;
use crate::config::Config;
use crate::device::Backing;
use crate::error::Error;
use crate::front::nbd;
use crate::stats::Distribution;
use crate::units::{Bytes, Span};

const READ_SIZE: usize = 4096;
/// Each takes a share of the reads.
const PASSES: u32 = 3;

/// Round trips of single reads that are each held for the same time.
pub(crate) struct Calibration {
    pub transport: &'static str,
    pub wait: Span,
    pub round_trip: Distribution,
}

impl Calibration {
    /// The median excess, in whole microseconds.
    pub fn offset(&self) -> Span {
        Span::micros((self.round_trip.p50 - self.wait.as_micros()).round() as u64)
    }
}

/// Uses the transport that `config` selects. A client asleep for longer wakes more slowly, so
/// `delay` should be near the latencies that matter, and each pass shortens it by the offset that
/// the last one found, as a device with that offset would.
pub(crate) fn measure(mut config: Config, delay: Span, reads: u32) -> Result<Calibration, Error> {
    let scratch = [
        ("device.capacity", "16MiB"),
        ("flash.pages_per_block", "16"),
        ("flash.over_provision", "1"),
        ("buffer.policy", "none"),
        ("timing.model", "none"),
        ("faults.spike_chance", "1"),
        ("faults.spike", &delay.to_string()),
    ];
    scratch.iter().try_for_each(|(key, value)| config.set(key, value))?;
    let way = config.nvme.attach.then(|| Way::choose(Some(Way::Nvme))).transpose()?;
    let plan = way.map(|way| Plan { way, is_asked_for: true, file_system: None });
    let served = serve(&config, Backing::Memory, plan.as_ref(), async |daemon| {
        let block_transport = if plan.is_some() { "NVMe/TCP" } else { "ublk" };
        let transport = if daemon.block_device.is_some() { block_transport } else { "NBD" };
        let mut wait = delay;
        for _ in 1..PASSES {
            let offset = time_pass(daemon, transport, wait, reads.div_ceil(PASSES)).await?.offset();
            wait = Span(delay.0.saturating_sub(offset.0));
        }
        time_pass(daemon, transport, wait, reads.div_ceil(PASSES)).await
    });
    served.map(|(calibration, _)| calibration)
}

async fn time_pass(
    daemon: &mut Daemon,
    transport: &'static str,
    wait: Span,
    reads: u32,
) -> Result<Calibration, Error> {
    let setting = [format!("faults.spike={wait}")];
    let set = daemon
        .handle
        .call(move |server| server.engine.with_device(|device, now| device.set(&setting, now)));
    set.get().await??;
    let (device, address) = (daemon.block_device.clone(), daemon.nbd.clone());
    let timing = tokio::task::spawn_blocking(move || time_transport(device, address, reads));
    let fail = |error: io::Error| Error::Failed(format!("cannot time reads: {error}"));
    tokio::select! {
        timed = timing => {
            let round_trip = timed.map_err(io::Error::other).flatten().map_err(fail)?;
            Ok(Calibration { transport, wait, round_trip })
        }
        _ = daemon.stop_requested() => Err(Error::Failed("interrupted".into())),
    }
}

fn time_transport(
    device: Option<PathBuf>,
    address: Option<Address>,
    reads: u32,
) -> io::Result<Distribution> {
    match (device, address) {
        (Some(path), _) => time_block_device(&path, reads),
        (_, Some(Address::Unix(path))) => {
            let mut client = nbd::Client::negotiate(UnixStream::connect(path)?)?;
            time_reads(reads, |data| client.read(Bytes(0), data))
        }
        (_, Some(Address::Tcp(address))) => {
            let mut client = nbd::Client::negotiate(TcpStream::connect(address)?)?;
            time_reads(reads, |data| client.read(Bytes(0), data))
        }
        (None, None) => Err(io::Error::other("there is no transport")),
    }
}

fn time_block_device(path: &Path, reads: u32) -> io::Result<Distribution> {
    let device = File::options().read(true).custom_flags(libc::O_DIRECT).open(path)?;
    time_reads(reads, |data| device.read_exact_at(data, 0))
}

fn time_reads(
    reads: u32,
    mut read: impl FnMut(&mut [u8]) -> io::Result<()>,
) -> io::Result<Distribution> {
    /// Direct I/O needs aligned memory.
    #[repr(align(4096))]
    struct Page([u8; READ_SIZE]);

    let (mut page, mut times) = (Page([0; READ_SIZE]), TimeHistogram::default());
    for _ in 0..reads {
        let started = Instant::now();
        read(&mut page.0)?;
        times.record(Span(started.elapsed().as_nanos() as u64));
    }
    Ok(times.summary())
}
