//! Memory that writes arrive in. That for 1 MiB, the commonest long write, is in huge pages.
//!
//! A buffer's worth of such writes outgrows the processor's TLB, which costs a few percent of their
//! speed. One alone would leave half of its huge page empty, so they are cut from one allocation.

use std::ops::{Deref, DerefMut};
use std::sync::{LazyLock, Mutex, MutexGuard, PoisonError};

use super::huge_pages::prefer_huge_pages;

const COMMON_LENGTH: usize = 1 << 20;
/// With room for the headers round a payload.
const SLOT_LENGTH: usize = COMMON_LENGTH + 4096;
/// Enough for the writes that a device may borrow, and a few that are arriving.
const SLOTS: usize = 28;

type Slot = &'static mut [u8];

/// The last is used first. A slot takes RAM only once it has been used.
static FREE_SLOTS: LazyLock<Mutex<Vec<Slot>>> = LazyLock::new(|| {
    let all = vec![0; SLOTS * SLOT_LENGTH].leak();
    prefer_huge_pages(all);
    Mutex::new(all.chunks_exact_mut(SLOT_LENGTH).collect())
});

fn free_slots() -> MutexGuard<'static, Vec<Slot>> {
    FREE_SLOTS.lock().unwrap_or_else(PoisonError::into_inner)
}

pub(crate) enum PayloadMemory {
    Heap(Box<[u8]>),
    Huge { slot: Slot, len: usize },
}

impl PayloadMemory {
    /// `len` bytes with any content.
    pub fn new(len: usize) -> Self {
        if (COMMON_LENGTH..=SLOT_LENGTH).contains(&len)
            && let Some(slot) = free_slots().pop()
        {
            return Self::Huge { slot, len };
        }
        vec![0; len].into()
    }

    /// Replaces memory that is shorter than `len`. The content is lost then.
    pub fn grow_to(&mut self, len: usize) {
        if self.len() < len {
            *self = Self::new(len);
        }
    }
}

impl Default for PayloadMemory {
    fn default() -> Self {
        Self::Heap(Box::default())
    }
}

impl From<Vec<u8>> for PayloadMemory {
    fn from(bytes: Vec<u8>) -> Self {
        Self::Heap(bytes.into())
    }
}

impl Drop for PayloadMemory {
    fn drop(&mut self) {
        if let Self::Huge { slot, .. } = self {
            free_slots().push(std::mem::take(slot));
        }
    }
}

impl Deref for PayloadMemory {
    type Target = [u8];

    #[inline]
    fn deref(&self) -> &[u8] {
        match self {
            Self::Heap(bytes) => bytes,
            Self::Huge { slot, len } => &slot[..*len],
        }
    }
}

impl DerefMut for PayloadMemory {
    #[inline]
    fn deref_mut(&mut self) -> &mut [u8] {
        match self {
            Self::Heap(bytes) => bytes,
            Self::Huge { slot, len } => &mut slot[..*len],
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn slots_do_not_overlap_and_come_back_and_the_heap_stands_in() {
        let is_huge = |memory: &PayloadMemory| matches!(memory, PayloadMemory::Huge { .. });
        // Tests on other threads may hold every slot for a moment.
        let rounds_with_slots = (0..20).filter(|_| {
            let mut all: Vec<_> = (0..=SLOTS).map(|_| PayloadMemory::new(SLOT_LENGTH)).collect();
            for (memory, mark) in all.iter_mut().zip(1..) {
                (memory[0], memory[SLOT_LENGTH - 1]) = (mark, mark);
            }
            for (memory, mark) in all.iter().zip(1..) {
                assert_eq!(
                    (memory.len(), memory[0], memory[SLOT_LENGTH - 1]),
                    (SLOT_LENGTH, mark, mark)
                );
            }
            all.iter().filter(|memory| is_huge(memory)).count() > SLOTS / 4
        });
        assert!(rounds_with_slots.count() > 4);
        assert!(!is_huge(&PayloadMemory::new(4096)));
    }
}
