//! Starts and stops a device. A start goes from the settings to a plan, a medium, an FTL and a tier.

use std::sync::Arc;

use super::controller::Controller;
use super::files::{self, HostFiles, image_path};
use super::meter::Meter;
use super::partial_discards::PartialDiscards;
use super::plan::{self, Plan};
use super::power::{CUT_SETTINGS, judge};
use super::precondition::Precondition;
use super::response_times::ResponseTimes;
use super::start_state::StartState;
use super::target::{Backing, Found, Target};
use super::zones::ZoneTable;
use super::{Device, tiers};
use crate::config::Config;
use crate::error::Error;
use crate::ftl::{Ftl, LabelIo};
use crate::host::Access;
use crate::medium::Medium;
use crate::tier::cache::{self, Origin, OriginFile};
use crate::tier::{Protected, TierKind};
use crate::units::Time;

const LOST_WRITE: &str = "the rest of its page is unreadable; `nandemu check` lists such pages";

impl Device {
    /// Opens a device, recovering it if it was not closed.
    ///
    /// An existing image supplies the geometry and the FTL; a setting that conflicts is refused.
    pub fn open(config: &Config, backing: Backing) -> Result<Self, Error> {
        TierKind::of(config)?;
        Self::open_on(Target::of(config, backing, files::access(config))?, config)
    }

    /// Makes a new, empty image and opens it. Only `force` overwrites a file that holds anything.
    pub fn format(config: &Config, force: bool) -> Result<Self, Error> {
        Self::format_used(config, force, Precondition::None.into())
    }

    /// Like [`Self::format`], for a drive that starts out used. Nothing can open it before it is.
    pub(crate) fn format_used(
        config: &Config,
        force: bool,
        start: StartState,
    ) -> Result<Self, Error> {
        let target = Target::of(config, Backing::Configured, Access::ReadWrite)?;
        Self::format_on(target, config, force, start)
    }

    /// Whether the image or chip is absent, never formatted, or left by an interrupted format.
    pub(crate) fn needs_format(config: &Config) -> Result<bool, Error> {
        Target::of(config, Backing::Configured, Access::ReadOnly)?.lacks_drive()
    }

    pub(super) fn open_on(target: Target, asked: &Config) -> Result<Self, Error> {
        let (mut config, files) = (target.settings(asked)?, target.files());
        match target.open(&config)? {
            Found::Medium { medium, name } => {
                plan::check_policy(&config, medium.superblock())?;
                plan::adopt(&mut config, medium.superblock(), &name)?;
                Self::start(medium, config, files)
            }
            Found::Blank(target) => {
                Self::format_on(target, asked, false, Precondition::None.into())
            }
        }
    }

    pub(super) fn format_on(
        mut target: Target,
        asked: &Config,
        force: bool,
        start: StartState,
    ) -> Result<Self, Error> {
        let (mut config, files) = (target.settings(asked)?, target.files());
        if matches!(files, HostFiles::Named) {
            if TierKind::of(&config)?.is_cache() {
                cache::take_capacity(&mut config, &image_path(asked), files::access(asked))?;
            }
            // A trial run finds every bad setting before anything is overwritten.
            let mut trial = config.without_cuts();
            target.plan(&mut trial)?;
            Self::open(&trial, Backing::NoPayload)?.precondition_share(start.how, 0.0)?;
        }
        // This comes before the plan, because an erase may find more bad blocks.
        if let Target::Chip(chip) = &mut target {
            chip.make_blank(force)?;
        }
        let plan = target.plan(&mut config)?;
        let medium = target.create(plan.superblock.clone(), &config, force)?;
        Self::start_new(medium, plan, config, files, start)
    }

    pub(super) fn start_new(
        mut medium: Box<dyn Medium>,
        plan: Plan,
        config: Config,
        files: HostFiles,
        start: StartState,
    ) -> Result<Self, Error> {
        plan.factory_bad.iter().try_for_each(|&block| medium.mark_bad(block, 0))?;
        // An empty drive is whole already, and stays so if this start is refused.
        if start.how == Precondition::None {
            medium.finish_format()?;
        }
        let mut device = Self::start_with(Access::ReadWrite, medium, config, files)?;
        device.notices.splice(..0, plan.notice);
        if start.how != Precondition::None {
            tracing::info!("preconditioning {} ({start})", device.capacity());
            device.precondition_share(start.how, start.share)?;
            device.ftl.finish_format()?;
        }
        Ok(device)
    }

    pub(super) fn start(
        medium: Box<dyn Medium>,
        config: Config,
        files: HostFiles,
    ) -> Result<Self, Error> {
        Self::start_with(files::access(&config), medium, config, files)
    }

    fn start_with(
        access: Access,
        medium: Box<dyn Medium>,
        mut config: Config,
        files: HostFiles,
    ) -> Result<Self, Error> {
        plan::check_policy(&config, medium.superblock())?;
        config.buffer.policy = TierKind::of(&config)?.describe().name.into();
        let (mut ftl, findings) = Ftl::mount(medium, &config)?;
        let mut notices = tiers::ignored_settings(&config)?;
        notices.extend(judge(&ftl, &findings, &config)?);
        let is_cache = TierKind::of(&config)?.is_cache();
        let has_origin_file = is_cache && matches!(files, HostFiles::Named);
        let origin_file = has_origin_file
            .then(|| OriginFile::open(&config, &ftl.state(), files::access(&config)))
            .transpose()?;
        let origin = is_cache.then(|| {
            let bytes = origin_file.as_ref().map(OriginFile::file).or(files.given_origin());
            if let Some(bytes) = bytes.as_ref().filter(|_| ftl.state().in_use) {
                bytes.reload_from_disk();
            }
            Arc::new(Origin::new(bytes, &config))
        });
        let tier = tiers::build(&mut ftl, &config, origin.as_ref(), None)?;
        let page_size = ftl.geometry().page_size;
        let mut device = Self {
            zeroes: vec![0; ftl.dimensions().page_bytes],
            controller: Controller::new(&config),
            zones: ZoneTable::recover(&config, &ftl),
            ftl,
            tier: Protected::new(tier, &config),
            files,
            access,
            origin,
            origin_file,
            journal_path: None,
            own_policy: None,
            meter: Meter::default(),
            response_times: ResponseTimes::default(),
            partial_discards: PartialDiscards::new(config.device.capacity.0, page_size.into()),
            notices,
            spikes: config.rng("spikes"),
            config,
            lost_write: false,
            defers_syncs: false,
            is_off: false,
            requests: 0,
            power_cuts: 0,
            flushes_to_cut: 0,
            unflushed: None,
            idle_from: None,
        };
        device.vet_origin()?;
        device.find_journal()?;
        device.take_into_use(&findings)?;
        device.recover_journal()?;
        if device.take_lost_write() {
            device.notify(format!("a write in the journal was lost, because {LOST_WRITE}"));
        }
        device.arm_cuts(&CUT_SETTINGS)?;
        device.fit_unflushed();
        device.reset_stats();
        Ok(device)
    }

    /// Refuses the wrong origin. This comes before anything is written.
    fn vet_origin(&mut self) -> Result<(), Error> {
        let Some(file) = &self.origin_file else { return Ok(()) };
        let warning = file.vet(&self.ftl.state(), self.stats().cache.dirty_pages, &self.config)?;
        self.notices.extend(warning);
        Ok(())
    }

    /// Drains the buffer and marks the medium as cleanly stopped. Dropping a device is a crash.
    pub fn close(mut self) -> Result<(), Error> {
        if self.is_off || self.access == Access::ReadOnly {
            return Ok(());
        }
        self.ftl.schedule_cut(0);
        let drained = self.empty_ram(Time(0));
        if drained.is_ok() && !self.tier.is_overlaid() {
            self.end_journal()?;
        }
        let marked = self.ftl.change_state(&|state| {
            state.in_use = drained.is_err();
            if let Some(origin) = &self.origin_file {
                origin.seal(state);
            }
        });
        drained.and(marked).map_err(|error| {
            Error::Failed(match self.tier.journal() {
                Some(_) => format!("the buffer's writes stay in its journal, because {error}"),
                None => format!("writes since the last flush may be lost, because {error}"),
            })
        })?;
        if self.take_lost_write() {
            return Err(Error::Failed(format!(
                "a write since the last flush was lost, because {LOST_WRITE}"
            )));
        }
        Ok(())
    }
}
