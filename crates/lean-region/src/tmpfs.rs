//! Building a new file on tmpfs so that those who map it take few page faults.

use std::fs::File;

use nix::fcntl::{FallocateFlags, fallocate};
use nix::sys::statfs::{TMPFS_MAGIC, fstatfs};

use crate::mapping::{Advice, HUGE_PAGE, Mapping};

/// Grows a file that nobody else writes towards `size` bytes, if it is on tmpfs. It stops at the
/// first refusal, since the file is as good without.
///
/// A huge page takes one fault in place of 512, and a lookup in it seldom waits for the page
/// tables. From Linux 6.1 tmpfs grants them on request, however it was mounted.
pub(crate) fn lay_pages(file: &File, size: usize) -> Option<()> {
    fstatfs(file).ok().filter(|it| it.filesystem_type() == TMPFS_MAGIC)?;
    let map =
        Mapping::new(file, size, libc::PROT_READ | libc::PROT_WRITE, libc::MAP_SHARED).ok()?;
    let grow_to = |end: usize| fallocate(file, FallocateFlags::empty(), end as i64 - 1, 1);
    for start in (0..size).step_by(HUGE_PAGE) {
        let end = size.min(start + HUGE_PAGE);
        // The kernel collapses a range that has one page, and fills in the others. What is left
        // is zeroed now, since a read's fault maps the neighbours too only if they have been.
        let is_huge = end - start == HUGE_PAGE;
        let advice = if is_huge { Advice::Collapse } else { Advice::PopulateWrite };
        grow_to(end).and_then(|()| map.advise(start..end, advice)).ok()?;
    }
    Some(())
}
