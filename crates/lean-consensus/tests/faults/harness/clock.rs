//! In a puppet: a wall clock that SIGUSR1 sets an hour on, and SIGUSR2 an hour back.

use std::sync::atomic::{AtomicI64, Ordering::Relaxed};

static SKEW: AtomicI64 = AtomicI64::new(0);

pub fn obey_signals() {
    extern "C" fn jump(signal: libc::c_int) {
        SKEW.fetch_add(if signal == libc::SIGUSR1 { 3600 } else { -3600 }, Relaxed);
    }
    for signal in [libc::SIGUSR1, libc::SIGUSR2] {
        // SAFETY: the handler only adds to an atomic.
        unsafe { libc::signal(signal, jump as *const () as libc::sighandler_t) };
    }
}

/// Takes the place of libc's for all Rust code in this program.
#[unsafe(no_mangle)]
unsafe extern "C" fn clock_gettime(clock: libc::clockid_t, time: *mut libc::timespec) -> i32 {
    // SAFETY: the caller passes room for a `timespec`, as it would to libc.
    unsafe {
        let result = libc::syscall(libc::SYS_clock_gettime, clock, time);
        if result == 0 && matches!(clock, libc::CLOCK_REALTIME | libc::CLOCK_REALTIME_COARSE) {
            (*time).tv_sec += SKEW.load(Relaxed);
        }
        result as i32
    }
}
