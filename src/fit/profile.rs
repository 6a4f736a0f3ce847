//! A fit as a TOML file, whose comments say where each value came from.

use super::designs::{ASSUMED, CHOSEN};
use super::point::{Load, UNIT};
use super::search::{Evidence, Fit};
use crate::config::keys;
use crate::error::Error;

const WIDTH: usize = 100;

/// Something that only certain loads can show.
struct Blind {
    shows_in: fn(&Load) -> bool,
    spot: &'static str,
}

const BLIND_SPOTS: [Blind; 8] = [
    Blind { shows_in: Load::reads, spot: "reads, since only writes were given" },
    Blind { shows_in: Load::writes, spot: "writes, since only reads were given" },
    Blind {
        shows_in: |load| load.collects,
        spot: "write speed in the steady state, with collection",
    },
    Blind { shows_in: Load::is_mixed, spot: "how writes hold up reads" },
    Blind { shows_in: |load| load.reads() && !load.is_random(), spot: "sequential reads" },
    Blind { shows_in: |load| load.size > UNIT, spot: "the bandwidth of large requests" },
    Blind { shows_in: |load| load.depth <= 2, spot: "the latency of a lone request" },
    Blind { shows_in: |load| load.depth >= 16, spot: "the most IOPS, in a deep queue" },
];

pub(crate) fn profile(fit: &Fit) -> Result<String, Error> {
    let mut lines = heading(fit);
    let mut settings = Vec::new();
    for key in keys() {
        if let Some(origin) = origin(fit, key.name) {
            let (section, name) = key.name.split_once('.').unwrap_or(("", key.name));
            let assignment = format!("{name} = {}", toml_value(fit.config.get(key.name)?));
            settings.push((section, format!("{assignment:<27} # {origin}")));
        }
    }
    // A key with no section must come before the first that has one.
    settings.sort_by_key(|(section, _)| !section.is_empty());
    for section in settings.chunk_by(|a, b| a.0 == b.0) {
        lines.push(String::new());
        lines
            .extend(Some(section[0].0).filter(|name| !name.is_empty()).map(|it| format!("[{it}]")));
        lines.extend(section.iter().map(|(_, line)| line.clone()));
    }
    Ok(lines.join("\n") + "\n")
}

fn heading(fit: &Fit) -> Vec<String> {
    let (score, rows) = (&fit.score, &fit.score.points);
    let mut lines = vec![format!("# Fitted by `nandemu fit` to {} points.", rows.len())];
    lines.extend(score.summary().iter().map(|sentence| format!("# {sentence}")));
    lines.extend(score.warnings.iter().flat_map(|warning| comment(&format!("WARNING: {warning}"))));
    lines.extend(["#", "# The points could not tell:"].map(String::from));
    let unseen = BLIND_SPOTS.iter().filter(|it| !rows.iter().any(|row| (it.shows_in)(&row.load)));
    lines.extend(unseen.map(|blind| format!("# - {};", blind.spot)));
    lines.extend(
        [
            "# - flushes, trims, and the size of the buffer or of an SLC cache;",
            "# - what is really inside, since other chips with other times can fit as well.",
        ]
        .map(String::from),
    );
    lines
}

fn comment(text: &str) -> Vec<String> {
    let mut lines: Vec<String> = Vec::new();
    for word in text.split_whitespace() {
        match lines.last_mut().filter(|line| line.len() + word.len() < WIDTH) {
            Some(line) => *line += &format!(" {word}"),
            None => lines.push(format!("# {word}")),
        }
    }
    lines
}

/// Where the value of `key` came from, if the profile has one.
fn origin(fit: &Fit, key: &str) -> Option<&'static str> {
    let is_assumed = ASSUMED.iter().any(|(assumed, _)| *assumed == key)
        || CHOSEN.contains(&key)
        || ["flash.map_unit", "buffer.size"].contains(&key);
    Some(match fit.evidence.get(key) {
        _ if fit.pinned.is_given(key) => "given",
        Some(Evidence::Fitted) => "fitted",
        Some(Evidence::Chosen) => "fitted best among a few choices",
        Some(Evidence::AtLeast) => "fitted as a bound: it may be higher",
        Some(Evidence::AtMost) => "fitted as a bound: it may be lower",
        Some(Evidence::Weak) => "left open: the points hardly depend on it",
        Some(Evidence::None) => "assumed: no point shows it",
        None if key == "flash.min_stripes" => "keeps the spare ratio at any capacity",
        None if key == "timing.offset" => "the fitted times include the host's, so ours comes off",
        None if is_assumed => "assumed",
        None => return None,
    })
}

fn toml_value(text: String) -> String {
    let is_plain = matches!(
        text.parse(),
        Ok(toml::Value::Integer(_) | toml::Value::Float(_) | toml::Value::Boolean(_))
    );
    let is_canonical = text.chars().all(|c| c.is_ascii_alphanumeric() || c == '.');
    if is_plain && is_canonical { text } else { toml::Value::String(text).to_string() }
}
