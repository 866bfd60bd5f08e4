//! The two locks that survive their holder's death.

use std::{cell::UnsafeCell, fs::File, io, mem::MaybeUninit};

use anyhow::Result;

/// Room for a mutex in shared memory.
#[repr(transparent)]
pub struct MutexCell(UnsafeCell<libc::pthread_mutex_t>);

impl MutexCell {
    /// Makes it a robust mutex that processes can share. Nobody may be using it.
    pub fn init(&self) -> Result<()> {
        let mut attributes = MaybeUninit::uninit();
        let attributes = attributes.as_mut_ptr();
        // SAFETY: each call gets memory of the type that it expects, initialised by the first.
        unsafe {
            check(libc::pthread_mutexattr_init(attributes))?;
            check(libc::pthread_mutexattr_setpshared(attributes, libc::PTHREAD_PROCESS_SHARED))?;
            check(libc::pthread_mutexattr_setrobust(attributes, libc::PTHREAD_MUTEX_ROBUST))?;
            check(libc::pthread_mutex_init(self.0.get(), attributes))?;
            check(libc::pthread_mutexattr_destroy(attributes))
        }
    }
}

#[inline]
fn check(code: i32) -> Result<()> {
    if code == 0 { Ok(()) } else { Err(io::Error::from_raw_os_error(code).into()) }
}

/// A way to exclude other processes from a file that has an initialised [`MutexCell`].
pub trait Lock {
    fn write<T>(file: &File, mutex: &MutexCell, work: impl FnOnce() -> T) -> Result<T>;

    #[inline]
    fn read<T>(file: &File, mutex: &MutexCell, work: impl FnOnce() -> T) -> Result<T> {
        Self::write(file, mutex, work)
    }
}

/// A robust pthread mutex.
pub struct Mutex;

impl Lock for Mutex {
    #[inline]
    fn write<T>(_: &File, mutex: &MutexCell, work: impl FnOnce() -> T) -> Result<T> {
        let mutex = mutex.0.get();
        // SAFETY: the mutex is initialised, and this thread unlocks what it has locked.
        unsafe {
            match libc::pthread_mutex_lock(mutex) {
                // Writers publish last, so a dead one leaves nothing to repair.
                libc::EOWNERDEAD => check(libc::pthread_mutex_consistent(mutex))?,
                code => check(code)?,
            }
            let result = work();
            check(libc::pthread_mutex_unlock(mutex))?;
            Ok(result)
        }
    }
}

/// `flock` on a descriptor that stays open. Readers share it.
pub struct Flock;

impl Lock for Flock {
    #[inline]
    fn write<T>(file: &File, _: &MutexCell, work: impl FnOnce() -> T) -> Result<T> {
        file.lock()?;
        let result = work();
        file.unlock()?;
        Ok(result)
    }

    #[inline]
    fn read<T>(file: &File, _: &MutexCell, work: impl FnOnce() -> T) -> Result<T> {
        file.lock_shared()?;
        let result = work();
        file.unlock()?;
        Ok(result)
    }
}
