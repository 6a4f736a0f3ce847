//! Bytes that several owners read, so that a long write reaches the image without being copied.

use std::ops::{Deref, Range};
use std::sync::Arc;

use super::payload_memory::PayloadMemory;

/// A part of some memory, which does not change while any part of it lives.
#[derive(Clone)]
pub(crate) struct SharedBytes {
    memory: Arc<PayloadMemory>,
    range: Range<usize>,
}

impl SharedBytes {
    pub fn new(memory: Arc<PayloadMemory>) -> Self {
        Self { range: 0..memory.len(), memory }
    }

    #[inline]
    pub fn has_same_memory(&self, other: &Self) -> bool {
        Arc::ptr_eq(&self.memory, &other.memory)
    }

    #[inline]
    pub fn is_same(&self, other: &Self) -> bool {
        self.has_same_memory(other) && self.range == other.range
    }

    /// Where `bytes` start, if they are among these.
    #[inline]
    pub fn position_of(&self, bytes: &[u8]) -> Option<usize> {
        let place = self.place_of(bytes).filter(|place| place.end <= self.range.end)?;
        place.start.checked_sub(self.range.start)
    }

    /// A share of `bytes`, if they lie anywhere in the same memory.
    #[inline]
    pub fn share(&self, bytes: &[u8]) -> Option<Self> {
        self.place_of(bytes).map(|range| Self { memory: self.memory.clone(), range })
    }

    /// Grows by `bytes` if they come next in the memory, and says whether it did.
    #[inline]
    pub fn grow_by(&mut self, bytes: &[u8]) -> bool {
        let next = self.place_of(bytes).filter(|next| next.start == self.range.end);
        next.inspect(|next| self.range.end = next.end).is_some()
    }

    #[inline]
    fn place_of(&self, bytes: &[u8]) -> Option<Range<usize>> {
        let start = bytes.as_ptr().addr().checked_sub(self.memory.as_ptr().addr())?;
        Some(start..start + bytes.len()).filter(|place| place.end <= self.memory.len())
    }
}

impl Deref for SharedBytes {
    type Target = [u8];

    #[inline]
    fn deref(&self) -> &[u8] {
        &self.memory[self.range.clone()]
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_bytes_of_the_same_memory_are_shared() {
        let all = SharedBytes::new(Arc::new(Vec::from_iter(0..10).into()));
        let copy = all.to_vec();
        assert!(all.share(&copy[2..4]).is_none());
        let mut part = all.share(&all[2..4]).unwrap();
        assert!(!part.grow_by(&copy[4..6]) && !part.grow_by(&all[5..7]));
        assert!(part.grow_by(&all[4..6]));
        assert_eq!(*part, [2, 3, 4, 5]);
    }
}
