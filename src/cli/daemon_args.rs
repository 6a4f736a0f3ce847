//! The options by which a command finds a running daemon.

use std::path::PathBuf;

use crate::config::{InstanceName, Value};
use crate::daemon::control::Client;
use crate::error::Error;

#[derive(clap::Args, Clone, Debug)]
#[command(next_help_heading = "Which daemon (by default, the only one running)")]
pub(super) struct DaemonArgs {
    /// The daemon with this name, such as a systemd instance
    #[arg(long, global = true, value_parser = InstanceName::parse)]
    name: Option<InstanceName>,
    /// The daemon with this control socket
    #[arg(long, global = true, env = "NANDEMU_CONTROL", value_name = "SOCKET")]
    control: Option<PathBuf>,
}

impl DaemonArgs {
    pub fn connect(&self) -> Result<Client, Error> {
        match (&self.name, &self.control) {
            (None, Some(path)) => Client::connect(path),
            (name, _) => Client::find(name.as_ref()),
        }
    }
}
