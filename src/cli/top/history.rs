//! The figures that `top` plots over time.

use std::collections::VecDeque;

use crate::daemon::series::Interval;
use crate::report::figures::{count, micros};
use crate::stats::Stats;

/// More than any terminal has columns.
const POINTS: usize = 1024;

pub(super) struct Plot {
    pub name: &'static str,
    pub value: fn(&Interval) -> Option<f64>,
    pub show: fn(f64) -> String,
}

pub(super) const WAF: Plot =
    Plot { name: "WAF", value: Interval::waf, show: |waf| format!("{waf:.2}") };

pub(super) const HIT_RATIO: Plot = Plot {
    name: "Hit ratio",
    value: Interval::hit_ratio,
    show: |ratio| format!("{:.1}%", 100.0 * ratio),
};

pub(super) const PLOTS: [Plot; 4] = [
    Plot {
        name: "IOPS",
        value: |interval| interval.rate(|s| s.host.reads as f64 + s.host.writes as f64),
        show: whole,
    },
    Plot { name: "Latency", value: |interval| interval.mean(|s| &s.latency_us.all), show: micros },
    WAF,
    HIT_RATIO,
];

pub(super) fn whole(number: f64) -> String {
    count(number.round() as u64)
}

pub(super) struct History {
    pub interval: Interval,
    /// A value for each of [`PLOTS`], newest first.
    pub points: VecDeque<[Option<f64>; PLOTS.len()]>,
}

impl History {
    pub fn starting_with(stats: Stats) -> Self {
        Self { interval: Interval::starting_with(stats), points: VecDeque::new() }
    }

    pub fn add(&mut self, stats: Stats) {
        self.interval.advance(stats);
        self.points.truncate(POINTS - 1);
        self.points.push_front(PLOTS.map(|plot| (plot.value)(&self.interval)));
    }
}
