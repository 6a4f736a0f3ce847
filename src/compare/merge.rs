//! Joins the JSON of runs that were made apart.

use std::collections::{BTreeMap, HashMap};
use std::path::{Path, PathBuf};

use super::comparison::{Comparison, Run};
use crate::error::Error;
use crate::replay::Outcome;

/// Joins files from `compare --json` or `replay --json`. One that cannot be read, such as a killed
/// job's, becomes a failed run. Of two runs of the same trace and settings, the later is kept.
pub(crate) fn merge(paths: &[PathBuf]) -> Comparison {
    let mut merged = Comparison::default();
    let mut shared_options: Option<Vec<String>> = None;
    let mut parts = Vec::new();
    for path in paths {
        match read(path) {
            Ok(part) => {
                let shared = shared_options.get_or_insert_with(|| part.options.clone());
                shared.retain(|option| part.options.contains(option));
                parts.push(part);
            }
            Err(error) => {
                let runs =
                    vec![Run::new(&path.display().to_string(), BTreeMap::new(), Err(&error))];
                parts.push(Comparison { runs, ..Comparison::default() });
            }
        }
    }
    merged.options = shared_options.unwrap_or_default();

    let mut positions = HashMap::new();
    for mut part in parts {
        // Options that differ between the files tell their runs apart, as varied settings do.
        part.options.retain(|option| !merged.options.contains(option));
        if !part.options.is_empty() {
            // The result of an earlier merge may have the column already.
            if !part.varied.iter().any(|key| key == "options") {
                part.varied.push("options".into());
            }
            for run in &mut part.runs {
                let own = run.settings.entry("options".into()).or_default();
                *own = format!("{own} {}", part.options.join(" ")).trim_start().into();
            }
        }
        part.varied.retain(|key| !merged.varied.contains(key));
        merged.varied.append(&mut part.varied);
        for run in part.runs {
            let next = merged.runs.len();
            match *positions.entry((run.trace.clone(), run.settings.clone())).or_insert(next) {
                at if at < next => merged.runs[at] = run,
                _ => merged.runs.push(run),
            }
        }
    }
    merged
}

fn read(path: &Path) -> Result<Comparison, Error> {
    let file = std::fs::File::open(path).map_err(|error| Error::file("open", path, error))?;
    let foreign = |why: serde_json::Error| {
        let why = format!("it is not the whole output of compare --json or replay --json ({why})");
        Error::file("merge", path, why)
    };
    let json: serde_json::Value =
        serde_json::from_reader(std::io::BufReader::new(file)).map_err(foreign)?;
    if json.get("runs").is_some() {
        return serde_json::from_value(json).map_err(foreign);
    }
    let outcome: Outcome = serde_json::from_value(json).map_err(foreign)?;
    let settings = BTreeMap::from([("file".to_owned(), path.display().to_string())]);
    let runs = vec![Run::new(&outcome.trace.summary.name.clone(), settings, Ok(outcome))];
    Ok(Comparison { varied: vec!["file".into()], options: Vec::new(), runs })
}
