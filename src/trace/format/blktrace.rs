//! The binary records of blktrace, in either byte order. Linux's `blktrace_api.h` defines them.

use std::io::{self, BufRead, BufReader, Read, Write};
use std::path::Path;

use super::{BlockEvent, Format};
use crate::error::Error;
use crate::request::Op;
use crate::trace::ReadOptions;
use crate::trace::collector::Collector;
use crate::trace::event::{Event, Findings, VolumeId};
use crate::trace::input::Source;
use crate::trace::number::Stamp;
use crate::units::SECTOR;

/// `BLK_IO_TRACE_MAGIC` with version 7.
const MAGIC: u32 = 0x6561_7407;
const RECORD_BYTES: usize = 48;
const SAMPLE_BYTES: u64 = 256 << 10;
const MINOR_BITS: u32 = 20;

// Categories, which are the upper half of `action`.
const WRITE: u64 = 1 << 17;
const FLUSH: u64 = 1 << 18;
const PASS_THROUGH: u64 = 1 << 25;
const NOTIFY: u64 = 1 << 26;
const DISCARD: u64 = 1 << 29;
const FUA: u64 = 1 << 31;

pub(in crate::trace) fn has_magic(start: &[u8]) -> bool {
    // Any version, so that another gets its own message.
    matches!(start, [_, 0x74, 0x61, 0x65, ..] | [0x65, 0x61, 0x74, _, ..]) && start.contains(&0)
}

/// blktrace writes a file for each CPU, and one of them alone is only a part of the workload.
pub(in crate::trace) fn note_on_other_cpus(path: &Path) -> Option<String> {
    let (stem, cpu) = path.to_str()?.rsplit_once(".blktrace.")?;
    let other = format!("{stem}.blktrace.{}", u8::from(cpu.parse::<u32>().ok()? == 0));
    Path::new(&other).exists().then(|| {
        format!("this is one CPU's part of the capture; blkparse -O -i {stem} -d FILE joins them")
    })
}

/// One `struct blk_io_trace`.
struct Raw([u8; RECORD_BYTES]);

impl Raw {
    /// The next record, past which its payload is skipped.
    fn read(source: &mut impl BufRead) -> io::Result<Option<Self>> {
        if source.fill_buf()?.is_empty() {
            return Ok(None);
        }
        let mut raw = Self([0; RECORD_BYTES]);
        source.read_exact(&mut raw.0)?;
        if raw.field(0, 4) != u64::from(MAGIC) {
            return Err(io::ErrorKind::InvalidData.into());
        }
        let payload = raw.field(46, 2);
        if payload > 0 && io::copy(&mut source.take(payload), &mut io::sink())? < payload {
            return Err(io::ErrorKind::UnexpectedEof.into());
        }
        Ok(Some(raw))
    }

    fn field(&self, offset: usize, size: usize) -> u64 {
        let bytes = self.0[offset..offset + size].iter();
        let append = |value, &byte| value << 8 | u64::from(byte);
        let is_big_endian = self.0[0] == MAGIC.to_be_bytes()[0];
        if is_big_endian { bytes.fold(0, append) } else { bytes.rev().fold(0, append) }
    }

    fn action(&self) -> u64 {
        self.field(28, 4)
    }

    fn block_event(&self) -> Option<BlockEvent> {
        match self.action() & (NOTIFY | PASS_THROUGH | 0xff) {
            1 => Some(BlockEvent::Queued),
            7 => Some(BlockEvent::Issued),
            8 => Some(BlockEvent::Completed),
            12 => Some(BlockEvent::Inserted),
            _ => None,
        }
    }

    /// None if the address is impossible. The device's major number is spelled in `major`.
    fn event<'a>(&self, major: &'a mut Vec<u8>) -> Option<Event<'a>> {
        let has = |category| self.action() & category != 0;
        let length = self.field(24, 4);
        // A flush has no length, and any sector.
        let offset = if length == 0 { 0 } else { self.field(16, 8).checked_mul(SECTOR as u64)? };
        let op = match (has(DISCARD), has(WRITE)) {
            (true, _) => Op::Discard,
            (_, true) => Op::Write,
            _ => Op::Read,
        };
        let device = self.field(36, 4);
        major.clear();
        write!(major, "{}", device >> MINOR_BITS).ok()?;
        let volume = VolumeId { name: major, number: Some(device % (1 << MINOR_BITS)) };
        let event = Event::new(Stamp::whole(self.field(8, 8)), volume, op, offset, length);
        (offset <= Collector::HIGHEST_ADDRESS - length).then_some(Event {
            fua: has(FUA),
            preflush: has(FLUSH),
            ..event
        })
    }
}

pub(in crate::trace) fn read(
    mut source: Source<'_>,
    options: &ReadOptions,
    collector: &mut Collector<'_>,
) -> Result<Findings, Error> {
    let mut sample = Vec::new();
    let sampled = source.by_ref().take(SAMPLE_BYTES).read_to_end(&mut sample);
    sampled.map_err(|error| collector.unreadable(&error))?;
    let mut unread = &sample[..];
    let sampled = std::iter::from_fn(|| Raw::read(&mut unread).ok().flatten());
    let wanted =
        BlockEvent::choose(options.block_event, sampled.filter_map(|raw| raw.block_event()));

    collector.start(Format::Blktrace);
    let mut source = BufReader::with_capacity(1 << 16, sample.chain(source));
    let mut major = Vec::new();
    for number in 1.. {
        let why = match Raw::read(&mut source) {
            Ok(None) => break,
            Ok(Some(raw)) if raw.block_event() != Some(wanted) => continue,
            Ok(Some(raw)) => {
                match raw.event(&mut major) {
                    Some(event) => collector.add(&event, number)?,
                    None => collector
                        .malformed(|| format!("record {number}: the address is beyond 4 EiB"))?,
                }
                continue;
            }
            Err(error) if error.kind() == io::ErrorKind::UnexpectedEof => "the file ends inside it",
            Err(error) if error.kind() == io::ErrorKind::InvalidData => {
                "it is not a blktrace record of version 7, so nothing from here on can be read"
            }
            Err(error) => return Err(collector.unreadable(&error)),
        };
        collector.malformed(|| format!("record {number}: {why}"))?;
        break;
    }
    Ok(Findings { notes: vec![wanted.note()], ..Findings::default() })
}
