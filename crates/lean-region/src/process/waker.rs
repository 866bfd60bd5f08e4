//! Ending a child that was stopped before it could tie itself to its parent.
//!
//! Such a child needs only to be continued: it then finds its parent gone, and exits. So the
//! parent's death must send SIGCONT, and that must be arranged before the fork.
//!
//! * To whom? The child has no id yet, but it will be born into the parent's process group.
//! * On what event? Not the closing of a descriptor, since the child holds a copy of each. But a
//!   mapping can be left out of a fork, and it keeps its file open until the parent's end.
//!   inotify reports that close, and the child's copy of the inotify descriptor keeps that alive.

use std::fs::File;
use std::os::fd::{AsRawFd, FromRawFd, OwnedFd};
use std::{ffi::CString, io};

use libc::c_int;
use nix::errno::Errno;
use nix::sys::memfd::{MFdFlags, memfd_create};
use nix::unistd::{Pid, getpgrp, setpgid};

use crate::job::F_SETSIG;
use crate::mapping::{Advice, Mapping};

/// While it is armed, the death of this process sends SIGCONT to its process group.
#[derive(Debug)]
pub struct Waker {
    inotify: OwnedFd,
    _mapping: Mapping,
    armed: bool,
}

impl Waker {
    /// It fails without `/proc`, a spare inotify instance, or a name for our process group in
    /// this PID namespace.
    pub fn new() -> io::Result<Waker> {
        let group = getpgrp().as_raw();
        if group == 0 {
            return Err(Errno::ESRCH.into());
        }
        let memory = memfd_create("waker", MFdFlags::MFD_CLOEXEC)?;
        let path = format!("/proc/self/fd/{}", memory.as_raw_fd());
        // The description that `memfd_create` makes raises no events; one opened by path does.
        let mapping = Mapping::new(&File::open(&path)?, 1, libc::PROT_READ, libc::MAP_SHARED)?;
        mapping.advise(0..1, Advice::DontFork)?;

        let path = CString::new(path)?;
        // SAFETY: the new descriptor is ours alone, and `path` outlives the call that reads it.
        let inotify = unsafe {
            let raw = Errno::result(libc::inotify_init1(libc::IN_CLOEXEC))?;
            let inotify = OwnedFd::from_raw_fd(raw);
            Errno::result(libc::inotify_add_watch(raw, path.as_ptr(), libc::IN_CLOSE_NOWRITE))?;
            inotify
        };
        let waker = Waker { inotify, _mapping: mapping, armed: false };
        waker.control(F_SETSIG, libc::SIGCONT)?;
        waker.control(libc::F_SETOWN, -group)?;
        Ok(waker)
    }

    /// As [`fork`](super::fork), but the child leaves our process group only once it is tied to
    /// us. This arms the waker.
    pub fn fork(&mut self, body: impl FnOnce() -> u8) -> io::Result<Pid> {
        self.arm(true)?;
        super::fork_in_this_group(|| {
            let _ = setpgid(Pid::this(), Pid::this());
            body()
        })
    }

    /// Disarms it if `all_have_started`: if every living child has reached its body. Others in
    /// our process group may be stopped for reasons of their own.
    pub fn disarm_if(&mut self, all_have_started: impl FnOnce() -> bool) -> io::Result<()> {
        if self.armed && all_have_started() { self.arm(false) } else { Ok(()) }
    }

    fn arm(&mut self, armed: bool) -> io::Result<()> {
        if self.armed != armed {
            self.control(libc::F_SETFL, if armed { libc::O_ASYNC } else { 0 })?;
            self.armed = armed;
        }
        Ok(())
    }

    fn control(&self, command: c_int, value: c_int) -> io::Result<()> {
        // SAFETY: each command used here takes an integer, and touches no memory.
        Errno::result(unsafe { libc::fcntl(self.inotify.as_raw_fd(), command, value) })?;
        Ok(())
    }
}

impl Drop for Waker {
    fn drop(&mut self) {
        let _ = self.arm(false);
    }
}
