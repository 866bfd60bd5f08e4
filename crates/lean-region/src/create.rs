//! Making a file so that nobody ever sees it half made.

use std::fs::{File, OpenOptions, Permissions};
use std::os::unix::fs::{MetadataExt, OpenOptionsExt, PermissionsExt};
use std::{io, os::fd::AsRawFd, path::Path, thread, time::Duration};

use nix::errno::Errno;
use nix::fcntl::{AT_FDCWD, AtFlags, FallocateFlags, fallocate, posix_fallocate};
use nix::sys::resource::{Resource, getrlimit};
use nix::{sys::statvfs::fstatvfs, unistd::linkat};

use crate::Mapping;
use crate::hooks::{Step, before};

/// How often a creator waits for space, from 1 ms and twice as long each time: a second in all.
const WAITS_FOR_SPACE: u32 = 10;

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

/// Builds a file of `size` bytes under no name, lets `fill` write to it, then links it at
/// `path` with exactly `mode`. It never replaces a file.
///
/// A creator that dies leaves nothing behind. The exception is a filesystem without
/// `O_TMPFILE`, or a system without `/proc`, where the file is built under a temporary name.
pub fn create_whole(
    path: &Path,
    size: u64,
    mode: u32,
    fill: impl FnOnce(&Mapping),
) -> Result<(), CreateError> {
    let directory = path.parent().filter(|parent| !parent.as_os_str().is_empty());
    let directory = directory.unwrap_or(Path::new("."));
    let build = |file: &File| -> Result<(), CreateError> {
        reserve_among_rivals(file, size, path)?;
        fill(&Mapping::writable(file)?);
        file.set_permissions(Permissions::from_mode(mode))?;
        before(Step::Call("link"));
        Ok(())
    };

    if let Some((file, handle)) = unnamed_file(directory)? {
        build(&file)?;
        linkat(AT_FDCWD, handle.as_str(), AT_FDCWD, path, AtFlags::AT_SYMLINK_FOLLOW)?;
    } else {
        let named = tempfile::Builder::new().prefix(".lean-").tempfile_in(directory)?;
        build(named.as_file())?;
        named.persist_noclobber(path)?;
    }
    Ok(())
}

/// A file with no name, and the path through which it can be given one.
fn unnamed_file(directory: &Path) -> io::Result<Option<(File, String)>> {
    before(Step::Call("open unnamed"));
    let mut options = OpenOptions::new();
    match options.read(true).write(true).mode(0o600).custom_flags(libc::O_TMPFILE).open(directory) {
        Ok(file) => {
            let handle = format!("/proc/self/fd/{}", file.as_raw_fd());
            Ok(Path::new(&handle).exists().then_some((file, handle)))
        }
        Err(error) if matches!(error.raw_os_error(), Some(libc::EOPNOTSUPP | libc::EISDIR)) => {
            Ok(None)
        }
        Err(error) => Err(error),
    }
}

/// The drafts of other creators may be what fills the filesystem. If so, one of them is about to
/// appear at `path`, or all have failed and given their space back.
fn reserve_among_rivals(file: &File, size: u64, path: &Path) -> Result<(), CreateError> {
    let stats = fstatvfs(file)?;
    let could_fit = size <= size_limit()?.min(stats.blocks() * stats.fragment_size());
    let mut pauses = (0..WAITS_FOR_SPACE).map(|wait| Duration::from_millis(1 << wait));
    loop {
        match (reserve(file, size), pauses.next()) {
            (Err(CreateError::NoSpace { .. }), _) if path.exists() => {
                return Err(Errno::EEXIST.into());
            }
            (Err(CreateError::NoSpace { .. }), Some(pause)) if could_fit => thread::sleep(pause),
            (result, _) => return result,
        }
    }
}

/// Takes the space now, so that a full disk is an error here and not SIGBUS later.
fn reserve(file: &File, size: u64) -> Result<(), CreateError> {
    let free = free_space(file)?.min(size_limit()?);
    if free < size {
        return Err(CreateError::NoSpace { free });
    }
    before(Step::Call("fallocate"));
    allocate(file, || {
        // Some filesystems keep what a failed call got, and a rival may need it.
        posix_fallocate(file, 0, size as i64).inspect_err(|_| _ = file.set_len(0))
    })
}

/// Going past this would raise SIGXFSZ.
fn size_limit() -> nix::Result<u64> {
    Ok(getrlimit(Resource::RLIMIT_FSIZE)?.0)
}

/// Takes the space for the holes of an existing file, such as a sparse copy. No byte changes.
pub fn reserve_holes(file: &File) -> Result<(), CreateError> {
    let metadata = file.metadata()?;
    if metadata.blocks() * 512 >= metadata.len() {
        return Ok(());
    }
    // Not `posix_fallocate`, whose stand-in for a missing system call writes to the file.
    let flags = FallocateFlags::FALLOC_FL_KEEP_SIZE;
    allocate(file, || match fallocate(file, flags, 0, metadata.len() as i64) {
        Err(Errno::EOPNOTSUPP) => Ok(()),
        result => result,
    })
}

fn allocate(file: &File, call: impl Fn() -> nix::Result<()>) -> Result<(), CreateError> {
    loop {
        match call() {
            Err(Errno::EINTR) => {}
            Err(Errno::ENOSPC) => return Err(CreateError::NoSpace { free: free_space(file)? }),
            result => return Ok(result?),
        }
    }
}

fn free_space(file: &File) -> nix::Result<u64> {
    let stats = fstatvfs(file)?;
    // A filesystem without a size, such as ramfs, reports no blocks at all.
    let unlimited = stats.blocks() == 0;
    Ok(if unlimited { u64::MAX } else { stats.blocks_available() * stats.fragment_size() })
}
