//! A directory on tmpfs that does not outlive the benchmark.

use std::io::{self, PipeWriter};
use std::path::{Path, PathBuf};
use std::{fs, thread, time::Duration};

use anyhow::{Context, Result, ensure};
use nix::sys::statfs::{TMPFS_MAGIC, statfs};
use nix::sys::wait::waitpid;
use nix::unistd::{ForkResult, Pid, fork, setsid};
use tempfile::TempDir;

/// A *janitor* process removes the directory once the benchmark and all its forks have closed
/// a pipe, so an interrupted or killed run leaves nothing either.
pub struct Scratch {
    path: PathBuf,
    lifeline: Option<PipeWriter>,
    janitor: Pid,
}

impl Scratch {
    pub fn new(parent: &Path) -> Result<Scratch> {
        let failed = || format!("cannot work in {}; choose another --dir", parent.display());
        let tmpfs = statfs(parent).with_context(failed)?.filesystem_type() == TMPFS_MAGIC;
        ensure!(tmpfs, "{} is not on tmpfs, which would handicap the peers", parent.display());
        let dir = TempDir::with_prefix_in("lean-bench-", parent.canonicalize()?);
        let path = dir.with_context(failed)?.keep();

        let (mut watch, lifeline) = io::pipe()?;
        // SAFETY: the benchmark has one thread, so the child inherits no lock that is held.
        if let ForkResult::Parent { child } = unsafe { fork() }? {
            return Ok(Scratch { path, lifeline: Some(lifeline), janitor: child });
        }
        drop(lifeline);
        // Out of reach of the terminal's Ctrl-C.
        let _ = setsid();
        let _ = io::copy(&mut watch, &mut io::sink());
        // An etcd that is being killed may still add a file.
        for _ in 0..10 {
            if fs::remove_dir_all(&path).is_ok() {
                break;
            }
            thread::sleep(Duration::from_millis(50));
        }
        // SAFETY: it ends the process, and runs none of the parent's destructors.
        unsafe { libc::_exit(0) }
    }

    pub fn path(&self) -> &Path {
        &self.path
    }
}

impl Drop for Scratch {
    fn drop(&mut self) {
        self.lifeline = None;
        let _ = waitpid(self.janitor, None);
    }
}
