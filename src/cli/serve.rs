//! `nandemu serve`.

use std::process::{ExitCode, Stdio};

use super::config_args::ConfigArgs;
use super::output::{print, print_report};
use crate::daemon::{self, Daemon, child};
use crate::device::Backing;
use crate::error::Error;

#[derive(clap::Args)]
pub(super) struct Args {
    /// The image file, which is created if absent [default: nandemu.img]
    #[arg(long, value_name = "PATH")]
    image: Option<String>,
    /// Make a block device, /dev/ublkbN [default: where possible, else NBD]
    #[arg(long)]
    ublk: bool,
    /// Serve NBD on a Unix socket or on TCP
    #[arg(long, value_name = "SOCKET|HOST:PORT")]
    nbd: Option<String>,
    /// The name by which other commands find this daemon
    #[arg(long)]
    name: Option<String>,
    /// Put the control socket here
    #[arg(long, value_name = "SOCKET")]
    control: Option<String>,
    /// Record every request, as a trace for `nandemu replay` or fio
    #[arg(long, value_name = "FILE")]
    record: Option<String>,
    /// Serve Prometheus metrics
    #[arg(long, value_name = "HOST:PORT")]
    metrics: Option<String>,
    /// Run a shell command with NANDEMU_DEV or NANDEMU_URI set, print the report, and exit with
    /// the command's status
    #[arg(long, value_name = "COMMAND")]
    run: Option<String>,
    /// Print the report as JSON, and all else to standard error
    #[arg(long, requires = "run")]
    json: bool,
    #[command(flatten)]
    config: ConfigArgs,
}

pub(super) fn run(args: &Args) -> Result<ExitCode, Error> {
    let config = args.config.load_with(&[
        ("flash.image", args.image.as_deref()),
        ("serve.ublk", args.ublk.then_some("true")),
        ("nbd.listen", args.nbd.as_deref()),
        ("serve.name", args.name.as_deref()),
        ("serve.control", args.control.as_deref()),
        ("serve.record", args.record.as_deref()),
        ("metrics.listen", args.metrics.as_deref()),
    ])?;
    let (status, stats) =
        daemon::serve(&config, Backing::Configured, async |daemon| session(daemon, args).await)?;
    if args.run.is_some() {
        print_report(&stats, args.json)?;
    }
    Ok(status.into())
}

async fn session(daemon: &mut Daemon, args: &Args) -> Result<u8, Error> {
    let stdout = if args.json {
        tracing::info!("{}", daemon.ready_line());
        std::io::stderr().into()
    } else {
        print(daemon.ready_line())?;
        Stdio::inherit()
    };
    if let Some(script) = &args.run {
        return child::run(daemon, script, stdout).await;
    }
    daemon.stop_requested().await;
    Ok(0)
}
