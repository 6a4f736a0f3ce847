//! `nandemu completions`.

use std::process::ExitCode;

use clap_complete::Shell;

use super::output::print;
use crate::error::Error;

#[derive(clap::Args)]
#[command(after_help = "For the running bash: source <(nandemu completions bash)")]
pub(super) struct Args {
    /// The shell to write them for
    shell: Shell,
}

pub(super) fn run(args: &Args, mut command: clap::Command) -> Result<ExitCode, Error> {
    // Not straight to standard output, where the generator would panic on a closed pipe.
    let mut script = Vec::new();
    clap_complete::generate(args.shell, &mut command, "nandemu", &mut script);
    print(String::from_utf8_lossy(&script).trim_end())?;
    Ok(ExitCode::SUCCESS)
}
