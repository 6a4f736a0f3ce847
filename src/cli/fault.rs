//! `nandemu ctl fault`: friendly forms of the `faults` settings.

use super::output::print;
use crate::config::{Config, keys};
use crate::daemon::control::Client;
use crate::error::Error;

#[derive(clap::Subcommand)]
pub(super) enum Fault {
    /// Fail reads of these ranges too
    ReadError {
        /// Such as 1GiB+4KiB
        #[arg(required = true, value_name = "OFFSET+LENGTH")]
        ranges: Vec<String>,
    },
    /// Fail writes and discards of these ranges too
    WriteError {
        /// Such as 1GiB+4KiB
        #[arg(required = true, value_name = "OFFSET+LENGTH")]
        ranges: Vec<String>,
    },
    /// Fail some programs, each of which retires a block
    ProgramFailure {
        /// Such as 0.001 or 0.1%
        chance: String,
    },
    /// Fail some erases, each of which retires a block
    EraseFailure {
        /// Such as 0.001 or 0.1%
        chance: String,
    },
    /// Wear blocks out after about this many erases
    Endurance {
        /// 0 is no limit
        erases: String,
    },
    /// Flip bits, which cost retries or make pages unreadable
    BitErrors {
        /// The raw bit error rate of a new block, such as 1e-3
        rate: String,
        /// What each erase adds to the rate
        #[arg(long, value_name = "RATE")]
        per_erase: Option<String>,
        /// What each read since the last erase adds to the rate
        #[arg(long, value_name = "RATE")]
        per_read: Option<String>,
    },
    /// Delay some requests
    Spike {
        /// Such as 0.001 or 0.1%
        chance: String,
        /// Such as 100ms
        length: Option<String>,
    },
    /// Print the fault settings that are not at their defaults
    List,
    /// Stop injecting faults. Retired blocks stay retired
    Clear,
    /// KEY=VALUE for any key under `faults`
    #[command(external_subcommand)]
    Assignments(Vec<String>),
}

pub(super) fn run(fault: Fault, client: &mut Client) -> Result<(), Error> {
    let changes = match fault {
        Fault::ReadError { ranges } => vec![appended(client, "read_errors", &ranges)?],
        Fault::WriteError { ranges } => vec![appended(client, "write_errors", &ranges)?],
        Fault::ProgramFailure { chance } => vec![format!("program_failure={chance}")],
        Fault::EraseFailure { chance } => vec![format!("erase_failure={chance}")],
        Fault::Endurance { erases } => vec![format!("endurance={erases}")],
        Fault::BitErrors { rate, per_erase, per_read } => given([
            ("bit_error_rate", Some(rate)),
            ("bit_errors_per_erase", per_erase),
            ("bit_errors_per_read", per_read),
        ]),
        Fault::Spike { chance, length } => {
            given([("spike_chance", Some(chance)), ("spike", length)])
        }
        Fault::List => {
            let list = |it: &Active| print(format_args!("{}={}", it.key, it.value));
            return active(client)?.iter().try_for_each(list);
        }
        Fault::Clear => {
            active(client)?.iter().map(|it| format!("{}={}", it.key, it.default)).collect()
        }
        Fault::Assignments(words) => match words.iter().find(|word| !word.contains('=')) {
            None => words,
            Some(word) => {
                return Err(Error::Config(format!(
                    "\"{word}\" is neither a kind of fault nor KEY=VALUE; see `nandemu ctl fault --help`"
                )));
            }
        },
    };
    let in_section = |change: &String| format!("faults.{}", change.trim_start_matches("faults."));
    client.set(changes.iter().map(in_section).collect())
}

fn given<const N: usize>(values: [(&str, Option<String>); N]) -> Vec<String> {
    values.into_iter().filter_map(|(key, value)| Some(format!("{key}={}", value?))).collect()
}

fn appended(client: &mut Client, key: &str, ranges: &[String]) -> Result<String, Error> {
    let present = client.settings()?.remove(&format!("faults.{key}")).filter(|it| !it.is_empty());
    let all: Vec<_> = present.iter().chain(ranges).map(String::as_str).collect();
    Ok(format!("{key}={}", all.join(",")))
}

struct Active {
    key: &'static str,
    value: String,
    default: String,
}

/// The faults that are being injected. Factory bad blocks are a fact of the image by now.
fn active(client: &mut Client) -> Result<Vec<Active>, Error> {
    let (mut settings, defaults) = (client.settings()?, Config::default());
    Ok(keys()
        .filter(|key| key.name.starts_with("faults.") && key.name != "faults.factory_bad")
        .filter_map(|key| {
            let (value, default) = (settings.remove(key.name)?, (key.get)(&defaults));
            (value != default).then_some(Active { key: key.name, value, default })
        })
        .collect())
}
