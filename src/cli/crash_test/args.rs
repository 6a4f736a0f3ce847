//! The options of `nandemu crash-test`.

use clap::{ValueEnum, value_parser};

use crate::cli::config_args::ConfigArgs;
use crate::daemon::attach::Way;

const HELP: &str = "\
The commands run in bash -e, as root, and whatever they mount is unmounted after each. They get:
  NANDEMU_DEV     the block device
  NANDEMU_MNT     an empty folder to mount it on
  NANDEMU_NOTES   a folder that the cuts spare, to note what the checker must find
  NANDEMU_SEED    a number that differs from cut to cut, and is the same in a repeat
  NANDEMU_CONTROL the drive's control socket, for `nandemu ctl` and `nandemu stats`
  NANDEMU         this program

It stops at the first failure, and prints how to repeat it. Its files go under TMPDIR (/var/tmp).";

/// Leaves room to count up from any of them.
const MAX_NUMBER: u64 = 999_999_999_999_999;

#[derive(clap::Args)]
#[command(after_help = HELP, args_override_self = true)]
pub(in crate::cli) struct Args {
    /// Prepares each new drive, with mkfs for example
    #[arg(long, value_name = "COMMAND")]
    setup: Option<String>,
    /// Writes until the power is cut; it is killed then
    #[arg(long, value_name = "COMMAND", required_unless_present = "test")]
    workload: Option<String>,
    /// Exits with 0 if the data is as it should be
    #[arg(long, value_name = "COMMAND", required_unless_present = "test")]
    check: Option<String>,
    /// Short for the commands `PROGRAM setup`, `PROGRAM workload` and `PROGRAM check`
    #[arg(long, value_name = "PROGRAM")]
    test: Option<String>,
    /// How many cuts
    #[arg(long, value_name = "N", default_value_t = 20, value_parser = value_parser!(u64).range(1..=MAX_NUMBER))]
    pub(super) cuts: u64,
    /// How many of them each drive takes before a new one is made
    #[arg(long, value_name = "N", default_value_t = 1, value_parser = value_parser!(u64).range(1..=MAX_NUMBER))]
    pub(super) in_a_row: u64,
    /// The first drive's seed; each later drive adds 1
    #[arg(long, value_name = "N", default_value_t = 1, value_parser = value_parser!(u64).range(..=MAX_NUMBER))]
    pub(super) seed: u64,
    /// When to cut [default: op]
    #[arg(long, value_name = "MOMENT")]
    at: Option<Moment>,
    /// Cut at one of the workload's first N operations or flushes [default: 1000 or 50]
    #[arg(long, value_name = "N", value_parser = value_parser!(u64).range(1..=MAX_NUMBER))]
    within: Option<u64>,
    /// Which unflushed writes a cut loses: those in the drive's buffer, all of them, or some that
    /// the seed picks, reorders and tears [default: buffer]
    #[arg(long, value_name = "WHICH", value_parser = ["buffer", "all", "some"])]
    lose: Option<String>,
    /// Cut anyway if the workload takes this long to get there [default: 60]
    #[arg(long, value_name = "SECONDS", value_parser = value_parser!(u64).range(1..=MAX_NUMBER))]
    timeout: Option<u64>,
    /// How to attach the drive [default: the host's best way]
    #[arg(long, value_name = "WAY", visible_alias = "attach")]
    pub(super) via: Option<Way>,
    /// As for serve
    #[arg(long)]
    name: Option<String>,
    /// As for serve; each drive replaces the file
    #[arg(long, value_name = "FILE")]
    record: Option<String>,
    /// As for serve
    #[arg(long, value_name = "HOST:PORT")]
    metrics: Option<String>,
    #[command(flatten)]
    pub(super) config: ConfigArgs,
}

#[derive(Clone, Copy, PartialEq, Eq, ValueEnum)]
pub(super) enum Moment {
    /// During a NAND operation
    Op,
    /// As a flush arrives
    Flush,
}

impl Moment {
    pub fn name(self) -> &'static str {
        match self {
            Self::Op => "op",
            Self::Flush => "flush",
        }
    }
}

impl Args {
    pub(super) fn setup(&self) -> String {
        self.command(self.setup.as_ref(), "setup")
    }

    pub(super) fn workload(&self) -> String {
        self.command(self.workload.as_ref(), "workload")
    }

    pub(super) fn check(&self) -> String {
        self.command(self.check.as_ref(), "check")
    }

    fn command(&self, given: Option<&String>, stage: &str) -> String {
        let of_program = || Some(format!("{} {stage}", quoted(self.test.as_ref()?)));
        given.cloned().or_else(of_program).unwrap_or_default()
    }

    pub(super) fn moment(&self) -> Moment {
        self.at.unwrap_or(Moment::Op)
    }

    pub(super) fn within(&self) -> u64 {
        self.within.unwrap_or(if self.moment() == Moment::Op { 1000 } else { 50 })
    }

    pub(super) fn timeout_s(&self) -> u64 {
        self.timeout.unwrap_or(60)
    }

    /// The options that describe the drive, for `nandemu serve`.
    pub(super) fn drive_options(&self) -> Vec<String> {
        let mut options = given([
            ("--profile", self.config.profile.clone()),
            ("--config", self.config.config.as_ref().map(|path| path.display().to_string())),
            ("--name", self.name.clone()),
            ("--record", self.record.clone()),
            ("--metrics", self.metrics.clone()),
        ]);
        let losses = self.lose.iter().map(|which| format!("faults.cut_loses={which}"));
        for setting in self.config.set.iter().cloned().chain(losses) {
            options.extend(["--set".into(), setting]);
        }
        options
    }

    /// The command line that makes the first `cuts` cuts of the drive with this seed again.
    pub(super) fn to_repeat(&self, seed: u64, cuts: u64) -> String {
        let options = given([
            ("--test", self.test.clone()),
            ("--setup", self.setup.clone()),
            ("--workload", self.workload.clone()),
            ("--check", self.check.clone()),
            ("--at", self.at.map(|at| at.name().into())),
            ("--within", self.within.map(|number| number.to_string())),
            ("--timeout", self.timeout.map(|number| number.to_string())),
            ("--via", self.via.map(|way| way.name().into())),
        ]);
        let program = std::env::args_os().next().unwrap_or_default().display().to_string();
        let words = [vec![program, "crash-test".into()], options, self.drive_options()].concat();
        let words: Vec<_> = words.iter().map(|word| quoted(word)).collect();
        format!("{} --seed {seed} --cuts {cuts} --in-a-row {cuts}", words.join(" "))
    }
}

fn given<const N: usize>(options: [(&str, Option<String>); N]) -> Vec<String> {
    options.into_iter().filter_map(|(flag, value)| Some([flag.into(), value?])).flatten().collect()
}

/// One word for the shell. An argument cannot hold the NUL that would make this fail.
fn quoted(word: &str) -> String {
    shlex::try_quote(word).unwrap_or_default().into_owned()
}
