//! `nandemu compare`.

use std::num::NonZeroUsize;
use std::path::PathBuf;
use std::process::ExitCode;

use super::output::{check_writable, is_standard_stream, print, write};
use super::trace_args::TraceArgs;
use crate::compare::{self, Axis, Batch, Comparison, Sweep};
use crate::error::Error;
use crate::progress::Progress;

const OUTPUTS: [&str; 5] = ["html", "csv", "json", "merge", "jobs"];

#[derive(clap::Args)]
pub(super) struct Args {
    /// The traces; with --merge, JSON files
    #[arg(value_name = "TRACE", required = true)]
    inputs: Vec<PathBuf>,
    /// Try each value of a setting, or of profile, precondition or depth; repeat for combinations
    #[arg(long, value_name = "KEY=A,B,C")]
    vary: Vec<Axis>,
    /// Write a self-contained page with charts
    #[arg(long, value_name = "FILE")]
    html: Option<PathBuf>,
    /// Write every figure of every run; - prints it in place of the table
    #[arg(long, value_name = "FILE")]
    csv: Option<PathBuf>,
    /// Print JSON in place of the table
    #[arg(long)]
    json: bool,
    /// The most runs at once [default: the number of cores]
    #[arg(long, short, value_name = "N")]
    jobs: Option<NonZeroUsize>,
    /// Run nothing; print a command for each run, for GNU parallel, that writes JSON into FOLDER
    #[arg(long, value_name = "FOLDER", conflicts_with_all = OUTPUTS)]
    commands: Option<String>,
    /// The same as a script for a Slurm array
    #[arg(long, value_name = "FOLDER", conflicts_with_all = OUTPUTS, conflicts_with = "commands")]
    slurm: Option<String>,
    /// Report on the JSON of earlier runs of compare or replay
    #[arg(long, conflicts_with_all = ["vary", "jobs"])]
    merge: bool,
    #[command(flatten)]
    how: TraceArgs,
}

pub(super) fn run(args: &Args) -> Result<ExitCode, Error> {
    let sweep = Sweep::new(&args.vary, args.inputs.len())?;
    if let Some(folder) = args.commands.as_ref().or(args.slurm.as_ref()) {
        return print_batch(args, &sweep, folder).map(|()| ExitCode::SUCCESS);
    }
    let outputs = || [&args.html, &args.csv].into_iter().flatten();
    let printed =
        outputs().filter(|path| is_standard_stream(path)).count() + usize::from(args.json);
    if printed > 1 {
        return Err(Error::Config(
            "only one report can go to standard output; give the other a file".into(),
        ));
    }
    if args.html.is_some() && args.html == args.csv {
        return Err(Error::Config("two outputs go to one place; give each its own file".into()));
    }
    outputs().try_for_each(|path| check_writable(path, &args.inputs))?;
    let comparison = if args.merge { merge(args)? } else { replay(args, &sweep)? };

    // Each report is attempted, so that one full disk does not lose a long sweep.
    let mut written = Vec::new();
    if args.json {
        written.push(print(crate::report::json(&comparison)));
    } else if printed == 0 {
        written.push(print(compare::table(&comparison)));
    }
    written.extend(args.csv.as_ref().map(|path| write(path, &compare::csv(&comparison)?)));
    written.extend(args.html.as_ref().map(|path| write(path, &compare::html(&comparison)?)));
    written.into_iter().collect::<Result<(), _>>()?;
    comparison.check_all_finished().map(|()| ExitCode::SUCCESS)
}

fn replay(args: &Args, sweep: &Sweep) -> Result<Comparison, Error> {
    let settings = args.how.settings()?;
    let read =
        |path: &PathBuf| (path.display().to_string(), args.how.read(path, args.inputs.len()));
    let traces: Vec<_> = args.inputs.iter().map(read).collect();
    let requests: u64 =
        traces.iter().filter_map(|(_, trace)| Some(trace.as_ref().ok()?.summary.requests)).sum();
    let progress = Progress::start("replaying", requests * sweep.len() as u64);
    let comparison =
        compare::run_all(&traces, sweep, &settings, args.how.options, args.jobs, &progress)?;
    Ok(Comparison { options: args.how.words(), ..comparison })
}

fn merge(args: &Args) -> Result<Comparison, Error> {
    match args.how.words().first() {
        Some(option) => {
            Err(Error::Config(format!("--merge replays nothing, so leave out {option}")))
        }
        None => Ok(compare::merge(&args.inputs)),
    }
}

fn print_batch(args: &Args, sweep: &Sweep, folder: &str) -> Result<(), Error> {
    args.how.settings()?;
    let name_of = |path: &PathBuf| {
        let name = path.to_str().filter(|_| path.is_file()).map(str::to_owned);
        let unusable = || {
            format!("{} must be a file with a UTF-8 name, for each command to read", path.display())
        };
        name.ok_or_else(|| Error::Config(unusable()))
    };
    let batch = Batch {
        program: std::env::args_os()
            .next()
            .map_or("nandemu".into(), |name| name.to_string_lossy().into()),
        traces: args.inputs.iter().map(name_of).collect::<Result<_, _>>()?,
        sweep,
        options: args.how.words(),
        folder: folder.into(),
    };
    print(if args.slurm.is_some() { batch.slurm_script() } else { batch.commands().join("\n") })?;
    tracing::info!("when these have run, join them with: {}", batch.merge_command());
    Ok(())
}
