//! The flash chips: this layer enforces NAND's rules on any medium, counts, and books time.

mod checksums;
mod counters;
mod crc_ahead;
mod cuts;
mod faults;
mod packer;
mod power;
mod program;
mod read;
mod results;
mod survey;
mod tags;
#[cfg(test)]
mod tests;
mod timing;
mod transfer;
mod wear_map;
mod wear_out;
mod zones;

use checksums::Checksums;
use crc_ahead::CrcAhead;
use faults::Faults;
use packer::Packer;
use power::{Operation, Power};
pub(crate) use results::{Attempt, FailedRead, Identity};
pub(crate) use survey::Survey;
pub(crate) use timing::Service;
use timing::{Nominal, Timing};
use transfer::Register;
pub(crate) use transfer::Transfer;
use wear_map::WearMap;

use crate::collections::shared_bytes::SharedBytes;
use crate::config::{Config, TimingModel};
use crate::error::{IoError, IoResult};
use crate::host::SyncJob;
use crate::medium::{Geometry, Medium, Outcome, PageAddress, State, crc32c};
use crate::request::Context;
use crate::schedule;
use crate::stats::NandStats;
use crate::units::{BlockId, Seq, Span, Time};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Condition {
    Good,
    /// A program or an erase failed. The block can be read until it is marked bad.
    Failing,
    Bad,
}

#[derive(Clone, Copy)]
struct Block {
    erase_count: u32,
    /// Reads since the last erase, which disturb the cells.
    reads: u32,
    /// Pages below this can no longer be programmed.
    used: u16,
    condition: Condition,
    /// It holds pages of the SLC cache, one bit to a cell.
    is_slc: bool,
}

/// An error from a read, program or erase leaves the flash as it was, unless it is a power cut.
pub(crate) struct Nand {
    medium: Box<dyn Medium>,
    geometry: Geometry,
    blocks: Vec<Block>,
    wear_map: WearMap,
    packer: Packer,
    checks: Checksums,
    crc_ahead: CrcAhead,
    crc_of_zeroes: u32,
    newest: Seq,
    timing: Timing,
    nominal: Nominal,
    /// Every operation counted so far, at the nominal time that it had then.
    flash_time: Span,
    /// One for each plane of each die.
    registers: Vec<Option<Register>>,
    failed_read: Option<FailedRead>,
    faults: Faults,
    power: Power,
    stats: NandStats,
    media_errors: u64,
    worn_out: bool,
    /// See [`Self::set_headroom`].
    headroom: u64,
}

impl Nand {
    /// The chips on `medium`, which are of no use before a [survey](Self::survey).
    pub fn new(medium: Box<dyn Medium>, config: &Config) -> Self {
        let geometry = medium.superblock().geometry;
        Self {
            geometry,
            blocks: Vec::new(),
            wear_map: WearMap::new(geometry.blocks()),
            packer: Packer::new(&geometry),
            checks: Checksums::new(&*medium),
            crc_ahead: CrcAhead::default(),
            crc_of_zeroes: crc32c(&vec![0; geometry.page_bytes()]),
            newest: Seq(0),
            timing: Timing::new(config, &geometry),
            nominal: Nominal::new(config),
            flash_time: Span(0),
            registers: vec![None; geometry.lanes() as usize],
            failed_read: None,
            faults: Faults::new(config, geometry.page_size),
            power: Power::default(),
            stats: NandStats::default(),
            media_errors: medium.state().media_errors,
            worn_out: medium.state().worn_out,
            headroom: u64::MAX,
            medium,
        }
    }

    /// Saves four bytes of RAM a page, for one more read of the medium with each fetch.
    pub fn fetch_checks_with_pages(&mut self) {
        self.checks.drop_table();
    }

    /// Starts the timing model afresh, with every die idle.
    pub fn restart_timing(&mut self, config: &Config) {
        self.timing.restart(config);
        self.nominal = Nominal::new(config);
        self.registers.fill(None);
        self.packer.forget_times();
        if let Some(read) = &mut self.failed_read {
            read.end = Time(0);
        }
    }

    /// Prices later operations by `config`. Those that are queued or counted stay as they are.
    pub fn change_timing(&mut self, config: &Config) {
        self.timing.change_settings(config);
        if config.timing.model == TimingModel::None {
            self.packer.forget_times();
            self.registers.iter_mut().flatten().for_each(|held| held.end = Time(0));
        }
        self.nominal = Nominal::new(config);
    }

    /// Comes before the operations of each request, and of each step of idle work.
    #[inline]
    pub fn start_request(&mut self, cx: Context) {
        self.timing.start_request(cx);
    }

    /// Says how the present request, which is answered at `done`, has used the flash.
    #[inline]
    pub fn end_request(&mut self, done: Time) -> Service {
        self.timing.end_request(done)
    }

    pub fn set_faults(&mut self, config: &Config) {
        self.faults = Faults::new(config, self.geometry.page_size);
    }

    pub fn geometry(&self) -> &Geometry {
        &self.geometry
    }

    pub fn medium(&self) -> &dyn Medium {
        &*self.medium
    }

    /// For writing behind and prefetching. Pages and blocks are changed through `Nand` alone.
    pub fn medium_mut(&mut self) -> &mut dyn Medium {
        &mut *self.medium
    }

    /// Lets the next programs keep a share of their data, if it lies in `bytes`.
    #[inline]
    pub fn offer(&mut self, bytes: &SharedBytes) {
        self.crc_ahead.expect(bytes);
        self.medium.offer(bytes);
    }

    /// Makes all programs so far survive the death of this process.
    #[inline]
    pub fn commit(&mut self) -> IoResult<()> {
        self.crc_ahead.forget();
        self.medium.commit()
    }

    /// Commits the medium, and adds to `job` whatever else a flush needs.
    pub fn flush(&mut self, job: &mut SyncJob) -> IoResult<()> {
        // What a flush has vouched for can no longer be torn.
        self.power.last_change.take_if(|(change, _)| matches!(change, Operation::Program(_)));
        self.crc_ahead.forget();
        self.medium.flush(job)
    }

    /// Changes the medium's state durably, and with it all that has been programmed.
    pub fn change_state(&mut self, change: impl FnOnce(&mut State)) -> IoResult<()> {
        let mut state = State { media_errors: self.media_errors, ..self.medium.state() };
        state.worn_out |= self.worn_out;
        change(&mut state);
        self.power.last_change = None;
        self.medium.set_state(state, self.newest)?;
        self.worn_out |= self.medium.state().worn_out;
        Ok(())
    }

    /// The latest program, which doubles as a clock that only writes move.
    pub fn newest(&self) -> Seq {
        self.newest
    }

    /// When every program so far will have ended.
    pub fn programs_done(&self) -> Time {
        self.timing.programs_done()
    }

    /// When the latest read that failed gave up.
    pub fn last_failure(&self) -> Time {
        self.failed_read.map_or(Time(0), |read| read.end)
    }

    /// The latest read that failed.
    pub fn failed_read(&self) -> Option<FailedRead> {
        self.failed_read
    }

    #[inline]
    pub fn condition(&self, block: BlockId) -> Condition {
        self.blocks[block.index()].condition
    }

    pub fn erase_count(&self, block: BlockId) -> u32 {
        self.blocks[block.index()].erase_count
    }

    /// The first page of `block` that can still be programmed.
    pub fn used_pages(&self, block: BlockId) -> u32 {
        self.blocks[block.index()].used.into()
    }

    pub fn erase(&mut self, id: BlockId, ready: Time) -> IoResult<Attempt> {
        // Units that are stale before their NAND page is full still cost their program.
        self.pad(id, ready);
        let Block { erase_count, used, .. } = self.good_block(id)?;
        if self.power.fails_now()? {
            self.tear_erase(id, used.into())?;
            return Err(IoError::PowerCut);
        }
        let next_count = erase_count.saturating_add(1);
        let outcome = if self.faults.erase_fails(id, erase_count) && self.may_lose_block() {
            Outcome::Failed
        } else {
            self.medium.erase(id, next_count)?
        };
        let done = self.timing.erase(id, ready);
        self.registers[self.geometry.lane_of(id)] = None;
        trace(move || format!("erase block {id}: {outcome:?}"), ready, done);
        if outcome == Outcome::Failed {
            self.lose_block(id);
            self.stats.erase_failures += 1;
        } else {
            self.wear_map.touch(id);
            let block = &mut self.blocks[id.index()];
            *block = Block { erase_count: next_count, reads: 0, used: 0, ..*block };
            self.power.last_change =
                Some((Operation::Erase { block: id, used_pages: used.into() }, done));
            self.stats.erases += 1;
            self.flash_time += self.nominal.time(schedule::Operation::Erase, block.is_slc);
        }
        Ok(Attempt { outcome, end: done })
    }

    /// Retires a block for good. Whatever it still holds is lost.
    pub fn mark_bad(&mut self, block: BlockId) -> IoResult<()> {
        self.medium.mark_bad(block, self.erase_count(block))?;
        self.blocks[block.index()].condition = Condition::Bad;
        self.wear_map.touch(block);
        // The last program may be the only copy of something that the block held.
        self.power.last_change = None;
        Ok(())
    }

    #[inline]
    fn good_block(&self, block: BlockId) -> IoResult<Block> {
        let good =
            self.blocks.get(block.index()).filter(|block| block.condition == Condition::Good);
        good.copied()
            .ok_or_else(|| broken_rule("it used a bad block", PageAddress { block, page: 0 }))
    }
}

#[cold]
fn broken_rule(rule: &'static str, at: PageAddress) -> IoError {
    tracing::error!("the FTL broke a rule at page {} of block {}: {rule}", at.page, at.block);
    IoError::BrokenRule(rule)
}

/// One line of `--log trace`. With that off, all that it adds to an operation is one comparison.
#[inline]
fn trace(operation: impl FnOnce() -> String, ready: Time, end: Time) {
    #[cold]
    fn write(operation: impl FnOnce() -> String, ready: Time, end: Time) {
        tracing::trace!(ready_ns = ready.0, end_ns = end.0, "nand: {}", operation());
    }
    if tracing::level_filters::LevelFilter::current() >= tracing::Level::TRACE {
        write(operation, ready, end);
    }
}
