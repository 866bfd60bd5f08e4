//! Building a new file of huge pages, where that is to be had.
//!
//! A process then takes one page fault for 2 MiB, in place of 512, and a lookup in a large store
//! seldom waits for the page tables. From Linux 6.1, a tmpfs grants this on request however it was
//! mounted, unless `shmem_enabled` is `deny` or the process has `PR_SET_THP_DISABLE`.

use std::fs::File;

use nix::fcntl::{FallocateFlags, fallocate};
use nix::sys::statfs::{TMPFS_MAGIC, fstatfs};

use crate::mapping::{Advice, HUGE_PAGE, Mapping};

/// Grows a file that nobody else writes towards `size` bytes, until the kernel has no huge page to give.
pub(crate) fn grow_by_huge_pages(file: &File, size: usize) {
    if size < HUGE_PAGE || !fstatfs(file).is_ok_and(|it| it.filesystem_type() == TMPFS_MAGIC) {
        return;
    }
    let Ok(map) = Mapping::new(file, size, libc::PROT_READ, libc::MAP_SHARED) else { return };
    for end in (HUGE_PAGE..=size).step_by(HUGE_PAGE) {
        // The kernel collapses a range that has one page, and fills in the others.
        let allocated = fallocate(file, FallocateFlags::empty(), end as i64 - 1, 1);
        if allocated.and_then(|()| map.advise(end - HUGE_PAGE..end, Advice::Collapse)).is_err() {
            return;
        }
    }
}
