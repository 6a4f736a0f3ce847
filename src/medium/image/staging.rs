//! Gathers consecutive programs into runs, the data of each of which is one write to the file.
//!
//! A few runs can wait, so that a live device writes them while it has nothing else to do.

use std::collections::VecDeque;
use std::io;

use super::late_tags::LateTags;
use super::layout::Layout;
use super::run::{Run, TAGS_ALONE};
use crate::collections::shared_bytes::SharedBytes;
use crate::host::HostFile;
use crate::medium::tag::{RawTag, Tag};
use crate::units::Ppn;

/// Enough for a 1 MiB write, wherever it starts.
const MOST_RUNS: usize = 6;

pub(super) struct Staging {
    page_size: usize,
    /// Oldest first.
    runs: VecDeque<Run>,
    /// Last in, first out, so that the run used next is still in the processor's cache.
    spare: Vec<Run>,
    late: LateTags,
    /// Pages that lie in this memory need no copy.
    offered: Option<SharedBytes>,
}

impl Staging {
    pub fn new(page_size: usize) -> Self {
        Self {
            page_size,
            runs: VecDeque::with_capacity(MOST_RUNS),
            spare: (0..MOST_RUNS).map(|_| Run::new()).collect(),
            late: LateTags::new(TAGS_ALONE),
            offered: None,
        }
    }

    #[inline]
    pub fn offer(&mut self, bytes: &SharedBytes) {
        if !self.offered.as_ref().is_some_and(|offered| offered.has_same_memory(bytes)) {
            self.offered = Some(bytes.clone());
        }
    }

    /// Whether `page` can join the newest run.
    pub fn continues_with(&self, page: Ppn, has_data: bool) -> bool {
        self.runs.back().is_some_and(|run| {
            page.index() == run.end() && !run.is_full(self.page_size) && has_data == run.has_data()
        })
    }

    /// Starts a run at `page`, writing the oldest if there are too many.
    pub fn start_run(&mut self, page: Ppn, file: &dyn HostFile, layout: &Layout) -> io::Result<()> {
        if self.spare.is_empty() {
            self.write_oldest(file, layout)?;
        }
        if let Some(mut run) = self.spare.pop() {
            run.first = page;
            self.runs.push_back(run);
        }
        Ok(())
    }

    /// Adds a page to the newest run. Short data is filled with zeroes.
    pub fn push(&mut self, tag: &Tag, data: Option<&[u8]>) {
        let Some(run) = self.runs.back_mut() else { return };
        run.push_tag(tag);
        let Some(data) = data else { return };
        let offered = self.offered.as_ref().filter(|_| data.len() == self.page_size);
        if !offered.is_some_and(|offered| run.share(data, offered)) {
            run.copy(data, self.page_size);
        }
    }

    /// Whether the oldest run can grow no more.
    pub fn has_finished_run(&self) -> bool {
        self.runs.len() > 1 || self.runs.front().is_some_and(|run| run.is_full(self.page_size))
    }

    pub fn write_oldest(&mut self, file: &dyn HostFile, layout: &Layout) -> io::Result<()> {
        let Some(run) = self.runs.front_mut() else { return Ok(()) };
        run.write(&mut self.late, file, layout)?;
        self.spare.extend(self.runs.pop_front());
        Ok(())
    }

    pub fn write_out(&mut self, file: &dyn HostFile, layout: &Layout) -> io::Result<()> {
        self.offered = None;
        (0..self.runs.len()).try_for_each(|_| self.write_oldest(file, layout))?;
        self.late.write(file, layout)
    }

    /// Puts staged data over `pages`, which were read from the file at `first`.
    pub fn overlay_data(&self, first: Ppn, pages: &mut [u8]) {
        let at = |page: Ppn| page.index() * self.page_size;
        for run in &self.runs {
            let mut part_at = at(run.first);
            for part in run.parts() {
                overlay(part, part_at, pages, at(first));
                part_at += part.len();
            }
        }
    }

    pub fn overlay_tags(&self, first: Ppn, tags: &mut [RawTag]) {
        overlay(&self.late.tags, self.late.first.index(), tags, first.index());
        for run in &self.runs {
            overlay(&run.tags, run.first.index(), tags, first.index());
        }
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
