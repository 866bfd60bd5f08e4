//! Sleeping on any number of futex words at once.

use std::sync::atomic::Ordering::{Relaxed, SeqCst};
use std::sync::atomic::{AtomicBool, AtomicU32};
use std::{ptr, thread, time::Duration};

use nix::errno::Errno;

use crate::hooks::{Step, before};
use crate::{Word32, thread::is_real_time};

/// `futex_waitv`, since Linux 5.16. It has this number on every architecture that we run on.
const SYS_FUTEX_WAITV: libc::c_long = 449;
const FUTEX_32: u32 = 2;
const FUTEX_WAITV_MAX: usize = 128;

/// How long a sleep lasts at most, when the kernel cannot watch all of its words.
const POLL: Duration = Duration::from_millis(5);
/// How late the kernel lets a timer run, by default.
const TIMER_SLACK: Duration = Duration::from_micros(50);

/// Whether the kernel lacks `futex_waitv`, or a sandbox forbids it.
static REFUSED: AtomicBool = AtomicBool::new(false);

/// The kernel's `futex_waitv`.
#[repr(C)]
struct Futex {
    expected: u64,
    address: usize,
    flags: u32,
    reserved: u32,
}

impl Futex {
    fn new<T>(word: &T, expected: u32) -> Futex {
        let address = ptr::from_ref(word).expose_provenance();
        Futex { expected: expected.into(), address, flags: FUTEX_32, reserved: 0 }
    }
}

/// Sleeps while each word holds the value beside it, for at most `timeout`. It may return early
/// for no reason, so callers look again.
///
/// Without `futex_waitv` it watches the first word, and with it the first 128. If that leaves
/// any out, it returns within 5 ms.
pub fn wait_any(words: &[(&Word32, u32)], timeout: Duration) {
    match *words {
        _ if is_too_brief(timeout) => thread::yield_now(),
        [] => thread::sleep(timeout),
        [(word, expected)] => word.wait(expected, timeout),
        _ => {
            before(Step::Call("futex wait"));
            wait(&futexes(words).collect::<Vec<_>>(), timeout);
        }
    }
}

/// A word with which the threads of a process end one another's sleep. No other process can see
/// it, so none of its calls is a step.
#[derive(Debug, Default)]
pub struct Nudges(AtomicU32);

impl Nudges {
    /// How many there have been.
    pub fn count(&self) -> u32 {
        self.0.load(SeqCst)
    }

    /// Ends every [`wait_any`](Self::wait_any) that was given an earlier count.
    pub fn nudge(&self) {
        self.0.fetch_add(1, SeqCst);
        // SAFETY: the kernel uses the word's address as a key and does not touch it.
        unsafe { libc::syscall(libc::SYS_futex, self.0.as_ptr(), libc::FUTEX_WAKE, i32::MAX) };
    }

    /// As [`wait_any`], and only while the count is `count`. If it was woken through one of
    /// `words`, it says which.
    pub fn wait_any(
        &self,
        count: u32,
        words: &[(&Word32, u32)],
        timeout: Duration,
    ) -> Option<usize> {
        let nudged = Futex::new(&self.0, count);
        if words.is_empty() {
            // With no allocation, for the sake of a thread that makes no other.
            wait(&[nudged], timeout);
            return None;
        }
        let mut all: Vec<_> = futexes(words).collect();
        // Second, so that it is watched whenever more than one word is.
        all.insert(1, nudged);
        let woken = wait(&all, timeout).filter(|&woken| woken != 1)?;
        Some(woken.saturating_sub(1))
    }
}

fn futexes(words: &[(&Word32, u32)]) -> impl Iterator<Item = Futex> {
    words.iter().map(|&(word, expected)| Futex::new(word, expected))
}

/// Returns the index of a word on which it was woken. There is at least one word.
fn wait(futexes: &[Futex], timeout: Duration) -> Option<usize> {
    let within = |watched| if futexes.len() > watched { timeout.min(POLL) } else { timeout };
    if futexes.len() > 1 && !REFUSED.load(Relaxed) {
        let watched = futexes.len().min(FUTEX_WAITV_MAX);
        let until = timespec(monotonic_now().saturating_add(within(watched)));
        let (list, clock) = (futexes.as_ptr(), libc::CLOCK_MONOTONIC);
        // SAFETY: the kernel only reads the list, its words and the time, which outlive the call.
        let woken = unsafe { libc::syscall(SYS_FUTEX_WAITV, list, watched, 0, &until, clock) };
        match Errno::result(woken) {
            Ok(woken) => return Some(woken as usize),
            Err(Errno::EAGAIN | Errno::ETIMEDOUT | Errno::EINTR) => return None,
            Err(Errno::EFAULT | Errno::ENOMEM) => return wait(&futexes[..1], within(1)),
            Err(_) => REFUSED.store(true, Relaxed),
        }
    }
    let (Futex { address, expected, .. }, timeout) = (&futexes[0], timespec(within(1)));
    // SAFETY: the kernel only reads the word and the timeout, and both outlive the call.
    let result =
        unsafe { libc::syscall(libc::SYS_futex, *address, libc::FUTEX_WAIT, *expected, &timeout) };
    (result == 0).then_some(0)
}

/// An ordinary thread cannot sleep for less than its timer slack, so it should yield instead. A
/// real-time thread has no slack, and to yield would not let a thread of lower priority run.
fn is_too_brief(sleep: Duration) -> bool {
    sleep < TIMER_SLACK && !is_real_time()
}

fn monotonic_now() -> Duration {
    let mut now = timespec(Duration::ZERO);
    // SAFETY: it writes to `now`, which outlives the call.
    unsafe { libc::clock_gettime(libc::CLOCK_MONOTONIC, &raw mut now) };
    Duration::new(now.tv_sec as u64, now.tv_nsec as u32)
}

fn timespec(time: Duration) -> libc::timespec {
    let tv_sec = time.as_secs().min(u32::MAX.into()) as i64;
    libc::timespec { tv_sec, tv_nsec: time.subsec_nanos().into() }
}
