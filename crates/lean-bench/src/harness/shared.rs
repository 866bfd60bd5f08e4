//! Memory that forked processes share, and futexes in it.

use std::sync::atomic::{AtomicU32, Ordering::SeqCst};
use std::time::{Duration, Instant};
use std::{num::NonZeroUsize, ops::Deref, ptr, ptr::NonNull};

use anyhow::Result;
use nix::sys::mman::{MapFlags, ProtFlags, mmap_anonymous, munmap};

/// A `T`, made of atomics, that stays shared across `fork`.
pub struct Shared<T>(NonNull<T>);

impl<T> Shared<T> {
    pub fn new(value: T) -> Result<Shared<T>> {
        let size = const { NonZeroUsize::new(size_of::<T>()).unwrap() };
        let access = ProtFlags::PROT_READ | ProtFlags::PROT_WRITE;
        // SAFETY: a new mapping, aligned to a page and large enough for the value.
        unsafe {
            let memory = mmap_anonymous(None, size, access, MapFlags::MAP_SHARED)?.cast::<T>();
            memory.write(value);
            Ok(Shared(memory))
        }
    }
}

impl<T> Deref for Shared<T> {
    type Target = T;

    fn deref(&self) -> &T {
        // SAFETY: it was written in `new`, and is mapped until `drop`.
        unsafe { self.0.as_ref() }
    }
}

impl<T> Drop for Shared<T> {
    fn drop(&mut self) {
        // SAFETY: the mapping is ours, and no borrow of it is left.
        let _ = unsafe { munmap(self.0.cast(), size_of::<T>()) };
    }
}

/// A count that processes can sleep on: a bare futex, on a cache line of its own.
#[derive(Default)]
#[repr(align(128))]
pub struct Counter(AtomicU32);

impl Counter {
    #[inline]
    pub fn get(&self) -> u32 {
        self.0.load(SeqCst)
    }

    /// Adds one, and wakes the sleepers if that makes it `target`.
    pub fn add_toward(&self, target: u32) {
        if self.0.fetch_add(1, SeqCst) + 1 == target {
            self.futex(libc::FUTEX_WAKE, i32::MAX as u32, ptr::null());
        }
    }

    pub fn sleep_until(&self, target: u32) {
        while let seen = self.get()
            && seen < target
        {
            self.futex(libc::FUTEX_WAIT, seen, ptr::null());
        }
    }

    /// Sleeps until it is at least `target`, and says whether that came before `timeout`.
    pub fn reaches_within(&self, target: u32, timeout: Duration) -> bool {
        let start = Instant::now();
        while let seen = self.get()
            && seen < target
        {
            let Some(left) = timeout.checked_sub(start.elapsed()) else { return false };
            let (tv_sec, tv_nsec) = (left.as_secs() as i64, left.subsec_nanos().into());
            self.futex(libc::FUTEX_WAIT, seen, &libc::timespec { tv_sec, tv_nsec });
        }
        true
    }

    fn futex(&self, operation: i32, value: u32, timeout: *const libc::timespec) {
        // SAFETY: the kernel at most reads the word and the timeout, which outlive the call.
        unsafe { libc::syscall(libc::SYS_futex, self.0.as_ptr(), operation, value, timeout) };
    }
}
