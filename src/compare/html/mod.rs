//! The comparison as one page, with no scripts and nothing to fetch.

mod bars;
mod charts;
mod lines;
pub(crate) mod page;
mod style;

use super::comparison::{Comparison, Group, Run};
use super::metrics::{Metric, columns};
use crate::error::Error;
use crate::report::figures;
use charts::Chart;
use page::{escape, page, swatch};
use style::colour;

pub(crate) fn html(comparison: &Comparison) -> Result<String, Error> {
    let sections: Result<String, Error> = comparison.groups().iter().map(section).collect();
    let title = match comparison.varied.join(" × ") {
        varied if varied.is_empty() => "nandemu compare".into(),
        varied => format!("nandemu compare: {}", escape(&varied)),
    };
    let options = match comparison.options.join(" ") {
        options if options.is_empty() => "the default settings".into(),
        options => format!("<code>{}</code>", escape(&options)),
    };
    let body = format!(
        "<p>Replayed by nandemu {} with {options}. Times are the model's. The best of each column is marked.</p>\n{}",
        env!("CARGO_PKG_VERSION"),
        sections?
    );
    Ok(page(&title, &body))
}

fn section(group: &Group<'_>) -> Result<String, Error> {
    let notes: String =
        group.notes().iter().map(|note| format!("<li>{}</li>\n", escape(note))).collect();
    let charts = charts::draw(group)
        .map_err(|error| Error::Failed(format!("cannot draw a chart: {error}")))?;
    Ok(format!(
        "<section>\n<h2>{}</h2>\n<p>{}</p>\n{}<ul class=\"notes\">\n{notes}</ul>\n<div class=\"charts\">\n{}</div>\n</section>\n",
        escape(group.trace),
        escape(&group.description()),
        table(group),
        charts.iter().map(figure).collect::<String>()
    ))
}

fn figure(chart: &Chart) -> String {
    let legend = chart
        .legend
        .iter()
        .map(|(name, colour)| format!("<span>{}{}</span>", swatch(*colour), escape(name)));
    format!(
        "<figure>\n<figcaption>{} <small>{}</small></figcaption>\n{}\n<div class=\"legend\">{}</div>\n</figure>\n",
        escape(&chart.title),
        chart.subtitle,
        chart.svg,
        legend.collect::<String>()
    )
}

/// The best figure of `metric` as it is shown, unless all runs show it.
fn best(metric: &Metric, group: &Group<'_>) -> Option<String> {
    let values = || group.finished().filter_map(|(_, outcome)| (metric.value)(&outcome.stats));
    let [least, greatest] =
        [values().reduce(f64::min)?, values().reduce(f64::max)?].map(metric.show);
    (least != greatest).then_some(if metric.higher_is_better { greatest } else { least })
}

fn table(group: &Group<'_>) -> String {
    let metrics = columns(group);
    let bests: Vec<_> = metrics.iter().map(|metric| best(metric, group)).collect();
    let mut finished = 0;
    let row = |run: &&Run| {
        let values: String = group
            .varied
            .iter()
            .map(|key| format!("<td class=\"key\">{}</td>", escape(run.value_of(key))))
            .collect();
        let Some(stats) = run.result.as_ref().map(|outcome| &outcome.stats) else {
            let (span, error) =
                (metrics.len() + 1, escape(run.error.as_deref().unwrap_or_default()));
            return format!(
                "<tr><td></td>{values}<td class=\"failed\" colspan=\"{span}\">Failed: {error}</td></tr>\n"
            );
        };
        let cells = metrics.iter().zip(&bests).map(|(metric, best)| {
            let text = metric.text(stats);
            let class = if best.as_ref() == Some(&text) { " class=\"best\"" } else { "" };
            format!("<td{class}>{text}</td>")
        });
        finished += 1;
        let (swatch, capacity) =
            (swatch(colour(finished - 1)), figures::size(stats.device.capacity));
        format!(
            "<tr><td>{swatch}</td>{values}{}<td>{capacity}</td></tr>\n",
            cells.collect::<String>()
        )
    };
    let keys = group.varied.iter().map(|key| format!("<th class=\"key\">{}</th>", escape(key)));
    let headings = keys.chain(metrics.iter().map(|metric| format!("<th>{}</th>", metric.heading)));
    format!(
        "<div class=\"table\"><table>\n<tr><th></th>{}<th>capacity</th></tr>\n{}</table></div>\n",
        headings.collect::<String>(),
        group.runs.iter().map(row).collect::<String>()
    )
}
