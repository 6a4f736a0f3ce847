//! `nandemu man`.

use std::path::PathBuf;
use std::process::ExitCode;

use crate::error::Error;

#[derive(clap::Args)]
pub(super) struct Args {
    /// Where to write them, such as /usr/local/share/man/man1
    folder: PathBuf,
}

pub(super) fn run(args: &Args, command: clap::Command) -> Result<ExitCode, Error> {
    std::fs::create_dir_all(&args.folder)
        .and_then(|()| clap_mangen::generate_to(command, &args.folder))
        .map_err(|cause| Error::file("write to", &args.folder, cause))?;
    Ok(ExitCode::SUCCESS)
}
