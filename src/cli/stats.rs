//! `nandemu stats`.

use std::io::Write;
use std::path::PathBuf;
use std::process::ExitCode;
use std::time::{Duration, Instant};

use super::daemon_args::DaemonArgs;
use super::output::print_report;
use crate::config::Value;
use crate::daemon::control::Client;
use crate::daemon::series::{Interval, SeriesFile};
use crate::error::Error;
use crate::units::Span;

const ROWS_PER_HEADING: u64 = 22;
const MIN_PERIOD: Span = Span::millis(10);

#[derive(clap::Args)]
pub(super) struct Args {
    /// Print JSON; with --watch, all the counters on one line each time
    #[arg(long)]
    pub json: bool,
    /// Zero the counters after reading them
    #[arg(long)]
    pub reset: bool,
    /// Print a row of rates at every INTERVAL [default: 1s]
    #[arg(long, value_name = "INTERVAL", num_args = 0..=1, default_missing_value = "1s")]
    #[arg(value_parser = parse_period)]
    pub watch: Option<Duration>,
    /// Stop after this many rows
    #[arg(long, value_name = "N", requires = "watch")]
    pub count: Option<u64>,
    /// Also append the rows to a CSV file
    #[arg(long, value_name = "FILE", requires = "watch")]
    pub csv: Option<PathBuf>,
    #[command(flatten)]
    pub daemon: DaemonArgs,
}

/// A bare number is seconds, as for `iostat`.
pub(super) fn parse_period(text: &str) -> Result<Duration, String> {
    let period = Span::parse(text).or_else(|why| Span::parse(&format!("{text}s")).or(Err(why)))?;
    if period < MIN_PERIOD {
        return Err(format!("must be at least {MIN_PERIOD}"));
    }
    Ok(Duration::from_nanos(period.0))
}

pub(super) fn run(args: &Args) -> Result<ExitCode, Error> {
    let mut client = args.daemon.connect()?;
    match args.watch {
        Some(period) => watch(&mut client, period, args)?,
        None if args.reset => print_report(&client.reset_stats()?, args.json)?,
        None => print_report(&client.stats()?, args.json)?,
    }
    Ok(ExitCode::SUCCESS)
}

fn watch(client: &mut Client, period: Duration, args: &Args) -> Result<(), Error> {
    let mut file = args.csv.as_deref().map(SeriesFile::open).transpose()?;
    if args.reset {
        client.reset_stats()?;
    }
    let mut interval = Interval::starting_with(client.stats()?);
    let mut next = Instant::now();
    for row in 0..args.count.unwrap_or(u64::MAX) {
        next = (next + period).max(Instant::now() + period / 2);
        std::thread::sleep(next.saturating_duration_since(Instant::now()));
        let stats = client.stats()?;
        let json = args.json.then(|| serde_json::to_string(&stats).unwrap_or_default());
        interval.advance(stats);
        if let Some(file) = &mut file {
            file.append(&interval)?;
        }
        let text = json.unwrap_or_else(|| table_row(&interval, row % ROWS_PER_HEADING == 0));
        match writeln!(std::io::stdout(), "{text}") {
            Ok(()) => {}
            Err(error) if error.kind() == std::io::ErrorKind::BrokenPipe => break,
            Err(error) => return Err(Error::file("write", "standard output".as_ref(), error)),
        }
    }
    Ok(())
}

fn table_row(interval: &Interval, with_heading: bool) -> String {
    let line = |cells: &mut dyn Iterator<Item = String>| {
        let aligned = cells.zip(Interval::column_names()).map(|(cell, name)| {
            let cell = if cell.is_empty() { "-" } else { &cell };
            format!("{cell:>width$}", width = name.len().max(6))
        });
        aligned.collect::<Vec<_>>().join(" ")
    };
    let heading = line(&mut Interval::column_names().map(String::from)) + "\n";
    format!("{}{}", if with_heading { &heading } else { "" }, line(&mut interval.cells()))
}
