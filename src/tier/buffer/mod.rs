//! The buffer. A policy decides which pages leave; all that touches data is written once, here.

mod departures;
mod lost_writes;
pub mod policy;
mod writeback;

use departures::Departures;
use lost_writes::LostWrites;
use policy::{Access, Frame, Policy, Shape};

use super::direct::read_through;
use super::frames::{Frames, Half};
use super::{Piece, Poller, SectorRange, Tier};
use crate::collections::shared_bytes::SharedBytes;
use crate::config::{Config, Writeback};
use crate::error::{Error, IoError, IoResult};
use crate::ftl::{Dimensions, PageIo, PageWrite};
use crate::request::{Context, trace};
use crate::stats::{BufferStats, Cause, Stats};
use crate::units::{Bytes, Lpn, PageRange, SECTOR, Span, Time};

/// With `background`, one frame in this many is kept free or on its way to flash.
const HEADROOM: u32 = 8;
/// Pages of a stream leave in the order that they came, long after the processor's cache lost them.
/// So each write fetches the page this far past the last victim, which the next write will evict.
const VICTIM_LOOKAHEAD: u32 = 2;
/// A long write fetches the index's entry for the page this far ahead.
const SEARCH_LOOKAHEAD: u32 = 16;

const BAD_POLICY: IoError =
    IoError::BrokenRule("the buffer's policy named no victim, or one that is not held");

pub(crate) struct Buffer {
    policy: Box<dyn Policy>,
    shape: Shape,
    /// Where the flash ends.
    end: Lpn,
    caches_reads: bool,
    on_demand: bool,
    frames: Frames,
    departures: Departures,
    stats: BufferStats,
    lost_writes: LostWrites,
    /// The page that left last, unless it was shared. The flash fetches those many at a time.
    last_copied_victim: Option<Lpn>,
    /// The memory that the next write lies in.
    offered: Option<SharedBytes>,
    chosen: Vec<Frame>,
    pages: Vec<PageWrite>,
    padding: Vec<u8>,
    scratch: Vec<u8>,
}

impl Buffer {
    pub fn new(
        below: Dimensions,
        config: &Config,
        policy: impl FnOnce(&Shape) -> Result<Box<dyn Policy>, Error>,
    ) -> Result<Self, Error> {
        let count = (config.buffer.size_or_default().0 / u64::from(below.page_size)) as u32;
        if count == 0 {
            let why = "that is less than one page; for no buffer, set buffer.policy to none";
            return Err(config.invalid("buffer.size", why));
        }
        let on_demand = config.buffer.writeback == Writeback::OnDemand;
        let per_unit = |time: Span| Span(time.0 / u64::from(config.flash.units_per_page()));
        let shape = Shape {
            frames: if on_demand { count } else { count - count / HEADROOM },
            pages_per_block: below.pages_per_block,
            sectors_per_page: below.page_size / SECTOR as u32,
            log_blocks: below.log_blocks,
            read: per_unit(config.timing.read),
            program: per_unit(config.timing.program),
            erase: config.timing.erase,
        };
        let policy = policy(&shape)?;
        Ok(Self {
            caches_reads: policy.caches_reads(),
            policy,
            shape,
            end: Lpn(below.pages),
            on_demand,
            frames: Frames::new(count, below.page_bytes, config)?,
            departures: Departures::new(count),
            stats: BufferStats::default(),
            lost_writes: LostWrites::default(),
            last_copied_victim: None,
            offered: None,
            chosen: Vec::with_capacity(count as usize),
            pages: Vec::with_capacity(below.pages_per_block as usize),
            padding: Vec::new(),
            scratch: vec![0; below.page_bytes],
        })
    }

    /// The offset and length of `pages`.
    fn bytes_of(&self, pages: PageRange) -> (Bytes, Bytes) {
        let page_size = u64::from(self.shape.sectors_per_page) * SECTOR as u64;
        let bytes = |count: u32| Bytes(u64::from(count) * page_size);
        (bytes(pages.start.0), bytes(pages.len()))
    }

    /// The frame of a stream that is worth fetching now.
    #[inline]
    fn leaving_soon(&self) -> Option<Frame> {
        self.frames.find(Lpn(self.last_copied_victim?.0.saturating_add(VICTIM_LOOKAHEAD)))
    }

    /// Gives `page` a free frame, and the time from which it is free.
    #[inline(always)]
    fn take_frame(&mut self, page: Lpn, now: Time) -> IoResult<(Frame, Time)> {
        let free = self.departures.take(self.frames.free_frames(), now);
        Ok((self.frames.insert(page).ok_or(BAD_POLICY)?, free))
    }

    /// Makes room for `page` and gives it a frame, with the time that the request must wait for.
    #[inline(always)]
    fn admit(&mut self, ftl: &mut dyn PageIo, page: Lpn, cx: Context) -> IoResult<(Frame, Time)> {
        let evicted = self.make_room(ftl, page, cx)?;
        let (frame, free) = self.take_frame(page, cx.now)?;
        Ok((frame, if self.on_demand { free.max(evicted) } else { free }))
    }

    /// Reads the sectors that a partly written frame lacks, and gives the time when it has them all.
    #[inline(always)]
    fn complete(&mut self, ftl: &mut dyn PageIo, frame: Frame, cx: Context) -> IoResult<Time> {
        if self.frames.dirty_sectors(frame) == self.frames.all_sectors {
            return Ok(cx.now);
        }
        self.fill_in(ftl, frame, cx)
    }

    fn fill_in(&mut self, ftl: &mut dyn PageIo, frame: Frame, cx: Context) -> IoResult<Time> {
        if self.frames.is_whole(frame) {
            return Ok(self.frames.fills.ready(frame.index(), cx.now));
        }
        let (page, mut done) = (self.frames.page(frame), cx.now);
        if ftl.is_mapped(page) {
            done = ftl.read(PageRange::new(page, 1), &mut self.scratch, Cause::Host, cx)?;
        } else {
            self.scratch.fill(0);
        }
        let missing = self.frames.all_sectors.without(self.frames.dirty_sectors(frame));
        missing.copy(&self.scratch, self.frames.data_mut(frame));
        self.frames.make_whole(frame);
        self.frames.fills.note(frame.index(), done, cx);
        Ok(done)
    }

    fn read_held(
        &mut self,
        ftl: &mut dyn PageIo,
        piece: Piece,
        frame: Frame,
        data: &mut [u8],
        cx: Context,
    ) -> IoResult<Time> {
        let was_written = piece.sectors().without(self.frames.dirty_sectors(frame)).is_empty();
        let hit = was_written || self.frames.is_whole(frame);
        let done = if was_written { cx.now } else { self.complete(ftl, frame, cx)? };
        self.stats.hits += u64::from(hit);
        let page = piece.page;
        trace!(cx, "tier: read page {page} from frame {frame}");
        piece.load(self.frames.data(frame), data);
        if self.caches_reads {
            self.policy.hit(Access::read(page, frame));
        }
        Ok(done)
    }

    /// Reads a page that is not held, and keeps it.
    fn read_and_keep(
        &mut self,
        ftl: &mut dyn PageIo,
        piece: Piece,
        data: &mut [u8],
        cx: Context,
    ) -> IoResult<Time> {
        let alone = PageRange::new(piece.page, 1);
        let (frame, free) = match self.admit(ftl, piece.page, cx) {
            Ok(admitted) => admitted,
            // Flash that takes no more writes must still be readable.
            Err(IoError::WornOut | IoError::Host(_)) => {
                let done = ftl.read(alone, &mut self.scratch, Cause::Host, cx)?;
                piece.load(&self.scratch, data);
                return Ok(done);
            }
            Err(error) => return Err(error),
        };
        let read = ftl.read(alone, self.frames.data_mut(frame), Cause::Host, cx.at(free));
        let done = read.inspect_err(|_| _ = self.frames.remove(frame))?;
        self.frames.make_whole(frame);
        self.frames.fills.note(frame.index(), done, cx);
        piece.load(self.frames.data(frame), data);
        self.policy.inserted(Access::read(piece.page, frame));
        Ok(done)
    }
}

impl Tier for Buffer {
    fn read(
        &mut self,
        ftl: &mut dyn PageIo,
        range: SectorRange,
        data: &mut [u8],
        cx: Context,
    ) -> IoResult<Time> {
        let all = range.pages();
        self.stats.accesses += u64::from(all.len());
        let (mut page, mut done) = (all.start, cx.now);
        while page < all.end {
            let mut next = page + 1;
            done = done.max(match self.frames.find(page) {
                Some(frame) => self.read_held(ftl, range.piece(page), frame, data, cx)?,
                None if self.caches_reads => {
                    self.read_and_keep(ftl, range.piece(page), data, cx)?
                }
                None => {
                    while next < all.end && self.frames.find(next).is_none() {
                        next = next + 1;
                    }
                    let missing = PageRange { start: page, end: next };
                    read_through(ftl, range, missing, data, &mut self.scratch, cx)?
                }
            });
            page = next;
        }
        Ok(done)
    }

    fn write(
        &mut self,
        ftl: &mut dyn PageIo,
        range: SectorRange,
        data: &[u8],
        cx: Context,
        poller: &mut Poller<'_>,
    ) -> IoResult<Time> {
        self.policy.write_arrived(range.offset, range.length);
        let offered = self.offered.take();
        let mut done = cx.now;
        for piece in range.pieces() {
            poller.poll_if_due(piece.at, ftl);
            if offered.is_some() {
                self.frames.warm_search(Lpn(piece.page.0.saturating_add(SEARCH_LOOKAHEAD)));
            }
            let leaving_soon = if data.is_empty() { None } else { self.leaving_soon() };
            self.frames.warm_bytes(leaving_soon, Half::First);
            let held = self.frames.find(piece.page);
            let (frame, free) = match held {
                Some(frame) => (frame, cx.now),
                None => self.admit(ftl, piece.page, cx)?,
            };
            done = done.max(free);
            self.frames.warm_bytes(leaving_soon, Half::Second);
            self.frames.store(frame, &piece, data, offered.as_ref());
            let newly_dirty_sectors = self.frames.make_dirty(frame, piece.sectors(), cx.stream);
            if !self.lost_writes.is_empty() {
                self.lost_writes.remove(piece.page, piece.sectors());
            }
            let access = Access { page: piece.page, frame, write: true, newly_dirty_sectors };
            let page = piece.page;
            trace!(cx, "tier: write page {page} to frame {frame}");
            self.stats.accesses += 1;
            if held.is_some() {
                self.stats.hits += 1;
                self.policy.hit(access);
            } else {
                self.policy.inserted(access);
            }
        }
        Ok(done)
    }

    fn offer(&mut self, bytes: &SharedBytes) {
        self.offered = Some(bytes.clone());
    }

    fn discard(&mut self, ftl: &mut dyn PageIo, pages: PageRange, cx: Context) -> IoResult<Time> {
        let (offset, length) = self.bytes_of(pages);
        self.policy.discard_arrived(offset, length);
        let done = ftl.discard(pages, cx);
        if done.is_ok() {
            self.lost_writes.remove_pages(pages);
        }
        self.frames.find_all(pages, &mut self.chosen);
        for &frame in &self.chosen {
            // A discard that failed half-way has unmapped some pages and not the others.
            if !ftl.is_mapped(self.frames.page(frame)) {
                self.policy.removed(self.frames.remove(frame), frame);
            }
        }
        done
    }

    fn flush(&mut self, ftl: &mut dyn PageIo, pages: PageRange, cx: Context) -> IoResult<Time> {
        let (offset, length) = self.bytes_of(pages);
        self.policy.flush_arrived(offset, length);
        let recorded = ftl.record_discards(pages, cx)?;
        Ok(self.write_dirty(ftl, pages, cx)?.max(recorded))
    }

    fn take_lost_write(&mut self, range: SectorRange) -> bool {
        self.lost_writes.take(range)
    }

    fn holds_data(&self, ftl: &dyn PageIo, page: Lpn) -> bool {
        ftl.is_mapped(page) || self.frames.has_dirty(page)
    }

    fn frames(&self) -> Option<&Frames> {
        Some(&self.frames)
    }

    fn writes_through(&self) -> bool {
        false
    }

    fn report(&self, stats: &mut Stats) {
        stats.buffer =
            BufferStats { dirty_pages: self.frames.dirty_pages().into(), ..self.stats.clone() };
        self.policy.report(&mut stats.buffer);
    }

    fn reset_stats(&mut self) {
        self.stats = BufferStats::default();
        self.policy.reset_report();
    }
}
