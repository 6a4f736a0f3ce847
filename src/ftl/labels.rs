//! What a flash cache needs beyond reads and writes: the labels that it gave its pages.

use super::Ftl;
use super::interface::{LabelIo, PageIo};
use crate::error::IoResult;
use crate::medium::{Role, State};
use crate::units::{Lpn, PageRange, Ppn, Time};

impl LabelIo for Ftl {
    fn labels(&mut self) -> IoResult<Vec<(Lpn, u64)>> {
        let flash = &mut self.flash;
        flash.homes = vec![Ppn(0); flash.logical_pages as usize];
        let mut labelled = Vec::new();
        for stripe in flash.geometry.all_stripes() {
            if flash.valid_pages_in(stripe) == 0 {
                continue;
            }
            for found in flash.scan_stripe(stripe)? {
                let (page, label) = (Lpn(found.content.owner), found.content.label);
                if label != 0 && found.content.role.is_logical() && flash.is_valid(found.page) {
                    flash.homes[page.index()] = found.page;
                    labelled.push((found.seq, page, label));
                }
            }
        }
        labelled.sort_unstable();
        Ok(labelled.into_iter().map(|(_, page, label)| (page, label)).collect())
    }

    fn label(&mut self, page: Lpn, now: Time) -> IoResult<u64> {
        if !self.is_mapped(page) {
            return Ok(0);
        }
        self.mapping.start_request(0);
        let home = self.mapping.locate(&mut self.flash, PageRange::new(page, 1), now)?.first;
        Ok(self.flash.content_at(home)?.label)
    }

    fn copy_out(&mut self, page: Lpn, data: &mut [u8]) -> bool {
        let flash = &mut self.flash;
        let Some(&home) = flash.homes.get(page.index()) else { return false };
        flash.is_valid(home)
            && flash.nand.fetch(home, data).is_ok()
            && flash.nand.matches(home, Role::Data, page.0, data)
    }

    fn last_failure(&self) -> Time {
        self.flash.nand.last_failure()
    }

    fn is_cold(&self) -> bool {
        self.flash.nand.medium().is_cold()
    }

    fn state(&self) -> State {
        self.flash.nand.medium().state()
    }

    fn change_state(&mut self, change: &dyn Fn(&mut State)) -> IoResult<()> {
        self.flash.nand.change_state(change)
    }
}
