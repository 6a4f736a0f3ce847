//! Takes pages out of the buffer: evictions, flushes, and the padding that either may need.

use super::policy::{Frame, Room, VictimCost};
use super::{BAD_POLICY, Buffer};
use crate::error::{IoError, IoResult};
use crate::ftl::{PageIo, PageWrite, Payload};
use crate::request::{Context, trace};
use crate::stats::Cause;
use crate::units::{Lbn, Lpn, PageRange, Span, Time};

/// Why the chosen frames are written.
#[derive(Clone, Copy, Debug, PartialEq)]
enum Reason {
    Eviction,
    PaddedEviction,
    /// The policy says which blocks to pad, and one that caches reads keeps the pages.
    Flush,
}

impl Buffer {
    /// Follows the policy until `incoming` can enter, and gives the time when all that ends.
    #[inline(always)]
    pub(super) fn make_room(
        &mut self,
        ftl: &mut dyn PageIo,
        incoming: Lpn,
        cx: Context,
    ) -> IoResult<Time> {
        let mut done = cx.now;
        loop {
            self.chosen.clear();
            let end = match self.policy.make_room(incoming, &mut self.chosen) {
                Room::Ready => return Ok(done),
                Room::Prefetch(block) => self.read_missing(ftl, block, incoming, cx)?,
                Room::Evict => self.write_chosen(ftl, Reason::Eviction, cx)?,
                Room::EvictPadded => self.write_chosen(ftl, Reason::PaddedEviction, cx)?,
            };
            done = done.max(end);
        }
    }

    /// Writes the dirty pages among `pages`. Only a cache keeps them afterwards.
    pub(super) fn write_dirty(
        &mut self,
        ftl: &mut dyn PageIo,
        pages: PageRange,
        cx: Context,
    ) -> IoResult<Time> {
        self.frames.find_dirty(pages, &mut self.chosen);
        if self.chosen.is_empty() { Ok(cx.now) } else { self.write_chosen(ftl, Reason::Flush, cx) }
    }

    fn write_chosen(
        &mut self,
        ftl: &mut dyn PageIo,
        reason: Reason,
        cx: Context,
    ) -> IoResult<Time> {
        if self.chosen.is_empty() || !self.chosen.iter().all(|&frame| self.frames.is_in_use(frame))
        {
            return Err(BAD_POLICY);
        }
        let dirty_before = self.frames.dirty_pages();
        let done = match self.chosen[..] {
            // The commonest case, in which the compiler can do without the loops.
            [only] => {
                self.frames.warm_state(only);
                self.write_by_block(ftl, &[only], reason, cx)
            }
            _ => self.write_in_order(ftl, reason, cx),
        };
        let written = u64::from(dirty_before - self.frames.dirty_pages());
        if reason == Reason::Flush {
            self.stats.pages_flushed += written;
        } else {
            self.stats.pages_evicted += written;
            self.stats.evictions += u64::from(done.is_ok());
        }
        done
    }

    #[inline(never)]
    fn write_in_order(
        &mut self,
        ftl: &mut dyn PageIo,
        reason: Reason,
        cx: Context,
    ) -> IoResult<Time> {
        let mut chosen = std::mem::take(&mut self.chosen);
        chosen.iter().for_each(|&frame| self.frames.warm_state(frame));
        chosen.sort_unstable_by_key(|&frame| self.frames.page(frame));
        chosen.dedup();
        let done = self.write_by_block(ftl, &chosen, reason, cx);
        self.chosen = chosen;
        done
    }

    #[inline(always)]
    fn write_by_block(
        &mut self,
        ftl: &mut dyn PageIo,
        mut frames: &[Frame],
        reason: Reason,
        cx: Context,
    ) -> IoResult<Time> {
        let mut done = cx.now;
        while let &[first, ref rest @ ..] = frames {
            let number = self.shape.block_of(self.frames.page(first));
            let block = self.pages_of(number);
            let count = 1 + rest.partition_point(|&frame| self.frames.page(frame) < block.end);
            trace!(cx, "tier: {reason:?} of {count} pages of block {number}");
            let is_padded = reason == Reason::PaddedEviction
                || reason == Reason::Flush && self.policy.pads_flush(count as u32);
            let (group, later) = frames.split_at(count);
            let written = self.write_group(ftl, group, is_padded.then_some(block), cx)?;
            for &frame in group {
                if reason == Reason::Flush && self.caches_reads && self.frames.is_whole(frame) {
                    self.frames.make_clean(frame);
                    self.policy.cleaned(self.frames.page(frame), frame);
                } else {
                    let was_copied = !self.frames.is_shared(frame);
                    if !was_copied {
                        self.frames.warm_states_after(frame);
                    }
                    let page = self.frames.remove(frame);
                    self.last_copied_victim = was_copied.then_some(page);
                    self.policy.removed(page, frame);
                    self.departures.add(written, cx.now);
                }
            }
            done = done.max(written);
            frames = later;
        }
        Ok(done)
    }

    /// Writes the dirty frames of `group`, and with `padding` all the other pages of that range.
    #[inline(always)]
    fn write_group(
        &mut self,
        ftl: &mut dyn PageIo,
        group: &[Frame],
        padding: Option<PageRange>,
        cx: Context,
    ) -> IoResult<Time> {
        let cost_before = ftl.flash_time();
        let mut ready = cx.now;
        self.pages.clear();
        for &frame in group {
            if self.frames.is_dirty(frame) {
                let payload = match self.complete(ftl, frame, cx) {
                    Err(IoError::Media) => {
                        let sectors = self.frames.dirty_sectors(frame);
                        self.lost_writes.add(self.frames.page(frame), sectors);
                        Payload::Lost
                    }
                    read => {
                        ready = ready.max(read?);
                        self.frames.payload(frame)
                    }
                };
                let write = PageWrite::new(self.frames.page(frame), payload, Cause::Host);
                self.pages.push(write.in_stream(self.frames.stream(frame)));
            }
        }
        let dirty_pages = self.pages.len() as u32;
        if dirty_pages == 0 {
            return Ok(cx.now);
        }
        if let Some(block) = padding {
            ready = ready.max(self.pad(ftl, block, cx)?);
        }
        let done = ftl.write(self.frames.batch(&self.pages, &self.padding), cx.at(ready))?;
        let flash_time = Span(ftl.flash_time().0 - cost_before.0);
        self.policy.written(VictimCost { dirty_pages, padded: padding.is_some(), flash_time });
        Ok(done)
    }

    /// Adds the rest of `block` to the pages about to be written, in the stream of the first.
    #[inline(never)]
    fn pad(&mut self, ftl: &mut dyn PageIo, block: PageRange, cx: Context) -> IoResult<Time> {
        let (page_bytes, dirty) = (self.frames.page_bytes(), self.pages.len());
        // Only a policy that pads pays for a block of RAM.
        self.padding.resize(self.shape.pages_per_block as usize * page_bytes, 0);
        let stream = self.pages[0].stream;
        let (mut next_dirty, mut done) = (0, cx.now);
        for (position, page) in block.iter().enumerate() {
            if next_dirty < dirty && self.pages[next_dirty].page == page {
                next_dirty += 1;
                continue;
            }
            let at = position * page_bytes;
            let payload = match self.frames.find(page).filter(|&frame| !self.frames.is_dirty(frame))
            {
                Some(clean) => {
                    done = self.frames.fills.ready(clean.index(), done);
                    self.frames.payload(clean)
                }
                None => {
                    let into = &mut self.padding[at..at + page_bytes];
                    match ftl.read(PageRange::new(page, 1), into, Cause::Padding, cx) {
                        Err(IoError::Media) => Payload::Lost,
                        read => {
                            done = done.max(read?);
                            Payload::Extra(at)
                        }
                    }
                }
            };
            self.pages.push(PageWrite::new(page, payload, Cause::Padding).in_stream(stream));
        }
        self.pages.sort_unstable_by_key(|write| write.page);
        Ok(done)
    }

    /// Brings the missing pages of `block` into free frames, clean. It leaves out `incoming`, and
    /// any that cannot be read.
    fn read_missing(
        &mut self,
        ftl: &mut dyn PageIo,
        block: Lbn,
        incoming: Lpn,
        cx: Context,
    ) -> IoResult<Time> {
        let mut done = cx.now;
        for page in self.pages_of(block).iter().filter(|&page| page != incoming) {
            if self.frames.find(page).is_some() {
                continue;
            }
            let (frame, free) = self.take_frame(page, cx.now)?;
            let into = self.frames.data_mut(frame);
            match ftl.read(PageRange::new(page, 1), into, Cause::Padding, cx.at(free)) {
                Ok(read) => {
                    done = done.max(read);
                    self.frames.make_whole(frame);
                    self.frames.fills.note(frame.index(), read, cx);
                    self.policy.prefetched(page, frame);
                }
                Err(error) => {
                    self.frames.remove(frame);
                    if error != IoError::Media {
                        return Err(error);
                    }
                }
            }
        }
        Ok(done)
    }

    /// The device's last block may be short.
    #[inline]
    fn pages_of(&self, block: Lbn) -> PageRange {
        let all =
            PageRange::new(Lpn(block.0 * self.shape.pages_per_block), self.shape.pages_per_block);
        PageRange { end: all.end.min(self.end), ..all }
    }
}
