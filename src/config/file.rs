//! Turns a TOML file into assignments that remember their lines.

use std::io::Read;
use std::path::Path;

use toml::de::{DeTable, DeValue};

use crate::error::Error;

const MAX_FILE_BYTES: u64 = 1 << 20;

/// One `key = value` of a file.
pub(super) struct Assignment {
    pub key: String,
    pub value: String,
    pub line: usize,
}

/// The text of the file at `path`: UTF-8, or UTF-16 with a byte-order mark.
pub(crate) fn read_text(path: &Path) -> Result<String, Error> {
    let fail = |why: String| Error::Config(format!("cannot read {}: {why}", path.display()));
    let mut bytes = Vec::new();
    std::fs::File::open(path)
        .and_then(|file| file.take(MAX_FILE_BYTES + 1).read_to_end(&mut bytes))
        .map_err(|error| fail(error.to_string()))?;
    if bytes.len() as u64 > MAX_FILE_BYTES {
        return Err(fail("it is over 1 MiB, so it is not a settings file".into()));
    }
    let (text, _, malformed) = encoding_rs::UTF_8.decode(&bytes);
    if malformed || text.contains('\0') {
        let before = text.split(['\u{fffd}', '\0']).next().unwrap_or_default();
        let line = before.matches('\n').count() + 1;
        return Err(fail(format!("line {line} is not UTF-8; save the file as UTF-8")));
    }
    Ok(text.replace("\r\n", "\n").replace('\r', "\n"))
}

/// The assignments in `text`, in file order. `name` is the file's name in errors.
pub(super) fn parse(text: &str, name: &str) -> Result<Vec<Assignment>, Error> {
    let table = DeTable::parse(text).map_err(|error| {
        let line = line_of(text, error.span().map_or(0, |span| span.start));
        let source = text.lines().nth(line - 1).unwrap_or_default().trim();
        Error::Config(format!(
            "{name}, line {line}: {} in `{source}`. Settings are TOML, with quotes around words \
             and units, as in capacity = \"4GiB\"",
            error.message()
        ))
    })?;
    let mut assignments = Vec::new();
    flatten(table.get_ref(), "", text, &mut assignments);
    assignments.sort_by_key(|assignment| assignment.line);
    Ok(assignments)
}

fn line_of(text: &str, offset: usize) -> usize {
    text.bytes().take(offset).filter(|&byte| byte == b'\n').count() + 1
}

fn flatten(table: &DeTable<'_>, prefix: &str, text: &str, out: &mut Vec<Assignment>) {
    for (name, value) in table {
        let key = format!("{prefix}{}", name.get_ref());
        match value.get_ref() {
            DeValue::Table(inner) => flatten(inner, &format!("{key}."), text, out),
            other => {
                let line = line_of(text, name.span().start);
                out.push(Assignment { key, value: as_text(other), line });
            }
        }
    }
}

fn as_text(value: &DeValue<'_>) -> String {
    match value {
        DeValue::String(text) => text.to_string(),
        DeValue::Integer(number) => i128::from_str_radix(number.as_str(), number.radix())
            .map_or_else(|_| number.to_string(), |number| number.to_string()),
        DeValue::Float(number) => number.as_str().to_owned(),
        DeValue::Boolean(flag) => flag.to_string(),
        DeValue::Datetime(moment) => moment.to_string(),
        DeValue::Array(items) => {
            items.iter().map(|item| as_text(item.get_ref())).collect::<Vec<_>>().join(",")
        }
        DeValue::Table(_) => "{...}".into(),
    }
}
