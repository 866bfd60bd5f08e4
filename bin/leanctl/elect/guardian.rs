//! A second process, which acts for a leanctl that cannot.
//!
//! If leanctl is frozen and loses its lease, the guardian ends the command. If leanctl dies,
//! the guardian keeps the [group mark](super::marks) until the command is gone. It has a process
//! group of its own and blocks all signals, so what is aimed at either of them misses it.

use std::io::{self, PipeReader, PipeWriter, Read, Write};
use std::{cell::Cell, os::fd::AsFd, thread, time::Duration};

use lean_consensus::{Election, Term};
use lean_region::process::{fork, heed_children};
use nix::poll::{PollFd, PollFlags, poll};
use nix::sys::eventfd::{EfdFlags, EventFd};
use nix::sys::prctl;
use nix::sys::signal::{SigSet, Signal, kill};
use nix::sys::wait::{WaitPidFlag, WaitStatus, waitpid};
use nix::unistd::Pid;

use super::group::{Group, TEARDOWN};
use super::terminal::Terminal;

/// A leader's death is announced a moment before its descriptors close: within this many
/// milliseconds, or the guardian sends a TERM that was not needed.
const DYING_MS: u8 = 100;

/// leanctl's side. Dropping it kills the guardian.
pub struct Guardian {
    pid: Pid,
    /// Carries the term and then the group's id, and closes when leanctl dies.
    lifeline: PipeWriter,
    /// Kept so that writing cannot fail, even if someone has killed the guardian.
    _reader: PipeReader,
    notice: Notice,
}

/// The right to send the group TERM. Both processes may see the term end, and many daemons take
/// a second TERM as an order to skip their clean-up.
struct Notice(EventFd);

impl Notice {
    fn serve(&self, group: Group) {
        if self.0.read().is_ok() {
            group.signal(Signal::SIGTERM);
        }
    }
}

impl Guardian {
    /// Forks, so there must be no other thread yet.
    pub fn start(election: &Election, terminal: &Terminal, grace: Duration) -> io::Result<Self> {
        heed_children()?;
        let (reader, lifeline) = io::pipe()?;
        let flags = EfdFlags::EFD_CLOEXEC | EfdFlags::EFD_NONBLOCK;
        let notice = Notice(EventFd::from_value_and_flags(1, flags)?);
        let lifeline = Cell::new(Some(lifeline));
        let pid = fork(|| {
            drop(lifeline.take());
            let watch = Watch { election, terminal, lifeline: &reader, notice: &notice, grace };
            watch.keep().is_err().into()
        })?;
        let lifeline = lifeline.into_inner().expect("only the child drops its copy");
        Ok(Guardian { pid, lifeline, _reader: reader, notice })
    }

    /// Tells it the term. The command itself must write its process id to the returned pipe, so
    /// that there is no moment at which it runs unknown to the guardian.
    pub fn brief(&self, term: Term) -> io::Result<&PipeWriter> {
        (&self.lifeline).write_all(&term.get().to_ne_bytes())?;
        Ok(&self.lifeline)
    }

    /// Sends `group` TERM, unless the guardian has.
    pub fn serve_notice(&self, group: Group) {
        self.notice.serve(group);
    }
}

impl Drop for Guardian {
    fn drop(&mut self) {
        // Its id is still its own only if it has not been reaped.
        if waitpid(self.pid, Some(WaitPidFlag::WNOHANG)) == Ok(WaitStatus::StillAlive) {
            let _ = kill(self.pid, Signal::SIGKILL);
            let _ = waitpid(self.pid, None);
        }
    }
}

/// The guardian's side.
struct Watch<'a> {
    election: &'a Election,
    terminal: &'a Terminal,
    lifeline: &'a PipeReader,
    notice: &'a Notice,
    grace: Duration,
}

impl Watch<'_> {
    fn keep(&self) -> io::Result<()> {
        SigSet::all().thread_set_mask()?;
        // When leanctl dies there is work to do, even for a guardian that was stopped.
        prctl::set_pdeathsig(Signal::SIGCONT)?;
        prctl::set_name(c"lean-guardian")?;
        let term = u64::from_ne_bytes(self.receive()?);
        let group = Group(Pid::from_raw(i32::from_ne_bytes(self.receive()?)));

        let vacant = self.outlast(term);
        if !self.is_orphan(if vacant { DYING_MS } else { 0 }) {
            self.notice.serve(group);
            group.kill_after(self.grace, thread::sleep);
        }
        group.wait_gone(TEARDOWN, thread::sleep);
        if self.is_orphan(0) {
            self.terminal.take_from(group);
        }
        Ok(())
    }

    /// Sleeps until `term` is over, and says whether it left a vacancy.
    fn outlast(&self, term: u64) -> bool {
        let mut seen = self.election.leader();
        loop {
            match seen {
                Ok(Some(leader)) if leader.term.get() == term => {
                    seen = self.election.wait_change(Some(leader.term), Duration::MAX);
                }
                over => return matches!(over, Ok(None)),
            }
        }
    }

    fn receive<const N: usize>(&self) -> io::Result<[u8; N]> {
        let (mut lifeline, mut bytes) = (self.lifeline, [0; N]);
        lifeline.read_exact(&mut bytes).map(|()| bytes)
    }

    /// Whether leanctl is dead, or dies within `milliseconds`.
    fn is_orphan(&self, milliseconds: u8) -> bool {
        poll(&mut [PollFd::new(self.lifeline.as_fd(), PollFlags::empty())], milliseconds) == Ok(1)
    }
}
