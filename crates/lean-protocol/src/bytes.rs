//! The registers of one bounded race, in real memory.

use core::sync::atomic::{AtomicU8, Ordering::SeqCst};

use crate::{Bit, CasRegister, Registers, Round};

/// A race over atomic bytes: `a0[1], a1[1], a0[2], a1[2], …`, then the byte of the
/// [`Cas`](crate::Cas) backup. Zeroed memory is a fresh race.
///
/// Every access is `SeqCst`. With `Release` stores, a write may pass the read that follows
/// it, and two processes can each find themselves ahead.
#[derive(Clone, Copy, Debug)]
pub struct Bytes<'a> {
    marks: &'a [AtomicU8],
    backup: &'a AtomicU8,
}

impl<'a> Bytes<'a> {
    /// How many bytes a race through round `last` takes.
    #[inline]
    pub const fn size(last: Round) -> usize {
        2 * last.get() as usize + 1
    }

    /// The race at the start of `memory`, or `None` if that is too short.
    /// Accessing a round after `last` panics.
    #[inline]
    pub fn new(memory: &'a [AtomicU8], last: Round) -> Option<Self> {
        let (backup, marks) = memory.get(..Self::size(last))?.split_last()?;
        Some(Bytes { marks, backup })
    }
}

impl Registers for Bytes<'_> {
    #[inline]
    fn read(&mut self, side: Bit, round: Round) -> bool {
        self.marks[round.position(side)].load(SeqCst) != 0
    }

    #[inline]
    fn write(&mut self, side: Bit, round: Round) {
        self.marks[round.position(side)].store(1, SeqCst);
    }
}

impl CasRegister for Bytes<'_> {
    #[inline]
    fn compare_and_swap(&mut self, input: Bit) -> Bit {
        match self.backup.compare_exchange(0, 1 + input as u8, SeqCst, SeqCst) {
            Ok(_) => input,
            Err(held) => Bit::from(held != 1),
        }
    }
}
