//! Which charts a trace gets, and what goes into each.

use std::collections::BTreeSet;

use plotters::style::RGBColor;

use super::bars::{self, Bar};
use super::lines::{self, Line};
use crate::compare::Group;
use crate::compare::metrics::{ERASES, HITS, MEAN, Metric, WAF};
use crate::stats::Stats;

pub(super) type Drawn<T> = Result<T, Box<dyn std::error::Error>>;

/// In the units of the SVG, which the page scales.
pub(super) const WIDTH: u32 = 360;
pub(super) const INK: RGBColor = RGBColor(0x3d, 0x44, 0x4d);
pub(super) const FONT: (&str, u32) = ("sans-serif", 15);

const PALETTE: [RGBColor; 12] = [
    RGBColor(0x3b, 0x75, 0xb8),
    RGBColor(0xee, 0x8a, 0x2e),
    RGBColor(0x3f, 0x9e, 0x62),
    RGBColor(0xd6, 0x4b, 0x4f),
    RGBColor(0x8d, 0x6b, 0xbf),
    RGBColor(0x45, 0xb5, 0xc4),
    RGBColor(0xd9, 0xb3, 0x1f),
    RGBColor(0xe0, 0x7f, 0xb6),
    RGBColor(0x8f, 0x66, 0x4e),
    RGBColor(0x80, 0x88, 0x92),
    RGBColor(0x9a, 0xc2, 0x4f),
    RGBColor(0x24, 0x3b, 0x63),
];
/// Unlike the runs' colours, so that a cause is not taken for a run.
const CAUSE_COLOURS: [RGBColor; 6] = [
    RGBColor(0x47, 0x55, 0x69),
    RGBColor(0xf2, 0xc5, 0x7c),
    RGBColor(0xa8, 0x32, 0x5e),
    RGBColor(0x7f, 0xc8, 0xb6),
    RGBColor(0xb9, 0xa7, 0xe8),
    RGBColor(0xc4, 0xca, 0xd2),
];

/// The colour of the run that is this far down those that finished. Each round of the palette
/// is paler than the last, three times over.
pub(super) fn colour(position: usize) -> RGBColor {
    let RGBColor(red, green, blue) = PALETTE[position % PALETTE.len()];
    let paleness = (position / PALETTE.len() % 3) as u8;
    let pale = |channel: u8| channel + (255 - channel) / 3 * paleness;
    RGBColor(pale(red), pale(green), pale(blue))
}

pub(super) struct Chart {
    pub title: String,
    pub subtitle: &'static str,
    pub svg: String,
    pub legend: Vec<(String, RGBColor)>,
}

struct Subject<'a> {
    label: String,
    colour: RGBColor,
    stats: &'a Stats,
}

impl Subject<'_> {
    fn bar(&self, parts: Vec<(f64, f64, RGBColor)>, value: String) -> Bar {
        Bar { label: self.label.clone(), parts, mark: None, value }
    }

    fn line(&self, points: &[(f64, f64)]) -> Line {
        Line { label: self.label.clone(), colour: self.colour, points: points.to_vec() }
    }
}

pub(super) fn draw(group: &Group<'_>) -> Drawn<Vec<Chart>> {
    let subjects: Vec<_> = (group.finished().enumerate())
        .map(|(at, (run, outcome))| Subject {
            label: group.label(run),
            colour: colour(at),
            stats: &outcome.stats,
        })
        .collect();
    if subjects.is_empty() {
        return Ok(Vec::new());
    }
    let mut charts = vec![
        one_figure("Response time", "mean, queueing included", &MEAN, &subjects)?,
        one_figure("Erases", "blocks", &ERASES, &subjects)?,
        amplification(&subjects)?,
        one_figure("Hit ratio", "of pages read or written", &HITS, &subjects)?,
        latencies(&subjects)?,
        wear(&subjects)?,
    ];
    let tuned: BTreeSet<_> =
        subjects.iter().flat_map(|subject| subject.stats.buffer.series.keys()).collect();
    for name in tuned {
        charts.extend(tuning(name, &subjects)?);
    }
    Ok(charts)
}

fn bar_chart(title: &str, subtitle: &'static str, bars: impl Iterator<Item = Bar>) -> Drawn<Chart> {
    Ok(Chart {
        title: title.into(),
        subtitle,
        svg: bars::draw(&bars.collect::<Vec<_>>())?,
        legend: Vec::new(),
    })
}

fn line_chart(title: String, subtitle: &'static str, svg: String, lines: Vec<Line>) -> Chart {
    Chart {
        title,
        subtitle,
        svg,
        legend: lines.into_iter().map(|line| (line.label, line.colour)).collect(),
    }
}

fn one_figure(
    title: &str,
    subtitle: &'static str,
    metric: &Metric,
    subjects: &[Subject<'_>],
) -> Drawn<Chart> {
    let bars = subjects.iter().map(|subject| {
        let part = (metric.value)(subject.stats).map(|value| (0.0, value, subject.colour));
        subject.bar(part.into_iter().collect(), metric.text(subject.stats))
    });
    bar_chart(title, subtitle, bars)
}

fn amplification(subjects: &[Subject<'_>]) -> Drawn<Chart> {
    let causes = |subject: &Subject<'_>| subject.stats.nand.programs_by_cause.named();
    let bars = subjects.iter().map(|subject| {
        let per_program = subject.stats.waf / subject.stats.nand.programs.max(1) as f64;
        let mut end = 0.0;
        let parts =
            causes(subject).into_iter().zip(CAUSE_COLOURS).map(|((_, programs), colour)| {
                let start = end;
                end += programs as f64 * per_program;
                (start, end, colour)
            });
        subject.bar(parts.collect(), WAF.text(subject.stats))
    });
    let legend = CAUSE_COLOURS.into_iter().enumerate().filter_map(|(at, colour)| {
        let (name, _) = subjects
            .iter()
            .map(|subject| causes(subject)[at])
            .find(|&(_, programs)| programs > 0)?;
        Some((name.to_owned(), colour))
    });
    Ok(Chart {
        legend: legend.collect(),
        ..bar_chart("WAF by cause", "bytes programmed ÷ bytes written", bars)?
    })
}

fn wear(subjects: &[Subject<'_>]) -> Drawn<Chart> {
    let bars = subjects.iter().map(|subject| {
        let wear = &subject.stats.wear;
        let range = (wear.min.into(), wear.max.into(), subject.colour);
        Bar {
            mark: Some(wear.mean),
            ..subject.bar(vec![range], format!("{} to {}", wear.min, wear.max))
        }
    });
    bar_chart("Wear", "erases a block: least to most, and the mean", bars)
}

fn latencies(subjects: &[Subject<'_>]) -> Drawn<Chart> {
    let lines: Vec<_> = subjects
        .iter()
        .map(|subject| subject.line(&subject.stats.latency_us.all.percentiles))
        .collect();
    Ok(line_chart(
        "Latency distribution".into(),
        "response time by percentile",
        lines::percentiles(&lines)?,
        lines,
    ))
}

/// How a policy changed one of its parameters, if any run got as far as choosing a value.
fn tuning(name: &str, subjects: &[Subject<'_>]) -> Drawn<Option<Chart>> {
    let line = |subject: &Subject<'_>| {
        let series = subject.stats.buffer.series.get(name)?;
        let mut points: Vec<_> =
            series.iter().map(|&(writes, value)| (writes as f64, value)).collect();
        let &(last_change, last_value) = points.last()?;
        points.push((last_change.max(subject.stats.host.writes as f64), last_value));
        Some(subject.line(&points))
    };
    let lines: Vec<_> = subjects.iter().filter_map(line).collect();
    if lines.is_empty() {
        return Ok(None);
    }
    let (symbol, least_range) = match name {
        "alpha" => ("α", -1.0..1.0),
        "lambda" => ("λ", 0.0..1.0),
        other => (other, 0.0..1.0),
    };
    let svg = lines::steps(&lines, least_range)?;
    Ok(Some(line_chart(format!("{symbol} over time"), "by write requests so far", svg, lines)))
}
