//! Made-up workloads. As in DiskSim's generator, which Olivier and Boukhobza (2011) used, a request
//! is sequential, or else local, or else random.

use std::io::{self, Write};

use fastrand::Rng;

use super::recorder::IologWriter;
use crate::request::{Op, Request};
use crate::units::{Bytes, SECTOR, Time};

/// The formats that a workload can be written in.
#[derive(Clone, Copy, Debug, PartialEq, Eq, clap::ValueEnum)]
pub(crate) enum OutputFormat {
    /// A fio iolog of version 3
    Fio,
    /// DiskSim ASCII, in milliseconds
    Disksim,
}

/// What to generate. Sizes are multiples of `align`, and none is above `span`.
#[derive(Clone, Debug)]
pub(crate) struct Workload {
    pub requests: u64,
    pub span: Bytes,
    pub align: Bytes,
    pub smallest: Bytes,
    pub largest: Bytes,
    pub write_share: f64,
    /// The chance that a request starts where the one before it ended.
    pub sequential: f64,
    /// The chance that one which does not starts within `distance` of there.
    pub locality: f64,
    pub distance: Bytes,
    /// The Zipf exponent of the other requests' addresses. 0 is uniform.
    pub skew: f64,
    /// Mean requests a second, as a Poisson process.
    pub rate: f64,
    pub seed: u64,
}

impl Workload {
    pub fn write(&self, format: OutputFormat, mut out: impl Write) -> io::Result<()> {
        if format == OutputFormat::Fio {
            let mut log = IologWriter::start(out, &format!("generated with seed {}", self.seed))?;
            let mut end = Time(0);
            for (request, at) in self.generate() {
                log.write(&request, at)?;
                end = at;
            }
            return log.finish(end);
        }
        for (request, at) in self.generate() {
            let (millis, micros) = (at.0 / 1_000_000, at.0 / 1000 % 1000);
            let [sector, count] =
                [request.offset, request.length].map(|bytes| bytes.0 / SECTOR as u64);
            let flag = u8::from(request.op == Op::Read);
            writeln!(out, "{millis}.{micros:03} 0 {sector} {count} {flag}")?;
        }
        out.flush()
    }

    fn generate(&self) -> impl Iterator<Item = (Request, Time)> {
        let mut rng = Rng::with_seed(self.seed);
        let [slots, smallest, largest, distance] =
            [self.span, self.smallest, self.largest, self.distance]
                .map(|size| size.0 / self.align.0);
        let step = u128::from(scattering_step(slots));
        let (mut next, mut seconds) = (0_u64, 0.0);
        (0..self.requests).map(move |_| {
            let length = rng.u64(smallest..=largest);
            let last = slots - length;
            let start = if rng.f64() < self.sequential {
                if next > last { 0 } else { next }
            } else if rng.f64() < self.locality {
                rng.u64(next.saturating_sub(distance).min(last)..=(next + distance).min(last))
            } else {
                let rank = u128::from(self.popular_rank(rng.f64(), slots));
                ((rank * step % u128::from(slots)) as u64).min(last)
            };
            next = start + length;
            let op = if rng.f64() < self.write_share { Op::Write } else { Op::Read };
            let at = Time((seconds * 1e9) as u64);
            seconds -= (1.0 - rng.f64()).ln() / self.rate;
            (Request::new(op, Bytes(start * self.align.0), Bytes(length * self.align.0)), at)
        })
    }

    /// The rank that a uniform `draw` picks, by inverting the continuous form of Zipf's law.
    fn popular_rank(&self, draw: f64, slots: u64) -> u64 {
        let (end, power) = (slots as f64 + 1.0, 1.0 - self.skew);
        let rank = if power.abs() < 1e-9 {
            end.powf(draw)
        } else {
            (1.0 + draw * (end.powf(power) - 1.0)).powf(power.recip())
        };
        (rank as u64).clamp(1, slots) - 1
    }
}

/// A step that visits each of `slots` once, with successive visits far apart. Without it popular
/// addresses would be neighbours, which is locality and not skew.
fn scattering_step(slots: u64) -> u64 {
    const GOLDEN_SECTION: f64 = 0.618_033_988_749_895;
    let is_coprime = |&step: &u64| {
        let (mut a, mut b) = (slots, step);
        while b != 0 {
            (a, b) = (b, a % b);
        }
        a == 1
    };
    ((slots as f64 * GOLDEN_SECTION) as u64..slots).find(is_coprime).unwrap_or(1)
}

#[cfg(test)]
mod tests {
    use std::collections::HashMap;

    use super::*;

    const UNIFORM: Workload = Workload {
        requests: 20_000,
        span: Bytes::gib(1),
        align: Bytes::kib(4),
        smallest: Bytes::kib(4),
        largest: Bytes::kib(4),
        write_share: 0.7,
        sequential: 0.0,
        locality: 0.0,
        distance: Bytes::kib(256),
        skew: 0.0,
        rate: 500.0,
        seed: 1,
    };

    #[test]
    fn shares_sizes_and_rate_are_as_asked() {
        let workload =
            Workload { sequential: 0.6, locality: 0.5, largest: Bytes::kib(12), ..UNIFORM };
        let all: Vec<_> = workload.generate().collect();
        let steps: Vec<_> = (all.windows(2))
            .map(|pair| pair[1].0.offset.0.abs_diff(pair[0].0.offset.0 + pair[0].0.length.0))
            .collect();
        let assert_share = |count: usize, wanted: f64| {
            assert!((count as f64 / 20_000.0 - wanted).abs() < 0.015, "{count} for {wanted}");
        };
        assert_share(all.iter().filter(|(request, _)| request.op == Op::Write).count(), 0.7);
        assert_share(all.iter().filter(|(request, _)| request.length.0 == 8192).count(), 0.333);
        assert_share(steps.iter().filter(|&&step| step == 0).count(), 0.6);
        assert_share(steps.iter().filter(|step| (1..=256 << 10).contains(*step)).count(), 0.2);
        assert!((39.0..41.0).contains(&(all[19_999].1.0 as f64 / 1e9)));
    }

    #[test]
    fn requests_stay_inside_a_small_span() {
        let small = Workload { span: Bytes::kib(16), largest: Bytes::kib(16), ..UNIFORM };
        let workload = Workload { sequential: 0.4, locality: 0.4, skew: 1.0, ..small };
        assert!(
            workload.generate().all(|(request, _)| request.offset.0 + request.length.0 <= 16 << 10)
        );
    }

    #[test]
    fn skew_concentrates_requests_on_scattered_addresses() {
        let ten_hottest = |skew| {
            let mut counts = HashMap::<u64, u32>::new();
            for (request, _) in (Workload { skew, ..UNIFORM }).generate() {
                *counts.entry(request.offset.0).or_default() += 1;
            }
            let mut counts: Vec<_> = counts.into_iter().map(|(at, count)| (count, at)).collect();
            counts.sort_unstable();
            counts.split_off(counts.len() - 10)
        };
        let requests = |hottest: &[(u32, u64)]| hottest.iter().map(|hot| hot.0).sum::<u32>();
        assert!(requests(&ten_hottest(0.0)) < 50);
        // ln 11 / ln 262,145 of 20,000 is 3,844.
        let hottest = ten_hottest(1.0);
        assert!((3600..4100).contains(&requests(&hottest)));
        let mut addresses: Vec<_> = hottest.iter().map(|hot| hot.1).collect();
        addresses.sort_unstable();
        assert!(addresses.windows(2).all(|pair| pair[1] - pair[0] > 4 << 20));
    }
}
