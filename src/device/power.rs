//! Power cuts, as the host sees them, and the recovery that follows a cut or a start.

use super::{Device, tiers};
use crate::config::{Config, Durability};
use crate::error::{Error, IoError};
use crate::ftl::{Findings, Ftl, LabelIo};
use crate::host::Access;
use crate::units::Time;

pub(super) const CUT_SETTINGS: [&str; 2] = ["faults.cut_at_op", "faults.cut_at_flush"];
const NEEDS_PAYLOAD: &str = "a power cut needs real pages to recover from; replay with --verify";

impl Device {
    /// Cuts the power at `now`. RAM is lost, and the operation under way is torn. Unless it is to
    /// `stay_off`, the device then recovers from its flash.
    pub fn power_cut(&mut self, stay_off: bool, now: Time) -> Result<(), Error> {
        if self.zeroes.is_empty() {
            return Err(Error::Config(NEEDS_PAYLOAD.into()));
        }
        if !self.is_off {
            self.advance(now);
            self.go_dark();
            self.ftl.cut_power(now)?;
        }
        if stay_off { Ok(()) } else { self.power_on() }
    }

    /// Recovers from a cut, if the power is off. A cut scheduled during recovery is recovered
    /// from in turn, unless `faults.stay_off` is set.
    pub fn power_on(&mut self) -> Result<(), Error> {
        while self.is_off {
            match self.recover() {
                Err(Error::Io(IoError::PowerCut)) if self.config.faults.stay_off => {
                    self.go_dark();
                    return Err(IoError::PowerCut.into());
                }
                Err(Error::Io(IoError::PowerCut)) => self.go_dark(),
                other => return other,
            }
        }
        Ok(())
    }

    /// Grows with each cut. Replies that are still held then must fail.
    pub(crate) fn power_cuts(&self) -> u64 {
        self.power_cuts
    }

    fn go_dark(&mut self) {
        self.is_off = true;
        self.power_cuts += 1;
        self.partial_discards.clear();
        self.idle_from = None;
    }

    fn recover(&mut self) -> Result<(), Error> {
        let findings = self.ftl.remount(&self.config)?;
        judge(&self.ftl, &findings, &self.config)?;
        self.take_into_use(&findings)?;
        self.rebuild_tier()?;
        // Such a device has taken no writes, and its pointers include the journal's.
        if !self.tier.is_overlaid() {
            self.reload_zones();
        }
        self.recover_journal()?;
        self.revoke_unflushed()?;
        self.is_off = false;
        Ok(())
    }

    /// Makes what recovery decided permanent, and marks the medium as in use.
    pub(super) fn take_into_use(&mut self, findings: &Findings) -> Result<(), IoError> {
        if self.access == Access::ReadOnly {
            self.restart_timing();
            return Ok(());
        }
        self.ftl.repair(findings)?;
        self.ftl.change_state(&|state| {
            state.unsafe_shutdowns = state.unsafe_shutdowns.saturating_add(state.in_use.into());
            state.in_use = true;
            state.syncs_host = self.config.flash.durability == Durability::Host;
            if let Some(origin) = &self.origin_file {
                origin.bind(state);
            }
        })?;
        if let Err(error) = self.ftl.renew_snapshots(findings) {
            self.notify(format!("a damaged discard record could not be replaced: {error}"));
        }
        self.restart_timing();
        Ok(())
    }

    /// Replaces the tier with an empty one, keeping its counts and what it must report.
    pub(super) fn rebuild_tier(&mut self) -> Result<(), Error> {
        let (origin, own_policy) = (self.origin.as_ref(), self.own_policy.as_ref());
        let tier = tiers::build(&mut self.ftl, &self.config, origin, own_policy)?;
        self.lost_write = self.take_lost_write();
        self.meter.keep_counts_of(&*std::mem::replace(&mut self.tier.inner, tier));
        Ok(())
    }

    /// Deals with a scheduled cut, if one has just happened.
    #[inline]
    pub(super) fn notice_cut(&mut self) {
        if self.ftl.is_off() && !self.is_off {
            self.go_dark();
            self.end_scheduled_cut();
        }
    }

    /// Counts a flush, and cuts the power if it is the chosen one.
    pub(super) fn survive_flush(&mut self, now: Time) -> Result<(), IoError> {
        let chosen = self.flushes_to_cut == 1;
        self.flushes_to_cut = self.flushes_to_cut.saturating_sub(1);
        if !chosen {
            return Ok(());
        }
        self.ftl.cut_power(now)?;
        Err(IoError::PowerCut)
    }

    #[cold]
    fn end_scheduled_cut(&mut self) {
        tracing::warn!("the power was cut, as scheduled");
        let committed = self.ftl.commit().map_err(Error::from);
        let on = committed
            .and_then(|()| if self.config.faults.stay_off { Ok(()) } else { self.power_on() });
        if let Err(error) = on {
            tracing::error!("the device stays off: {error}");
        }
    }

    /// Starts counting towards the cuts of those [`CUT_SETTINGS`] that are among `keys`.
    pub(super) fn arm_cuts(&mut self, keys: &[&str]) -> Result<(), Error> {
        let [op_key, flush_key] = CUT_SETTINGS;
        let (at_op, at_flush) = (self.config.faults.cut_at_op, self.config.faults.cut_at_flush);
        if at_op.max(at_flush) > 0 && self.zeroes.is_empty() {
            let key = if at_op > 0 { op_key } else { flush_key };
            return Err(self.config.invalid(key, NEEDS_PAYLOAD));
        }
        if keys.contains(&op_key) {
            self.ftl.schedule_cut(at_op);
        }
        if keys.contains(&flush_key) {
            self.flushes_to_cut = at_flush;
        }
        Ok(())
    }
}

/// Refuses damage that would bring back old data in silence, and describes the rest.
pub(super) fn judge(ftl: &Ftl, findings: &Findings, config: &Config) -> Result<Vec<String>, Error> {
    let state = ftl.state();
    let Findings { survey, unreadable_snapshots } = findings;
    let mut notices = Vec::new();
    if let Some(first) = survey.damaged.iter().chain(unreadable_snapshots).next() {
        let damage = format!(
            "the flash is damaged: {} tags and {} discard records are unreadable, the first at page \
             {first}",
            survey.damaged.len(),
            unreadable_snapshots.len()
        );
        // Without host syncs, a lost record is what a crash of the host may leave.
        if !config.flash.salvage && (state.syncs_host || !survey.damaged.is_empty()) {
            return Err(Error::Failed(format!(
                "{damage}. Restore the image from a copy, or set flash.salvage = true to open it \
                 with older data in their place"
            )));
        }
        notices.push(format!("{damage}; some pages may read as older data"));
    }
    let repaired = survey.corrected.len() + survey.damaged_records.len();
    if repaired > 0 {
        notices
            .push(format!("{repaired} damaged tags or block records were corrected, with no loss"));
    }
    if state.in_use && !state.syncs_host && config.flash.mtd.is_none() {
        notices.push(
            "the last run had flash.durability = \"process\" and did not stop cleanly; if the host \
             crashed, some pages may read as errors or as older data"
                .into(),
        );
    }
    Ok(notices)
}
