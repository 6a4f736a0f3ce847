//! Changes the settings of a running device.

use super::controller::Controller;
use super::{Device, plan, tiers};
use crate::config::{Config, find_key, split_assignment};
use crate::error::Error;
use crate::tier::TierKind;
use crate::tier::buffer::policy::{Policy, Shape};
use crate::tier::cache::Arm;
use crate::units::Time;

fn can_change(key: &str) -> bool {
    ["timing.", "faults.", "buffer."].iter().any(|section| key.starts_with(section))
        && key != "faults.factory_bad"
        || ["origin.seek", "origin.rate"].contains(&key)
}

impl Device {
    /// Refuses settings that no new drive could have.
    pub(crate) fn check_settings(config: &Config) -> Result<(), Error> {
        plan::plan(&mut config.clone()).map(drop)
    }

    /// Applies `KEY=VALUE` assignments to `timing`, `faults`, `buffer` and the origin's timing: all
    /// of them, or none. The buffer is drained before it changes.
    pub fn set(&mut self, assignments: &[String], now: Time) -> Result<(), Error> {
        self.set_and_warn(assignments, now).map(drop)
    }

    /// As [`Self::set`], and gives a warning for each of the settings that is ignored.
    pub(crate) fn set_and_warn(
        &mut self,
        assignments: &[String],
        now: Time,
    ) -> Result<Vec<String>, Error> {
        let mut config = self.config.clone();
        let mut keys = Vec::new();
        for assignment in assignments {
            let (name, value) = split_assignment(assignment)?;
            let key = find_key(name).map_err(Error::Config)?.name;
            if !can_change(key) {
                return Err(Error::Config(format!(
                    "{key} cannot change on a running device; timing.*, faults.*, buffer.*, \
                     origin.seek and origin.rate can"
                )));
            }
            config.set(key, value)?;
            keys.push(key);
        }
        config.buffer.policy = TierKind::of(&config)?.describe().name.into();
        plan::check_policy(&config, self.ftl.superblock())?;
        let touched = |prefix: &str| keys.iter().any(|key| key.starts_with(prefix));

        if touched("buffer.") {
            self.empty_ram(now)?;
        }
        let before = std::mem::replace(&mut self.config, config);
        let own_policy = self.own_policy.take_if(|_| touched("buffer.policy"));
        let retiered = if touched("buffer.") { self.change_tier() } else { Ok(()) };
        let applied = retiered.and_then(|()| self.arm_cuts(&keys));
        if let Err(error) = applied {
            self.config = before;
            self.own_policy = self.own_policy.take().or(own_policy);
            if touched("buffer.") {
                self.restore_tier();
            }
            return Err(error);
        }
        self.fit_unflushed();
        if touched("timing.") {
            self.controller.change_settings(&self.config);
            self.ftl.change_timing(&self.config);
        }
        if let Some(cache) = self.tier.cache() {
            cache.arm().change_settings(&self.config);
        }
        if touched("faults.") {
            self.ftl.set_faults(&self.config);
        }
        let mut warnings = tiers::ignored_settings(&self.config)?;
        warnings.retain(|warning| keys.iter().any(|key| warning.starts_with(&format!("{key} "))));
        for warning in &warnings {
            self.notify(warning.clone());
        }
        Ok(warnings)
    }

    /// Replaces the buffer's policy with one of your own. `make` is called now, and again
    /// whenever the buffer starts afresh, as after a power cut.
    pub fn use_policy(
        &mut self,
        make: impl Fn(&Shape) -> Box<dyn Policy> + Send + 'static,
    ) -> Result<(), Error> {
        if self.zones.is_some() {
            return Err(self.config.invalid("zones.size", "a zoned device takes no other policy"));
        }
        self.empty_ram(Time(0))?;
        let before = self.own_policy.replace(Box::new(make));
        self.change_tier().inspect_err(|_| {
            self.own_policy = before;
            self.restore_tier();
        })?;
        self.fit_unflushed();
        Ok(())
    }

    /// Drops all queued work, so that the host's requests do not wait for a recovery.
    pub(super) fn restart_timing(&mut self) {
        self.controller = Controller::new(&self.config);
        self.ftl.restart_timing(&self.config);
        if let Some(cache) = self.tier.cache() {
            *cache.arm() = Arm::new(&self.config);
        }
    }

    /// Replaces a tier that has been drained, and its journal if that no longer fits.
    fn change_tier(&mut self) -> Result<(), Error> {
        self.rebuild_tier()?;
        self.fit_journal()
    }

    /// Undoes a change that failed half-way, now that the settings are the old ones again.
    fn restore_tier(&mut self) {
        self.notice_cut();
        if !self.is_off
            && let Err(error) = self.change_tier()
        {
            tracing::error!("the buffer is not as it was before the change: {error}");
        }
    }
}
