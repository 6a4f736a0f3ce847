//! `nandemu gen`.

use std::fs::File;
use std::io::{BufWriter, ErrorKind};
use std::path::PathBuf;
use std::process::ExitCode;

use crate::config::Value;
use crate::error::Error;
use crate::trace::{OutputFormat, Workload};
use crate::units::{Bytes, SECTOR};

const LONGEST_REQUEST: Bytes = Bytes::gib(1);
const LARGEST_SPAN: Bytes = Bytes::gib(8192);

#[derive(clap::Args)]
pub(super) struct Args {
    /// How many requests
    #[arg(long, short = 'n', value_name = "N", default_value = "100000", value_parser = u64::parse)]
    requests: u64,
    /// The range of addresses
    #[arg(long, value_name = "SIZE", default_value = "1GiB", value_parser = Bytes::parse)]
    span: Bytes,
    /// The size of a request, or a range such as 4KiB-64KiB to draw from evenly
    #[arg(long, value_name = "SIZE", default_value = "4KiB", value_parser = sizes)]
    size: (Bytes, Bytes),
    /// Addresses and sizes are multiples of this [default: 4KiB, or less if --size needs it]
    #[arg(long, value_name = "SIZE", value_parser = Bytes::parse)]
    align: Option<Bytes>,
    /// The share of writes, such as 0.8 or 80%
    #[arg(long, value_name = "SHARE", default_value = "80%", value_parser = share)]
    writes: f64,
    /// The share of requests that start where the one before ended
    #[arg(long, value_name = "SHARE", default_value = "80%", value_parser = share)]
    sequential: f64,
    /// The share of the other requests that start near there
    #[arg(long, value_name = "SHARE", default_value = "40%", value_parser = share)]
    locality: f64,
    /// How near that is, either way
    #[arg(long, value_name = "SIZE", default_value = "256KiB", value_parser = Bytes::parse)]
    distance: Bytes,
    /// The Zipf exponent of the remaining requests' addresses; 0 is uniform
    #[arg(long, value_name = "EXPONENT", default_value = "0", value_parser = skew)]
    skew: f64,
    /// Mean requests a second, arriving at random
    #[arg(long, value_name = "IOPS", default_value = "100", value_parser = rate)]
    rate: f64,
    /// The same seed and options give the same trace
    #[arg(long, default_value_t = 0)]
    seed: u64,
    /// The format to write
    #[arg(long, value_name = "F", default_value = "fio", ignore_case = true)]
    format: OutputFormat,
    /// Write to this file, not to standard output
    #[arg(long, short, value_name = "FILE")]
    output: Option<PathBuf>,
}

fn number_within(text: &str, low: f64, high: f64, expected: &str) -> Result<f64, String> {
    let number = f64::parse(text).ok().filter(|number| (low..=high).contains(number));
    number.ok_or_else(|| format!("expected {expected}"))
}

fn share(text: &str) -> Result<f64, String> {
    number_within(text, 0.0, 1.0, "a share from 0 to 1, or from 0% to 100%")
}

fn skew(text: &str) -> Result<f64, String> {
    number_within(text, 0.0, 10.0, "an exponent from 0 to 10, such as 0.99")
}

fn rate(text: &str) -> Result<f64, String> {
    number_within(text, 1e-3, 1e9, "from 0.001 to 1000000000 requests a second")
}

fn sizes(text: &str) -> Result<(Bytes, Bytes), String> {
    let (smallest, largest) = text.split_once('-').unwrap_or((text, text));
    let (smallest, largest) = (Bytes::parse(smallest.trim())?, Bytes::parse(largest.trim())?);
    if smallest.0 == 0 || smallest > largest || largest > LONGEST_REQUEST {
        return Err(format!("expected sizes from 512 to {LONGEST_REQUEST}, the smaller first"));
    }
    Ok((smallest, largest))
}

impl Args {
    fn workload(&self) -> Result<Workload, Error> {
        let &Self { requests, span, size: (smallest, largest), distance, .. } = self;
        let natural = Bytes(1 << (smallest.0 | largest.0 | 4096).trailing_zeros());
        let align = self.align.unwrap_or(natural);
        let is_aligned = |size: Bytes| size.0.is_multiple_of(align.0);
        if !align.0.is_multiple_of(SECTOR as u64) || !is_aligned(smallest) || !is_aligned(largest) {
            return Err(Error::Config(
                "--size must be a multiple of --align, and both of 512; 4KiB is 4096, and 4KB is 4000".into(),
            ));
        }
        if !(largest..=LARGEST_SPAN).contains(&span) {
            return Err(Error::Config(format!(
                "--span must be from {largest}, which is --size, to {LARGEST_SPAN}"
            )));
        }
        let &Self { writes: write_share, sequential, locality, skew, rate, seed, .. } = self;
        let distance = distance.min(span);
        Ok(Workload {
            requests,
            span,
            align,
            smallest,
            largest,
            write_share,
            sequential,
            locality,
            distance,
            skew,
            rate,
            seed,
        })
    }
}

pub(super) fn run(args: &Args) -> Result<ExitCode, Error> {
    let workload = args.workload()?;
    let written =
        match &args.output {
            Some(path) => File::create(path)
                .and_then(|file| workload.write(args.format, BufWriter::new(file))),
            None => workload
                .write(args.format, BufWriter::with_capacity(1 << 16, std::io::stdout().lock())),
        };
    match written {
        Err(error) if error.kind() != ErrorKind::BrokenPipe => Err(Error::file(
            "write",
            args.output.as_deref().unwrap_or("standard output".as_ref()),
            error,
        )),
        _ => Ok(ExitCode::SUCCESS),
    }
}
