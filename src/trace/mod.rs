//! Block traces: reading them, recording them and making them up.
//!
//! A trace is parsed once, into a spool of compact records that any number of replays can read.

mod collector;
mod event;
mod fields;
mod format;
mod input;
mod number;
mod recorder;
mod spool;
mod synthetic;
#[cfg(test)]
mod tests;
mod text;
mod timeline;
mod volumes;

use std::fs::File;
use std::io::{IsTerminal, Read};
use std::path::Path;

use indicatif::ProgressBar;
use serde::{Deserialize, Serialize};

use collector::Collector;
pub(crate) use format::{BlockEvent, Columns, Format};
use input::Input;
pub(crate) use number::TimeUnit;
pub(crate) use recorder::Recorder;
pub(crate) use spool::{Record, Spool};
pub(crate) use synthetic::{OutputFormat, Workload};

use crate::error::Error;
use crate::units::{Bytes, Time};

/// How to read a trace. What is unset is detected, or is the format's own.
#[derive(Clone, Debug, Default)]
pub(crate) struct ReadOptions {
    pub format: Option<Format>,
    pub columns: Option<Columns>,
    pub time_unit: Option<TimeUnit>,
    /// Keep only this device's requests.
    pub device: Option<String>,
    pub block_event: Option<BlockEvent>,
    pub skip_malformed: bool,
    /// How many traces are held at once, and so share the RAM allowed for spools.
    pub held_together: usize,
}

/// A parsed trace.
pub(crate) struct Trace {
    pub summary: Summary,
    pub records: Spool,
    /// Indexed by [`Record::volume`].
    pub volumes: Vec<Volume>,
    /// Whether the requests have arrival times.
    pub is_timed: bool,
    pub recording: Option<Recording>,
    /// What a reader of the results should know about the trace.
    pub notes: Vec<String>,
}

/// One of the devices that a trace addresses.
pub(crate) struct Volume {
    /// Its place among the others, by name and then by number.
    pub rank: usize,
    /// The end of its highest request.
    pub end: Bytes,
}

/// What `serve --record` adds to its requests.
pub(crate) struct Recording {
    /// The live device's settings, as `KEY=VALUE`.
    pub settings: Vec<String>,
    /// When the first request arrived, on the live device's clock.
    pub start: Time,
    /// When the recording ended. A killed daemon leaves none.
    pub end: Option<Time>,
}

/// The `trace` object of the JSON.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub(crate) struct Summary {
    pub name: String,
    pub format: String,
    pub time_unit: String,
    pub requests: u64,
    pub reads: u64,
    pub writes: u64,
    pub flushes: u64,
    pub discards: u64,
    pub write_share: f64,
    pub devices: usize,
    /// The end of the highest request on any one device, in bytes.
    pub highest_address: u64,
    pub duration_s: f64,
    pub clamped_times: u64,
    pub absurd_times: u64,
    pub empty_requests: u64,
    pub malformed_lines: u64,
}

impl Trace {
    /// Reads the file at `path`, or standard input for `-`. `progress` counts its bytes.
    pub fn open(path: &Path, options: &ReadOptions, progress: &ProgressBar) -> Result<Self, Error> {
        if path == Path::new("-") {
            if std::io::stdin().is_terminal() {
                return Err(Error::Config("standard input is a terminal; pipe a trace in".into()));
            }
            return Self::read(progress.wrap_read(std::io::stdin()), "standard input", options);
        }
        let file = File::open(path).map_err(|error| Error::file("open", path, error))?;
        if let Some(metadata) = file.metadata().ok().filter(std::fs::Metadata::is_file) {
            progress.set_length(metadata.len());
        }
        let mut trace = Self::read(progress.wrap_read(file), &path.display().to_string(), options)?;
        trace.notes.extend(format::blktrace::note_on_other_cpus(path));
        Ok(trace)
    }

    /// Reads a trace that messages call `name`.
    pub fn read(source: impl Read, name: &str, options: &ReadOptions) -> Result<Self, Error> {
        let unreadable = |error| Error::file("read", Path::new(name), error);
        let mut collector = Collector::new(name, options);
        let findings = match input::open(source, options.format).map_err(unreadable)? {
            Input::Blktrace(bytes) => format::blktrace::read(bytes, options, &mut collector)?,
            Input::Text(lines) => text::read(lines, options, &mut collector)?,
        };
        collector.finish(findings)
    }

    /// Where `record` is in the trace, for messages.
    pub fn place_of(&self, record: &Record) -> String {
        let is_binary = self.summary.format == Format::Blktrace.name();
        let unit = if is_binary { "record" } else { "line" };
        format!("{}, {unit} {}", self.summary.name, record.line)
    }
}
