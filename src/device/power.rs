//! Power cuts, as the host sees them.

use super::open::judge;
use super::{Device, tiers};
use crate::error::{Error, IoError};
use crate::units::Time;

const NEEDS_PAYLOAD: &str = "a power cut needs real pages to recover from; replay with --verify";

impl Device {
    /// Cuts the power at `now`. RAM is lost, and the operation under way is torn. Unless it is to
    /// `stay_off`, the device then recovers from its flash.
    pub fn power_cut(&mut self, stay_off: bool, now: Time) -> Result<(), Error> {
        if !self.ftl.nand().medium().holds_payload() {
            return Err(Error::Config(NEEDS_PAYLOAD.into()));
        }
        if !self.is_off {
            self.advance(now);
            self.go_dark();
            self.ftl.nand_mut().cut_power(now)?;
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
        self.idle_from = None;
    }

    fn recover(&mut self) -> Result<(), Error> {
        let findings = self.ftl.remount(&self.config)?;
        judge(&self.ftl, &findings, &self.config)?;
        self.take_into_use(&findings)?;
        self.rebuild_tier()?;
        self.replay_journal()?;
        self.is_off = false;
        Ok(())
    }

    /// Replaces the tier with an empty one, keeping its counts.
    pub(super) fn rebuild_tier(&mut self) -> Result<(), Error> {
        let tier = tiers::build(
            &mut self.ftl,
            &self.config,
            self.behind.as_ref(),
            self.own_policy.as_ref(),
        )?;
        self.meter.keep_counts_of(&*std::mem::replace(&mut self.tier, tier));
        Ok(())
    }

    /// Deals with a scheduled cut, if one has just happened.
    #[inline]
    pub(super) fn notice_cut(&mut self) {
        if self.ftl.nand().is_off() && !self.is_off {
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
        self.ftl.nand_mut().cut_power(now)?;
        Err(IoError::PowerCut)
    }

    #[cold]
    fn end_scheduled_cut(&mut self) {
        tracing::warn!("the power was cut, as scheduled");
        let committed = self.ftl.nand_mut().medium_mut().commit().map_err(Error::from);
        let on = committed
            .and_then(|()| if self.config.faults.stay_off { Ok(()) } else { self.power_on() });
        if let Err(error) = on {
            tracing::error!("the device stays off: {error}");
        }
    }

    /// Starts counting operations, flushes or both towards the cuts that the settings ask for.
    pub(super) fn arm_cuts(&mut self, operations: bool, flushes: bool) -> Result<(), Error> {
        let (at_op, at_flush) = (self.config.faults.cut_at_op, self.config.faults.cut_at_flush);
        if at_op.max(at_flush) > 0 && !self.ftl.nand().medium().holds_payload() {
            let key = if at_op > 0 { "faults.cut_at_op" } else { "faults.cut_at_flush" };
            return Err(self.config.invalid(key, NEEDS_PAYLOAD));
        }
        if operations {
            self.ftl.nand_mut().schedule_cut(at_op);
        }
        if flushes {
            self.flushes_to_cut = at_flush;
        }
        Ok(())
    }
}
