//! The figures that runs are compared by.

use super::comparison::Group;
use crate::report::figures;
use crate::stats::{Distribution, Stats};

/// A column of the table and of the page.
pub(super) struct Metric {
    pub heading: &'static str,
    /// None where it does not apply, as a hit ratio without a buffer.
    pub value: fn(&Stats) -> Option<f64>,
    pub show: fn(f64) -> String,
    pub higher_is_better: bool,
}

impl Metric {
    const fn cost(
        heading: &'static str,
        value: fn(&Stats) -> Option<f64>,
        show: fn(f64) -> String,
    ) -> Self {
        Self { heading, value, show, higher_is_better: false }
    }

    const fn gain(
        heading: &'static str,
        value: fn(&Stats) -> Option<f64>,
        show: fn(f64) -> String,
    ) -> Self {
        Self { heading, value, show, higher_is_better: true }
    }

    pub fn text(&self, stats: &Stats) -> String {
        (self.value)(stats).map_or("-".into(), self.show)
    }
}

pub(super) const MEAN: Metric =
    Metric::cost("mean", |stats| Some(stats.latency_us.all.mean), figures::micros);
pub(super) const ERASES: Metric =
    Metric::cost("erases", |stats| Some(stats.nand.erases as f64), whole);
pub(super) const WAF: Metric = Metric::cost(
    "WAF",
    |stats| (stats.host.bytes_written > 0).then_some(stats.waf),
    |waf| format!("{waf:.2}"),
);
pub(super) const HITS: Metric =
    Metric::gain("hits", hit_ratio, |ratio| format!("{:.1}%", 100.0 * ratio));

const METRICS: [Metric; 11] = [
    MEAN,
    Metric::cost("p99", |stats| Some(stats.latency_us.all.p99), figures::micros),
    Metric::cost("p99.9", |stats| Some(stats.latency_us.all.p999), figures::micros),
    Metric::gain(
        "IOPS",
        |stats| (stats.elapsed_s > 0.0).then_some(stats.throughput.iops),
        figures::iops,
    ),
    Metric::gain(
        "bandwidth",
        |stats| (stats.elapsed_s > 0.0).then_some(stats.throughput.bytes_per_s),
        figures::bandwidth,
    ),
    WAF,
    ERASES,
    Metric::cost("programs", |stats| Some(stats.nand.programs as f64), whole),
    Metric::cost("reads", |stats| Some(stats.nand.reads as f64), whole),
    HITS,
    Metric::cost("max wear", |stats| Some(stats.wear.max.into()), whole),
];

/// Most traces have neither flushes nor discards.
const WHERE_PRESENT: [Metric; 2] = [
    Metric::cost("flush", |stats| mean_of(&stats.latency_us.flush), figures::micros),
    Metric::cost("discard", |stats| mean_of(&stats.latency_us.discard), figures::micros),
];

/// The columns for the runs of `group`.
pub(super) fn columns(group: &Group<'_>) -> Vec<&'static Metric> {
    let is_present = |metric: &&Metric| {
        group.finished().any(|(_, outcome)| (metric.value)(&outcome.stats).is_some())
    };
    METRICS.iter().chain(WHERE_PRESENT.iter().filter(is_present)).collect()
}

fn mean_of(times: &Distribution) -> Option<f64> {
    (times.count > 0).then_some(times.mean)
}

fn whole(number: f64) -> String {
    figures::count(number as u64)
}

pub(super) fn hit_ratio(stats: &Stats) -> Option<f64> {
    let (hits, accesses) = stats.hits_and_accesses();
    (accesses > 0).then(|| hits as f64 / accesses as f64)
}
