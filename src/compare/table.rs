//! The comparison for a terminal.

use super::comparison::{Comparison, Group, Run};
use super::metrics::columns;
use crate::report::printable;

pub(crate) fn table(comparison: &Comparison) -> String {
    let tables: Vec<_> = comparison.groups().iter().map(table_of).collect();
    printable(&tables.join("\n\n"))
}

fn table_of(group: &Group<'_>) -> String {
    let metrics = columns(group);
    let cells_of = |run: &Run| {
        let values = group.varied.iter().map(|key| run.value_of(key).to_owned());
        match &run.result {
            Some(outcome) => {
                values.chain(metrics.iter().map(|metric| metric.text(&outcome.stats))).collect()
            }
            None => values.chain(["FAILED".into()]).collect(),
        }
    };
    let headings =
        group.varied.iter().cloned().chain(metrics.iter().map(|metric| metric.heading.into()));
    let mut rows: Vec<Vec<String>> = vec![headings.collect()];
    rows.extend(group.runs.iter().map(|run| cells_of(run)));
    let width_of = |column: usize| {
        rows.iter().filter_map(|row| row.get(column)).map(|cell| cell.chars().count()).max()
    };
    let widths: Vec<_> = (0..).map_while(width_of).collect();

    let mut lines = vec![format!("{}: {}", group.trace, group.description()).trim_end().to_owned()];
    lines.extend(rows.iter().map(|row| {
        let cells = row.iter().zip(&widths).enumerate().map(|(column, (cell, &width))| {
            if column < group.varied.len() {
                format!("{cell:<width$}")
            } else {
                format!("{cell:>width$}")
            }
        });
        cells.collect::<Vec<_>>().join("  ")
    }));
    lines.extend(group.notes().iter().map(|note| format!("Note: {note}")));
    lines.join("\n")
}
