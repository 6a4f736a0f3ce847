//! Gathers consecutive programs, so that they reach the file in two system calls.

use std::io;

use super::layout::Layout;
use crate::medium::host_file::HostFile;
use crate::medium::tag::{RawTag, Tag};
use crate::units::Ppn;

/// Small enough to stay in the processor's cache between being filled and being written.
const STAGING_BYTES: usize = 256 << 10;

/// One run of pages. Either all have data, or none has because the file holds their zeroes.
pub(super) struct Staging {
    page_size: usize,
    first: Ppn,
    tags: Vec<RawTag>,
    data: Vec<u8>,
}

impl Staging {
    pub fn new(page_size: usize) -> Self {
        Self {
            page_size,
            first: Ppn(0),
            tags: Vec::with_capacity(STAGING_BYTES / page_size),
            data: Vec::with_capacity(STAGING_BYTES),
        }
    }

    /// Whether `page` can join the run. Runs end at multiples of their size, as host folios do.
    pub fn continues_with(&self, page: Ppn, has_data: bool) -> bool {
        page.index() == self.first.index() + self.tags.len()
            && !(page.index() * self.page_size).is_multiple_of(STAGING_BYTES)
            && has_data != self.data.is_empty()
    }

    /// Adds a page to an empty run or one that it continues. Short data is filled with zeroes.
    pub fn push(&mut self, page: Ppn, tag: &Tag, data: Option<&[u8]>) {
        if self.tags.is_empty() {
            self.first = page;
        }
        self.tags.push(tag.encode());
        if let Some(data) = data {
            self.data.extend_from_slice(data);
            self.data.resize(self.tags.len() * self.page_size, 0);
        }
    }

    /// Data goes first, so that a killed process leaves no tag without it. After an error the
    /// run is still here, to be read or written again.
    pub fn write_out(&mut self, file: &dyn HostFile, layout: &Layout) -> io::Result<()> {
        file.write_at(&self.data, layout.data_at(self.first))?;
        file.write_at(self.tags.as_flattened(), layout.tag_at(self.first))?;
        self.tags.clear();
        self.data.clear();
        Ok(())
    }

    /// Puts staged data over `pages`, which were read from the file at `first`.
    pub fn overlay_data(&self, first: Ppn, pages: &mut [u8]) {
        let at = |page: Ppn| page.index() * self.page_size;
        overlay(&self.data, at(self.first), pages, at(first));
    }

    pub fn overlay_tags(&self, first: Ppn, tags: &mut [RawTag]) {
        overlay(&self.tags, self.first.index(), tags, first.index());
    }
}

/// Copies where two slices overlap, given where each starts.
fn overlay<T: Copy>(from: &[T], from_at: usize, to: &mut [T], to_at: usize) {
    let start = from_at.max(to_at);
    let end = (from_at + from.len()).min(to_at + to.len());
    if start < end {
        to[start - to_at..end - to_at].copy_from_slice(&from[start - from_at..end - from_at]);
    }
}
