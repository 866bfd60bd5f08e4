//! Locks that tell a successor whether a dead leader's command is still being torn down.
//!
//! Each term has two bytes, beyond all that the library locks:
//!
//! - The *group mark* is a lock of an open file description that leanctl shares with its
//!   guardian. It lasts until both are gone, and the guardian stays until the group is.
//! - The *life mark* is a POSIX lock, which belongs to leanctl alone. The kernel frees a dying
//!   process's POSIX locks before its descriptions' locks, and so before the term.
//!
//! With both marks the leader is frozen and was replaced for its lease: nobody waits for it.
//! A group mark alone means that the leader is dead, and that its group has been sent SIGKILL.

use std::fs::{File, OpenOptions};
use std::{io, ops::Range, os::unix::fs::OpenOptionsExt, path::Path, thread};

use lean_consensus::Term;
use nix::fcntl::{FcntlArg, fcntl};
use nix::libc::{self, F_RDLCK, F_UNLCK, F_WRLCK, c_int};

use super::group::{TEARDOWN, poll_until};
use crate::output::note;

/// The group mark of term 0. Terms stay below 2⁵³, and the library locks nothing this high.
const FIRST: i64 = 7 << 60;

/// The election's file, opened once more.
pub struct Marks(File);

/// Both marks of one term. Dropping it clears them.
pub struct Mark<'a> {
    file: &'a File,
    group: i64,
}

impl Marks {
    pub fn open(path: &Path) -> io::Result<Marks> {
        let flags = libc::O_NONBLOCK | libc::O_NOCTTY;
        OpenOptions::new().read(true).custom_flags(flags).open(path).map(Marks)
    }

    pub fn set(&self, term: Term) -> nix::Result<Mark<'_>> {
        let mark = Mark { file: &self.0, group: group_mark(term) };
        fcntl(&self.0, FcntlArg::F_SETLK(&lock(F_RDLCK, byte(mark.group + 1))))?;
        fcntl(&self.0, FcntlArg::F_OFD_SETLK(&lock(F_RDLCK, byte(mark.group))))?;
        Ok(mark)
    }

    /// Waits for the groups of all dead leaders before `term`. The wait is bounded, so a frozen
    /// guardian cannot block us; the group has its SIGKILL whether or not the guardian runs.
    pub fn outwait_the_dead(&self, term: Term) -> nix::Result<()> {
        let earlier = FIRST..group_mark(term);
        let mut unsearched = vec![earlier];
        let mut marks = Vec::new();
        // The kernel names one lock in a range, and not always the lowest.
        while let Some(range) = unsearched.pop() {
            if let Some(found) = self.lock_in(range.clone())? {
                marks.push(found);
                unsearched.extend([range.start..found, found + 1..range.end]);
            }
        }
        marks.retain(|&mark| mark % 2 == 0);
        let is_set = |mark| matches!(self.lock_in(byte(mark)), Ok(Some(_)));
        let is_dying = |&group: &i64| !is_set(group + 1) && is_set(group);
        if !poll_until(TEARDOWN, thread::sleep, || !marks.iter().any(is_dying)) {
            note("the last leader's command was killed but not seen to go; starting all the same");
        }
        Ok(())
    }

    /// One of the marks in `range`. A lock of any other length is a stranger's.
    fn lock_in(&self, range: Range<i64>) -> nix::Result<Option<i64>> {
        if range.is_empty() {
            return Ok(None);
        }
        let mut probe = lock(F_WRLCK, range);
        fcntl(&self.0, FcntlArg::F_OFD_GETLK(&mut probe))?;
        Ok((c_int::from(probe.l_type) != F_UNLCK && probe.l_len == 1).then_some(probe.l_start))
    }
}

impl Drop for Mark<'_> {
    fn drop(&mut self) {
        // Should these fail, the locks go when the process does.
        let _ = fcntl(self.file, FcntlArg::F_OFD_SETLK(&lock(F_UNLCK, byte(self.group))));
        let _ = fcntl(self.file, FcntlArg::F_SETLK(&lock(F_UNLCK, byte(self.group + 1))));
    }
}

/// The life mark is the byte after it.
fn group_mark(term: Term) -> i64 {
    FIRST + 2 * term.get() as i64
}

fn byte(offset: i64) -> Range<i64> {
    offset..offset + 1
}

fn lock(kind: c_int, Range { start, end }: Range<i64>) -> libc::flock {
    let (l_type, l_whence) = (kind as i16, libc::SEEK_SET as i16);
    libc::flock { l_type, l_whence, l_start: start, l_len: end - start, l_pid: 0 }
}
