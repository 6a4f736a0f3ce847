//! `nandemu ctl`.

use std::process::ExitCode;

use clap::{Subcommand, value_parser};

use super::daemon_args::DaemonArgs;
use super::fault::{self, Fault};
use super::output::print;
use crate::config::{find_key, keys};
use crate::daemon::control::{Client, Command};
use crate::error::Error;

#[derive(clap::Args)]
pub(super) struct Args {
    #[command(subcommand)]
    action: Action,
    #[command(flatten)]
    daemon: DaemonArgs,
}

#[derive(Subcommand)]
enum Action {
    /// Cut the power: RAM is lost, requests in flight fail, and the device recovers from flash
    PowerCut {
        /// Fail every request until `ctl power-on`
        #[arg(long)]
        stay_off: bool,
        /// Not now, but during the Nth NAND operation from now
        #[arg(long, value_name = "N", value_parser = value_parser!(u64).range(1..))]
        at_op: Option<u64>,
        /// Not now, but as the Nth flush from now arrives
        #[arg(long, value_name = "N", value_parser = value_parser!(u64).range(1..))]
        at_flush: Option<u64>,
    },
    /// Turn the power on after a cut that stayed off
    PowerOn,
    /// Write a flash cache's dirty pages to its origin, so that the origin stands alone
    WriteBack,
    /// Change timing, faults or the buffer, all at once or not at all
    Set {
        /// Such as timing.read=80us
        #[arg(required = true, value_name = "KEY=VALUE")]
        assignments: Vec<String>,
    },
    /// Print the value of one setting, or all settings
    Get {
        /// Such as timing.read
        key: Option<String>,
    },
    /// Inject faults, list them or clear them
    #[command(subcommand)]
    Fault(Fault),
}

pub(super) fn run(args: Args) -> Result<ExitCode, Error> {
    let mut client = args.daemon.connect()?;
    match args.action {
        Action::PowerCut { stay_off, at_op: None, at_flush: None } => {
            client.call(&Command::PowerCut { stay_off })
        }
        Action::PowerCut { stay_off, at_op, at_flush } => client.set(vec![
            format!("faults.cut_at_op={}", at_op.unwrap_or(0)),
            format!("faults.cut_at_flush={}", at_flush.unwrap_or(0)),
            format!("faults.stay_off={stay_off}"),
        ]),
        Action::PowerOn => client.call(&Command::PowerOn),
        Action::WriteBack => client.call(&Command::WriteBack),
        Action::Set { assignments } => client.set(assignments),
        Action::Get { key } => get(&mut client, key.as_deref()),
        Action::Fault(fault) => fault::run(fault, &mut client),
    }?;
    Ok(ExitCode::SUCCESS)
}

fn get(client: &mut Client, name: Option<&str>) -> Result<(), Error> {
    let settings = client.settings()?;
    let value = |name: &str| settings.get(name).map_or("", String::as_str);
    match name {
        Some(name) => print(value(find_key(name).map_err(Error::Config)?.name)),
        None => keys().try_for_each(|key| print(format_args!("{}={}", key.name, value(key.name)))),
    }
}
