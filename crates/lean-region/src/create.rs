//! Making a file so that nobody ever sees it half made.

use std::ffi::{CString, OsStr};
use std::fs::{self, File, Permissions};
use std::hash::{BuildHasher, RandomState};
use std::os::unix::fs::{FileExt, MetadataExt, PermissionsExt};
use std::os::{fd::AsFd, fd::AsRawFd, unix::ffi::OsStrExt};
use std::{io, path::Path, process, thread, time::Duration};

use nix::errno::Errno;
use nix::fcntl::{AT_FDCWD, AtFlags, OFlag};
use nix::sys::{stat::fstatat, statvfs::fstatvfs};
use nix::unistd::{UnlinkatFlags, linkat, unlinkat};

use crate::directory::{Directory, Entry, open_at};
use crate::hooks::{Step, before};
use crate::space::{CreateError, forbid_copy_on_write, grow, size_limit};
use crate::{mapping::Mapping, place::Place, trail::proc_link};

/// How often a creator waits for space, from 1 ms and twice as long each time: a second in all.
const WAITS_FOR_SPACE: u32 = 10;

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
    let parent = path.parent().filter(|parent| !parent.as_os_str().is_empty());
    let directory = Directory::open(parent.unwrap_or(Path::new(".")))?;
    // With its ending, for the kernel to judge.
    let name = &path.as_os_str().as_bytes()[parent.map_or(0, |it| it.as_os_str().len())..];
    let name = &name[name.iter().take_while(|&&byte| byte == b'/').count()..];
    create(&Entry { directory, name: OsStr::from_bytes(name).into() }, size, mode, fill)
}

/// As [`create_whole`], at a place that was vetted.
#[doc(hidden)]
pub fn create_at(
    place: &Place,
    size: u64,
    mode: u32,
    fill: impl FnOnce(&Mapping),
) -> Result<(), CreateError> {
    create(place.door.entry(), size, mode, fill)
}

/// Builds in a file that holds nothing, and that nobody else writes meanwhile. The file starts
/// with `placard` from the first byte that it gets until `fill` overwrites that. After a failure
/// it is empty.
#[doc(hidden)]
pub fn build_in_place(
    file: &File,
    size: u64,
    placard: &[u8],
    fill: impl FnOnce(&Mapping),
) -> Result<(), CreateError> {
    // The files of `/proc` and `/sys` look empty too, and a write to one is an order. They
    // cannot be mapped.
    Mapping::new(file, 1, libc::PROT_READ | libc::PROT_WRITE, libc::MAP_SHARED)?;
    if size_limit() < size {
        return Err(CreateError::NoSpace { free: size_limit() });
    }
    let build = || {
        before(Step::Call("truncate"));
        file.set_len(0)?;
        forbid_copy_on_write(file);
        before(Step::Call("write"));
        file.write_all_at(placard, 0)?;
        grow(file, size)?;
        fill(&Mapping::writable(file)?);
        Ok(())
    };
    build().inspect_err(|_| _ = file.set_len(0))
}

fn create(
    at: &Entry,
    size: u64,
    mode: u32,
    fill: impl FnOnce(&Mapping),
) -> Result<(), CreateError> {
    let Entry { directory, name } = at;
    let build = |file: &File| -> Result<(), CreateError> {
        forbid_copy_on_write(file);
        grow_among_rivals(file, size, at)?;
        fill(&Mapping::writable(file)?);
        file.set_permissions(Permissions::from_mode(mode))?;
        before(Step::Call("link"));
        Ok(())
    };
    if directory.metadata()?.nlink() == 0 {
        // It was deleted, for which some filesystems have a misleading error.
        return Err(Errno::ENOENT.into());
    }
    if let Some(file) = unnamed_file(directory)? {
        build(&file)?;
        let follow = AtFlags::AT_SYMLINK_FOLLOW;
        return Ok(linkat(AT_FDCWD, &proc_link(&file), directory, name.as_os_str(), follow)?);
    }
    let draft = format!(".lean-{:016x}", RandomState::new().hash_one(process::id()));
    let file = open_at(directory, draft.as_ref(), OFlag::O_RDWR | OFlag::O_CREAT | OFlag::O_EXCL)?;
    let created = build(&file).and_then(|()| Ok(publish(&draft, at)?));
    let _ = unlinkat(directory, draft.as_str(), UnlinkatFlags::NoRemoveDir);
    created
}

/// A file with no name, if it can be given one later.
fn unnamed_file(directory: &Directory) -> io::Result<Option<File>> {
    before(Step::Call("open unnamed"));
    match open_at(directory, ".".as_ref(), OFlag::O_RDWR | OFlag::O_TMPFILE) {
        Ok(file) => Ok(fs::exists(proc_link(&file)).unwrap_or(false).then_some(file)),
        Err(error) if matches!(error.raw_os_error(), Some(libc::EOPNOTSUPP | libc::EISDIR)) => {
            Ok(None)
        }
        Err(error) => Err(error),
    }
}

/// Gives `draft` the name of `at`, unless that is taken. A filesystem may lack either way.
fn publish(draft: &str, Entry { directory, name }: &Entry) -> io::Result<()> {
    let (from, to) = (CString::new(draft)?, CString::new(name.as_bytes())?);
    let (here, flags) = (directory.as_fd().as_raw_fd(), libc::RENAME_NOREPLACE);
    // SAFETY: the strings outlive the call. Not every libc has a wrapper for it.
    if unsafe { libc::syscall(libc::SYS_renameat2, here, from.as_ptr(), here, to.as_ptr(), flags) }
        == 0
    {
        return Ok(());
    }
    match Errno::last() {
        Errno::EEXIST => Err(Errno::EEXIST.into()),
        _ => Ok(linkat(directory, draft, directory, name.as_os_str(), AtFlags::empty())?),
    }
}

/// The drafts of other creators may be what fills the filesystem. If so, one of them is about to
/// appear at `at`, or all have failed and given their space back.
fn grow_among_rivals(file: &File, size: u64, at: &Entry) -> Result<(), CreateError> {
    let stats = fstatvfs(file)?;
    let could_fit = size <= size_limit().min(stats.blocks() * stats.fragment_size());
    let is_taken = || fstatat(&at.directory, at.name.as_os_str(), AtFlags::empty()).is_ok();
    let mut pauses = (0..WAITS_FOR_SPACE).map(|wait| Duration::from_millis(1 << wait));
    loop {
        // A rival may need what a failed try got.
        match (grow(file, size).inspect_err(|_| _ = file.set_len(0)), pauses.next()) {
            (Err(CreateError::NoSpace { .. }), _) if is_taken() => return Err(Errno::EEXIST.into()),
            (Err(CreateError::NoSpace { .. }), Some(pause)) if could_fit => thread::sleep(pause),
            (result, _) => return result,
        }
    }
}
