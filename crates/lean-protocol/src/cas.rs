//! The one-step backup.

use crate::{Backup, Bit};

/// A register that keeps the first bit offered to it.
pub trait CasRegister {
    /// Stores `input` if the register is empty, and returns what it then holds.
    fn compare_and_swap(&mut self, input: Bit) -> Bit;
}

/// The backup that is a single compare-and-swap.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Cas;

impl<R: CasRegister> Backup<R> for Cas {
    #[inline]
    fn step(&mut self, input: Bit, registers: &mut R) -> Option<Bit> {
        Some(registers.compare_and_swap(input))
    }
}
