//! The options that `replay` and `compare` share.

use std::num::NonZeroU32;
use std::path::Path;

use indicatif::{ProgressBar, ProgressFinish, ProgressStyle};

use super::config_args::ConfigArgs;
use crate::config::read_text;
use crate::device::Precondition;
use crate::error::Error;
use crate::replay::{Options, Settings, precondition_name};
use crate::trace::{BlockEvent, Columns, Format, ReadOptions, TimeUnit, Trace};

#[derive(clap::Args)]
pub(super) struct TraceArgs {
    /// The trace's format [default: detected from its content]
    #[arg(long, value_name = "F", ignore_case = true, help_heading = "Reading the trace")]
    format: Option<Format>,
    /// Read any delimited file, as in time=1,op=2,offset=3,length=4
    ///
    /// A column is a number from 1, or a name in the header. The keys are time, device, op, offset
    /// (bytes) or lba (sectors), and length (bytes) or sectors. read=, write=, flush= and discard=
    /// give the codes in the op column, unless those are words.
    #[arg(
        long,
        value_name = "KEY=COLUMN,...",
        conflicts_with = "format",
        help_heading = "Reading the trace"
    )]
    columns: Option<Columns>,
    /// The unit of its time stamps [default: the format's; ms for DiskSim and --columns]
    #[arg(long, value_name = "UNIT", ignore_case = true, help_heading = "Reading the trace")]
    time_unit: Option<TimeUnit>,
    /// Replay only this device of the trace [default: all, side by side]
    #[arg(long, value_name = "N", help_heading = "Reading the trace")]
    device: Option<String>,
    /// The blktrace events to replay [default: the first of these that the trace has]
    #[arg(long, value_name = "EVENT", ignore_case = true, help_heading = "Reading the trace")]
    block_event: Option<BlockEvent>,
    /// Count malformed lines and go on
    #[arg(long, help_heading = "Reading the trace")]
    skip_malformed: bool,

    /// The state of the device at the start [default: fill; none for a recording]
    #[arg(long, value_name = "HOW", ignore_case = true, help_heading = "Replaying")]
    precondition: Option<Precondition>,
    /// Ignore arrival times, and keep N requests outstanding
    #[arg(long, value_name = "N", help_heading = "Replaying")]
    depth: Option<NonZeroU32>,
    /// Write the buffer to flash at the end, and count that
    #[arg(long, help_heading = "Replaying")]
    drain: bool,
    /// Carry real data, and check every read
    #[arg(long, help_heading = "Replaying")]
    verify: bool,
    /// Fold addresses past a set device.capacity back into it
    #[arg(long, help_heading = "Replaying")]
    wrap: bool,
    /// Do not close up the untouched parts of a trace that spans over 32 GiB
    #[arg(long, help_heading = "Replaying")]
    keep_gaps: bool,

    #[command(flatten)]
    config: ConfigArgs,
}

impl TraceArgs {
    pub fn settings(&self) -> Result<Settings, Error> {
        let ConfigArgs { profile, config, set, .. } = self.config.clone();
        let read = |path: &Path| read_text(path).map(|text| (path.display().to_string(), text));
        let settings =
            Settings { profile, file: config.as_deref().map(read).transpose()?, assignments: set };
        settings.check().map(|()| settings)
    }

    pub fn options(&self) -> Options {
        let &Self { precondition, depth, drain, verify, wrap, keep_gaps, .. } = self;
        Options { precondition, depth, drain, verify, wrap, keep_gaps }
    }

    /// Reads one of `held_together` traces.
    pub fn read(&self, path: &Path, held_together: usize) -> Result<Trace, Error> {
        let options = ReadOptions {
            format: self.format,
            columns: self.columns.clone(),
            time_unit: self.time_unit,
            device: self.device.clone(),
            block_event: self.block_event,
            skip_malformed: self.skip_malformed,
            held_together,
        };
        let is_file = path.is_file();
        let bar = progress(if is_file {
            "reading {wide_bar} {bytes} of {total_bytes}"
        } else {
            "reading {bytes}"
        });
        Trace::open(path, &options, &bar)
    }

    /// These options again, as the words of a command line.
    pub fn words(&self) -> Vec<String> {
        let valued = [
            ("format", self.format.map(|format| format.name().into())),
            ("columns", self.columns.as_ref().map(Columns::to_string)),
            ("time-unit", self.time_unit.map(|unit| unit.name().into())),
            ("device", self.device.clone()),
            ("block-event", self.block_event.map(|event| event.letter().into())),
            ("precondition", self.precondition.map(precondition_name)),
            ("depth", self.depth.map(|depth| depth.to_string())),
            ("profile", self.config.profile.clone()),
            ("config", self.config.config.as_ref().map(|path| path.display().to_string())),
        ];
        let assignments =
            self.config.set.iter().map(|assignment| ("set", Some(assignment.clone())));
        let valued = valued.into_iter().chain(assignments);
        let flags = [
            ("--skip-malformed", self.skip_malformed),
            ("--drain", self.drain),
            ("--verify", self.verify),
            ("--wrap", self.wrap),
            ("--keep-gaps", self.keep_gaps),
        ];
        (valued.filter_map(|(name, value)| Some(format!("--{name}={}", value?))))
            .chain(flags.into_iter().filter(|&(_, is_set)| is_set).map(|(flag, _)| flag.into()))
            .collect()
    }
}

/// A bar for `requests` requests.
pub(super) fn replay_progress(requests: u64) -> ProgressBar {
    let bar = progress("replaying {wide_bar} {percent}%, {eta} left");
    bar.set_length(requests);
    bar
}

/// Drawn only where standard error is a terminal, and cleared when dropped.
fn progress(template: &str) -> ProgressBar {
    let style =
        ProgressStyle::with_template(template).unwrap_or_else(|_| ProgressStyle::default_bar());
    ProgressBar::no_length().with_style(style).with_finish(ProgressFinish::AndClear)
}
