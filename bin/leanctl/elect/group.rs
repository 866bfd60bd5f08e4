//! The command's process group, and getting rid of it.

use std::time::{Duration, Instant};
use std::{fs, path::Path};

use nix::errno::Errno;
use nix::sys::signal::{Signal, killpg};
use nix::unistd::{Pid, getpgid};

/// How long a killed group may take to go before others stop waiting for it. Only a process
/// with very much memory, or one stuck in a device or a network filesystem, takes longer.
pub const TEARDOWN: Duration = Duration::from_secs(5);

/// Polls until `done()`, and says whether that came within `limit`. It naps for an eighth of
/// the time spent so far, so that a quick end is seen quickly and a slow one costs little.
pub fn poll_until(
    limit: Duration,
    mut nap: impl FnMut(Duration),
    mut done: impl FnMut() -> bool,
) -> bool {
    let start = Instant::now();
    while !done() {
        let spent = start.elapsed();
        if spent >= limit {
            return false;
        }
        nap((spent / 8).clamp(Duration::from_micros(50), Duration::from_millis(20)));
    }
    true
}

/// A process group, by the id of its leader.
#[derive(Clone, Copy, Debug)]
pub struct Group(pub Pid);

impl Group {
    /// The group may be gone already, which is no error.
    pub fn signal(self, signal: Signal) {
        let _ = killpg(self.0, signal);
    }

    /// Sends CONT, so that a stopped member can act on its TERM, and KILL after `grace`.
    pub fn kill_after(self, grace: Duration, nap: impl FnMut(Duration)) {
        self.signal(Signal::SIGCONT);
        self.wait_gone(grace, nap);
        // Even if it looks gone: a member may have forked behind the back of `is_gone`.
        self.signal(Signal::SIGKILL);
    }

    /// Says whether it went within `limit`.
    pub fn wait_gone(self, limit: Duration, nap: impl FnMut(Duration)) -> bool {
        poll_until(limit, nap, || self.is_gone())
    }

    fn is_gone(self) -> bool {
        killpg(self.0, None) == Err(Errno::ESRCH) || self.has_only_zombies().unwrap_or(false)
    }

    /// A zombie holds nothing, but stays in its group until it is reaped, which a frozen leanctl
    /// or a container's first process may never do. `None` if `/proc` cannot tell.
    fn has_only_zombies(self) -> Option<bool> {
        let is_our_namespace =
            fs::read_link("/proc/self").ok()? == Path::new(&Pid::this().to_string());
        let mut members = fs::read_dir("/proc")
            .ok()
            .filter(|_| is_our_namespace)?
            .filter_map(|entry| entry.ok()?.file_name().to_str()?.parse().ok().map(Pid::from_raw))
            .filter(|&pid| getpgid(Some(pid)) == Ok(self.0))
            .peekable();
        members.peek()?;
        Some(members.all(is_zombie))
    }
}

/// A process shows as a zombie once its first thread has ended, so the others are counted too.
fn is_zombie(pid: Pid) -> bool {
    let status = fs::read(format!("/proc/{pid}/status")).unwrap_or_default();
    let has = |line: &[u8]| status.split(|&byte| byte == b'\n').any(|found| found == line);
    has(b"State:\tZ (zombie)") && has(b"Threads:\t1")
}
