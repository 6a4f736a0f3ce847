//! The daemon's ublk device.

use std::path::{Path, PathBuf};

use crate::config::Config;
use crate::error::Error;
use crate::front::Handle;

pub(super) struct BlockDevice(PathBuf);

impl BlockDevice {
    /// Why this process cannot make one, if it cannot.
    pub fn probe() -> Result<(), String> {
        Err("this build has no ublk transport".into())
    }

    pub fn start(_: &Config, _: &Handle) -> Result<Self, Error> {
        Err(Error::Failed("this build has no ublk transport".into()))
    }

    pub fn path(&self) -> &Path {
        &self.0
    }

    /// Takes the device from its users, while the data thread still serves them.
    pub fn stop(&mut self) -> Result<(), Error> {
        Ok(())
    }
}
