//! Rates over an interval, from the counters at its two ends: the rows of a time series.

use std::fs::File;
use std::io::{Read, Write};
use std::os::unix::fs::FileTypeExt;
use std::path::{Path, PathBuf};
use std::time::{Duration, Instant, SystemTime};

use nix::fcntl::{FcntlArg, OFlag, fcntl};
use tokio::time::MissedTickBehavior;

use crate::error::Error;
use crate::front::Handle;
use crate::stats::{Distribution, Stats};
use crate::units::Span;

/// The counters at the two ends of an interval.
pub(crate) struct Interval {
    before: Stats,
    after: Stats,
    ended: Instant,
    seconds: f64,
}

/// A column's name, its decimal places, and its value, which is `None` if nothing gave it one.
type Column = (&'static str, usize, fn(&Interval) -> Option<f64>);

const MIB: f64 = (1 << 20) as f64;
const COLUMNS: [Column; 10] = [
    ("read_iops", 0, |it| it.rate(|s| s.host.reads as f64)),
    ("write_iops", 0, |it| it.rate(|s| s.host.writes as f64)),
    ("read_mib_s", 1, |it| it.rate(|s| s.host.bytes_read as f64 / MIB)),
    ("write_mib_s", 1, |it| it.rate(|s| s.host.bytes_written as f64 / MIB)),
    ("read_us", 1, |it| it.mean(|s| &s.latency_us.read)),
    ("write_us", 1, |it| it.mean(|s| &s.latency_us.write)),
    ("hit_ratio", 3, Interval::hit_ratio),
    ("waf", 2, Interval::waf),
    ("erases_s", 1, |it| it.rate(|s| s.nand.erases as f64)),
    ("errors", 0, |it| Some(it.growth(|s| s.host.errors as f64))),
];

impl Interval {
    /// An empty interval that ends now.
    pub fn starting_with(stats: Stats) -> Self {
        Self { before: stats.clone(), after: stats, ended: Instant::now(), seconds: 0.0 }
    }

    /// Becomes the interval from this one's end until now.
    pub fn advance(&mut self, stats: Stats) {
        let began = std::mem::replace(&mut self.ended, Instant::now());
        self.seconds = (self.ended - began).as_secs_f64();
        self.before = std::mem::replace(&mut self.after, stats);
        let counters = |s: &Stats| [s.host.reads, s.host.writes, s.nand.programs, s.host.errors];
        let was_reset =
            counters(&self.after).iter().zip(counters(&self.before)).any(|(a, b)| *a < b);
        if was_reset {
            self.before = Stats::default();
        }
    }

    pub fn column_names() -> impl Iterator<Item = &'static str> {
        COLUMNS.iter().map(|&(name, ..)| name)
    }

    /// Each column as text, which is empty where there is no value.
    pub fn cells(&self) -> impl Iterator<Item = String> {
        COLUMNS.iter().map(|&(_, places, value)| {
            value(self).map(|value| format!("{value:.places$}")).unwrap_or_default()
        })
    }

    /// The counters at its end.
    pub fn latest(&self) -> &Stats {
        &self.after
    }

    pub fn hit_ratio(&self) -> Option<f64> {
        self.ratio(|s| s.hits_and_accesses().0 as f64, |s| s.hits_and_accesses().1 as f64)
    }

    pub fn waf(&self) -> Option<f64> {
        let programmed = |s: &Stats| s.nand.programs as f64 * f64::from(s.device.page_size);
        self.ratio(programmed, |s| s.host.bytes_written as f64)
    }

    fn growth(&self, of: impl Fn(&Stats) -> f64) -> f64 {
        (of(&self.after) - of(&self.before)).max(0.0)
    }

    pub fn rate(&self, of: impl Fn(&Stats) -> f64) -> Option<f64> {
        (self.seconds > 0.0).then(|| self.growth(of) / self.seconds)
    }

    pub fn ratio(&self, of: impl Fn(&Stats) -> f64, to: impl Fn(&Stats) -> f64) -> Option<f64> {
        let divisor = self.growth(to);
        (divisor > 0.0).then(|| self.growth(of) / divisor)
    }

    pub fn mean(&self, of: fn(&Stats) -> &Distribution) -> Option<f64> {
        self.ratio(|s| of(s).mean * of(s).count as f64, |s| of(s).count as f64)
    }
}

/// A CSV file to which rows are appended.
pub(crate) struct SeriesFile {
    path: PathBuf,
    file: File,
}

impl SeriesFile {
    /// Of files with content, only another time series is appended to.
    pub fn open(path: &Path) -> Result<Self, Error> {
        let fail = |error| Error::file("write", path, error);
        let header = csv_row("time", Interval::column_names());
        let mut file =
            File::options().read(true).append(true).create(true).open(path).map_err(fail)?;
        let kind = file.metadata().map_err(fail)?.file_type();
        let mut start = Vec::new();
        if kind.is_file() {
            (&file).take(header.len() as u64).read_to_end(&mut start).map_err(fail)?;
        }
        if kind.is_block_device() || !(start.is_empty() || start == header.as_bytes()) {
            let why = "exists and is not a time series; remove it, or choose another name";
            return Err(Error::Config(format!("{} {why}", path.display())));
        }
        if start.is_empty() {
            file.write_all(header.as_bytes()).map_err(fail)?;
        }
        Ok(Self { path: path.to_owned(), file })
    }

    pub fn append(&mut self, interval: &Interval) -> Result<(), Error> {
        let time = humantime::format_rfc3339_millis(SystemTime::now()).to_string();
        let written = self.file.write_all(csv_row(&time, interval.cells()).as_bytes());
        written.map_err(|error| Error::file("write", &self.path, error))
    }

    /// Appends a row at every `period`, for as long as the device runs.
    pub(super) async fn follow(mut self, period: Span, handle: Handle) {
        // This thread also hears signals, so a full pipe must fail the write rather than hold it.
        if let Err(error) =
            fcntl(&self.file, FcntlArg::F_SETFL(OFlag::O_APPEND | OFlag::O_NONBLOCK))
        {
            return tracing::warn!("the time series cannot start: {error}");
        }
        let mut ticks = tokio::time::interval(Duration::from_nanos(period.0));
        ticks.set_missed_tick_behavior(MissedTickBehavior::Delay);
        let mut next_stats = async || {
            ticks.tick().await;
            handle.stats(false).await.ok()
        };
        let Some(mut interval) = next_stats().await.map(Interval::starting_with) else { return };
        while let Some(stats) = next_stats().await {
            interval.advance(stats);
            if let Err(error) = self.append(&interval) {
                return tracing::warn!("the time series has stopped: {error}");
            }
        }
    }
}

/// No cell needs quoting: each is a number, a time or a name of ours.
fn csv_row(first: &str, rest: impl Iterator<Item = impl AsRef<str>>) -> String {
    rest.fold(first.to_owned(), |row, cell| row + "," + cell.as_ref()) + "\n"
}

#[cfg(test)]
mod tests {
    use super::*;

    fn after_writes(writes: u64, programs: u64, mean: f64) -> Stats {
        let mut stats = Stats::default();
        stats.device.page_size = 4096;
        (stats.host.writes, stats.host.bytes_written) = (writes, writes * 4096);
        stats.nand.programs = programs;
        stats.latency_us.write = Distribution { count: writes, mean, ..Distribution::default() };
        stats
    }

    fn row_of_two_seconds(interval: &mut Interval, stats: Stats) -> String {
        interval.advance(stats);
        interval.seconds = 2.0;
        csv_row("t", interval.cells())
    }

    #[test]
    fn a_row_describes_its_own_interval_even_across_a_reset() {
        let mut interval = Interval::starting_with(after_writes(1024, 1024, 10.0));
        let row = row_of_two_seconds(&mut interval, after_writes(2048, 4096, 20.0));
        assert_eq!(row, "t,0,512,0.0,2.0,,30.0,,3.00,0.0,0\n");
        let row = row_of_two_seconds(&mut interval, after_writes(512, 512, 5.0));
        assert_eq!(row, "t,0,256,0.0,1.0,,5.0,,1.00,0.0,0\n");
    }

    #[test]
    fn the_hit_ratio_of_a_flash_cache_counts_both_levels() {
        let mut stats = Stats::default();
        (stats.buffer.hits, stats.buffer.accesses) = (1, 8);
        (stats.cache.hits, stats.cache.accesses) = (6, 8);
        let row = row_of_two_seconds(&mut Interval::starting_with(Stats::default()), stats);
        assert!(row.contains(",0.750,"), "{row}");
    }
}
