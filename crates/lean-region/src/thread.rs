//! The library's own threads.
//!
//! They are started with `pthread_create`. A thread of std's takes a process-wide mutex as it
//! starts and ends. If another thread forks just then, the child can never start one again.

use std::ffi::{CStr, c_void};
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::thread::{Builder, JoinHandle};
use std::{io, mem, ptr};

use nix::sys::prctl::set_name;
use nix::sys::resource::{Resource, getrlimit};
use nix::sys::signal::{SigSet, SigmaskHow, Signal};

use crate::Generation;

/// The highest priority of `SCHED_FIFO` and `SCHED_RR`.
const TOP_PRIORITY: libc::c_int = 99;

/// A thread that takes none of the signals meant for the program. Dropping this lets it run on.
#[derive(Debug)]
pub struct Thread {
    /// A `pthread_t`, which is a pointer in musl.
    id: usize,
    generation: Generation,
}

/// Calling a boxed `FnOnce` would free it first. A thread's first use of the heap has glibc reserve
/// 64 MiB of addresses for it, which take time to set up and to tear down after a death.
type Body = Box<dyn FnMut() + Send>;

impl Thread {
    /// Starts `body`. A panic ends only the thread.
    pub fn spawn(name: &'static CStr, body: impl FnOnce() + Send + 'static) -> io::Result<Thread> {
        extern "C" fn start(body: *mut c_void) -> *mut c_void {
            // SAFETY: `spawn` made this box, and left it to us.
            let mut body = unsafe { Box::from_raw(body.cast::<Body>()) };
            let _ = catch_unwind(AssertUnwindSafe(&mut body));
            ptr::null_mut()
        }

        let (generation, mut body) = (Generation::current(), Some(body));
        let body: Body = Box::new(move || {
            let _ = set_name(name);
            body.take().into_iter().for_each(|body| body());
        });
        without_signals(|| {
            let body = Box::into_raw(Box::new(body));
            // SAFETY: zeros are a valid `pthread_t`. The box goes to the thread, if there is one.
            unsafe {
                let mut id: libc::pthread_t = mem::zeroed();
                match libc::pthread_create(&raw mut id, ptr::null(), start, body.cast()) {
                    0 => Ok(Thread { id: id as usize, generation }),
                    error => {
                        drop(Box::from_raw(body));
                        Err(io::Error::from_raw_os_error(error))
                    }
                }
            }
        })
    }

    /// Waits for it to end, unless it is the caller or was left behind by a fork.
    pub fn join(self) {
        // SAFETY: the thread is this process's, and has been neither joined nor detached.
        if self.id().is_some_and(|id| unsafe { libc::pthread_join(id, ptr::null_mut()) } == 0) {
            mem::forget(self);
        }
    }

    /// Keeps the calling thread from starving this one, as far as the process is allowed.
    ///
    /// It may then run on any CPU of the process's cpuset. If the caller is a real-time thread,
    /// it gets the highest real-time priority that can be had; and it is never an idle one.
    pub fn keep_runnable(&self) {
        let Some(id) = self.id() else { return };
        let any_cpu = [u64::MAX; 128];
        // SAFETY: the thread is this process's, and the mask is as large as we say.
        unsafe { libc::pthread_setaffinity_np(id, size_of_val(&any_cpu), any_cpu.as_ptr().cast()) };

        let schedule = |policy, priority| {
            // SAFETY: zeros are valid parameters, which outlive the call; the thread is ours.
            unsafe {
                let mut parameters: libc::sched_param = mem::zeroed();
                parameters.sched_priority = priority;
                libc::pthread_setschedparam(id, policy, &raw const parameters) == 0
            }
        };
        if is_real_time() && !schedule(libc::SCHED_FIFO, TOP_PRIORITY) {
            let allowed = getrlimit(Resource::RLIMIT_RTPRIO).map_or(0, |(soft, _)| soft);
            let allowed = allowed.min(TOP_PRIORITY as u64) as libc::c_int;
            if allowed >= priority() {
                schedule(libc::SCHED_FIFO, allowed);
            }
        } else if policy() == libc::SCHED_IDLE {
            schedule(libc::SCHED_OTHER, 0);
        }
    }

    fn id(&self) -> Option<libc::pthread_t> {
        self.generation.is_current().then_some(self.id as libc::pthread_t)
    }
}

impl Drop for Thread {
    fn drop(&mut self) {
        if let Some(id) = self.id() {
            // SAFETY: the thread is this process's, and has been neither joined nor detached.
            unsafe { libc::pthread_detach(id) };
        }
    }
}

/// Whether the calling thread runs for as long as it likes, in preference to ordinary ones.
pub(crate) fn is_real_time() -> bool {
    !matches!(policy(), libc::SCHED_OTHER | libc::SCHED_BATCH | libc::SCHED_IDLE)
}

/// The calling thread's. Here and below, musl's wrapper would always fail.
fn policy() -> libc::c_int {
    // SAFETY: it takes no pointer.
    let policy = unsafe { libc::syscall(libc::SYS_sched_getscheduler, 0) };
    policy.max(0) as libc::c_int & !libc::SCHED_RESET_ON_FORK
}

fn priority() -> libc::c_int {
    let mut priority = 0;
    // SAFETY: the kernel's `sched_param` is that one number, which outlives the call.
    unsafe { libc::syscall(libc::SYS_sched_getparam, 0, &raw mut priority) };
    priority
}

/// Starts a thread that takes none of the signals meant for the program.
pub fn spawn_without_signals(
    name: &str,
    body: impl FnOnce() + Send + 'static,
) -> io::Result<JoinHandle<()>> {
    without_signals(|| Builder::new().name(name.into()).spawn(body))
}

/// A thread starts with its creator's mask. Its own faults stay open to the program's handlers.
fn without_signals<T>(spawn: impl FnOnce() -> io::Result<T>) -> io::Result<T> {
    let mut blocked = SigSet::all();
    [Signal::SIGBUS, Signal::SIGSEGV, Signal::SIGSYS].into_iter().for_each(|it| blocked.remove(it));
    let mask = blocked.thread_swap_mask(SigmaskHow::SIG_BLOCK)?;
    let thread = spawn();
    mask.thread_set_mask()?;
    thread
}

#[cfg(feature = "hooks")]
thread_local!(static FORGONE: std::cell::Cell<bool> = const { std::cell::Cell::new(false) });

/// Has this thread's calls start no keeper, for a test that plays the scheduler's part itself.
#[cfg(feature = "hooks")]
pub fn forgo(forgone: bool) {
    FORGONE.set(forgone);
}

/// Whether a test has asked for no keeper. Never, without the `hooks` feature.
#[inline]
pub fn is_forgone() -> bool {
    #[cfg(feature = "hooks")]
    return FORGONE.get();
    #[cfg(not(feature = "hooks"))]
    false
}
