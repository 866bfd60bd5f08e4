//! The monotonic clock, which the coordinator and its workers share.

use std::{hint::spin_loop, time::Duration};

use nix::errno::Errno;
use nix::time::{ClockId, ClockNanosleepFlags, clock_nanosleep};

const CLOCK: ClockId = ClockId::CLOCK_MONOTONIC;

/// A moment, as the time since the clock's origin. An `Instant` cannot be put in shared memory.
pub type Moment = Duration;

pub fn now() -> Moment {
    CLOCK.now().expect("Linux has a monotonic clock").into()
}

pub fn sleep_until(deadline: Moment) {
    let sleep = || clock_nanosleep(CLOCK, ClockNanosleepFlags::TIMER_ABSTIME, &deadline.into());
    while now() < deadline && sleep() == Err(Errno::EINTR) {}
}

/// Keeps the core until `deadline`, or until `enough` holds.
pub fn spin_until(deadline: Moment, enough: impl Fn() -> bool) {
    while !enough() && now() < deadline {
        spin_loop();
    }
}
