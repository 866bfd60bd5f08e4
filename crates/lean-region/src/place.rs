//! Where a path leads, and whether a shared file can be trusted there.

use std::fs::{self, File, FileType, Metadata, OpenOptions};
use std::io::{self, ErrorKind::NotFound};
use std::os::unix::ffi::OsStrExt;
use std::os::unix::fs::{FileTypeExt, MetadataExt, OpenOptionsExt};
use std::path::{self, Path, PathBuf};

use nix::sys::statfs::{PROC_SUPER_MAGIC, statfs};
use nix::unistd::geteuid;

use crate::hooks::{Step, before};

/// As many symbolic links as the kernel follows in one path.
const MAX_LINKS: usize = 40;

/// Which refusals the caller waives.
#[derive(Clone, Copy, Debug, Default)]
pub struct Trust {
    /// Accept another user's file or link in a sticky directory.
    pub any_owner: bool,
    /// Accept a network or FUSE filesystem.
    pub any_filesystem: bool,
}

/// Why a path will not do.
#[derive(Debug)]
pub enum PlaceError {
    /// It names a directory, a FIFO or the like.
    NotAFile(&'static str),
    /// A directory on the way is missing.
    NoDirectory(io::Error),
    /// It, or a link on the way, lies in a sticky directory and belongs to this other user.
    Planted {
        /// The stranger's user id.
        owner: u32,
    },
    /// It is on the named filesystem, which may not share pages and locks between openers.
    Filesystem(&'static str),
    /// Anything else.
    Io(io::Error),
}

impl From<io::Error> for PlaceError {
    fn from(error: io::Error) -> Self {
        PlaceError::Io(error)
    }
}

/// An absolute path in a directory that exists. The file may not. The only links left in it are
/// those of `/proc`.
#[derive(Debug)]
pub struct Place {
    path: PathBuf,
    trust: Trust,
}

impl Place {
    /// Follows `path`, vetting each link on the way.
    pub fn find(path: &Path, trust: Trust) -> Result<Place, PlaceError> {
        // Splitting it into components would drop the ending.
        if ["/", "/."].iter().any(|end| path.as_os_str().as_bytes().ends_with(end.as_bytes())) {
            return Err(PlaceError::NotAFile("directory"));
        }
        let mut place = Place { path: PathBuf::new(), trust };
        let mut rest = path::absolute(path)?;
        let mut links = 0;
        loop {
            let mut components = rest.components();
            let Some(next) = components.next() else { break };
            place.path.push(next);
            rest = components.as_path().to_owned();
            let last = rest.as_os_str().is_empty();
            match fs::symlink_metadata(&place.path) {
                // Such as `/proc/PID/root`, which leads where its text does not.
                Ok(link) if link.is_symlink() && !last && place.is_in_proc() => {}
                Ok(link) if link.is_symlink() => {
                    links += 1;
                    if links > MAX_LINKS {
                        return Err(io::Error::from_raw_os_error(libc::ELOOP).into());
                    }
                    place.vet_owner(&link)?;
                    rest = fs::read_link(&place.path)?.join(rest);
                    place.path.pop();
                }
                // Before any open, which on a FIFO or a device could block or act.
                Ok(entry) if last => vet_type(entry.file_type())?,
                Err(error) if error.kind() != NotFound => return Err(error.into()),
                Err(error) if !last => return Err(PlaceError::NoDirectory(error)),
                _ => {}
            }
        }
        place.vet_filesystem()?;
        Ok(place)
    }

    /// The path, with links resolved.
    pub fn path(&self) -> &Path {
        &self.path
    }

    /// Opens the file that is there.
    pub fn open(&self, write: bool) -> Result<File, PlaceError> {
        before(Step::Call("open"));
        let flags = libc::O_NOFOLLOW | libc::O_NONBLOCK | libc::O_NOCTTY;
        let file =
            OpenOptions::new().read(true).write(write).custom_flags(flags).open(&self.path)?;
        let metadata = file.metadata()?;
        vet_type(metadata.file_type())?;
        self.vet_owner(&metadata)?;
        Ok(file)
    }

    fn directory(&self) -> &Path {
        self.path.parent().unwrap_or(&self.path)
    }

    fn is_in_proc(&self) -> bool {
        statfs(self.directory()).is_ok_and(|stats| stats.filesystem_type() == PROC_SUPER_MAGIC)
    }

    /// The rule of the kernel's `protected_regular` and `protected_symlinks`, which may be off.
    fn vet_owner(&self, entry: &Metadata) -> Result<(), PlaceError> {
        let owner = entry.uid();
        if self.trust.any_owner || owner == geteuid().as_raw() {
            return Ok(());
        }
        let directory = fs::metadata(self.directory())?;
        let sticky = directory.mode() & libc::S_ISVTX != 0;
        let shared = directory.mode() & (libc::S_IWGRP | libc::S_IWOTH) != 0;
        if sticky && shared && owner != directory.uid() {
            return Err(PlaceError::Planted { owner });
        }
        Ok(())
    }

    fn vet_filesystem(&self) -> Result<(), PlaceError> {
        if self.trust.any_filesystem {
            return Ok(());
        }
        // The file first: it may be a mount of its own.
        let stats = statfs(&self.path).or_else(|_| statfs(self.directory()));
        let magic = stats.map_err(io::Error::from)?.filesystem_type().0 as u32;
        unfit_filesystem(magic).map_or(Ok(()), |name| Err(PlaceError::Filesystem(name)))
    }
}

fn vet_type(kind: FileType) -> Result<(), PlaceError> {
    Err(PlaceError::NotAFile(match kind {
        _ if kind.is_file() => return Ok(()),
        _ if kind.is_dir() => "directory",
        _ if kind.is_fifo() => "FIFO",
        _ if kind.is_socket() => "socket",
        _ => "device",
    }))
}

/// The filesystems on which two openers may get different pages, by statfs(2)'s magic number.
fn unfit_filesystem(magic: u32) -> Option<&'static str> {
    match magic {
        0x6969 => Some("NFS"),
        0x517b | 0xff53_4d42 | 0xfe53_4d42 => Some("CIFS"),
        0x0102_1997 => Some("9p"),
        0x6573_5546 => Some("FUSE"),
        0x00c3_6400 => Some("Ceph"),
        0x5346_414f | 0x6b41_4653 => Some("AFS"),
        _ => None,
    }
}

#[cfg(test)]
mod tests {
    use super::unfit_filesystem;

    #[test]
    fn row_14_network_and_fuse_filesystems_are_unfit() {
        let unfit = |magic: libc::c_long| unfit_filesystem(magic as u32);
        assert_eq!(unfit(libc::NFS_SUPER_MAGIC), Some("NFS"));
        assert_eq!(unfit(libc::SMB_SUPER_MAGIC), Some("CIFS"));
        assert_eq!(unfit(0xff53_4d42), Some("CIFS"));
        assert_eq!(unfit(0x0102_1997), Some("9p"));
        assert_eq!(unfit(libc::FUSE_SUPER_MAGIC), Some("FUSE"));
        for local in [libc::TMPFS_MAGIC, libc::EXT4_SUPER_MAGIC, libc::OVERLAYFS_SUPER_MAGIC] {
            assert_eq!(unfit(local), None);
        }
    }
}
