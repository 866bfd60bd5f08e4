//! The race in bounded space: a last round, then a backup.

use crate::{Bit, Race, Registers, Round};

/// A consensus protocol over registers `R`, for the processes that outlast the race.
///
/// If anyone decided in the race, all who come here bring that bit. So the backup's
/// validity is what joins the two halves.
pub trait Backup<R> {
    /// Makes one register access, and returns the decision if that was the last.
    /// `input` is the same in every call.
    fn step(&mut self, input: Bit, registers: &mut R) -> Option<Bit>;
}

/// One process that races through round `last`, then takes its preference into a backup.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Bounded<B> {
    race: Race,
    last: Round,
    backup: B,
}

impl<B> Bounded<B> {
    /// A process about to start. All processes must be given the same `last`.
    #[inline]
    pub const fn new(input: Bit, last: Round, backup: B) -> Self {
        Bounded { race: Race::new(input), last, backup }
    }

    /// Makes one register access, and returns the decision if that was the last.
    #[inline(always)]
    pub fn step<R: Registers>(&mut self, registers: &mut R) -> Option<Bit>
    where
        B: Backup<R>,
    {
        if self.in_backup() {
            self.backup.step(self.race.preference(), registers)
        } else {
            self.race.step(registers)
        }
    }

    /// Steps until it decides.
    #[inline(always)]
    pub fn run<R: Registers>(mut self, registers: &mut R) -> Bit
    where
        B: Backup<R>,
    {
        // The two rounds that a lone process takes.
        unroll!([read read write read read read write read] {
            if let Some(decision) = self.step(registers) {
                return decision;
            }
        });
        self.finish(registers)
    }

    #[cold]
    fn finish<R: Registers>(mut self, registers: &mut R) -> Bit
    where
        B: Backup<R>,
    {
        loop {
            if let Some(decision) = self.step(registers) {
                return decision;
            }
        }
    }

    /// Whether the race has run out. The race's round is then `last + 1`.
    #[inline]
    pub const fn in_backup(&self) -> bool {
        self.race.round().get() > self.last.get()
    }

    /// This process's place in the race.
    #[inline]
    pub const fn race(&self) -> &Race {
        &self.race
    }
}
