//! A zeroed array that is read at random, in huge pages once it fills one.
//!
//! In small pages nearly every access to a table of megabytes also misses the processor's TLB.

use std::ops::{Deref, DerefMut};

use zerocopy::FromZeros;

use super::huge_pages::{HUGE_PAGE, prefer_huge_pages};

/// Memory is taken only as it is touched.
pub(crate) struct HugeArray<T>(Box<[T]>);

impl<T: FromZeros + Clone> HugeArray<T> {
    pub fn zeroed(len: usize) -> Self {
        // The second way touches every page, but explains a lack of memory as any allocation does.
        let items = T::new_vec_zeroed(len).unwrap_or_else(|_| vec![T::new_zeroed(); len]);
        if size_of_val(&*items) >= HUGE_PAGE {
            prefer_huge_pages(&items);
        }
        Self(items.into())
    }
}

impl<T> HugeArray<T> {
    /// Starts fetching an item into the processor's cache.
    #[inline]
    pub fn warm(&self, at: usize) {
        branches::prefetch_read_data::<_, 0>(self.as_ptr().wrapping_add(at));
    }
}

impl<T> Deref for HugeArray<T> {
    type Target = [T];

    #[inline]
    fn deref(&self) -> &[T] {
        &self.0
    }
}

impl<T> DerefMut for HugeArray<T> {
    #[inline]
    fn deref_mut(&mut self) -> &mut [T] {
        &mut self.0
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn any_size_starts_as_zeroes_and_keeps_what_is_written() {
        for len in [3, HUGE_PAGE / 8 + 3] {
            let mut array = HugeArray::<[u32; 2]>::zeroed(len);
            array[len - 1] = [1, 2];
            assert_eq!(array.split_last(), Some((&[1, 2], &vec![[0; 2]; len - 1][..])));
        }
    }
}
