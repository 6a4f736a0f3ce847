//! Consecutive pages that wait to be written to the file together.

use std::io::{self, IoSlice};
use std::ops::Range;

use super::late_tags::LateTags;
use super::layout::Layout;
use crate::collections::shared_bytes::SharedBytes;
use crate::host::HostFile;
use crate::medium::tag::{RawTag, Tag};
use crate::units::{CACHE_LINE, Ppn};

/// Short enough that writing one does not keep a request waiting for long.
const RUN_BYTES: usize = 256 << 10;
/// A run without data, which preconditioning makes, writes nothing but this many tags.
pub(super) const TAGS_ALONE: usize = 4096;
/// The last part is always a copy, so that it can take any page.
const MOST_PARTS: usize = 4;

enum Part {
    /// This range of the run's own memory.
    Copied(Range<usize>),
    Shared(SharedBytes),
}

/// Either all its pages have data, or none has because the file holds their zeroes.
pub(super) struct Run {
    pub first: Ppn,
    pub tags: Vec<RawTag>,
    parts: Vec<Part>,
    memory: Vec<u8>,
    /// Where copies start in `memory`, which is aligned for speed.
    start: usize,
}

impl Run {
    pub fn new() -> Self {
        let mut memory = Vec::<u8>::with_capacity(RUN_BYTES + CACHE_LINE);
        let start = memory.as_ptr().addr().wrapping_neg() % CACHE_LINE;
        memory.resize(start, 0);
        let tags = Vec::with_capacity(TAGS_ALONE);
        Self { first: Ppn(0), tags, parts: Vec::with_capacity(MOST_PARTS), memory, start }
    }

    pub fn end(&self) -> usize {
        self.first.index() + self.tags.len()
    }

    pub fn has_data(&self) -> bool {
        !self.parts.is_empty()
    }

    /// Runs end at multiples of their size, as the host's folios do.
    #[inline]
    pub fn is_full(&self, page_size: usize) -> bool {
        match self.has_data() {
            true => (self.end() * page_size).is_multiple_of(RUN_BYTES),
            false => self.end().is_multiple_of(TAGS_ALONE),
        }
    }

    /// Its data, in order.
    pub fn parts(&self) -> impl Iterator<Item = &[u8]> {
        self.parts.iter().map(|part| match part {
            Part::Copied(range) => &self.memory[range.clone()],
            Part::Shared(bytes) => bytes,
        })
    }

    #[inline]
    pub fn push_tag(&mut self, tag: &Tag) {
        self.tags.push(tag.encode());
    }

    /// Adds `data` without a copy if it lies in `offered`, and says whether it did.
    #[inline]
    pub fn share(&mut self, data: &[u8], offered: &SharedBytes) -> bool {
        if let Some(Part::Shared(last)) = self.parts.last_mut()
            && last.grow_by(data)
        {
            return true;
        }
        let shared = offered.share(data).filter(|_| self.parts.len() + 1 < MOST_PARTS);
        shared.map(|shared| self.parts.push(Part::Shared(shared))).is_some()
    }

    /// Adds a copy of `data`, filled with zeroes to `length`.
    #[inline]
    pub fn copy(&mut self, data: &[u8], length: usize) {
        let range = self.memory.len()..self.memory.len() + length;
        self.memory.extend_from_slice(data);
        self.memory.resize(range.end, 0);
        match self.parts.last_mut() {
            Some(Part::Copied(last)) => last.end = range.end,
            _ => self.parts.push(Part::Copied(range)),
        }
    }

    /// Writes the run's data and moves its tags to `late`, so that a killed process leaves no tag
    /// without its data. After an error the run is as it was, to be read or written again.
    pub fn write(
        &mut self,
        late: &mut LateTags,
        file: &dyn HostFile,
        layout: &Layout,
    ) -> io::Result<()> {
        late.continue_at(self.first, file, layout)?;
        let mut slices = [IoSlice::new(&[]); MOST_PARTS];
        for (slice, part) in slices.iter_mut().zip(self.parts()) {
            *slice = IoSlice::new(part);
        }
        file.write_parts_at(&slices[..self.parts.len()], layout.data_at(self.first))?;
        late.tags.append(&mut self.tags);
        self.parts.clear();
        self.memory.truncate(self.start);
        Ok(())
    }
}
