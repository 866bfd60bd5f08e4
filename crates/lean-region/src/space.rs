//! Taking a file's space beforehand, so that a full disk is an error now and not SIGBUS later.
//!
//! A store into a mapping needs a new block if it falls in a hole, or in a block that the file
//! shares with a copy or a snapshot. On btrfs it always does, unless the file is marked `NOCOW`.

use std::os::unix::fs::{FileExt, MetadataExt};
use std::{fs::File, io, os::fd::AsRawFd};

use nix::errno::Errno;
use nix::fcntl::{FallocateFlags, fallocate};
use nix::sys::resource::{Resource, getrlimit};
use nix::sys::statfs::{BTRFS_SUPER_MAGIC, fstatfs};
use nix::sys::statvfs::fstatvfs;

use crate::hooks::{Step, before};
use crate::mapping::{Advice, Mapping};
use crate::tmpfs::lay_pages;

const FS_NOCOW_FL: libc::c_int = 0x0080_0000;

/// Why a file could not be made.
#[derive(Debug)]
pub enum CreateError {
    /// The filesystem, or the process's limit on file size, allows only `free` bytes.
    NoSpace {
        /// The bytes that were to be had.
        free: u64,
    },
    /// Anything else. `AlreadyExists` means that the path was taken first.
    Io(io::Error),
}

impl<E: Into<io::Error>> From<E> for CreateError {
    fn from(error: E) -> Self {
        CreateError::Io(error.into())
    }
}

/// Asks btrfs to overwrite the file's blocks in place. It heeds that only while the file is empty,
/// and other filesystems have no need.
pub(crate) fn forbid_copy_on_write(file: &File) {
    let mut flags: libc::c_int = 0;
    // SAFETY: both calls take a pointer to an int, which outlives them.
    unsafe {
        if libc::ioctl(file.as_raw_fd(), libc::FS_IOC_GETFLAGS, &raw mut flags) == 0 {
            flags |= FS_NOCOW_FL;
            libc::ioctl(file.as_raw_fd(), libc::FS_IOC_SETFLAGS, &raw const flags);
        }
    }
}

/// Lengthens a file that nobody else writes to `size` bytes, with zeros that have their space.
/// After a failure it may keep some.
pub(crate) fn grow(file: &File, size: u64) -> Result<(), CreateError> {
    let free = free_space(file)?.min(size_limit());
    if free < size {
        return Err(CreateError::NoSpace { free });
    }
    before(Step::Call("fallocate"));
    lay_pages(file, size as usize);
    let grown = allocate(file, FallocateFlags::empty(), size)
        .and_then(|done| if done { Ok(()) } else { write_zeros(file, size) });
    grown.map_err(|error| shortage(error, free))
}

fn write_zeros(file: &File, size: u64) -> io::Result<()> {
    let zeros = vec![0; 1 << 16];
    for start in (file.metadata()?.len()..size).step_by(zeros.len()) {
        file.write_all_at(&zeros[..zeros.len().min((size - start) as usize)], start)?;
    }
    Ok(())
}

/// Makes all the space of an existing file its own: that of the holes of a sparse copy, and that
/// which it shares with another file. No byte changes, so others may be using it.
pub fn reserve_holes(file: &File) -> Result<(), CreateError> {
    let metadata = file.metadata()?;
    let size = metadata.len();
    let Extents { sparse, shared } = Extents::of(file, size)
        .unwrap_or(Extents { sparse: metadata.blocks() * 512 < size, shared: false });
    let (mut flags, free) = (FallocateFlags::FALLOC_FL_KEEP_SIZE, free_space(file)?);
    flags.set(FallocateFlags::FALLOC_FL_UNSHARE_RANGE, shared);
    let reserve = || {
        let lacking = (sparse || shared) && !allocate(file, flags, size)?;
        // Such a file needs new blocks all its life. At least refuse it when there are none.
        let doomed = free < size && fstatfs(file)?.filesystem_type() == BTRFS_SUPER_MAGIC;
        if lacking || doomed { fault_in(file) } else { Ok(()) }
    };
    reserve().map_err(|error| shortage(error, free))
}

/// Says whether the filesystem, and any filter on system calls, offers that kind of `fallocate`.
/// Not `posix_fallocate`: one libc stands in for a missing call by writing, and another gives up.
fn allocate(file: &File, flags: FallocateFlags, size: u64) -> io::Result<bool> {
    loop {
        match fallocate(file, flags, 0, size as i64) {
            Ok(()) => return Ok(true),
            Err(Errno::EINTR) => {}
            Err(Errno::EOPNOTSUPP | Errno::ENOSYS | Errno::EINVAL | Errno::EPERM) => {
                return Ok(false);
            }
            Err(error) => return Err(error.into()),
        }
    }
}

/// Does to each page what a store would, short of storing. Before Linux 5.14 it does nothing.
fn fault_in(file: &File) -> io::Result<()> {
    let map = Mapping::writable(file)?;
    match map.advise(0..map.size(), Advice::PopulateWrite) {
        // Where the store would have raised SIGBUS.
        Err(Errno::EFAULT) => Err(Errno::ENOSPC.into()),
        _ => Ok(()),
    }
}

fn shortage(error: io::Error, free: u64) -> CreateError {
    match error.kind() {
        io::ErrorKind::StorageFull => CreateError::NoSpace { free },
        _ => CreateError::Io(error),
    }
}

/// The process's limit on the size of a file. Going past it would raise SIGXFSZ.
#[doc(hidden)]
pub fn size_limit() -> u64 {
    getrlimit(Resource::RLIMIT_FSIZE).map_or(u64::MAX, |(soft, _)| soft)
}

fn free_space(file: &File) -> nix::Result<u64> {
    let stats = fstatvfs(file)?;
    // A filesystem without a size, such as ramfs, reports no blocks at all.
    let unlimited = stats.blocks() == 0;
    Ok(if unlimited { u64::MAX } else { stats.blocks_available() * stats.fragment_size() })
}

/// What a file's blocks lack.
struct Extents {
    sparse: bool,
    shared: bool,
}

/// The kernel's `fiemap`, with room for some of its `fiemap_extent`.
#[repr(C)]
#[derive(Default)]
struct Fiemap {
    start: u64,
    length: u64,
    flags: u32,
    found: u32,
    room: u32,
    reserved: u32,
    extents: [Extent; 32],
}

#[repr(C)]
#[derive(Default)]
struct Extent {
    start: u64,
    physical: u64,
    length: u64,
    reserved: [u64; 2],
    flags: u32,
    more_reserved: [u32; 3],
}

impl Extents {
    /// `None` on a filesystem that does not tell, such as tmpfs.
    fn of(file: &File, size: u64) -> Option<Extents> {
        const FS_IOC_FIEMAP: u32 = 0xc020_660b;
        const FIEMAP_EXTENT_SHARED: u32 = 0x2000;
        let (mut all, mut end) = (Extents { sparse: false, shared: false }, 0);
        while end < size {
            let mut map = Fiemap { start: end, length: size - end, ..Fiemap::default() };
            map.room = map.extents.len() as u32;
            // SAFETY: the kernel fills in the head and at most `room` extents, all inside `map`.
            let result = unsafe { libc::ioctl(file.as_raw_fd(), FS_IOC_FIEMAP as _, &raw mut map) };
            Errno::result(result).ok()?;
            for extent in map.extents.iter().take(map.found as usize) {
                all.sparse |= extent.start > end;
                all.shared |= extent.flags & FIEMAP_EXTENT_SHARED != 0;
                end = extent.start + extent.length;
            }
            if end <= map.start {
                return Some(Extents { sparse: true, ..all });
            }
        }
        Some(all)
    }
}
