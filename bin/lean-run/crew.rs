//! The worker processes, as the kernel reports them.

use std::os::unix::process::ExitStatusExt;
use std::{collections::HashMap, fmt, io, os::fd::AsFd, process::ExitStatus, time::Duration};

use anyhow::{Context, Result, anyhow, bail};
use lean_region::process;
use nix::errno::Errno;
use nix::poll::{PollFd, PollFlags, ppoll};
use nix::sched::{CpuSet, sched_getaffinity};
use nix::sys::signal::Signal::{self, *};
use nix::sys::signal::{SigSet, SigmaskHow, kill};
use nix::sys::signalfd::{SfdFlags, SignalFd};
use nix::{sys::wait::waitpid, unistd::Pid};

use crate::board::Board;
use crate::config::Config;
use crate::limits::explain;
use crate::region::Region;
use crate::worker::Worker;

/// The coordinator was told to end.
#[derive(Debug)]
pub struct Interrupted(pub Signal);

impl fmt::Display for Interrupted {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "interrupted by {}", self.0)
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Status {
    Running,
    Stopped,
    /// Reaped, or never started. Its PID may be someone else's by now.
    Dead,
}

#[derive(Clone, Copy, Debug)]
pub struct Member {
    pub pid: Pid,
    pub status: Status,
}

/// Dropping it kills and reaps every worker.
#[derive(Debug)]
pub struct Crew<'a> {
    config: &'a Config,
    board: &'a Board,
    members: Vec<Member>,
    ids: HashMap<Pid, u16>,
    signals: SignalFd,
    /// The signal mask to go back to.
    mask: SigSet,
    parallel: bool,
}

impl<'a> Crew<'a> {
    /// A crew of which nobody is started yet.
    pub fn new(config: &'a Config, board: &'a Board) -> io::Result<Crew<'a>> {
        process::heed_children()?;
        let heeded = [SIGCHLD, SIGINT, SIGTERM, SIGHUP].into_iter();
        let heeded: SigSet = heeded.filter(|&signal| !process::is_ignored(signal)).collect();
        let signals =
            SignalFd::with_flags(&heeded, SfdFlags::SFD_NONBLOCK | SfdFlags::SFD_CLOEXEC)?;
        let mask = heeded.thread_swap_mask(SigmaskHow::SIG_BLOCK)?;
        let members = vec![Member { pid: Pid::this(), status: Status::Dead }; config.procs.into()];
        let parallel = config.procs > 1 && has_two_cores();
        Ok(Crew { config, board, members, ids: HashMap::new(), signals, mask, parallel })
    }

    pub fn member(&self, id: u16) -> Member {
        self.members[usize::from(id)]
    }

    /// The workers that have this status.
    pub fn that_are(&self, status: Status) -> impl Iterator<Item = u16> {
        (0..self.config.procs).filter(move |&id| self.member(id).status == status)
    }

    /// Starts a process in the place of a dead worker.
    pub fn start(&mut self, id: u16, region: &Region) -> Result<()> {
        let worker = Worker { id, config: self.config, board: self.board, parallel: self.parallel };
        let forked = process::fork(|| {
            let _ = self.mask.thread_set_mask();
            let Err(error) = worker.serve(region);
            error.raw_os_error().unwrap_or(Errno::EINVAL as i32) as u8
        });
        let failure = || format!("cannot start worker {id} of {}", self.config.procs);
        let pid = forked.map_err(explain).with_context(failure)?;
        self.members[usize::from(id)] = Member { pid, status: Status::Running };
        self.ids.insert(pid, id);
        Ok(())
    }

    /// Continues a stopped worker.
    pub fn resume(&mut self, id: u16) -> Result<()> {
        let member = &mut self.members[usize::from(id)];
        member.status = Status::Running;
        kill(member.pid, SIGCONT).with_context(|| format!("cannot continue worker {id}"))
    }

    /// Sleeps until the bell rings or a signal comes, for at most `limit`.
    pub fn sleep(&self, limit: Duration) -> Result<()> {
        let mut sources = [self.board.bell().as_fd(), self.signals.as_fd()]
            .map(|source| PollFd::new(source, PollFlags::POLLIN));
        match ppoll(&mut sources, Some(limit.into()), None) {
            Ok(_) | Err(Errno::EINTR) => self.board.hush_bell(),
            Err(error) => return Err(explain(error).context("cannot wait for the workers")),
        }
        Ok(())
    }

    /// The workers that have died, stopped or continued since the last call.
    pub fn changes(&mut self) -> Result<Vec<(u16, Status)>> {
        let mut changes = Vec::new();
        // One signal a call: a storm of them cannot hold the coordinator here, and `sleep`
        // returns at once for the next.
        let Some(info) = self.signals.read_signal()? else { return Ok(changes) };
        match Signal::try_from(info.ssi_signo as i32)? {
            SIGCHLD => {}
            signal => bail!(Interrupted(signal)),
        }
        while let Some((pid, report)) = process::next_change()? {
            // A shell that ran us by `exec` may have left children of its own.
            let Some(&id) = self.ids.get(&pid) else { continue };
            let status = match report.stopped_signal() {
                Some(_) => Status::Stopped,
                None if report.continued() => Status::Running,
                None => Status::Dead,
            };
            self.members[usize::from(id)].status = status;
            if status == Status::Dead {
                self.ids.remove(&pid);
                crash(report).map_or(Ok(()), Err).with_context(|| format!("worker {id} failed"))?;
            }
            changes.push((id, status));
        }
        Ok(changes)
    }
}

impl Drop for Crew<'_> {
    fn drop(&mut self) {
        let living = || self.members.iter().filter(|member| member.status != Status::Dead);
        for member in living() {
            let _ = kill(member.pid, SIGKILL);
        }
        for member in living() {
            let _ = waitpid(member.pid, None);
        }
        let _ = self.mask.thread_set_mask();
    }
}

/// What went wrong, if a worker ended in some other way than being killed.
fn crash(end: ExitStatus) -> Option<anyhow::Error> {
    match (end.code(), end.signal().map(Signal::try_from)) {
        (Some(code), _) if code == i32::from(process::PANICKED) => Some(anyhow!("it panicked")),
        (Some(code), _) => Some(explain(io::Error::from_raw_os_error(code))),
        (_, Some(Ok(SIGBUS))) => Some(anyhow!("it got SIGBUS; was the region cut short?")),
        (_, Some(Ok(signal @ (SIGSEGV | SIGILL | SIGFPE | SIGABRT)))) => {
            Some(anyhow!("it got {signal}"))
        }
        _ => None,
    }
}

fn has_two_cores() -> bool {
    let Ok(cores) = sched_getaffinity(Pid::this()) else { return true };
    (0..CpuSet::count()).filter(|&core| cores.is_set(core) == Ok(true)).nth(1).is_some()
}
