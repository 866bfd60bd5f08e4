//! Functions that take the place of libc's for all Rust code in this program, the standard
//! library's mutexes and clocks too. Outside the threads of a run they go to the real kernel.
//!
//! A variadic function of libc takes its integers as these do, on x86-64 and on aarch64.

#![allow(unsafe_code)]

use std::ffi::{c_int, c_long, c_void};
use std::mem::{self, MaybeUninit};
use std::os::fd::RawFd;
use std::sync::atomic::{AtomicPtr, AtomicU32, Ordering::Relaxed};
use std::{ptr, slice, time::Duration};

use libc::timespec;

use super::kernel::{self, Lock, Point, RUNNING, pause};

/// How long it takes to read the clock, so that a spin on it ends.
const TICK: Duration = Duration::from_micros(10);
const YIELD: Duration = Duration::from_micros(100);
/// The wall clock, less the monotonic one.
const BOOTED: Duration = Duration::from_secs(4_000_000_000);

/// # Safety
///
/// As for the system call.
unsafe fn real(number: c_long, [a, b, c, d, e, f]: [usize; 6]) -> c_long {
    static LIBC: AtomicPtr<c_void> = AtomicPtr::new(ptr::null_mut());
    // SAFETY: this is libc's `syscall`, with its own type.
    unsafe {
        if LIBC.load(Relaxed).is_null() {
            LIBC.store(libc::dlsym(libc::RTLD_NEXT, c"syscall".as_ptr()), Relaxed);
        }
        let syscall: unsafe extern "C" fn(c_long, ...) -> c_long =
            mem::transmute(LIBC.load(Relaxed));
        syscall(number, a, b, c, d, e, f)
    }
}

fn in_a_run() -> bool {
    RUNNING.get().is_some()
}

/// A mutex in a static is shared with the other tests, whose threads are real.
fn is_static(address: usize) -> bool {
    let mut found = MaybeUninit::uninit();
    // SAFETY: it only compares the address, and writes to `found`.
    unsafe { libc::dladdr(address as *const c_void, found.as_mut_ptr()) != 0 }
}

fn fail(error: c_int) -> c_long {
    // SAFETY: this thread's `errno` is always there.
    unsafe { *libc::__errno_location() = error };
    -1
}

fn duration(time: &timespec) -> Duration {
    Duration::new(time.tv_sec as u64, time.tv_nsec as u32)
}

#[unsafe(no_mangle)]
unsafe extern "C" fn syscall(
    number: c_long,
    a: usize,
    b: usize,
    c: usize,
    d: usize,
    e: usize,
    f: usize,
) -> c_long {
    // SAFETY: the arguments are the caller's.
    unsafe {
        match number {
            libc::SYS_futex if in_a_run() && !is_static(a) => {
                futex(a, b as c_int, c as u32, d as *const timespec)
            }
            libc::SYS_futex_waitv if in_a_run() => {
                futex_waitv(slice::from_raw_parts(a as _, b as u32 as usize), d as _)
            }
            _ => real(number, [a, b, c, d, e, f]),
        }
    }
}

/// # Safety
///
/// `address` is that of a word, and for a wait `timeout` is null or valid.
unsafe fn futex(address: usize, operation: c_int, value: u32, timeout: *const timespec) -> c_long {
    let operation = operation & libc::FUTEX_CMD_MASK;
    if operation == libc::FUTEX_WAKE {
        pause(Point::System("futex wake"));
        return kernel::with(|kernel| kernel.wake(kernel.futex(address), value as usize)) as c_long;
    }
    pause(Point::System("futex wait"));
    let from = if operation == libc::FUTEX_WAIT { kernel::now() } else { Duration::ZERO };
    // SAFETY: the caller vouches for both.
    unsafe { wait(&[(address, value)], timeout.as_ref().map(|timeout| from + duration(timeout))) }
}

/// # Safety
///
/// Each entry is a value, the address of a word and flags; `until` is null or valid.
unsafe fn futex_waitv(list: &[[usize; 3]], until: *const timespec) -> c_long {
    pause(Point::System("futex wait"));
    let words: Vec<_> = list.iter().map(|&[value, address, _]| (address, value as u32)).collect();
    // SAFETY: the caller vouches for both.
    unsafe { wait(&words, until.as_ref().map(duration)) }
}

/// # Safety
///
/// Each address is that of a word.
unsafe fn wait(words: &[(usize, u32)], until: Option<Duration>) -> c_long {
    // SAFETY: the caller vouches for it.
    let holds = |address| unsafe { &*(address as *const AtomicU32) }.load(Relaxed);
    if words.iter().any(|&(address, value)| holds(address) != value) {
        return fail(libc::EAGAIN);
    }
    let futexes: Vec<_> =
        kernel::with(|kernel| words.iter().map(|&(address, _)| kernel.futex(address)).collect());
    let woken = kernel::sleep(futexes.clone(), until);
    let index = futexes.iter().position(|&futex| Some(futex) == woken);
    index.map_or_else(|| fail(libc::ETIMEDOUT), |index| index as c_long)
}

#[unsafe(no_mangle)]
unsafe extern "C" fn clock_gettime(clock: libc::clockid_t, time: *mut timespec) -> c_int {
    // SAFETY: the caller passes room for a `timespec`.
    unsafe {
        if !in_a_run() {
            return real(libc::SYS_clock_gettime, [clock as _, time as _, 0, 0, 0, 0]) as c_int;
        }
        kernel::with(|kernel| kernel.now += TICK);
        let wall = matches!(clock, libc::CLOCK_REALTIME | libc::CLOCK_REALTIME_COARSE);
        let now = kernel::now() + if wall { BOOTED } else { Duration::ZERO };
        ((*time).tv_sec, (*time).tv_nsec) = (now.as_secs() as i64, now.subsec_nanos().into());
    }
    0
}

#[unsafe(no_mangle)]
unsafe extern "C" fn clock_nanosleep(
    clock: libc::clockid_t,
    flags: c_int,
    time: &timespec,
    left: *mut timespec,
) -> c_int {
    if !in_a_run() {
        let arguments = [clock as _, flags as _, ptr::from_ref(time) as _, left as _, 0, 0];
        // SAFETY: the arguments are the caller's.
        let failed = unsafe { real(libc::SYS_clock_nanosleep, arguments) } != 0;
        return std::io::Error::last_os_error().raw_os_error().filter(|_| failed).unwrap_or(0);
    }
    let from = if flags == libc::TIMER_ABSTIME { Duration::ZERO } else { kernel::now() };
    kernel::sleep(Vec::new(), Some(from + duration(time)));
    0
}

#[unsafe(no_mangle)]
unsafe extern "C" fn nanosleep(time: &timespec, left: *mut timespec) -> c_int {
    // SAFETY: the arguments are the caller's.
    match unsafe { clock_nanosleep(libc::CLOCK_MONOTONIC, 0, time, left) } {
        0 => 0,
        error => fail(error) as c_int,
    }
}

#[unsafe(no_mangle)]
extern "C" fn sched_yield() -> c_int {
    if !in_a_run() {
        // SAFETY: it takes no arguments.
        return unsafe { real(libc::SYS_sched_yield, [0; 6]) } as c_int;
    }
    kernel::with(|kernel| kernel.now += YIELD);
    pause(Point::Yield);
    0
}

/// The locks are real. The kernel of the run only notes who has which.
#[unsafe(no_mangle)]
unsafe extern "C" fn fcntl(descriptor: RawFd, command: c_int, argument: usize) -> c_int {
    // SAFETY: the arguments are the caller's.
    let call =
        || unsafe { real(libc::SYS_fcntl, [descriptor as _, command as _, argument, 0, 0, 0]) };
    let (Some(running), libc::F_OFD_SETLK | libc::F_OFD_GETLK) = (RUNNING.get(), command) else {
        return call() as c_int;
    };
    // SAFETY: both commands take a `flock`.
    let libc::flock { l_type, l_start, l_len, .. } = unsafe { *(argument as *const libc::flock) };
    let (tests, unlocks) = (command == libc::F_OFD_GETLK, c_int::from(l_type) == libc::F_UNLCK);
    pause(Point::System(if tests {
        "test lock"
    } else if unlocks {
        "unlock"
    } else {
        "lock"
    }));
    let result = call() as c_int;
    let lock = Lock { process: running.process, byte: l_start as u64, descriptor };
    kernel::with(|kernel| match (result, tests, unlocks) {
        (0, false, false) => _ = kernel.locks.insert(lock),
        (0, false, true) => {
            let end = if l_len == 0 { u64::MAX } else { lock.byte + l_len as u64 };
            let freed =
                |it: &Lock| it.descriptor == descriptor && (lock.byte..end).contains(&it.byte);
            kernel.locks.retain(|held| !freed(held));
        }
        _ => {}
    });
    result
}

#[unsafe(no_mangle)]
unsafe extern "C" fn close(descriptor: RawFd) -> c_int {
    if in_a_run() {
        kernel::with(|kernel| kernel.locks.retain(|held| held.descriptor != descriptor));
    }
    // SAFETY: the descriptor is the caller's.
    unsafe { real(libc::SYS_close, [descriptor as _, 0, 0, 0, 0, 0]) as c_int }
}

/// What the kernel does to a descriptor of a process that has died.
pub fn unlock_all(descriptor: RawFd) {
    let (l_type, l_whence) = (libc::F_UNLCK as i16, libc::SEEK_SET as i16);
    let all = libc::flock { l_type, l_whence, l_start: 0, l_len: 0, l_pid: 0 };
    let arguments = [descriptor as _, libc::F_OFD_SETLK as _, &raw const all as _, 0, 0, 0];
    // SAFETY: the command takes a `flock`.
    assert_eq!(unsafe { real(libc::SYS_fcntl, arguments) }, 0);
}

#[unsafe(no_mangle)]
unsafe extern "C" fn mmap(
    hint: usize,
    length: usize,
    protection: c_int,
    flags: c_int,
    descriptor: RawFd,
    offset: usize,
) -> usize {
    let arguments = [hint, length, protection as _, flags as _, descriptor as _, offset];
    // SAFETY: the arguments are the caller's.
    let address = unsafe { real(libc::SYS_mmap, arguments) };
    if in_a_run() && address != -1 && flags & libc::MAP_SHARED != 0 {
        kernel::with(|kernel| kernel.mappings.push(address as usize..address as usize + length));
    }
    address as usize
}

#[unsafe(no_mangle)]
unsafe extern "C" fn munmap(address: usize, length: usize) -> c_int {
    if in_a_run() {
        kernel::with(|kernel| kernel.mappings.retain(|mapping| mapping.start != address));
    }
    // SAFETY: the arguments are the caller's.
    unsafe { real(libc::SYS_munmap, [address, length, 0, 0, 0, 0]) as c_int }
}
