//! Records times without allocating, and sums them up as a [`Distribution`].

use hdrhistogram::Histogram;

use crate::stats::Distribution;
use crate::units::Span;

const PLOTTED: [f64; 13] =
    [1.0, 5.0, 10.0, 25.0, 50.0, 75.0, 90.0, 95.0, 98.0, 99.0, 99.5, 99.9, 99.99];

#[derive(Clone)]
pub(crate) struct TimeHistogram {
    buckets: Histogram<u64>,
    total: u128,
    max: Span,
}

impl Default for TimeHistogram {
    #[expect(clippy::expect_used, reason = "the bounds are constants that the crate accepts")]
    fn default() -> Self {
        let buckets = Histogram::new_with_bounds(1, 1 << 56, 3).expect("valid bounds");
        Self { buckets, total: 0, max: Span(0) }
    }
}

impl TimeHistogram {
    #[inline]
    pub fn record(&mut self, time: Span) {
        self.buckets.saturating_record(time.0);
        self.total += u128::from(time.0);
        self.max = self.max.max(time);
    }

    /// Adds all that `other` has recorded.
    pub fn absorb(&mut self, other: &Self) {
        // Adding fails only between histograms of different bounds.
        let _ = self.buckets.add(&other.buckets);
        self.total += other.total;
        self.max = self.max.max(other.max);
    }

    pub fn summary(&self) -> Distribution {
        let count = self.buckets.len();
        if count == 0 {
            return Distribution::default();
        }
        let at =
            |percent| Span(self.buckets.value_at_percentile(percent)).min(self.max).as_micros();
        Distribution {
            count,
            mean: self.total as f64 / count as f64 / 1e3,
            p50: at(50.0),
            p99: at(99.0),
            max: self.max.as_micros(),
            percentiles: PLOTTED.iter().map(|&percent| (percent, at(percent))).collect(),
        }
    }
}
