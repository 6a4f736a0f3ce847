//! `none`: requests go straight to the FTL.

use super::interface::Tier;
use super::poller::Poller;
use super::range::SectorRange;
use crate::error::IoResult;
use crate::ftl::{Batch, Dimensions, PageIo, PageWrite, Payload};
use crate::request::Context;
use crate::stats::Cause;
use crate::units::{Lpn, PageRange, Time};

pub(crate) struct Direct {
    below: Dimensions,
    pages: Vec<PageWrite>,
    /// A request's first and last page, where it covers only part of them.
    edges: Vec<u8>,
}

impl Direct {
    pub fn new(below: Dimensions) -> Self {
        Self {
            below,
            pages: Vec::with_capacity(below.pages_per_block as usize),
            edges: vec![0; 2 * below.page_bytes],
        }
    }
}

/// Reads `pages` of `range` from the FTL into the request's `data`. `scratch` is one page.
pub(super) fn read_through(
    ftl: &mut dyn PageIo,
    range: SectorRange,
    pages: PageRange,
    data: &mut [u8],
    scratch: &mut [u8],
    cx: Context,
) -> IoResult<Time> {
    let whole_end = range.whole_pages().end.min(pages.end);
    let (mut page, mut done) = (pages.start, cx.now);
    while page < pages.end {
        let piece = range.piece(page);
        let run = PageRange { start: page, end: if piece.whole { whole_end } else { page + 1 } };
        if piece.whole {
            let from = piece.at.min(data.len());
            let into = &mut data[from..][..run.len() as usize * scratch.len()];
            done = done.max(ftl.read(run, into, Cause::Host, cx)?);
        } else {
            done = done.max(ftl.read_part(page, piece.inside.clone(), scratch, cx)?);
            piece.load(scratch, data);
        }
        page = run.end;
    }
    Ok(done)
}

impl Tier for Direct {
    fn read(
        &mut self,
        ftl: &mut dyn PageIo,
        range: SectorRange,
        data: &mut [u8],
        cx: Context,
    ) -> IoResult<Time> {
        let scratch = &mut self.edges[..self.below.page_bytes];
        read_through(ftl, range, range.pages(), data, scratch, cx)
    }

    fn write(
        &mut self,
        ftl: &mut dyn PageIo,
        range: SectorRange,
        data: &[u8],
        cx: Context,
        poller: &mut Poller<'_>,
    ) -> IoResult<Time> {
        let Dimensions { page_bytes, pages_per_block, .. } = self.below;
        let all = range.pages();
        let (mut start, mut done) = (all.start, cx.now);
        while start < all.end {
            poller.poll_if_due(range.piece(start).at, ftl);
            let end = Lpn((start.0 + 1).next_multiple_of(pages_per_block)).min(all.end);
            let mut ready = cx.now;
            self.pages.clear();
            for piece in (PageRange { start, end }).iter().map(|page| range.piece(page)) {
                let mut payload = Payload::Main(piece.at);
                if !piece.whole {
                    let at = if piece.page == all.start { 0 } else { page_bytes };
                    let edge = &mut self.edges[at..at + page_bytes];
                    if ftl.is_mapped(piece.page) {
                        let alone = PageRange::new(piece.page, 1);
                        ready = ready.max(ftl.read(alone, edge, Cause::Host, cx)?);
                    } else {
                        edge.fill(0);
                    }
                    piece.store(data, edge);
                    payload = Payload::Extra(at);
                }
                self.pages
                    .push(PageWrite::new(piece.page, payload, Cause::Host).in_stream(cx.stream));
            }
            let (pages, extra) = (&self.pages, &self.edges);
            let batch = Batch { pages, main: data, extra, shared: None, page_bytes };
            done = done.max(ftl.write(batch, cx.at(ready))?);
            start = end;
        }
        Ok(done)
    }

    fn discard(&mut self, ftl: &mut dyn PageIo, pages: PageRange, cx: Context) -> IoResult<Time> {
        ftl.discard(pages, cx)
    }

    fn flush(&mut self, ftl: &mut dyn PageIo, pages: PageRange, cx: Context) -> IoResult<Time> {
        ftl.record_discards(pages, cx)
    }

    fn holds_data(&self, ftl: &dyn PageIo, page: Lpn) -> bool {
        ftl.is_mapped(page)
    }

    fn writes_through(&self) -> bool {
        true
    }
}
