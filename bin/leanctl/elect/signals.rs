//! leanctl's own signals. While the command runs they are all blocked, and read as data.

use std::{io, os::fd::AsFd, time::Duration};

use lean_region::{job::exit_on, process::is_ignored};
use nix::libc::c_int;
use nix::poll::{PollFd, PollFlags, ppoll};
use nix::sys::signal::Signal::{self, SIGCONT, SIGHUP, SIGINT, SIGQUIT, SIGTERM};
use nix::sys::signal::{SigSet, SigmaskHow, killpg, raise};
use nix::sys::signalfd::{SfdFlags, SignalFd};
use nix::unistd::{Pid, getpgrp};

/// The signals that ask a program to end.
pub const FAREWELLS: [Signal; 4] = [SIGHUP, SIGINT, SIGQUIT, SIGTERM];

/// Lets those signals end a waiting candidate even if it is the first process of a container.
pub fn stay_mortal() -> io::Result<()> {
    if Pid::this().as_raw() != 1 {
        return Ok(());
    }
    FAREWELLS.into_iter().filter(|&signal| !is_ignored(signal)).try_for_each(exit_on)
}

/// Who gets a signal that leanctl sends itself.
#[derive(Clone, Copy)]
pub enum Reach {
    Alone,
    /// Also the script or pipeline that it is part of, as with a signal from the terminal.
    WholeJob,
}

/// Sends `signal` to ourselves, and lets it have its usual effect.
pub fn suffer(signal: Signal, reach: Reach) -> nix::Result<()> {
    match reach {
        Reach::Alone => raise(signal)?,
        Reach::WholeJob => killpg(getpgrp(), signal)?,
    }
    SigSet::from(signal).thread_unblock()?;
    SigSet::from(signal).thread_block()
}

pub struct Signals {
    all: SignalFd,
    continues: SignalFd,
    /// What was blocked before, and is to be for the command.
    pub inherited: SigSet,
}

impl Signals {
    /// Other threads must have their signals blocked already.
    pub fn catch() -> nix::Result<Signals> {
        let flags = SfdFlags::SFD_CLOEXEC | SfdFlags::SFD_NONBLOCK;
        Ok(Signals {
            all: SignalFd::with_flags(&SigSet::all(), flags)?,
            continues: SignalFd::with_flags(&SIGCONT.into(), flags)?,
            inherited: SigSet::all().thread_swap_mask(SigmaskHow::SIG_BLOCK)?,
        })
    }

    /// The number of the next signal, if one comes within `timeout`.
    pub fn next(&self, timeout: Duration) -> Option<c_int> {
        let mut ready = [PollFd::new(self.all.as_fd(), PollFlags::POLLIN)];
        ppoll(&mut ready, Some(timeout.into()), None).ok()?;
        self.all.read_signal().ok()?.map(|signal| signal.ssi_signo as c_int)
    }

    /// Stops by `signal` until continued, and says whether it did. The kernel does not stop a
    /// process group that has no shell to continue it.
    pub fn suspend(&self, signal: Signal, reach: Reach) -> bool {
        // Sending a stop signal discards any earlier SIGCONT.
        suffer(signal, reach).is_ok() && matches!(self.continues.read_signal(), Ok(Some(_)))
    }
}
