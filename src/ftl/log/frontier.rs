//! A stripe that is being filled.

use crate::ftl::flash::Flash;
use crate::medium::PageAddress;
use crate::nand::Condition;
use crate::units::{Ppn, StripeId};

#[derive(Clone, Copy)]
pub(super) struct Frontier {
    pub stripe: StripeId,
    next: Ppn,
    end: Ppn,
}

impl Frontier {
    /// The rest of `stripe`, after the last page that has been programmed.
    pub fn resume(flash: &Flash, stripe: StripeId) -> Self {
        let geometry = &flash.geometry;
        let last_pages = geometry.blocks_of(stripe).filter_map(|block| {
            let page = flash.nand.used_pages(block).checked_sub(1)?;
            (flash.nand.condition(block) == Condition::Good)
                .then(|| geometry.ppn(PageAddress { block, page }))
        });
        let first = geometry.first_page(stripe);
        let next = last_pages.max().map_or(first, |last| last + 1);
        Self { stripe, next, end: first + geometry.stripe_pages() }
    }

    /// The page to program next, stepping over blocks that have failed.
    #[inline]
    pub fn peek(&mut self, flash: &Flash) -> Option<Ppn> {
        while self.next < self.end {
            if flash.nand.condition(flash.geometry.address(self.next).block) == Condition::Good {
                return Some(self.next);
            }
            self.step();
        }
        None
    }

    #[inline]
    pub fn step(&mut self) {
        self.next = self.next + 1;
    }
}
