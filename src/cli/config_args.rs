//! The options that every command with settings shares.

use std::path::PathBuf;

use crate::config::Config;
use crate::error::Error;

#[derive(clap::Args, Clone, Debug)]
#[command(next_help_heading = "Settings (profile, then file, then --set; the last wins)")]
pub(super) struct ConfigArgs {
    /// Start from a built-in profile [default: ssd]
    #[arg(long, value_name = "NAME")]
    pub profile: Option<String>,
    /// Read settings from a TOML file
    #[arg(long, value_name = "FILE")]
    pub config: Option<PathBuf>,
    /// Change one setting, such as buffer.size=64MiB
    #[arg(long, value_name = "KEY=VALUE")]
    pub set: Vec<String>,
}

impl ConfigArgs {
    pub fn load(&self) -> Result<Config, Error> {
        let mut config = match &self.profile {
            Some(name) => Config::profile(name)?,
            None => Config::default(),
        };
        if let Some(path) = &self.config {
            config.load(path)?;
        }
        self.set.iter().try_for_each(|assignment| config.apply(assignment))?;
        Ok(config)
    }

    /// The settings, under those of `flags` that were given. Each is a key and its value.
    pub fn load_with(&self, flags: &[(&str, Option<&str>)]) -> Result<Config, Error> {
        let mut config = self.load()?;
        for &(key, value) in flags {
            value.map(|value| config.set(key, value)).transpose()?;
        }
        Ok(config)
    }
}
