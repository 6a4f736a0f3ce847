//! A checkpoint starts the other half with what only RAM holds.
//!
//! It is drafted a little with each request, so that none waits for all of it. Meanwhile new records
//! go to both halves. The draft counts from its last record on, which is written once the pages that
//! left RAM before their turn have been synced.

use super::Journal;
use super::format::{Kind, RECORD_BYTES, Record};
use super::tail::{Draft, Step, Tail};
use crate::error::IoResult;
use crate::ftl::{EVERY_PAGE, PageIo};
use crate::host::SyncNeed;
use crate::tier::frames::{Frame, Frames};
use crate::units::{Bytes, Lpn, PageRange};

/// A draft begins when one part in this many of the half is left.
const ROOM_TO_BEGIN: u64 = 4;
/// With only this part left, writes had better wait for the sync that the draft needs.
const ROOM_TO_HURRY: u64 = 16;
/// Bytes copied for each that a request records. A full buffer then takes a third of the room.
const PACE: u64 = 4;

/// What a crash would lose without the journal.
pub(crate) struct OnlyInRam<'a> {
    pub ftl: &'a dyn PageIo,
    pub frames: Option<&'a Frames>,
    pub page_size: Bytes,
    pub capacity: Bytes,
}

impl Journal {
    /// Whether it is time for a draft. That overwrites the last checkpoint but one, so the last must
    /// be durable.
    #[inline]
    pub fn wants_draft(&self) -> bool {
        self.draft.is_none() && self.has_room_below(ROOM_TO_BEGIN) && self.is_synced(self.began_at)
    }

    /// Starts a draft, in place of any other. Only `with_discards` copies those of the FTL.
    pub fn begin_draft(&mut self, with_discards: bool) -> IoResult<()> {
        let generation = self.tail.generation + 1;
        let tail = Tail { generation, length: 0, link: self.header().first_link() };
        let next = if with_discards { Step::Discard(Lpn(0)) } else { Step::Frame(Frame(0)) };
        self.draft = Some(Draft { tail, next });
        let start = Record::new(Kind::Start, [generation, self.salts.u64(..)]);
        self.extend_draft(|journal, tail| journal.push(tail, start, &[]))
    }

    /// Copies the share of a request that has recorded `recorded` bytes. That must be more than 0,
    /// or a sync from before the request could pass for a later one.
    pub fn copy_some(&mut self, ram: &OnlyInRam<'_>, recorded: u64) -> IoResult<()> {
        let Some(Draft { mut next, .. }) = self.draft else { return Ok(()) };
        self.extend_draft(|journal, tail| {
            let mut credit = recorded.saturating_mul(PACE);
            while credit > 0 && !matches!(next, Step::Sync(_)) {
                let before = tail.length;
                next = journal.take_step(tail, next, ram)?;
                credit = credit.saturating_sub((tail.length - before).max(RECORD_BYTES as u64));
            }
            Ok(())
        })?;
        self.draft = self.draft.map(|draft| Draft { next, ..draft });
        Ok(())
    }

    /// Whether the draft is whole, and the host has synced what it had to.
    #[inline]
    pub fn can_end_draft(&self) -> bool {
        self.awaited_sync().is_some_and(|position| self.is_synced(position))
    }

    /// Makes the draft the half that counts. All that it lacks must be in the host's files.
    pub fn end_draft(&mut self) -> IoResult<()> {
        let end = Record::new(Kind::Checkpoint, [0, 0]);
        self.extend_draft(|journal, tail| journal.push(tail, end, &[]))?;
        if let Some(draft) = self.draft.take() {
            (self.tail, self.is_stale) = (draft.tail, false);
            self.began_at = self.position();
        }
        Ok(())
    }

    /// How soon the next checkpoint needs a sync.
    #[inline]
    pub fn sync_need(&self) -> SyncNeed {
        if self.is_synced(self.awaited_sync().unwrap_or(self.began_at)) {
            SyncNeed::None
        } else if self.has_room_below(ROOM_TO_HURRY) {
            SyncNeed::Urgent
        } else {
            SyncNeed::Soon
        }
    }

    /// Adds what `push` does to the draft, if there is one. An error makes the journal stale.
    #[inline]
    pub(super) fn extend_draft(
        &mut self,
        push: impl FnOnce(&mut Self, &mut Tail) -> IoResult<()>,
    ) -> IoResult<()> {
        let Some(draft) = self.draft.take() else { return Ok(()) };
        let tail = self.extend(draft.tail, push)?;
        self.draft = Some(Draft { tail, ..draft });
        Ok(())
    }

    fn take_step(&mut self, tail: &mut Tail, step: Step, ram: &OnlyInRam<'_>) -> IoResult<Step> {
        match step {
            Step::Discard(start) => {
                let Some(page) = ram.ftl.first_unrecorded(PageRange { start, ..EVERY_PAGE }) else {
                    return Ok(Step::Frame(Frame(0)));
                };
                let offset = u64::from(page.0) * ram.page_size.0;
                self.push_discard(tail, offset..ram.capacity.0.min(offset + ram.page_size.0))?;
                // Later writes to the page must follow the discard now, since they may leave RAM
                // before their frame's turn.
                if let Some(frames) = ram.frames
                    && let Some(frame) = frames.find(page)
                {
                    self.push_frame(tail, frames, frame)?;
                }
                Ok(Step::Discard(page + 1))
            }
            Step::Frame(frame) => match ram.frames.filter(|frames| frame.0 < frames.count()) {
                Some(frames) => {
                    self.push_frame(tail, frames, frame)?;
                    Ok(Step::Frame(frame + 1))
                }
                None => Ok(Step::Sync(self.position())),
            },
            Step::Sync(_) => Ok(step),
        }
    }

    fn push_frame(&mut self, tail: &mut Tail, frames: &Frames, frame: Frame) -> IoResult<()> {
        let stream = frames.stream(frame);
        (frames.dirty_runs(frame))
            .try_for_each(|(offset, data)| self.push_write(tail, offset, stream, data))
    }

    fn awaited_sync(&self) -> Option<u64> {
        match self.draft?.next {
            Step::Sync(position) => Some(position),
            Step::Discard(_) | Step::Frame(_) => None,
        }
    }

    fn has_room_below(&self, part: u64) -> bool {
        let half = self.header().half_bytes();
        half - self.tail.length < half / part
    }
}
