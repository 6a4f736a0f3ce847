//! Lends the memory in which a long write arrived to the device, which then need not copy it.

use std::sync::Arc;

use crate::collections::payload_memory::PayloadMemory;
use crate::collections::shared_bytes::SharedBytes;
use crate::units::Bytes;

/// Enough for the default buffer to hold nothing but long writes. Beyond it the device copies.
const MOST_ON_LOAN: Bytes = Bytes::mib(24);
/// Larger memory would soon use up the budget, for the sake of a few pages in it.
const LARGEST: usize = 6 << 20;

/// All the memory that is on loan, or has come back.
#[derive(Default)]
pub(super) struct Lender(Vec<Arc<PayloadMemory>>);

impl Lender {
    /// Takes `memory`, unless too much is on loan for a device with this `buffer`. In its place it
    /// leaves memory that has come back, of any length and content, or else none.
    pub fn lend(&mut self, memory: &mut PayloadMemory, buffer: Bytes) -> Option<SharedBytes> {
        // Long writes wait in the buffer, and then a little longer for the image.
        let budget = (buffer.0 + buffer.0 / 4).min(MOST_ON_LOAN.0) as usize;
        let returned = self.0.iter().position(|loan| Arc::strong_count(loan) == 1);
        let all: usize = self.0.iter().map(|loan| loan.len()).sum();
        let kept = all - returned.map_or(0, |at| self.0[at].len());
        if memory.len() > LARGEST || kept + memory.len() > budget {
            return None;
        }
        let at = returned.unwrap_or_else(|| {
            self.0.push(Arc::default());
            self.0.len() - 1
        });
        std::mem::swap(Arc::get_mut(&mut self.0[at])?, memory);
        Some(SharedBytes::new(self.0[at].clone()))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn loans_are_bounded_and_come_back() {
        let (mut lender, buffer) = (Lender::default(), Bytes::mib(8));
        let mut loans: Vec<_> = (0..100)
            .map_while(|number| lender.lend(&mut vec![number; 1 << 20].into(), buffer))
            .collect();
        assert_eq!(loans.len(), 10);
        drop(loans.remove(7));
        let mut memory = vec![200; 1 << 20].into();
        let loan = lender.lend(&mut memory, buffer).unwrap();
        assert_eq!((loan[0], memory[0], loans[7][0]), (200, 7, 8));
    }
}
