//! The score as one page, with measured and predicted figures against the depth.

use plotters::prelude::*;

use super::point::Performance;
use super::score::{Row, Score};
use super::table::{HEADINGS, cells, skipped};
use crate::compare::page::{Drawn, WIDTH, colour, escape, page, styled, swatch};
use crate::error::Error;
use crate::report::figures;

const HEIGHT: u32 = 240;

struct Figure {
    name: &'static str,
    value: fn(&Performance) -> Option<f64>,
    show: fn(f64) -> String,
}

const FIGURES: [Figure; 2] = [
    Figure { name: "IOPS", value: |it| Some(it.iops), show: |iops| figures::count(iops as u64) },
    Figure { name: "p99 latency", value: |it| it.p99_us, show: figures::micros },
];

pub(crate) fn html(score: &Score) -> Result<String, Error> {
    let mut body = String::new();
    for warning in &score.warnings {
        body += &format!("<p class=\"failed\"><b>{}</b></p>\n", escape(warning));
    }
    body += &format!("<p>{}</p>\n<div class=\"charts\">\n", score.summary().join("<br>\n"));
    let mut rows: Vec<_> = score.points.iter().collect();
    rows.sort_by_key(|row| (row.load.kind(), row.load.size, row.load.depth));
    for kind in rows.chunk_by(|a, b| a.load.kind() == b.load.kind()) {
        for figure in &FIGURES {
            if kind.iter().any(|row| (figure.value)(&row.measured).is_some()) {
                body += &chart(kind, figure)?;
            }
        }
    }
    body += "</div>\n<h2>Points</h2>\n<div class=\"table\"><table>\n<tr>";
    body.extend(HEADINGS.map(|heading| format!("<th>{heading}</th>")));
    body += "<th class=\"key\">source</th></tr>\n";
    for row in &score.points {
        let cells = cells(row).map(|cell| format!("<td>{}</td>", escape(&cell))).concat();
        body += &format!("<tr>{cells}<td class=\"key\">{}</td></tr>\n", escape(&row.source));
    }
    body += "</table></div>\n";
    body.extend(skipped(score).iter().map(|text| format!("<pre>{}</pre>\n", escape(text))));
    Ok(page("nandemu fit", &body))
}

/// `rows` are of one kind, in order of size and depth.
fn chart(rows: &[&Row], figure: &Figure) -> Result<String, Error> {
    let sizes: Vec<_> = rows.chunk_by(|a, b| a.load.size == b.load.size).collect();
    let svg = draw(&sizes, figure)
        .map_err(|error| Error::Failed(format!("cannot draw a chart: {error}")))?;
    let legend = (sizes.iter().enumerate())
        .map(|(at, rows)| format!("<span>{}{}</span>", swatch(colour(at)), rows[0].load.size));
    Ok(format!(
        "<figure>\n<figcaption>{}: {} <small>by depth; dots are measured, lines and crosses \
         predicted</small></figcaption>\n{svg}\n<div class=\"legend\">{}</div>\n</figure>\n",
        rows[0].load.kind(),
        figure.name,
        legend.collect::<String>()
    ))
}

/// Both scales are logarithmic.
fn draw(sizes: &[&[&Row]], figure: &Figure) -> Drawn<String> {
    let spots = |rows: &[&Row], side: fn(&Row) -> &Performance| -> Vec<(f64, f64)> {
        let spot =
            |row: &&Row| Some((f64::from(row.load.depth).log2(), (figure.value)(side(row))?));
        rows.iter().filter_map(spot).collect()
    };
    let measured: Vec<_> = sizes.iter().map(|rows| spots(rows, |row| &row.measured)).collect();
    let predicted: Vec<_> = sizes.iter().map(|rows| spots(rows, |row| &row.predicted)).collect();
    let all = || measured.iter().chain(&predicted).flatten();
    let deepest = all().map(|spot| spot.0).fold(3.0, f64::max).ceil();
    let low = all().map(|spot| spot.1).fold(f64::INFINITY, f64::min) / 1.5;
    let high = all().map(|spot| spot.1).fold(0.0, f64::max) * 1.5;

    let mut svg = String::new();
    let area = SVGBackend::with_string(&mut svg, (WIDTH, HEIGHT)).into_drawing_area();
    let mut chart = ChartBuilder::on(&area)
        .margin(8)
        .x_label_area_size(24)
        .y_label_area_size(70)
        .build_cartesian_2d(-0.2..deepest + 0.2, (low..high).log_scale())?;
    styled(chart.configure_mesh())
        .x_labels(6)
        .x_label_formatter(&|doublings| doublings.exp2().round().to_string())
        .y_label_formatter(&|value| (figure.show)(*value))
        .draw()?;
    for (at, (measured, predicted)) in measured.iter().zip(&predicted).enumerate() {
        let colour = colour(at);
        chart.draw_series(LineSeries::new(predicted.iter().copied(), colour.stroke_width(2)))?;
        chart.draw_series(predicted.iter().map(|&spot| Cross::new(spot, 2, colour)))?;
        chart.draw_series(measured.iter().map(|&spot| Circle::new(spot, 3, colour.filled())))?;
    }
    area.present()?;
    drop(chart);
    drop(area);
    Ok(svg)
}
