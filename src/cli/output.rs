//! Printing that does not panic when the reader has gone, as `println!` does.

use std::fmt::Display;
use std::io::{ErrorKind, Write};

use crate::error::Error;
use crate::report;
use crate::stats::Stats;

/// Writes `text` and a newline to standard output. A closed pipe is no error.
pub(super) fn print(text: impl Display) -> Result<(), Error> {
    let mut out = std::io::stdout().lock();
    match writeln!(out, "{text}").and_then(|()| out.flush()) {
        Err(error) if error.kind() != ErrorKind::BrokenPipe => {
            Err(Error::Failed(format!("cannot write to standard output: {error}")))
        }
        _ => Ok(()),
    }
}

pub(super) fn print_report(stats: &Stats, json: bool) -> Result<(), Error> {
    print(if json { report::json(stats) } else { report::text(stats) })
}

pub(super) fn complain(error: &Error) {
    // There is nowhere left to report a failure to write to standard error.
    let _ = writeln!(std::io::stderr(), "nandemu: {error}");
}
