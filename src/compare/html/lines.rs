//! Charts with a line for each run.

use std::ops::Range;

use plotters::prelude::*;

use super::style::{Drawn, WIDTH, styled};
use crate::units::Span;

const HEIGHT: u32 = 200;

pub(super) struct Line {
    pub label: String,
    pub colour: RGBColor,
    pub points: Vec<(f64, f64)>,
}

struct Scale {
    range: Range<f64>,
    /// The most labels.
    labels: usize,
    show: fn(&f64) -> String,
}

/// Points of percentile and microseconds, on scales that spread out the tail.
pub(super) fn percentiles(lines: &[Line]) -> Drawn<String> {
    /// Times below this, such as a RAM hit's zero, are drawn at it.
    const FLOOR_MICROS: f64 = 1.0;
    let to_scales = |&(percent, micros): &(f64, f64)| {
        (-(1.0 - percent.clamp(0.0, 99.99) / 100.0).log10(), micros.max(FLOOR_MICROS).log10())
    };
    let paths: Vec<Vec<_>> =
        lines.iter().map(|line| line.points.iter().map(to_scales).collect()).collect();
    let decades = || paths.iter().flatten().map(|point| point.1);
    let low = decades().reduce(f64::min).unwrap_or(0.0).floor();
    let high = decades().fold(low + 1.0, f64::max).ceil();
    let across = Scale {
        range: 0.0..4.0,
        labels: 5,
        show: |nines| format!("p{}", (1e4 - 10_f64.powf(4.0 - nines)).round() / 100.0),
    };
    let show = |decade: &f64| {
        Span((10_f64.powf(decade + 3.0)).round() as u64).to_string().replace("us", "µs")
    };
    let up = Scale { range: low..high, labels: ((high - low) as usize + 1).min(9), show };
    draw(lines, paths, &across, &up)
}

/// Values that hold until the next point. The vertical scale covers at least `least_range`.
pub(super) fn steps(lines: &[Line], least_range: Range<f64>) -> Drawn<String> {
    let points = || lines.iter().flat_map(|line| &line.points);
    let low = points().map(|point| point.1).fold(least_range.start, f64::min);
    let high = points().map(|point| point.1).fold(least_range.end, f64::max);
    let end = points().map(|point| point.0).fold(5.0, f64::max);
    let corners = |line: &Line| {
        line.points.windows(2).flat_map(|pair| [pair[0], (pair[1].0, pair[0].1)]).collect()
    };
    let margin = (high - low) / 20.0;
    let across = Scale {
        range: 0.0..end,
        labels: 5,
        show: |count| crate::report::figures::count(*count as u64),
    };
    let up = Scale {
        range: low - margin..high + margin,
        labels: 6,
        show: |value| ((value * 100.0).round() / 100.0 + 0.0).to_string(),
    };
    draw(lines, lines.iter().map(corners).collect(), &across, &up)
}

fn draw(lines: &[Line], paths: Vec<Vec<(f64, f64)>>, across: &Scale, up: &Scale) -> Drawn<String> {
    if !(up.range.end - up.range.start).is_finite() {
        return Err("its values are out of range".into());
    }
    let mut svg = String::new();
    let area = SVGBackend::with_string(&mut svg, (WIDTH, HEIGHT)).into_drawing_area();
    let mut chart = ChartBuilder::on(&area)
        .margin_top(8)
        .margin_right(26)
        .x_label_area_size(24)
        .y_label_area_size(54)
        .build_cartesian_2d(across.range.clone(), up.range.clone())?;
    styled(chart.configure_mesh())
        .x_labels(across.labels)
        .y_labels(up.labels)
        .x_label_formatter(&across.show)
        .y_label_formatter(&up.show)
        .draw()?;
    for (line, path) in lines.iter().zip(paths) {
        chart.draw_series(LineSeries::new(path, line.colour.stroke_width(2)))?;
    }
    area.present()?;
    drop(chart);
    drop(area);
    Ok(svg)
}
