//! The one reader for all formats that have a request on each line, in fixed columns.

use std::ops::RangeInclusive;

use super::block_event::BlockEvent;
use super::parser::{LineParser, Sample};
use super::rwbs::Rwbs;
use crate::request::Op;
use crate::trace::event::{Event, Findings, Parsed, VolumeId, counted_note};
use crate::trace::fields::{Fault, Fields, Separator};
use crate::trace::number::{Stamp, hexadecimal, integer};
use crate::units::Stream;

/// Which column holds what, counted from 0.
#[derive(Clone, Debug)]
pub(in crate::trace) struct Table {
    /// How many fields a line has.
    pub width: RangeInclusive<usize>,
    pub time: Option<usize>,
    pub device: DeviceColumn,
    pub op: usize,
    pub op_codes: OpCodes,
    pub address: usize,
    pub size: usize,
    pub stream: Option<usize>,
    /// The letter of a block event, where a request has a line for each.
    pub block_event: Option<usize>,
}

impl Table {
    pub const USUAL: Self = Self {
        width: 0..=usize::MAX,
        time: None,
        device: DeviceColumn::None,
        op: 0,
        op_codes: OpCodes::Words,
        address: 0,
        size: 0,
        stream: None,
        block_event: None,
    };
}

#[derive(Clone, Copy, Debug)]
pub(in crate::trace) enum DeviceColumn {
    None,
    Number(usize),
    NameOrNumber(usize),
    HostAndNumber { host: usize, number: usize },
}

/// How a table spells its operations.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(in crate::trace) enum OpCodes {
    /// Such as `R` or `write`.
    Words,
    /// Words, or nothing for a request that went unanswered.
    WordsOrBlank,
    /// Words, Linux's letters, or the codes that `--columns` gives.
    Any,
    /// 1 for a read and 0 for a write. To DiskSim it is the lowest of some hexadecimal flags.
    OneIsRead,
    /// 0 for a read and 1 for a write.
    OneIsWrite,
    /// Flags, of which the lowest bit means a write.
    OddIsWrite,
    /// Hexadecimal SCSI commands.
    Scsi,
}

/// What a SCSI command does, if it reads, writes or flushes.
pub(super) fn scsi_op(command: u64) -> Option<Op> {
    match command {
        0x08 | 0x28 | 0xa8 | 0x88 => Some(Op::Read),
        0x0a | 0x2a | 0xaa | 0x8a => Some(Op::Write),
        0x35 | 0x91 => Some(Op::Flush),
        _ => None,
    }
}

pub(in crate::trace) struct TableParser {
    table: Table,
    own_codes: Vec<(String, Op)>,
    is_format_named: bool,
    wanted: Option<BlockEvent>,
    blank_ops: u64,
}

impl TableParser {
    pub fn new(
        table: Table,
        own_codes: Vec<(String, Op)>,
        separator: Separator,
        sample: &Sample<'_>,
    ) -> Self {
        let wanted = table.block_event.map(|at| {
            sample.choose_event(BlockEvent::ISSUED_FIRST, separator, |fields| {
                BlockEvent::from_letter(fields.text(at).ok()?)
            })
        });
        Self { table, own_codes, is_format_named: sample.is_format_named, wanted, blank_ops: 0 }
    }

    /// None where the line has nothing to replay.
    #[inline]
    fn op(&mut self, fields: Fields<'_, '_>) -> Result<Option<Op>, Fault> {
        let at = self.table.op;
        let text = fields.text(at)?;
        let op = match (self.table.op_codes, text) {
            (OpCodes::OneIsRead, b"1") | (OpCodes::OneIsWrite, b"0") => Op::Read,
            (OpCodes::OneIsRead, b"0") | (OpCodes::OneIsWrite, b"1") => Op::Write,
            (OpCodes::OneIsRead, _) => match self.unusual_flag(fields) {
                Some(true) => Op::Read,
                Some(false) => Op::Write,
                None => fields.op(at).or_else(|_| {
                    self.disksim_flags(text)
                        .ok_or(Fault::Field(at, "1 for a read or 0 for a write"))
                })?,
            },
            (OpCodes::OneIsWrite, _) => match self.unusual_flag(fields) {
                Some(true) => Op::Write,
                Some(false) => Op::Read,
                None => return Err(Fault::Field(at, "0 for a read or 1 for a write")),
            },
            (OpCodes::OddIsWrite, _) if fields.integer(at)? & 1 == 1 => Op::Write,
            (OpCodes::OddIsWrite, _) => Op::Read,
            (OpCodes::Scsi, _) => hexadecimal(text)
                .and_then(scsi_op)
                .ok_or(Fault::Field(at, "a SCSI read or write, such as 28 or 2a"))?,
            (OpCodes::WordsOrBlank, b"") => {
                self.blank_ops += 1;
                return Ok(None);
            }
            (OpCodes::Words | OpCodes::WordsOrBlank, _) => fields.op(at)?,
            (OpCodes::Any, _) => return self.any_op(fields),
        };
        Ok(Some(op))
    }

    /// A flag as a spreadsheet may spell it: `1.0` or `TRUE`.
    fn unusual_flag(&self, fields: Fields<'_, '_>) -> Option<bool> {
        let at = self.table.op;
        match fields.integer(at) {
            Ok(flag @ (0 | 1)) => Some(flag == 1),
            _ if fields.is(at, "true") => Some(true),
            _ => fields.is(at, "false").then_some(false),
        }
    }

    /// Only for a named format, so that five other numbers are not mistaken for DiskSim's.
    fn disksim_flags(&self, text: &[u8]) -> Option<Op> {
        let flags = hexadecimal(text).filter(|_| self.is_format_named)?;
        Some(if flags & 1 == 1 { Op::Read } else { Op::Write })
    }

    fn any_op(&self, fields: Fields<'_, '_>) -> Result<Option<Op>, Fault> {
        let at = self.table.op;
        let coded = self.own_codes.iter().find(|(code, _)| fields.is(at, code));
        match coded.map(|&(_, op)| op).or_else(|| fields.op(at).ok()) {
            None if Rwbs::is_at(fields, at) => Ok(Rwbs::parse(fields, at)?.map(|rwbs| rwbs.op)),
            None => Err(Fault::Field(
                at,
                "a known operation; add codes such as read=1,write=0 to --columns",
            )),
            known => Ok(known),
        }
    }

    /// The operation with its flush or FUA, if [`Self::any_op`] found it in letters that have an F.
    #[inline]
    fn flagged_op(&self, fields: Fields<'_, '_>) -> Option<Rwbs> {
        let at = self.table.op;
        let is_flagged = self.table.op_codes == OpCodes::Any
            && fields.text(at).ok()?.iter().any(|letter| letter.eq_ignore_ascii_case(&b'F'))
            && !self.own_codes.iter().any(|(code, _)| fields.is(at, code))
            && fields.op(at).is_err();
        if is_flagged { Rwbs::parse(fields, at).ok()? } else { None }
    }

    #[inline]
    fn volume<'a>(&self, fields: Fields<'a, '_>) -> Result<VolumeId<'a>, Fault> {
        Ok(match self.table.device {
            DeviceColumn::None => VolumeId::numbered(0),
            DeviceColumn::Number(at) => VolumeId::numbered(fields.integer(at)?),
            DeviceColumn::NameOrNumber(at) => {
                let name = fields.text(at)?;
                integer(name).map_or(VolumeId { name, number: None }, VolumeId::numbered)
            }
            DeviceColumn::HostAndNumber { host, number } => {
                VolumeId { name: fields.text(host)?, number: Some(fields.integer(number)?) }
            }
        })
    }
}

impl LineParser for TableParser {
    fn parse<'a>(&mut self, fields: Fields<'a, '_>) -> Parsed<'a> {
        if !self.table.width.contains(&fields.0.len()) {
            return Err(Fault::FieldCount);
        }
        if let Some(at) = self.table.block_event {
            let letters = fields.text(at)?;
            if letters.len() > 2 || !letters.iter().all(u8::is_ascii_alphabetic) {
                return Err(Fault::Field(at, "the letter of a block event, such as D or C"));
            }
            if BlockEvent::from_letter(letters) != self.wanted {
                return Ok(None);
            }
        }
        let Some(op) = self.op(fields)? else { return Ok(None) };
        let stamp = self.table.time.map_or(Ok(Stamp::default()), |at| fields.stamp(at))?;
        let volume = self.volume(fields)?;
        let (offset, length) = match op {
            Op::Flush => (0, 0),
            _ => (fields.integer(self.table.address)?, fields.integer(self.table.size)?),
        };
        let column = self.table.stream.filter(|_| op == Op::Write);
        let stream = column.map_or(Ok(Stream::DEFAULT), |at| fields.stream(at))?;
        let event = match self.flagged_op(fields) {
            Some(rwbs) => rwbs.event(stamp, volume, offset, length),
            None => Event::new(stamp, volume, op, offset, length),
        };
        Ok(Some(Event { stream, ..event }))
    }

    fn findings(&mut self) -> Findings {
        let blanks = counted_note("lines with no operation, left out", self.blank_ops);
        let notes = self.wanted.map(BlockEvent::note).into_iter().chain(blanks).collect();
        Findings { is_untimed: self.table.time.is_none(), notes, ..Findings::default() }
    }
}
