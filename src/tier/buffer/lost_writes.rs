//! Writes to part of a page that were lost, because the rest of it is unreadable.

use std::collections::BTreeMap;

use crate::tier::range::{SectorMask, SectorRange};
use crate::units::{Lpn, PageRange};

/// The sectors that no request has failed for yet, and that the host has not replaced since. It is
/// nearly always empty, and allocates only when it is not.
#[derive(Default)]
pub(super) struct LostWrites(BTreeMap<Lpn, SectorMask>);

impl LostWrites {
    #[cold]
    pub fn add(&mut self, page: Lpn, sectors: SectorMask) {
        let lost = self.0.entry(page).or_default();
        *lost = lost.with(sectors);
    }

    #[inline]
    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    /// Removes `sectors` of `page`, and says whether any was here.
    pub fn remove(&mut self, page: Lpn, sectors: SectorMask) -> bool {
        let Some(lost) = self.0.get_mut(&page) else { return false };
        let before = std::mem::replace(lost, lost.without(sectors));
        if lost.is_empty() {
            self.0.remove(&page);
        }
        before != before.without(sectors)
    }

    pub fn remove_pages(&mut self, pages: PageRange) {
        self.0.retain(|&page, _| !pages.contains(page));
    }

    /// Removes the sectors of `range`, and says whether any was here.
    pub fn take(&mut self, range: SectorRange) -> bool {
        let (pages, mut any) = (range.pages(), false);
        let lost: Vec<Lpn> = self.0.range(pages.start..pages.end).map(|(&page, _)| page).collect();
        for page in lost {
            any |= self.remove(page, range.piece(page).sectors());
        }
        any
    }
}
