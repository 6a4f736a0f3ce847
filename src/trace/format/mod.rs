//! The trace formats, one to a file, and the table of them.

mod blkparse;
pub(super) mod blktrace;
mod block_event;
mod cloudphysics;
mod columns;
mod diskmon;
mod disksim;
mod fio;
mod msr;
mod spc;

pub(crate) use block_event::BlockEvent;
pub(crate) use columns::Columns;

use super::ReadOptions;
use super::event::{LineParser, Stateless};
use super::fields::Separator;
use super::number::TimeUnit;

/// A way of writing requests down.
#[derive(Clone, Copy, Debug, PartialEq, Eq, clap::ValueEnum)]
pub(crate) enum Format {
    Disksim,
    Spc,
    Msr,
    Cloudphysics,
    Blkparse,
    Blktrace,
    #[value(aliases = ["iolog", "fio-v2", "fio-v3"])]
    Fio,
    Diskmon,
    #[value(skip)]
    Columns,
}

impl Format {
    /// The text formats that detection tries. Of two that fit equally well, the earlier wins.
    pub(super) const DETECTED: &[Self] = &[
        Self::Fio,
        Self::Blkparse,
        Self::Disksim,
        Self::Msr,
        Self::Diskmon,
        Self::Cloudphysics,
        Self::Spc,
    ];

    fn facts(self) -> (&'static str, TimeUnit, &'static str) {
        match self {
            Self::Disksim => ("disksim", TimeUnit::Millis, disksim::LAYOUT),
            Self::Spc => ("spc", TimeUnit::Seconds, spc::LAYOUT),
            Self::Msr => ("msr", TimeUnit::Ticks, msr::LAYOUT),
            Self::Cloudphysics => ("cloudphysics", TimeUnit::Micros, cloudphysics::LAYOUT),
            Self::Blkparse => ("blkparse", TimeUnit::Seconds, blkparse::LAYOUT),
            Self::Blktrace => ("blktrace", TimeUnit::Nanos, "binary records"),
            Self::Fio => ("fio", TimeUnit::Micros, fio::LAYOUT),
            Self::Diskmon => ("diskmon", TimeUnit::Seconds, diskmon::LAYOUT),
            Self::Columns => ("columns", TimeUnit::Millis, "as --columns says"),
        }
    }

    pub fn name(self) -> &'static str {
        self.facts().0
    }

    pub(super) fn time_unit(self) -> TimeUnit {
        self.facts().1
    }

    /// The columns' names, with spaces between them.
    pub(super) fn layout(self) -> &'static str {
        self.facts().2
    }

    /// Whether one tool writes the format, so that its unit is more than a convention.
    pub(super) fn defines_time_unit(self) -> bool {
        matches!(self, Self::Blkparse | Self::Blktrace | Self::Fio | Self::Diskmon)
    }

    /// The ways of splitting lines to try, the likeliest first.
    pub(super) fn separators(self) -> &'static [Separator] {
        use Separator::{Blanks, BlanksAndCommas, Single};
        match self {
            Self::Columns => &[Single(b'\t'), Single(b';'), Single(b','), Single(b'|'), Blanks],
            Self::Blkparse => &[BlanksAndCommas],
            _ => &[Blanks, BlanksAndCommas],
        }
    }

    /// A parser for the text that starts with `sample`, if this is a text format.
    pub(super) fn parser(
        self,
        sample: &[u8],
        options: &ReadOptions,
    ) -> Option<Box<dyn LineParser>> {
        Some(match self {
            Self::Disksim if options.format.is_some() => {
                Box::new(Stateless(disksim::parse_any_flags))
            }
            Self::Disksim => Box::new(Stateless(disksim::parse)),
            Self::Spc => Box::new(Stateless(spc::parse)),
            Self::Msr => Box::new(Stateless(msr::parse)),
            Self::Cloudphysics => Box::new(Stateless(cloudphysics::parse)),
            Self::Diskmon => Box::new(Stateless(diskmon::parse)),
            Self::Blkparse => Box::new(blkparse::Parser::new(sample, options.block_event)),
            Self::Fio => Box::new(fio::Parser::default()),
            Self::Columns => Box::new(options.columns.clone()?),
            Self::Blktrace => return None,
        })
    }
}
