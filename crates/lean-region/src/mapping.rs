//! A file mapped as shared atomics.

use std::sync::atomic::{AtomicU8, AtomicU16, AtomicU32, AtomicU64};
use std::{fs::File, io, ops::Range, os::fd::AsRawFd, ptr, slice};

use libc::{MAP_FIXED, MAP_SHARED, PROT_NONE, PROT_READ, PROT_WRITE, mmap};
use nix::errno::Errno;

use crate::{Word16, Word32, Word64};

/// The size of a huge page where a small one has 4 KiB. Other machines go without.
pub(crate) const HUGE_PAGE: usize = 2 << 20;
/// The flags of private pages that belong to no file.
const ZEROS: i32 = libc::MAP_PRIVATE | libc::MAP_ANONYMOUS | libc::MAP_NORESERVE;

/// A type that can lie in shared memory.
///
/// # Safety
///
/// Every bit pattern must be a value, and every byte must be inside an atomic.
pub unsafe trait Cell: Sync {}

macro_rules! cells {
    ($($atomic:ty),*) => {$(
        // SAFETY: an atomic integer, or a transparent wrapper of one.
        unsafe impl Cell for $atomic {}
    )*};
}

cells!(AtomicU8, AtomicU16, AtomicU32, AtomicU64, Word16, Word32, Word64);

// SAFETY: an array has no bytes but its elements'.
unsafe impl<T: Cell, const N: usize> Cell for [T; N] {}

/// What `madvise` is asked. Not every libc names these.
#[derive(Clone, Copy)]
pub(crate) enum Advice {
    DontFork = 10,
    PopulateWrite = 23,
    Collapse = 25,
}

/// A shared mapping of a whole file.
///
/// Callers keep to two rules that the types do not enforce: each byte is always accessed at
/// the same width, and a read-only mapping is only peeked at. Cutting the file short while
/// it is mapped raises SIGBUS, as with any mapping.
#[derive(Debug)]
pub struct Mapping {
    start: *mut u8,
    size: usize,
}

// SAFETY: it owns its addresses, and lends them only as atomics.
unsafe impl Send for Mapping {}
// SAFETY: as for `Send`.
unsafe impl Sync for Mapping {}

impl Mapping {
    /// Maps `file`, which is open for reading and writing.
    pub fn writable(file: &File) -> io::Result<Mapping> {
        Mapping::new(file, file.metadata()?.len() as usize, PROT_READ | PROT_WRITE, MAP_SHARED)
    }

    /// Maps `file` for reading.
    pub fn read_only(file: &File) -> io::Result<Mapping> {
        Mapping::new(file, file.metadata()?.len() as usize, PROT_READ, MAP_SHARED)
    }

    /// Maps `size` bytes of `file`. If they could fill a huge page they start on one, since the
    /// kernel otherwise maps it as small ones.
    pub(crate) fn new(file: &File, size: usize, access: i32, flags: i32) -> io::Result<Mapping> {
        // Only a hint. If another thread takes those addresses first, the kernel picks others.
        let room = || Mapping::near(ptr::null_mut(), size + HUGE_PAGE, PROT_NONE, ZEROS, -1).ok();
        let aligned = |room: Mapping| room.start.map_addr(|it| it.next_multiple_of(HUGE_PAGE));
        let hint = (size >= HUGE_PAGE).then(room).flatten().map_or(ptr::null_mut(), aligned);
        Mapping::near(hint, size, access, flags, file.as_raw_fd())
    }

    /// Puts private zeros in the file's place, so that no later access raises SIGBUS or reaches it.
    #[doc(hidden)]
    pub fn detach(&self) {
        let _ = self.map_over(PROT_READ | PROT_WRITE, ZEROS, -1);
    }

    /// Makes a read-only mapping show `file`, which has the same size, at the same address.
    #[doc(hidden)]
    pub fn turn_to(&self, file: &File) -> io::Result<()> {
        self.map_over(PROT_READ, MAP_SHARED, file.as_raw_fd())
    }

    /// The mapping's size in bytes.
    #[inline]
    pub fn size(&self) -> usize {
        self.size
    }

    /// The `count` cells that start `offset` bytes in.
    ///
    /// # Panics
    ///
    /// If they are misaligned or reach past the end.
    #[inline(always)]
    pub fn cells<T: Cell>(&self, offset: usize, count: usize) -> &[T] {
        let room = self.size().checked_sub(offset);
        let fits = room.is_some_and(|room| count <= room / size_of::<T>());
        assert!(fits && offset.is_multiple_of(align_of::<T>()), "access outside the mapping");
        // SAFETY: the range is inside the mapping, which starts on a page and lives as long as
        // the borrow, and it is aligned. `Cell` lets others change the bytes at any time.
        unsafe { slice::from_raw_parts(self.start.add(offset).cast(), count) }
    }

    /// The cell `offset` bytes in. Panics as [`cells`](Self::cells) does.
    #[inline(always)]
    pub fn cell<T: Cell>(&self, offset: usize) -> &T {
        &self.cells(offset, 1)[0]
    }

    /// `range` starts on a page.
    pub(crate) fn advise(&self, range: Range<usize>, advice: Advice) -> nix::Result<()> {
        let start = self.cells::<AtomicU8>(range.start, range.len()).as_ptr().cast_mut().cast();
        // SAFETY: the range is inside the mapping, and no `Advice` changes a byte of it here.
        Errno::result(unsafe { libc::madvise(start, range.len(), advice as i32) }).map(drop)
    }

    /// Its first byte.
    #[inline(always)]
    pub(crate) fn start(&self) -> *mut u8 {
        self.start
    }

    fn near(
        hint: *mut u8,
        size: usize,
        access: i32,
        flags: i32,
        descriptor: i32,
    ) -> io::Result<Mapping> {
        // SAFETY: the kernel picks addresses that are free. It maps no fewer than one byte.
        let start = unsafe { mmap(hint.cast(), size.max(1), access, flags, descriptor, 0) };
        mapped(start).map(|start| Mapping { start, size })
    }

    fn map_over(&self, access: i32, flags: i32, descriptor: i32) -> io::Result<()> {
        let (start, size) = (self.start.cast(), self.size.max(1));
        // SAFETY: the range is ours, and the kernel swaps it in one step. It holds only atomics, whose
        // bytes others could change at any time anyway.
        mapped(unsafe { mmap(start, size, access, flags | MAP_FIXED, descriptor, 0) }).map(drop)
    }
}

impl Drop for Mapping {
    fn drop(&mut self) {
        // SAFETY: the range is ours, and nothing borrows it any more.
        unsafe { libc::munmap(self.start.cast(), self.size.max(1)) };
    }
}

fn mapped(start: *mut libc::c_void) -> io::Result<*mut u8> {
    if start == libc::MAP_FAILED { Err(io::Error::last_os_error()) } else { Ok(start.cast()) }
}
