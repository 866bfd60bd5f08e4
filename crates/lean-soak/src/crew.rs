//! One worker process, as the coordinator sees it.

use std::io::Read;
use std::os::unix::process::ExitStatusExt;
use std::process::{Child, Command, Stdio};

use anyhow::{Context, Result, bail};
use nix::sys::signal::{Signal, kill};
use nix::sys::wait::{Id, WaitPidFlag, WaitStatus, waitid};
use nix::unistd::Pid;

use crate::scratch::Scratch;
use crate::worker::{ASSIGNMENT, Assignment};

/// Dropping it kills and reaps the process.
pub(crate) struct Process {
    child: Child,
    killed: bool,
}

impl Process {
    pub fn start(mut command: Command, assignment: &Assignment, dir: &Scratch) -> Result<Process> {
        command.env(ASSIGNMENT, serde_json::to_string(assignment)?);
        command.stdin(Stdio::null()).stdout(dir.tether()?).stderr(Stdio::piped());
        Ok(Process { child: command.spawn().context("cannot start a worker")?, killed: false })
    }

    pub fn pid(&self) -> Pid {
        Pid::from_raw(self.child.id() as i32)
    }

    /// The process must not have been seen [dead](Self::is_dead), or its id may be another's.
    pub fn signal(&mut self, signal: Signal) -> Result<()> {
        self.killed |= signal == Signal::SIGKILL;
        Ok(kill(self.pid(), signal)?)
    }

    /// Whether all its threads have stopped since this was last true.
    pub fn has_stopped(&self) -> bool {
        let status = waitid(Id::Pid(self.pid()), WaitPidFlag::WSTOPPED | WaitPidFlag::WNOHANG);
        matches!(status, Ok(WaitStatus::Stopped(..)))
    }

    /// Whether our SIGKILL has ended it. Any other end is an error, with its last words.
    pub fn is_dead(&mut self) -> Result<bool> {
        let Some(status) = self.child.try_wait()? else { return Ok(false) };
        let mut last_words = String::new();
        self.child.stderr.take().context("no pipe")?.read_to_string(&mut last_words)?;
        if self.killed && status.signal() == Some(Signal::SIGKILL as i32) && last_words.is_empty() {
            return Ok(true);
        }
        bail!("a worker failed ({status}): {}", last_words.trim())
    }
}

impl Drop for Process {
    fn drop(&mut self) {
        let _ = self.child.kill();
        let _ = self.child.wait();
    }
}
