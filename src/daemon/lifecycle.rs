//! Brings a live device up, and takes it down in order.

use std::fs::File;
use std::os::unix::fs::FileTypeExt;
use std::path::{Path, PathBuf};

use nix::sys::signal::Signal;

use super::attach::{self, Way};
use super::block_device::{self, BlockDevice};
use super::instance::{CONTROL_SOCKET, Instance};
use super::listener::{Address, Listener};
use super::negotiation::Negotiator;
use super::nvme_port::{NvmeAcceptor, NvmeAddress, NvmePort};
use super::series::SeriesFile;
use super::signals::StopSignals;
use super::{control, metrics, systemd, zones};
use crate::config::{Config, Durability, Endpoint};
use crate::device::{Backing, Device};
use crate::error::Error;
use crate::front::nvme::Identity;
use crate::front::ublk;
use crate::front::{DataThread, Handle};
use crate::stats::Stats;
use crate::trace::Recorder;
use crate::units::Bytes;

/// A device that is ready for I/O.
pub(crate) struct Daemon {
    pub(super) block_device: Option<PathBuf>,
    /// Where `--mount` has mounted it.
    pub(super) folder: Option<PathBuf>,
    pub(super) nbd: Option<Address>,
    pub(super) nvme: Option<NvmeAddress>,
    pub(super) control: PathBuf,
    pub(super) handle: Handle,
    signals: StopSignals,
}

impl Daemon {
    /// The line that tells where the device is.
    pub fn ready_line(&self) -> String {
        let device = self.block_device.iter().map(|path| path.display().to_string());
        let nbd = self.nbd.iter().map(Address::nbd_uri);
        let places: Vec<_> =
            device.chain(nbd).chain(self.nvme.iter().map(NvmeAddress::uri)).collect();
        format!("ready {}", places.join(" "))
    }

    /// Returns when it is time to stop, with the signal to pass on. Delays are off by then.
    pub async fn stop_requested(&mut self) -> Signal {
        let signal = tokio::select! {
            signal = self.signals.next() => signal,
            () = self.handle.ended() => Signal::SIGTERM,
        };
        self.handle.call(|server| server.engine.end_delays());
        signal
    }
}

/// All that can fail for reasons other than the device. It is settled before the device is opened.
struct Sockets {
    wants_ublk: bool,
    /// Why NBD is served in ublk's place.
    no_ublk: Option<String>,
    nbd: Option<Listener>,
    nvme: Option<NvmePort>,
    metrics: Option<Listener>,
    control: Listener,
    control_path: PathBuf,
}

impl Sockets {
    fn bind(config: &Config, way: Option<Way>, instance: &mut Instance) -> Result<Self, Error> {
        let chosen =
            config.serve.ublk || config.nbd.listen.is_some() || config.nvme.listen.is_some();
        let wants_ublk = way.map_or(config.serve.ublk || !chosen, |way| way == Way::Ublk);
        let no_ublk = if wants_ublk { ublk::probe().err() } else { None };
        let nbd = match (&config.nbd.listen, &no_ublk) {
            (_, Some(why)) if chosen => {
                return Err(Error::Failed(format!(
                    "cannot use ublk: {why}. --nbd works without it"
                )));
            }
            (Some(endpoint), _) => Some(Listener::bind(endpoint, "nbd", config.nbd.allow_remote)?),
            (None, Some(_)) => Some(Listener::private(&instance.socket("nbd.sock")?)?),
            (None, None) => None,
        };
        let control_path = match &config.serve.control {
            Some(path) => std::path::absolute(path).map_err(|e| Error::file("use", path, e))?,
            None => instance.socket(CONTROL_SOCKET)?,
        };
        let bind_metrics =
            |at: &Endpoint| Listener::bind(at, "metrics", config.metrics.allow_remote);
        Ok(Self {
            wants_ublk: wants_ublk && no_ublk.is_none(),
            no_ublk,
            nbd,
            nvme: NvmePort::configured(&config.nvme)?,
            metrics: config.metrics.listen.as_ref().map(bind_metrics).transpose()?,
            control: Listener::private(&control_path)?,
            control_path,
        })
    }
}

fn explain_fallback(why: &str, address: &Address, Bytes(sector): Bytes) {
    let (uri, socket) = (address.nbd_uri(), address.to_string().replace('\'', r"'\''"));
    tracing::info!(
        "serving NBD, since ublk cannot be used: {why}\n      \
         mount it:       start it as root with --mount FOLDER, or with --attach\n      \
         benchmark it:   fio --name=test --ioengine=nbd --uri='{uri}' --rw=randwrite --size=256M\n      \
         block device:   sudo nbd-client -unix '{socket}' /dev/nbd0 -block-size {sector}\n      \
         or without it:  touch disk; nbdfuse disk '{uri}' & sleep 1; \
         sudo losetup -f --show --direct-io=on --sector-size {sector} disk"
    );
}

/// Opening a FIFO waits for its reader. This does the waiting while a signal still ends the process.
fn wait_for_reader(path: &Path) -> Result<Option<File>, Error> {
    if !path.metadata().is_ok_and(|file| file.file_type().is_fifo()) {
        return Ok(None);
    }
    tracing::info!("waiting for a reader of {}", path.display());
    File::options().write(true).open(path).map(Some).map_err(|e| Error::file("write", path, e))
}

/// A recording carries the device's settings, and not how it was reached.
fn record(path: &Path, config: &Config) -> Result<Recorder, Error> {
    let mut config = config.clone();
    (config.serve, config.ublk, config.nbd, config.nvme, config.metrics) = Default::default();
    Recorder::create(path, &config)
}

/// Runs a live device for as long as `session` takes, and returns its result and the last counters.
pub(crate) fn serve<T>(
    config: &Config,
    backing: Backing,
    plan: Option<&attach::Plan>,
    session: impl AsyncFnOnce(&mut Daemon) -> Result<T, Error>,
) -> Result<(T, Stats), Error> {
    let cannot_start = |error| Error::Failed(format!("cannot start the daemon: {error}"));
    let pipe = config.serve.record.as_deref().map(wait_for_reader).transpose()?;
    let mut instance = Instance::new(config.serve.name.clone());
    let runtime = tokio::runtime::Builder::new_current_thread().enable_all().build();
    let runtime = runtime.map_err(cannot_start)?;
    let (signals, sockets) = {
        let _context = runtime.enter();
        let signals = StopSignals::catch().map_err(cannot_start)?;
        (signals, Sockets::bind(config, plan.map(|plan| plan.way), &mut instance)?)
    };
    // This comes before an image is made, and again once an old one has told of its zones.
    let way_for = |config: &Config| zones::way_to_attach(config, plan, sockets.no_ublk.as_deref());
    way_for(config)?;
    let series = config.metrics.csv.as_deref().map(SeriesFile::open).transpose()?;
    let mut device = Device::open(config, backing)?;
    let way = match way_for(device.config()) {
        Ok(way) => way,
        Err(refusal) => return device.close().and(Err(refusal)),
    };
    let mut config = device.config().clone();
    config.serve.ublk = sockets.wants_ublk;
    let file_system = plan.and_then(|plan| plan.file_system.as_ref());
    let is_blank = file_system.is_some() && attach::is_blank(&mut device)?;
    if backing == Backing::Configured && config.flash.durability == Durability::Process {
        tracing::warn!(
            "with flash.durability = \"process\", flushed data survives a crash of the daemon but \
             not of the host"
        );
    }
    let recorder = config.serve.record.as_ref().map(|path| record(path, &config)).transpose()?;
    drop(pipe);
    if let (Some(why), Some(listener)) = (&sockets.no_ublk, &sockets.nbd) {
        explain_fallback(why, listener.address(), device.sector_size());
    }
    let identity = Identity::of(&device);
    let data_thread = DataThread::spawn(device, recorder).map_err(cannot_start)?;
    let handle = data_thread.handle.clone();

    let mut block_device = BlockDevice::default();
    let run = || {
        let negotiator = Negotiator::new(handle.clone());
        let acceptor = NvmeAcceptor::new(handle.clone());
        block_device.start(&config, &handle)?;
        let mut folder = None;
        if let Some(way) = way {
            // No signal is heard until this is done, so no injected delay may hold it up.
            handle.call(|server| server.engine.end_delays());
            let disk = match way {
                Way::Nvme => block_device.attach_nvme(identity, &config, &runtime, &acceptor)?,
                way => block_device.attach(way, &runtime, &negotiator, &handle)?,
            };
            if let Some(file_system) = file_system {
                folder = Some(block_device::mount(file_system, &disk, is_blank, &config)?);
            }
            handle.call(|server| server.engine.resume_delays()).wait()?;
        }
        let mut daemon = Daemon {
            block_device: block_device.path.clone(),
            folder,
            nbd: sockets.nbd.as_ref().map(|listener| listener.address().clone()),
            nvme: sockets
                .nvme
                .as_ref()
                .map(|port| NvmeAddress { socket: port.address, nqn: identity.nqn() }),
            control: sockets.control_path,
            handle: handle.clone(),
            signals,
        };
        if let Some(listener) = sockets.nbd {
            runtime.spawn(negotiator.serve(listener));
        }
        if let Some(port) = sockets.nvme {
            runtime.spawn(acceptor.serve(port));
        }
        if let Some(listener) = sockets.metrics {
            runtime.spawn(metrics::serve(listener, handle.clone()));
        }
        if let Some(series) = series {
            runtime.spawn(series.follow(config.metrics.interval, handle.clone()));
        }
        runtime.spawn(control::serve(sockets.control, handle.clone()));
        runtime.spawn(systemd::feed_watchdog(handle.clone()));
        systemd::ready(&daemon.ready_line());
        runtime.block_on(session(&mut daemon))
    };
    let outcome = run();

    systemd::stopping();
    handle.call(|server| server.engine.end_delays());
    let detached = match way {
        // Just after a power cut, the kernel must reconnect before it can write anything out.
        Some(Way::Nvme) => {
            block_device::while_serving(&runtime, || block_device.take_away(&handle))
        }
        _ => block_device.take_away(&handle),
    };
    let stats = data_thread.stop();
    drop(block_device);
    // The sockets go last, so that whoever waits for that finds the image unlocked.
    drop(runtime);
    let stats = stats?;
    let outcome = outcome?;
    detached.map(|()| (outcome, stats))
}
