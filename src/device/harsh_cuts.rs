//! `faults.cut_loses`: cuts that lose more of the unflushed writes than the buffer happens to hold.
//!
//! Requests take their usual path, after the pages that they replace have been read and kept. When
//! the power returns, those pages are written again as the cut is to leave them.

use super::Device;
use super::unflushed::Unflushed;
use crate::config::CutLoses;
use crate::error::{IoError, IoResult};
use crate::request::{Completion, Context, Data, Op, Request};
use crate::tier::{Poller, SectorRange, Tier};
use crate::units::{Bytes, Lpn, PageRange, Time};

impl Device {
    /// Starts or stops keeping unflushed pages, as the settings now say.
    pub(super) fn fit_unflushed(&mut self) {
        // A capacitor saves every acknowledged write.
        if self.config.faults.cut_loses == CutLoses::Buffer || self.tier.is_on() {
            self.unflushed = None;
        } else if self.unflushed.is_none() {
            self.unflushed = Some(Unflushed::new(self.logical_page_size()));
        }
    }

    /// Carries out a request, and keeps what is needed to undo it.
    #[cold]
    pub(super) fn carry_out_revocably(
        &mut self,
        request: &Request,
        data: &mut Data<'_>,
        cx: Context,
        poller: &mut Poller<'_>,
    ) -> IoResult<Completion> {
        let is_change = matches!(request.op, Op::Write | Op::Discard);
        let range = self.range_within(request.offset, request.length).filter(|_| is_change);
        let kept = range.map_or(Ok(()), |range| self.keep_old_pages(request.op, range.pages(), cx));
        let result = kept.and_then(|()| self.carry_out(request, data, cx, poller));
        let Some(unflushed) = &mut self.unflushed else { return result };
        match (range, &result) {
            (None, Ok(_)) if request.op == Op::Flush => unflushed.clear(),
            (Some(range), Ok(_)) if request.fua => unflushed.add_durable(range, data),
            (Some(range), Ok(_) | Err(IoError::PowerCut)) => unflushed.add(cx.request, range, data),
            _ => {}
        }
        if unflushed.shrink_to(self.config.faults.cut_memory) {
            self.note_full_memory();
        }
        result
    }

    /// Reads the pages that are about to change for the first time since the last flush.
    fn keep_old_pages(&mut self, op: Op, mut pages: PageRange, cx: Context) -> IoResult<()> {
        let memory = self.config.faults.cut_memory;
        let mut room = self.unflushed.as_ref().map_or(0, |it| it.pages_within(memory));
        while pages.start < pages.end {
            let page = pages.start;
            let holds_data = self.tier.holds_data(&self.ftl, page);
            if op == Op::Discard && !holds_data {
                pages.start = page + self.tier.allocation(&self.ftl, pages).pages.max(1);
                continue;
            }
            if room == 0 {
                self.note_full_memory();
                break;
            }
            room -= 1;
            pages.start = page + 1;
            if self.unflushed.as_ref().is_some_and(|unflushed| unflushed.has(page)) {
                continue;
            }
            let mut old = self.zeroes.clone();
            if holds_data && let Some(range) = self.range_of(page) {
                let length = old.len().min(range.length.0 as usize);
                match self.tier.read(&mut self.ftl, range, &mut old[..length], cx) {
                    Ok(_) => {}
                    // The write may be just what mends the page.
                    Err(IoError::Media) => continue,
                    Err(error) => return Err(error),
                }
            }
            if let Some(unflushed) = &mut self.unflushed {
                unflushed.begin(page, old, cx.stream);
            }
        }
        Ok(())
    }

    /// The last step of a recovery. If it is cut short, the next recovery does it again.
    pub(super) fn revoke_unflushed(&mut self) -> IoResult<()> {
        let Some(mut unflushed) = self.unflushed.take() else { return Ok(()) };
        let rewritten = self.rewrite(&unflushed);
        if rewritten != Err(IoError::PowerCut) {
            unflushed.clear();
        }
        self.unflushed = Some(unflushed);
        match rewritten {
            Ok(()) | Err(IoError::PowerCut) => rewritten,
            Err(error) => {
                self.notify(format!("a cut lost less than faults.cut_loses asks: {error}"));
                Ok(())
            }
        }
    }

    fn rewrite(&mut self, unflushed: &Unflushed) -> IoResult<()> {
        let rng = self.config.rng(&format!("losses of cut {}", self.power_cuts));
        let cx = self.new_context(Time(0));
        self.ftl.start_request(cx);
        self.rewind_zones(&unflushed.zones, &mut rng.clone(), cx)?;
        for (page, stream, data) in
            unflushed.after_cut(self.config.faults.cut_loses, self.sector_size(), rng)
        {
            if self.is_read_only() {
                break;
            }
            let Some(range) = self.range_of(page) else { continue };
            if data != self.zeroes {
                let data = &data[..range.length.0 as usize];
                let cx = cx.in_stream(stream);
                self.tier.write(&mut self.ftl, range, data, cx, &mut Poller::default())?;
            } else if self.tier.holds_data(&self.ftl, page) {
                self.tier.discard(&mut self.ftl, range.pages(), cx)?;
            }
        }
        let all = self.all_sectors().pages();
        self.tier.flush(&mut self.ftl, all, cx)?;
        self.ftl.finish_programs(cx.now);
        self.tier.sync_job(&mut self.ftl)?.run()?;
        // This took no time, since to the host it happened before the cut.
        self.restart_timing();
        Ok(())
    }

    fn logical_page_size(&self) -> Bytes {
        Bytes(self.ftl.geometry().page_size.into())
    }

    /// The device may end within its last page.
    fn range_of(&self, page: Lpn) -> Option<SectorRange> {
        let size = self.logical_page_size();
        self.range_within(Bytes(u64::from(page.0) * size.0), size)
    }

    fn note_full_memory(&mut self) {
        self.notify(
            "unflushed writes outgrew faults.cut_memory, so a cut would treat some of them as with \
             faults.cut_loses = \"buffer\""
                .into(),
        );
    }
}
