//! Decides from the start of a text how to read it: in which format, and in which units.
//!
//! Options come first, then the file's own header, then the evidence of its numbers, and last the
//! format's convention. Whatever departs from the convention gets a note, and so does a doubt.

use std::cmp::Reverse;

use clap::ValueEnum;

use super::event::{Event, Findings};
use super::evidence::{Evidence, has_coarse_times};
use super::fields::{Fields, Separator};
use super::format::{
    Columns, DeviceColumn, FORMATS, Format, LineParser, OpCodes, PlainTable, Reader, Sample, Table,
    TableParser, columns,
};
use super::header::{Described, Header, names_in};
use super::input::lines;
use super::line_reader::{LineReader, has_content, quoted};
use super::number::TimeUnit;
use super::options::ReadOptions;
use super::units::{Unit, Units};

/// How many lines each format is tried on.
const TRIAL_LINES: usize = 200;
/// How many lines the evidence on units is taken from.
const EVIDENCE_LINES: usize = 2000;
/// How many lines above the first request may be its header, and how many rows that must fit.
const HEADER_LINES: usize = 16;

pub(super) struct Detected {
    pub format: &'static Format,
    pub reader: LineReader,
    pub units: Units,
    /// Set where the file itself shows the unit.
    pub time_unit: Option<TimeUnit>,
    pub notes: Vec<String>,
}

/// One way to read the text.
#[derive(Clone)]
struct Candidate {
    format: &'static Format,
    separator: Separator,
    table: Option<Table>,
}

/// What a candidate made of the first lines.
struct Trial<'a> {
    candidate: Candidate,
    /// Those on lines that are typical of the format.
    events: Vec<Event<'a>>,
    findings: Findings,
    has_formats_header: bool,
    widest_line: usize,
}

impl Trial<'_> {
    fn is_recognised(&self) -> bool {
        !self.events.is_empty() || self.findings.is_recognised
    }

    /// Whether both took their times, addresses and sizes from the same columns.
    fn has_same_numbers(&self, other: &Self) -> bool {
        let numbers = |event: &Event<'_>| (event.stamp, event.offset, event.length);
        !self.events.is_empty()
            && self.events.iter().map(numbers).eq(other.events.iter().map(numbers))
    }
}

/// The start of a text.
struct Start<'a> {
    bytes: &'a [u8],
    options: &'a ReadOptions,
    /// Without blank lines and comments.
    content: Vec<&'a [u8]>,
    /// The lines just above the first request, comments included.
    above: Vec<&'a [u8]>,
    /// Where that request is in `content`.
    first_request: usize,
}

/// None if `bytes` is all comments. An error starts with the number of a line.
pub(super) fn detect(
    bytes: &[u8],
    lines_before: u64,
    options: &ReadOptions,
) -> Result<Option<Detected>, String> {
    let numbered = lines(bytes).enumerate().filter(|(_, line)| has_content(line));
    let (numbers, content): (Vec<_>, Vec<_>) = numbered.take(EVIDENCE_LINES).unzip();
    if content.is_empty() {
        return Ok(None);
    }
    let is_request =
        |line: &&[u8]| !Fields(&Separator::BlanksAndCommas.fields_of(line)).is_heading();
    let first_request = content.iter().position(is_request).unwrap_or(0);
    let number = numbers[first_request];
    let mut above: Vec<_> =
        lines(bytes).take(number).filter(|line| !line.trim_ascii().is_empty()).collect();
    above.drain(..above.len().saturating_sub(HEADER_LINES));
    let start = Start { bytes, options, content, above, first_request };
    start
        .detect()
        .map(Some)
        .map_err(|why| format!("line {}: {why}", lines_before + number as u64 + 1))
}

impl<'a> Start<'a> {
    fn detect(&self) -> Result<Detected, String> {
        if let Some(columns) = &self.options.columns {
            return self.by_columns(columns);
        }
        let formats = self.options.format.map_or(FORMATS, std::slice::from_ref);
        let candidates = formats.iter().flat_map(|format| {
            let table = if let Reader::Table(table) = &format.reader { Some(table) } else { None };
            format.separators.iter().map(move |&separator| Candidate {
                format,
                separator,
                table: table.cloned(),
            })
        });
        let best = self.best_of(candidates);
        if self.options.format.is_none()
            && !best.as_ref().is_some_and(|best| best.has_formats_header)
        {
            let rows = &self.content[self.first_request..];
            let header = Header::find(&self.above, &rows[..rows.len().min(HEADER_LINES)]);
            if let Some(header) = header
                && let Some(detected) = self.by_header(&header, best.as_ref())?
            {
                return Ok(detected);
            }
        }
        let best = best.ok_or_else(|| format!(
            "no known format has lines like {}. Name one with --format to see what it lacks, or \
             describe the fields with --columns",
            quoted(self.content[self.first_request])
        ))?;
        self.by_format(&best.candidate)
    }

    fn reader(&self, candidate: &Candidate, most_lines: usize) -> Option<LineReader> {
        let sample = Sample { most_lines, ..self.options.sample(self.bytes) };
        let parser: Box<dyn LineParser> = match (&candidate.table, &candidate.format.reader) {
            (Some(table), _) => {
                let codes = self.options.columns.as_ref().map(|columns| columns.codes.clone());
                Box::new(TableParser::new(
                    table.clone(),
                    codes.unwrap_or_default(),
                    candidate.separator,
                    &sample,
                ))
            }
            (None, Reader::Text(parser)) => parser(&sample),
            (None, _) => return None,
        };
        let plain =
            candidate.table.as_ref().and_then(|table| PlainTable::new(table, candidate.separator));
        Some(LineReader::new(candidate.format, candidate.separator, parser, plain))
    }

    fn try_out(&self, candidate: &Candidate, lines: usize) -> Option<Trial<'a>> {
        let mut reader = self.reader(candidate, lines)?;
        let (mut fields, mut events, mut widest_line) = (Vec::new(), Vec::new(), 0);
        for line in self.content.iter().take(lines) {
            if let Ok(Some(event)) = reader.read(line, &mut fields) {
                let is_known = self.options.format.is_some() || reader.has_formats_header;
                if is_known || (candidate.format.is_typical)(Fields(&fields)) {
                    events.push(event);
                }
            }
            widest_line = widest_line.max(fields.len());
        }
        Some(Trial {
            candidate: candidate.clone(),
            events,
            findings: reader.findings(),
            has_formats_header: reader.has_formats_header,
            widest_line,
        })
    }

    /// The one that finds most requests. Unless an option chose them, it must recognise the text.
    fn best_of(&self, candidates: impl Iterator<Item = Candidate>) -> Option<Trial<'a>> {
        let is_chosen = self.options.format.is_some() || self.options.columns.is_some();
        let most_requests =
            self.content.len().min(TRIAL_LINES).saturating_sub(self.first_request).max(1);
        let mut trials = Vec::new();
        for trial in candidates.filter_map(|candidate| self.try_out(&candidate, TRIAL_LINES)) {
            let is_unbeatable = trial.events.len() >= most_requests;
            trials.push(trial);
            if is_unbeatable {
                break;
            }
        }
        trials.into_iter().filter(|trial| is_chosen || trial.is_recognised()).min_by_key(|trial| {
            // Where nothing parses, the widest split is the likeliest, and gives the most useful complaint.
            let width = if trial.events.is_empty() { trial.widest_line } else { 0 };
            Reverse((trial.findings.is_recognised, trial.events.len(), width))
        })
    }

    /// The candidate with the units that its format has by convention.
    fn as_usual(&self, candidate: &Candidate) -> Result<(Detected, Vec<Event<'a>>), String> {
        let (trial, reader) =
            (self.try_out(candidate, EVIDENCE_LINES).zip(self.reader(candidate, EVIDENCE_LINES)))
                .ok_or("the format is not one of text")?;
        if let Some(refusal) = trial.findings.refusal.filter(|_| !trial.events.is_empty()) {
            return Err(format!(
                "{refusal}; a line is {}",
                quoted(self.content[self.first_request])
            ));
        }
        let format = candidate.format;
        let units = self.options.units_over(format.units);
        let detected = Detected {
            format,
            reader,
            units,
            time_unit: trial.findings.time_unit,
            notes: Vec::new(),
        };
        Ok((detected, trial.events))
    }

    fn by_columns(&self, columns: &Columns) -> Result<Detected, String> {
        let candidates = columns::FORMAT.separators.iter().filter_map(|&separator| {
            let mut headers =
                lines(self.bytes).take(TRIAL_LINES).map(|line| names_in(line, separator));
            let table = headers.find_map(|names| columns.table(&names))?;
            Some(Candidate { format: &columns::FORMAT, separator, table: Some(table) })
        });
        let best = self.best_of(candidates).ok_or_else(|| {
            format!(
                "no header before it has all the names in --columns; the file starts with {}",
                quoted(self.content[0])
            )
        })?;
        let (detected, _) = self.as_usual(&best.candidate)?;
        Ok(Detected { units: self.options.units_over(columns.units()), ..detected })
    }

    fn by_format(&self, candidate: &Candidate) -> Result<Detected, String> {
        let (mut detected, events) = self.as_usual(candidate)?;
        let Format { units: usual, name, .. } = *candidate.format;
        if candidate.format.may_be_in_seconds
            && self.options.time_unit.is_none()
            && has_coarse_times(&events)
        {
            detected.time_unit = Some(TimeUnit::Seconds);
            detected.notes.push(format!(
                "many requests share each time, so the times were read as seconds; --time-unit {} reads them as usual for {name}",
                candidate.format.time_unit.name()
            ));
        }
        if self.options.address_unit.is_some() || self.options.size_unit.is_some() {
            return Ok(detected);
        }
        let Some(objection) =
            Evidence::new(&events).objection_to(usual, candidate.format.other_units)
        else {
            return Ok(detected);
        };
        let (other, why) = (objection.units, objection.why);
        let is_format_named = self.options.format.is_some();
        if objection.is_sure && !is_format_named {
            detected.units = other;
            detected.notes.push(format!(
                "the trace was read with {other}: {why}. {} reads it as usual for {name}",
                usual.options()
            ));
        } else if objection.is_sure || !is_format_named {
            detected.notes.push(format!(
                "the trace was read with {usual}, as usual for {name}, but it may have {other}: {why}. If so, add {}; if not, {}",
                other.options(), usual.options()
            ));
        }
        Ok(detected)
    }

    /// None if the header has nothing to add to the format that was `guessed`.
    fn by_header(
        &self,
        header: &Header<'_>,
        guessed: Option<&Trial<'a>>,
    ) -> Result<Option<Detected>, String> {
        let contradicted = guessed.filter(|guessed| {
            guessed.candidate.table.as_ref().is_some_and(|table| header.contradicts(table))
        });
        let Some(described) = header.describe() else {
            let Some(guessed) = contradicted else { return Ok(None) };
            let Format { name, layout, .. } = guessed.candidate.format;
            return Err(format!(
                "the lines look like {name} ({layout}), but the header {} says otherwise, and does not plainly name an \
                 operation, an address and a size. Describe the fields with --columns, or insist with --format {name}",
                quoted(header.line)
            ));
        };
        let own = Candidate {
            format: &columns::FORMAT,
            separator: header.separator,
            table: Some(described.table.clone()),
        };
        let Some(trial) = self.try_out(&own, TRIAL_LINES) else { return Ok(None) };
        if let Some(guessed) = guessed.filter(|_| contradicted.is_none()) {
            if guessed.has_same_numbers(&trial) {
                let has_same_ops =
                    guessed.events.iter().zip(&trial.events).all(|(one, other)| one.op == other.op);
                if has_same_ops || described.has_unknown_codes {
                    return self.by_format_and_header(&guessed.candidate, &described).map(Some);
                }
            } else if guessed.findings.is_recognised || guessed.events.len() > trial.events.len() {
                return Ok(None);
            }
        }
        self.by_header_alone(&own, header, &described).map(Some)
    }

    /// The header agrees with the format on the columns, and wins where it gives their units.
    fn by_format_and_header(
        &self,
        candidate: &Candidate,
        described: &Described,
    ) -> Result<Detected, String> {
        let mut detected = self.by_format(candidate)?;
        let usual = candidate.format.units;
        let differs = described.address_unit.is_some_and(|unit| unit != usual.address)
            || described.size_unit.is_some_and(|unit| unit != usual.size);
        if differs {
            let (_, events) = self.as_usual(candidate)?;
            detected.units = self.options.units_over(
                Evidence::new(&events).likeliest(described.address_unit, described.size_unit),
            );
            detected.notes = vec![format!(
                "the trace was read with {}, going by its header, and otherwise as {}",
                detected.units, candidate.format.name
            )];
        } else if described.size_unit.is_some() {
            // The header has settled what the numbers left in doubt.
            detected = self.as_usual(candidate)?.0;
        }
        detected.time_unit = described.time_unit.or(detected.time_unit);
        Ok(detected)
    }

    fn by_header_alone(
        &self,
        candidate: &Candidate,
        header: &Header<'_>,
        described: &Described,
    ) -> Result<Detected, String> {
        let (mut detected, events) = self.as_usual(candidate)?;
        detected.units = self.options.units_over(
            Evidence::new(&events).likeliest(described.address_unit, described.size_unit),
        );
        let columns = columns_option(&described.table, detected.units);
        if described.has_unknown_codes {
            return Err(format!(
                "the header {} does not say which number is a read and which a write. Say so with \
                 --columns {columns},read=0,write=1 {} or with the right codes{}",
                quoted(header.line),
                detected.units.options(),
                described
                    .time_unit
                    .map(|unit| format!(", and --time-unit {}", unit.name()))
                    .unwrap_or_default()
            ));
        }
        let dates =
            |unit: &TimeUnit| events.first().is_some_and(|event| unit.makes_a_date(event.stamp));
        detected.time_unit =
            described.time_unit.or(TimeUnit::value_variants().iter().copied().find(dates));
        let codes = match described.table.op_codes {
            OpCodes::OneIsRead => ",read=1,write=0",
            OpCodes::OneIsWrite => ",read=0,write=1",
            _ => "",
        };
        detected.notes.push(format!(
            "the trace was read by its header, as --columns {columns}{codes}, with {}",
            detected.units
        ));
        if described.table.time.is_some()
            && described.time_unit.or(self.options.time_unit).is_none()
        {
            detected.notes.push(format!(
                "the header gives no time unit, so {} was assumed; --time-unit gives another",
                detected.time_unit.unwrap_or(candidate.format.time_unit).name()
            ));
        }
        Ok(detected)
    }
}

/// The value of `--columns` that places the columns of `table`.
fn columns_option(table: &Table, units: Units) -> String {
    let device = if let DeviceColumn::NameOrNumber(at) = table.device { Some(at) } else { None };
    let columns = [
        ("time", table.time),
        ("device", device),
        ("op", Some(table.op)),
        (if units.address == Unit::BYTE { "offset" } else { "lba" }, Some(table.address)),
        (if units.size == Unit::BYTE { "length" } else { "sectors" }, Some(table.size)),
    ];
    let items = columns.into_iter().filter_map(|(key, at)| Some(format!("{key}={}", at? + 1)));
    items.collect::<Vec<_>>().join(",")
}
