//! What a device does with its flash besides reading and writing: power, syncs and the model.

use super::Ftl;
use super::interface::{Dimensions, LabelIo};
use super::mount::Findings;
use super::precondition::Aging;
use super::read_ahead::ReadAhead;
use crate::collections::shared_bytes::SharedBytes;
use crate::config::{Config, TimingModel};
use crate::error::{Error, IoResult};
use crate::host::SyncNeed;
use crate::medium::Superblock;
use crate::nand::{Condition, Service};
use crate::request::Context;
use crate::units::{BlockId, Bytes, Time};

pub(crate) struct BlockUse {
    pub used_pages: u32,
    pub erases: u32,
    pub is_bad: bool,
}

impl Ftl {
    pub fn dimensions(&self) -> Dimensions {
        Dimensions {
            pages: self.flash.logical_pages,
            page_size: self.geometry().page_size,
            page_bytes: self.flash.payload_bytes,
            pages_per_block: self.geometry().pages_per_block,
            log_blocks: self.mapping.log_blocks(),
        }
    }

    pub fn superblock(&self) -> &Superblock {
        self.flash.nand.medium().superblock()
    }

    /// Makes a new medium one that can be opened.
    pub fn finish_format(&mut self) -> Result<(), Error> {
        self.flash.nand.medium_mut().finish_format()
    }

    pub fn programs_since_format(&self) -> u64 {
        self.flash.nand.newest().0
    }

    /// The latest read that failed, with its address.
    pub fn failed_read(&self) -> Option<impl std::fmt::Display> {
        self.flash.nand.failed_read()
    }

    pub fn block_use(&self, block: BlockId) -> BlockUse {
        let nand = &self.flash.nand;
        let is_bad = nand.condition(block) == Condition::Bad;
        BlockUse { used_pages: nand.used_pages(block), erases: nand.erase_count(block), is_bad }
    }

    /// Makes what recovery decided permanent.
    pub fn repair(&mut self, findings: &Findings) -> IoResult<()> {
        self.flash.nand.repair(&findings.survey)
    }

    /// Makes all programs so far survive the death of this process.
    #[inline]
    pub fn commit(&mut self) -> IoResult<()> {
        self.flash.nand.commit()
    }

    /// Lets the next programs keep a share of their data, if it lies in `bytes`.
    #[inline]
    pub fn offer(&mut self, bytes: &SharedBytes) {
        self.flash.nand.offer(bytes);
    }

    #[inline]
    pub fn sync_need(&self) -> SyncNeed {
        self.flash.nand.medium().sync_need()
    }

    /// Pads the NAND pages that are part full, and says when all that has been written is in flash.
    #[inline]
    pub fn finish_programs(&mut self, now: Time) -> Time {
        self.flash.nand.pad_for_flush(now);
        if let Some(log) = self.mapping.log_mut() {
            log.flushed();
        }
        now.max(self.programs_done())
    }

    /// When every program so far will have ended.
    #[inline]
    pub fn programs_done(&self) -> Time {
        self.flash.nand.programs_done()
    }

    /// Comes before all work for a request, at its arrival.
    #[inline]
    pub fn start_request(&mut self, cx: Context) {
        self.flash.nand.start_request(cx);
    }

    /// Says how the present request, which is answered at `done`, has used the flash.
    #[inline]
    pub fn end_request(&mut self, done: Time) -> Service {
        self.flash.nand.end_request(done)
    }

    /// Starts the timing model afresh, with every die idle.
    pub fn restart_timing(&mut self, config: &Config) {
        self.flash.nand.restart_timing(config);
        self.read_ahead = ReadAhead::default();
        self.change_timing(config);
    }

    /// Prices later work by `config`. What is queued or counted stays as it is.
    pub fn change_timing(&mut self, config: &Config) {
        self.flash.nand.change_timing(config);
        let is_parallel = config.timing.model == TimingModel::Parallel;
        let distance = if is_parallel { config.timing.read_ahead } else { Bytes(0) };
        self.read_ahead.set_distance(distance, &self.flash.geometry);
        self.transfers_parts = is_parallel;
    }

    pub fn set_faults(&mut self, config: &Config) {
        self.flash.nand.set_faults(config);
    }

    /// Cuts the power during the `nth` NAND operation from now. 0 calls that off.
    pub fn schedule_cut(&mut self, nth: u64) {
        self.flash.nand.schedule_cut(nth);
    }

    /// Cuts the power, and tears the operation that is under way at `now`.
    pub fn cut_power(&mut self, now: Time) -> IoResult<()> {
        self.flash.nand.cut_power(now)
    }

    #[inline]
    pub fn is_off(&self) -> bool {
        self.flash.nand.is_off()
    }

    /// [Preconditions](Self::precondition) with no timing, faults or host syncs, and then goes
    /// back to those of `config`. Any scheduled cut is called off.
    pub fn age(&mut self, aging: Aging, config: &Config) -> IoResult<()> {
        let mut calm = Config::default();
        calm.timing.model = TimingModel::None;
        self.restart_timing(&calm);
        self.set_faults(&calm);
        self.schedule_cut(0);
        let syncs_host = self.state().syncs_host;
        self.change_state(&|state| state.syncs_host = false)?;
        let result = self.precondition(aging, config);
        self.finish_programs(Time(0));
        self.restart_timing(config);
        self.set_faults(config);
        self.change_state(&|state| state.syncs_host = syncs_host).and(result)
    }
}
