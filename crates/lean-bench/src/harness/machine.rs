//! Cores, priorities and page tables.

use std::{fs, hint::black_box, io, path::Path};

use anyhow::{Context, Result};
use nix::sched::{CpuSet, sched_getaffinity, sched_setaffinity};
use nix::unistd::Pid;

/// The cores that this process may use.
pub fn cores() -> Result<Vec<usize>> {
    let allowed = sched_getaffinity(Pid::this())?;
    Ok((0..CpuSet::count()).filter(|&core| allowed.is_set(core) == Ok(true)).collect())
}

/// Gives this process, number `index` of `procs`, a core to itself, if there are enough.
pub fn pin(index: usize, procs: usize) -> Result<()> {
    let cores = cores()?;
    if procs <= cores.len() {
        let mut own = CpuSet::new();
        own.set(cores[index])?;
        sched_setaffinity(Pid::this(), &own)?;
    }
    Ok(())
}

/// Real-time priority, where it is allowed, so that a sleep among busy workers ends on time.
pub struct Punctual;

impl Punctual {
    pub fn start() -> Punctual {
        Punctual::set(libc::SCHED_FIFO, 1);
        Punctual
    }

    fn set(policy: i32, sched_priority: i32) {
        // SAFETY: the kernel only reads the parameter. A refusal changes nothing.
        unsafe { libc::sched_setscheduler(0, policy, &libc::sched_param { sched_priority }) };
    }
}

impl Drop for Punctual {
    fn drop(&mut self) {
        Punctual::set(libc::SCHED_OTHER, 0);
    }
}

/// Faults in every page that this process has mapped shared and writable from a file in `dir`.
/// It finds them in `/proc`, so that it treats every contestant alike and needs no help from any.
pub fn warm_mappings(dir: &Path) -> Result<()> {
    /// Reading more than this would only push its own start out of the cache.
    const CACHED: usize = 32 << 20;
    let dir = dir.to_string_lossy();
    for line in fs::read_to_string("/proc/self/maps")?.lines() {
        let Some((range, _)) = line.split_once(" rw-s ").filter(|_| line.contains(&*dir)) else {
            continue;
        };
        let (start, end) = range.split_once('-').context("cannot parse /proc/self/maps")?;
        let (start, end) = (usize::from_str_radix(start, 16)?, usize::from_str_radix(end, 16)?);
        // SAFETY: populating changes no byte of the mapping.
        if unsafe { libc::madvise(start as *mut _, end - start, libc::MADV_POPULATE_WRITE) } != 0 {
            return Err(io::Error::last_os_error()).context("cannot fault in a mapping");
        }
        if end - start <= CACHED {
            for line in (start..end).step_by(64) {
                // SAFETY: the byte is mapped, and has just been faulted in. Its value is unused.
                black_box(unsafe { (line as *const u8).read_volatile() });
            }
        }
    }
    Ok(())
}
