//! The speed of `nandemu replay` from start to exit, on a trace and on ten times that trace.
//!
//! `cargo bench --bench replay` uses `flashsim_dftl_testfile.ms.disksim` in `NANDEMU_TRACES`, or
//! without that variable a generated trace of the same length. It fails below 1.8 million requests
//! a second, or if a request of the long trace costs over 1.25 times one of the short trace.

use std::error::Error;
use std::fs::{self, File};
use std::io::{BufWriter, Write};
use std::path::Path;
use std::process::{Command, ExitCode};
use std::time::Instant;

const TRACE: &str = "flashsim_dftl_testfile.ms.disksim";
const STAND_IN: &str = "gen --format disksim -n 322875 --span 330MiB --size 512-6KiB --writes 90% \
                        --sequential 20% --locality 20% --skew 1 --rate 8";
const COPIES: u32 = 10;
const ROUNDS: usize = 7;
const LEAST_RATE: f64 = 1.8e6;
const MOST_GROWTH: f64 = 1.25;

fn output_of(command: &mut Command) -> Result<String, Box<dyn Error>> {
    let output = command.output()?;
    if !output.status.success() {
        return Err(String::from_utf8_lossy(&output.stderr).into());
    }
    Ok(String::from_utf8(output.stdout)?)
}

fn nandemu() -> Command {
    Command::new(env!("CARGO_BIN_EXE_nandemu"))
}

/// Writes a DiskSim trace `copies` times, each starting when the one before ends.
fn repeat(trace: &str, copies: u32, path: &Path) -> Result<(), Box<dyn Error>> {
    let mut out = BufWriter::new(File::create(path)?);
    let mut latest = 0.0;
    for _ in 0..copies {
        let start = latest;
        for (time, rest) in trace.lines().filter_map(|line| line.split_once(' ')) {
            latest = start + time.parse::<f64>()?;
            writeln!(out, "{latest:.6} {rest}")?;
        }
    }
    Ok(out.flush()?)
}

fn main() -> Result<ExitCode, Box<dyn Error>> {
    let (name, trace) = match std::env::var_os("NANDEMU_TRACES") {
        Some(folder) => (TRACE, fs::read_to_string(Path::new(&folder).join(TRACE))?),
        None => ("a generated trace", output_of(nandemu().args(STAND_IN.split_whitespace()))?),
    };
    let folder = tempfile::tempdir()?;
    let mut subjects =
        [1, COPIES].map(|copies| (copies, folder.path().join(copies.to_string()), Vec::new()));
    subjects.iter().try_for_each(|(copies, path, _)| repeat(&trace, *copies, path))?;
    for _ in 0..ROUNDS {
        for (_, path, seconds) in &mut subjects {
            let started = Instant::now();
            output_of(nandemu().arg("replay").arg(path))?;
            seconds.push(started.elapsed().as_secs_f64());
        }
    }
    let [short, long] = subjects.map(|(copies, _, mut seconds)| {
        seconds.sort_by(f64::total_cmp);
        let (requests, median) =
            (trace.lines().count() as f64 * f64::from(copies), seconds[ROUNDS / 2]);
        let rate = requests / median;
        println!(
            "{name} × {copies}: {requests} requests in {median:.3} s, {:.2} million a second",
            rate / 1e6
        );
        rate
    });
    println!("time per request, long ÷ short: {:.2}", short / long);
    Ok(if short >= LEAST_RATE && short / long <= MOST_GROWTH {
        ExitCode::SUCCESS
    } else {
        ExitCode::FAILURE
    })
}
