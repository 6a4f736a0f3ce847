//! Runs a trace through a device on the virtual clock.

mod layout;
mod memory;
mod pace;
mod player;
mod settings;
mod sizing;
#[cfg(test)]
mod tests;
mod verify;

use std::num::NonZeroU32;

use indicatif::ProgressBar;
use serde::{Deserialize, Serialize};

use layout::Layout;
pub(crate) use memory::available_memory;
use player::Player;
pub(crate) use settings::Settings;

use crate::config::Config;
use crate::device::{Backing, Device, Precondition};
use crate::error::Error;
use crate::report::{self, figures};
use crate::stats::Stats;
use crate::trace::{Summary, Trace};
use crate::units::Bytes;

/// How to replay.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Options {
    /// Unset, a fill; but none for a recording, whose device started empty.
    pub precondition: Option<Precondition>,
    /// Ignore arrival times, and keep this many requests outstanding.
    pub depth: Option<NonZeroU32>,
    pub drain: bool,
    pub verify: bool,
    /// Fold addresses past the capacity back into it.
    pub wrap: bool,
    /// Never close up the untouched parts of a sparse trace.
    pub keep_gaps: bool,
}

/// What `replay --json` prints: a live device's counters, and the `trace` object.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub(crate) struct Outcome {
    #[serde(flatten)]
    pub stats: Stats,
    pub trace: TraceReport,
}

/// The trace, and how it was replayed.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub(crate) struct TraceReport {
    #[serde(flatten)]
    pub summary: Summary,
    pub precondition: String,
    /// None where arrival times were honoured.
    pub depth: Option<NonZeroU32>,
    pub gaps_closed: bool,
    pub widened_requests: u64,
    pub wrapped_requests: u64,
    /// None without `--verify`.
    pub verified_reads: Option<u64>,
}

/// A replay that is ready to run, on a device sized for it.
pub(crate) struct Replay<'a> {
    trace: &'a Trace,
    config: Config,
    options: Options,
    layout: Layout,
    notes: Vec<String>,
}

impl<'a> Replay<'a> {
    pub fn plan(trace: &'a Trace, mut config: Config, mut options: Options) -> Result<Self, Error> {
        let mut notes = trace.notes.clone();
        let layout = sizing::fit(trace, &mut config, &options, &mut notes)?;
        if options.depth.is_none() && !trace.is_timed {
            options.depth = Some(NonZeroU32::MIN);
            notes.push(
                "the trace has no times, so each request waits for the one before; see --depth"
                    .into(),
            );
        }
        Ok(Self { trace, config, options, layout, notes })
    }

    /// About how much RAM the device will take.
    pub fn memory(&self) -> Bytes {
        memory::estimate(&self.config, self.options.verify, self.trace.summary.writes)
    }

    /// `progress` counts requests.
    pub fn run(mut self, progress: &ProgressBar) -> Result<Outcome, Error> {
        memory::check(self.memory(), self.config.device.capacity)?;
        let backing = if self.options.verify { Backing::Memory } else { Backing::NoPayload };
        let mut device = Device::open(&self.config, backing)?;
        let usual =
            if self.trace.recording.is_some() { Precondition::None } else { Precondition::Fill };
        let precondition = self.options.precondition.unwrap_or(usual);
        device.precondition(precondition)?;

        let mut player = Player::new(device, self.trace, &self.layout, &self.options);
        self.trace.records.for_each_batch(|batch| {
            batch.iter().try_for_each(|record| player.play(record))?;
            progress.inc(batch.len() as u64);
            Ok(())
        })?;
        let mut outcome = player.finish();
        outcome.trace.precondition = precondition_name(precondition);
        self.notes.append(&mut outcome.stats.notes);
        outcome.stats.notes = self.notes;
        Ok(outcome)
    }
}

pub(crate) fn precondition_name(how: Precondition) -> String {
    clap::ValueEnum::to_possible_value(&how)
        .map(|value| value.get_name().into())
        .unwrap_or_default()
}

impl TraceReport {
    /// The format and the mix of requests, in a line.
    pub fn describe(&self) -> String {
        let summary = &self.summary;
        let devices = match summary.devices {
            0 | 1 => String::new(),
            count => format!(", {count} devices"),
        };
        format!(
            "{}, time unit {}, {} requests, {} writes{devices}",
            summary.format,
            summary.time_unit,
            figures::count(summary.requests),
            figures::share(summary.writes, summary.requests)
        )
    }
}

impl Outcome {
    /// The report for people.
    pub fn text(&self) -> String {
        let trace = &self.trace;
        let pace =
            trace.depth.map_or("at the trace's times".into(), |depth| format!("at depth {depth}"));
        let verified =
            trace.verified_reads.map(|reads| format!(", {} reads verified", figures::count(reads)));
        format!(
            "Trace    {}\n         {}\nReplay   {pace}, precondition {}{}\n{}",
            trace.summary.name,
            trace.describe(),
            trace.precondition,
            verified.unwrap_or_default(),
            report::text(&self.stats)
        )
    }
}
