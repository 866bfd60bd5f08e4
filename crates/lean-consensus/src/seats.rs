//! Seats: the small ids under which writers take part.
//!
//! Seat `s` belongs to whoever has locked byte `s` of the file, so the kernel takes it back
//! from the dead. Within a handle, each seat serves one thread at a time.

use std::sync::atomic::Ordering::{Acquire, Relaxed, Release};
use std::sync::atomic::{AtomicU8, AtomicUsize};
use std::sync::{Mutex, PoisonError};
use std::{process, thread, time::Duration};

use lean_region::Locks;

use crate::deadline::Deadline;
use crate::file::{Region, seal};
use crate::{ErrorKind, Result};

/// How often to try again while others hold every seat.
const RETRY: Duration = Duration::from_millis(5);

/// A seat's number, below the file's count of seats.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Seat(pub u16);

impl Seat {
    #[inline]
    pub fn index(self) -> usize {
        self.0.into()
    }

    pub fn lock_byte(self) -> u64 {
        self.0.into()
    }
}

const NOT_OURS: u8 = 0;
const IDLE: u8 = 1;
const IN_USE: u8 = 2;

/// On a cache line of its own, so that threads in different seats do not slow each other.
#[repr(align(64))]
struct State(AtomicU8);

/// The seats of one handle.
pub(crate) struct Seats {
    pub locks: Locks,
    states: Box<[State]>,
    /// No seat below this has been ours, and none from `end` on.
    start: AtomicUsize,
    end: AtomicUsize,
    held: AtomicUsize,
    /// How many to keep between calls. More are given back, so that a burst of threads in one
    /// process does not crowd other processes out.
    keep: usize,
    timeout: Duration,
    /// Locks on one description do not exclude each other, so threads take turns to try them.
    taking: Mutex<()>,
}

impl Seats {
    pub fn new(locks: Locks, seats: usize, timeout: Duration) -> Seats {
        Seats {
            locks,
            states: (0..seats).map(|_| State(AtomicU8::new(NOT_OURS))).collect(),
            start: AtomicUsize::new(seats),
            end: AtomicUsize::new(0),
            held: AtomicUsize::new(0),
            keep: seats.div_ceil(16),
            timeout,
            taking: Mutex::new(()),
        }
    }

    /// Claims a seat that is ours and idle. `Acquire` pairs with the release in [`Seated`].
    #[inline]
    fn reuse(&self) -> Option<Seat> {
        let claim = |State(state): &State| {
            state.load(Relaxed) == IDLE
                && state.compare_exchange(IDLE, IN_USE, Acquire, Relaxed).is_ok()
        };
        let mut ours = self.start.load(Relaxed)..self.end.load(Relaxed);
        ours.find(|&index| claim(&self.states[index])).map(|index| Seat(index as u16))
    }

    /// Takes the lowest seat that nobody has.
    fn take(&self, region: &Region) -> Result<Option<Seat>> {
        let _turn = self.taking.lock().unwrap_or_else(PoisonError::into_inner);
        for (index, State(state)) in self.states.iter().enumerate() {
            let seat = Seat(index as u16);
            if state.load(Acquire) == NOT_OURS && region.try_lock(seat.lock_byte())? {
                state.store(IN_USE, Relaxed);
                self.start.fetch_min(index, Relaxed);
                self.end.fetch_max(index + 1, Relaxed);
                self.held.fetch_add(1, Relaxed);
                region.high_water().raise(seal(index as u64 + 1));
                region.seat(seat).pid.publish(process::id().into());
                return Ok(Some(seat));
            }
        }
        Ok(None)
    }

    /// Gives a seat back to the file.
    #[cold]
    pub fn leave(&self, seat: Seat) {
        self.held.fetch_sub(1, Relaxed);
        self.unlock(seat);
    }

    /// Gives a seat back if it is one too many, and says whether it was. Of two threads that
    /// find one too many, only one may go, or the handle could be left with none.
    #[cold]
    fn shed(&self, seat: Seat) -> bool {
        let fewer = |held| (held > self.keep).then(|| held - 1);
        self.held.fetch_update(Relaxed, Relaxed, fewer).map(|_| self.unlock(seat)).is_ok()
    }

    fn unlock(&self, seat: Seat) {
        // If the kernel cannot unlock it, it is still ours, and `take` will find it so.
        let _ = self.locks.unlock(seat.lock_byte());
        self.states[seat.index()].0.store(NOT_OURS, Release);
    }
}

/// A seat, lent to this thread for one call.
pub(crate) struct Seated<'a> {
    pub seat: Seat,
    seats: &'a Seats,
}

impl Drop for Seated<'_> {
    #[inline]
    fn drop(&mut self) {
        let Seated { seat, seats } = *self;
        if !(seats.held.load(Relaxed) > seats.keep && seats.shed(seat)) {
            seats.states[seat.index()].0.store(IDLE, Release);
        }
    }
}

impl Region {
    /// A seat for one call. Its last holder may have left a proposal to settle.
    #[inline]
    pub fn sit(&self) -> Result<Seated<'_>> {
        let seats = self.seats()?;
        let seat = match seats.reuse() {
            Some(seat) => seat,
            None => self.find_seat(seats)?,
        };
        Ok(Seated { seat, seats })
    }

    #[cold]
    fn find_seat(&self, seats: &Seats) -> Result<Seat> {
        let deadline = Deadline::after(seats.timeout);
        loop {
            // Another thread of ours will be done with its seat in a moment.
            let shared = || seats.held.load(Relaxed) > 0;
            let was_shared = shared();
            if let Some(seat) = seats.reuse().map_or_else(|| seats.take(self), |s| Ok(Some(s)))? {
                return Ok(seat);
            }
            if was_shared || shared() {
                thread::yield_now();
            } else {
                self.pause_for_seat(deadline)?;
            }
        }
    }

    /// A seat to keep until it is given to [`Seats::leave`].
    pub fn take_seat(&self, deadline: Deadline) -> Result<Seat> {
        loop {
            if let Some(seat) = self.seats()?.take(self)? {
                return Ok(seat);
            }
            self.pause_for_seat(deadline)?;
        }
    }

    fn pause_for_seat(&self, deadline: Deadline) -> Result<()> {
        let no_seat = || self.error(ErrorKind::NoSeat { seats: self.header.seats });
        thread::sleep(deadline.allow(RETRY).ok_or_else(no_seat)?);
        self.check_in_place()
    }

    pub fn try_lock(&self, byte: u64) -> Result<bool> {
        let locked = self.seats()?.locks.try_lock(byte);
        locked.map_err(|cause| self.error(ErrorKind::io("take a lock")(cause)))
    }

    /// How many seats, from the lowest, have ever been taken.
    pub fn seats_used(&self) -> Result<usize> {
        let limit = self.header.seats as u64 + 1;
        Ok(self.unseal(self.high_water(), limit, "its count of seats fails its check")? as usize)
    }
}

#[cfg(test)]
mod tests {
    use crate::Log;

    #[test]
    fn of_two_threads_that_find_one_seat_too_many_only_one_leaves() {
        let directory = tempfile::tempdir().unwrap();
        let log = Log::options().seats(2).open(directory.path().join("log")).unwrap();
        let region = log.region();
        let both = [region.sit().unwrap(), region.sit().unwrap()].map(std::mem::ManuallyDrop::new);
        assert_eq!(both.map(|seated| seated.seats.shed(seated.seat)), [true, false]);
        assert_eq!([0, 1].map(|byte| region.is_locked(byte).unwrap()), [false, true]);
    }
}
