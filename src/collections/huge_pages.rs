//! Asks the kernel for huge pages, which spare the processor's TLB.
#![allow(unsafe_code)]

use nix::unistd::{SysconfVar, sysconf};

pub(super) const HUGE_PAGE: usize = 2 << 20;

/// Only a hint, which a kernel without huge pages refuses. Give it before the memory is touched.
pub(super) fn prefer_huge_pages<T>(memory: &[T]) {
    let Ok(Some(page_size)) = sysconf(SysconfVar::PAGE_SIZE) else { return };
    let into_page = memory.as_ptr().addr() % page_size as usize;
    let start = memory.as_ptr().wrapping_byte_sub(into_page).cast_mut().cast();
    // SAFETY: this advice changes no content and no mapping, and a range that is not mapped is refused.
    unsafe { libc::madvise(start, into_page + size_of_val(memory), libc::MADV_HUGEPAGE) };
}
