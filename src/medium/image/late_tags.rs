//! The tags of pages whose data is in the file already. Those of several runs share a system call.

use std::io;

use super::layout::Layout;
use crate::host::HostFile;
use crate::medium::tag::RawTag;
use crate::units::Ppn;

/// A killed process loses the pages of these, so they are few.
const WORTH_WRITING: usize = 256;

/// They are of consecutive pages.
pub(super) struct LateTags {
    pub first: Ppn,
    pub tags: Vec<RawTag>,
}

impl LateTags {
    /// Has room for a run of `most_in_a_run` tags, without growing.
    pub fn new(most_in_a_run: usize) -> Self {
        Self { first: Ppn(0), tags: Vec::with_capacity(WORTH_WRITING + most_in_a_run) }
    }

    /// Makes ready for tags from `next` on, by writing those that should not wait for them.
    pub fn continue_at(
        &mut self,
        next: Ppn,
        file: &dyn HostFile,
        layout: &Layout,
    ) -> io::Result<()> {
        if self.tags.len() >= WORTH_WRITING || self.first.index() + self.tags.len() != next.index()
        {
            self.write(file, layout)?;
            self.first = next;
        }
        Ok(())
    }

    /// After an error they are still here, to be read or written again.
    pub fn write(&mut self, file: &dyn HostFile, layout: &Layout) -> io::Result<()> {
        if !self.tags.is_empty() {
            file.write_at(self.tags.as_flattened(), layout.tag_at(self.first))?;
            self.first = self.first + self.tags.len() as u32;
            self.tags.clear();
        }
        Ok(())
    }
}
