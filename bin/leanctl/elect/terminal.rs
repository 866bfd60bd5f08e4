//! The controlling terminal, whose foreground leanctl's job and the command's group must share.
//!
//! The caller must have SIGTTOU blocked to move the foreground.

use std::io::{stdin, stdout};
use std::os::fd::{AsFd, BorrowedFd, OwnedFd};

use nix::fcntl::{OFlag, open};
use nix::sys::stat::Mode;
use nix::unistd::{getpgrp, tcgetpgrp, tcsetpgrp};

use super::group::Group;

/// Without a terminal, as under a supervisor, nobody has the foreground and nothing moves it.
pub struct Terminal {
    device: Option<OwnedFd>,
    home: Group,
}

impl Terminal {
    pub fn open() -> Terminal {
        let flags = OFlag::O_RDONLY | OFlag::O_CLOEXEC | OFlag::O_NONBLOCK;
        Terminal { device: open("/dev/tty", flags, Mode::empty()).ok(), home: Group(getpgrp()) }
    }

    pub fn device(&self) -> Option<BorrowedFd<'_>> {
        self.device.as_ref().map(AsFd::as_fd)
    }

    /// Whether it is both stdin and stdout. If not, leanctl may be one stage of a pipeline or a
    /// script's background task, whose neighbours need the terminal more than the command does.
    pub fn is_stdio(&self) -> bool {
        tcgetpgrp(stdin()).is_ok() && tcgetpgrp(stdout()).is_ok()
    }

    /// leanctl's process group, which is its shell's job.
    pub fn home(&self) -> Group {
        self.home
    }

    pub fn is_ours(&self) -> bool {
        self.is_with(self.home)
    }

    pub fn is_with(&self, group: Group) -> bool {
        // A group outside our PID namespace reads as 0.
        group.0.as_raw() != 0 && self.device().is_some_and(|tty| tcgetpgrp(tty) == Ok(group.0))
    }

    /// Gives `group` the foreground, if it is ours to give.
    pub fn lend_to(&self, group: Group) {
        if self.is_ours() {
            self.hand_to(group);
        }
    }

    /// Takes the foreground back, and says whether `group` had it.
    pub fn take_from(&self, group: Group) -> bool {
        self.is_with(group) && self.take()
    }

    /// Takes the foreground from whoever has it.
    pub fn take(&self) -> bool {
        self.hand_to(self.home)
    }

    fn hand_to(&self, group: Group) -> bool {
        self.device().is_some_and(|tty| tcsetpgrp(tty, group.0).is_ok())
    }
}
