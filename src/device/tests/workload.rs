//! Seeded requests that give buffers and FTLs all their kinds of work.

use std::ops::Range;

use fastrand::Rng;

/// One request, on a range of 512-byte sectors. The flag is FUA.
#[derive(Clone, Debug)]
pub enum Step {
    Read(Range<usize>),
    Write(Range<usize>, bool),
    Discard(Range<usize>, bool),
    Flush,
    /// Long enough for idle collection.
    Pause,
}

/// The sizes that requests are cut to, in 512-byte sectors.
#[derive(Clone, Copy)]
pub struct Grain {
    /// Requests stay below this.
    pub end: usize,
    pub sector: usize,
    pub page: usize,
    pub block: usize,
}

impl Grain {
    fn range(self, rng: &mut Rng) -> Range<usize> {
        let (unit, most) = match rng.u8(..10) {
            0..=2 => (self.sector, 3 * self.page / self.sector),
            3..=7 => (self.page, 2),
            8 => (self.page, self.block / self.page + 2),
            _ => (self.block, 2),
        };
        // Half of the requests crowd into the first quarter, so that buffers get hits.
        let span = if rng.bool() { self.end.div_ceil(4) } else { self.end };
        let start = rng.usize(..span) / unit * unit;
        start..(start + unit * rng.usize(1..=most)).min(self.end)
    }

    pub fn step(self, rng: &mut Rng) -> Step {
        match rng.u8(..100) {
            0..=59 => Step::Write(self.range(rng), rng.u8(..10) == 0),
            60..=81 => Step::Read(self.range(rng)),
            82..=89 => Step::Discard(self.range(rng), rng.u8(..5) == 0),
            90..=97 => Step::Flush,
            _ => Step::Pause,
        }
    }
}
