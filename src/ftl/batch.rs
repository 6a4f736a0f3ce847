//! Pages on their way into the FTL.

use crate::collections::shared_bytes::SharedBytes;
use crate::collections::shared_pages::SharedPages;
use crate::medium::{Content, Placement, Role};
use crate::stats::Cause;
use crate::units::{Lpn, Stream};

/// Where a page's bytes are.
#[derive(Clone, Copy, Debug)]
pub(crate) enum Payload {
    /// At this offset in [`Batch::main`].
    Main(usize),
    /// At this offset in [`Batch::extra`].
    Extra(usize),
    /// At this place in [`Batch::shared`].
    Shared(usize),
    /// Nowhere: part of the page could not be read, so reads of it must fail.
    Lost,
}

#[derive(Clone, Copy, Debug)]
pub(crate) struct PageWrite {
    pub page: Lpn,
    pub payload: Payload,
    pub cause: Cause,
    pub stream: Stream,
    /// Kept in the page's tag; see [`Content::label`].
    pub label: u64,
}

impl PageWrite {
    pub fn new(page: Lpn, payload: Payload, cause: Cause) -> Self {
        Self { page, payload, cause, stream: Stream::DEFAULT, label: 0 }
    }

    #[inline]
    pub fn in_stream(self, stream: Stream) -> Self {
        Self { stream, ..self }
    }

    pub(super) fn content(&self, placement: Placement) -> Content {
        let role = if matches!(self.payload, Payload::Lost) { Role::Lost } else { Role::Data };
        Content { role, owner: self.page.0, placement, label: self.label }
    }
}

/// Whole pages of one logical block, in ascending order. They are named by offset so that the
/// list of them can be reused from one request to the next.
#[derive(Clone, Copy, Default)]
pub(crate) struct Batch<'a> {
    pub pages: &'a [PageWrite],
    pub main: &'a [u8],
    pub extra: &'a [u8],
    pub shared: Option<&'a SharedPages>,
    /// The page size, or 0 with no payload.
    pub page_bytes: usize,
}

impl<'a> Batch<'a> {
    /// The bytes of one page; empty if it has none.
    #[inline(always)]
    pub(super) fn data(&self, page: &PageWrite) -> &'a [u8] {
        match page.payload {
            _ if self.page_bytes == 0 => &[],
            Payload::Main(at) => &self.main[at..at + self.page_bytes],
            Payload::Extra(at) => &self.extra[at..at + self.page_bytes],
            Payload::Shared(at) => {
                self.shared.and_then(|shared| shared.get(at)).unwrap_or_default()
            }
            Payload::Lost => &[],
        }
    }

    /// The long write that the first page lies in, if it is shared. Its neighbours mostly do too.
    #[inline]
    pub(super) fn first_shared(&self) -> Option<&'a SharedBytes> {
        let Payload::Shared(at) = self.pages.first()?.payload else { return None };
        self.shared?.write_of(at)
    }
}
