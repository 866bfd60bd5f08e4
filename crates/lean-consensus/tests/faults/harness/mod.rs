//! What the fault tests share.

mod alone;
mod child;
mod clock;
pub mod fuse;
mod member;
pub mod mounts;
mod puppet;
pub mod release;
pub mod steps;
mod surroundings;
mod tenant;
mod trap;

use std::ffi::{CStr, CString};
use std::io::{self, Write};
use std::os::unix::ffi::OsStrExt;
use std::path::{Path, PathBuf};
use std::sync::mpsc::{self, RecvTimeoutError};
use std::time::{Duration, Instant};
use std::{fs, panic, process, ptr, thread};

pub use alone::{alone, forbid, threads_of};
use lean_consensus::{Kind, Status};
pub use member::{Member, Receipt};
pub use puppet::Puppet;
use tempfile::TempDir;
pub use tenant::{Tenant, contents};

pub const KINDS: [Kind; 4] = [Kind::Decisions, Kind::Log, Kind::Election, Kind::Store];

/// How long to wait for what must happen. Only a failing test waits this long.
pub const PATIENCE: Duration = Duration::from_secs(30);

pub const fn ms(milliseconds: u64) -> Duration {
    Duration::from_millis(milliseconds)
}

/// The [`Member::open`] options of a file that is quick to make.
pub fn small(kind: Kind) -> String {
    format!("{kind} seats=4 capacity=128 max_value=32")
}

/// A directory of the test's own, and in it the path of a file that does not exist yet.
pub fn scratch() -> (TempDir, PathBuf) {
    let directory = tempfile::tempdir_in("/dev/shm").or_else(|_| tempfile::tempdir()).unwrap();
    let path = directory.path().join("region");
    (directory, path)
}

/// The process ids of those who hold seats, by seat.
pub fn holders(path: &Path) -> Vec<u32> {
    Status::open(path).unwrap().holders.iter().map(|holder| holder.pid).collect()
}

#[track_caller]
pub fn eventually(what: &str, mut holds: impl FnMut() -> bool) {
    let start = Instant::now();
    while !holds() {
        assert!(start.elapsed() < PATIENCE, "gave up waiting until {what}");
        thread::sleep(Duration::from_micros(200));
    }
}

/// Passes once `trial` reports a time within `limit`. A busy machine makes some trials slow;
/// a missing wake-up makes them all slow. They are spread out, to outlast a busy spell.
#[track_caller]
pub fn promptly(limit: Duration, mut trial: impl FnMut() -> Duration) {
    let mut times = Vec::new();
    while times.last().is_none_or(|&time| time > limit) {
        assert!(times.len() < 20, "never within {limit:?}: {times:?}");
        thread::sleep(ms(5 * times.len().pow(2) as u64));
        times.push(trial());
    }
}

#[track_caller]
pub fn assert_mentions(message: impl ToString, parts: &[&str]) {
    let message = message.to_string();
    assert!(parts.iter().all(|part| message.contains(part)), "wanted {parts:?} in: {message}");
}

/// Writes past the test runner's capture of output.
fn shout(test: Option<&str>, message: &str) {
    let _ = writeln!(io::stderr(), "\n*** {}: {message}", test.unwrap_or("a test"));
}

pub fn skip(reason: &str) {
    shout(thread::current().name(), &format!("SKIPPED, {reason}"));
}

/// Ends the whole run unless it is dropped in time: a thread that hangs cannot be made to fail.
pub fn watchdog() -> impl Sized {
    let (alive, dropped) = mpsc::channel::<()>();
    let test = thread::current();
    thread::spawn(move || {
        if dropped.recv_timeout(10 * PATIENCE) == Err(RecvTimeoutError::Timeout) {
            shout(test.name(), "HUNG");
            process::exit(101);
        }
    });
    alive
}

fn checked(result: libc::c_int) -> io::Result<libc::c_int> {
    if result < 0 { Err(io::Error::last_os_error()) } else { Ok(result) }
}

/// Runs `test` on a new filesystem that only it and its puppets can see, or says why it cannot.
pub fn on_private_mount(filesystem: &CStr, options: &str, test: impl FnOnce(&Path) + Send) {
    let directory = tempfile::tempdir().unwrap();
    let target = CString::new(directory.path().as_os_str().as_bytes()).unwrap();
    let options = CString::new(options).unwrap();
    let mount_and_test = || {
        let (none, kind) = (ptr::null(), filesystem.as_ptr());
        // SAFETY: the strings outlive the calls, and the namespace is this thread's alone.
        unsafe {
            checked(libc::unshare(libc::CLONE_NEWNS))?;
            let private = libc::MS_REC | libc::MS_PRIVATE;
            checked(libc::mount(none, c"/".as_ptr(), none, private, none.cast()))?;
            checked(libc::mount(kind, target.as_ptr(), kind, 0, options.as_ptr().cast()))?;
        }
        test(directory.path());
        io::Result::Ok(())
    };
    match thread::scope(|scope| scope.spawn(mount_and_test).join()) {
        Ok(Ok(())) => {}
        Ok(Err(error)) => skip(&format!("it needs to mount {filesystem:?}: {error}")),
        Err(failure) => panic::resume_unwind(failure),
    }
}

/// The names in `directory`.
pub fn listing(directory: &Path) -> Vec<String> {
    let name = |entry: io::Result<fs::DirEntry>| entry.unwrap().file_name().into_string().unwrap();
    fs::read_dir(directory).unwrap().map(name).collect()
}
